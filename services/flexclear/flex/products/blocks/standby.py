"""Under a programme, a resource that needs a long notice cannot stand by for a sudden fault."""

from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.markets.bid_refs import BidRef
from flexclear.chassis.resources.holds import backed_bids, of_open_bids
from flexclear.chassis.resources.tables import HoldRow, ResourceRow
from flexclear.contracts.flex.clearing import Block
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.products.blocks.bids import INTAKE

_FIRM_ONLY = {"reservation_fee": None, "activation_price_per_mwh": None}


def without_slow_options(session: Session, call: CallRow, blocks: Sequence[Block]) -> list[Block]:
    """Offer such resources' blocks as firm ones only, if the call covers faults by options."""
    if call.programme_terms is None or call.stated_mandate.contingency_cover != "options":
        return list(blocks)
    is_slow = ResourceRow.notice_minutes > call.programme_terms["notice_minutes"]
    on_grid = select(ResourceRow.id).filter_by(grid_id=call.schedule.grid_id)
    if not (slow := set(session.scalars(on_grid.where(is_slow)))):
        return list(blocks)
    backed = backed_bids(session, of_open_bids(call.id), HoldRow.kind == INTAKE.noun)
    late = {
        BidRef(*bid).case_id for bid, own in backed.items() if not slow.isdisjoint(own.pool.members)
    }
    return [block.model_copy(update=_FIRM_ONLY) if block.id in late else block for block in blocks]
