"""Everything that a tender is cleared on, sealed into one document."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.markets.lifecycle import Lifecycle
from flexclear.chassis.resources.pools import (
    Pool,
    load_pools,
    load_resources,
    members_of,
    store_pools,
)
from flexclear.chassis.resources.shortfalls import LEAST_MW
from flexclear.chassis.resources.tables import GRID_MARKET, ResourceRow
from flexclear.chassis.storage import documents
from flexclear.contracts.flex.tender_clearing import TenderBid, TenderBidTerms
from flexclear.contracts.registry import Role
from flexclear.contracts.resources import BidsCut
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.grids.spots import Spots, Spread
from flexclear.flex.tenders.eligibility import Eligibility, approved_mw, longest_run_minutes
from flexclear.flex.tenders.tables import TenderBidRow, TenderRow


def bids_with_members(
    session: Session, tender: TenderRow
) -> Sequence[tuple[TenderBidRow, list[ResourceRow]]]:
    bids = session.scalars(select(TenderBidRow).filter_by(tender_id=tender.id)).all()
    pools = load_pools(session, {bid.pool_id for bid in bids})
    resources = load_resources(session, members_of(pools.values()))
    return [(bid, [resources[name] for name in pools[bid.pool_id].members]) for bid in bids]


def _gather(session: Session, tender: TenderRow) -> TenderCase:
    """A bid counts with its own limits on runs, or with those of its resources if they are less."""
    case = documents.load(session, tender.case_without_bids, TenderCase)
    locator, bids = Spots(session, tender.grid_id, tender.version), []
    windows = {window.id: window for window in tender.windows}
    days = {window.id: len(window.spans(tender.timezone)) for window in tender.windows}
    posted = bids_with_members(session, tender)
    locator.load(bid.pool_id for bid, _ in posted)
    for bid, members in posted:
        window = windows[bid.window]
        terms = {name: getattr(bid, name) for name in TenderBidTerms.model_fields}
        limits = {
            "max_run_minutes": [longest_run_minutes(members, window, bid.quantity_mw)],
            "max_runs": [row.max_runs and row.max_runs * days[window.id] for row in members],
        }
        for name, of_resources in limits.items():
            terms[name] = min(filter(None, [terms[name], *of_resources]), default=None)
        spot = locator.spot_in_case(Spread(bid.pool_id, window.direction), tender.version)
        bids.append(TenderBid(id=bid.case_id, aggregator=bid.aggregator, **terms, **spot._asdict()))
    grid = locator.with_isolated_buses(case.grid)
    return TenderCase(
        **dict(case) | {"grid": grid, "bids": bids, "portfolios": locator.portfolios()}
    )


class Tenders(Lifecycle[TenderRow]):
    @property
    def clear_kind(self) -> str:
        return "flex.clear_tender"

    def cut_at_gate(self, session: Session, row: TenderRow) -> dict[str, BidsCut]:
        """A bid shrinks by the share of its resources' MW that may no longer bid."""
        eligibility, windows = Eligibility(session, row), {own.id: own for own in row.windows}
        cuts: dict[str, BidsCut] = defaultdict(lambda: BidsCut(reduced=[], withdrawn=[]))
        for bid, members in bids_with_members(session, row):
            window = windows[bid.window]
            left = [member for member in members if not eligibility.obstacle(member, window)]
            share = min(round(approved_mw(left, window) / bid.pool_mw, 9), 1.0)
            if (mw := round(share * bid.quantity_mw, 9)) < max(bid.min_quantity_mw, LEAST_MW):
                session.delete(bid)
                cuts[bid.aggregator].withdrawn.append(bid.id)
                continue
            if share < 1:
                cuts[bid.aggregator].reduced.append(bid.id)
            if len(left) < len(members):
                store_pools(session, [pool := Pool.of(member.id for member in left)])
                bid.pool_id = pool.id
            bid.quantity_mw = min(mw, bid.quantity_mw)
        session.flush()
        return cuts


TENDERS = Tenders(GRID_MARKET, "tender", TenderRow, [Role.AGGREGATOR], _gather, cuts={})
