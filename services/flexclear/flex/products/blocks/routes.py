"""The routes for a single block. The routes for tables of them are those of every product."""

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.web.access import Aggregator
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.flex.api import Bid, BidId, BidUpdate
from flexclear.core.errors import Fault, InputError
from flexclear.core.tables import Table
from flexclear.flex.products.blocks.bids import INTAKE, bid_view
from flexclear.flex.products.intake import bid_kind

router = guarded_router("bids")

_BLOCKS = bid_kind(INTAKE)
_ONE = "/calls/{call_id}/bids/{bid_id:path}"


def get_bid(session: Session, aggregator: Caller, call_id: str, bid_id: BidId) -> Bid:
    return bid_view(_BLOCKS.bids(session, aggregator, call_id).find(bid_id))


def put_bid(
    session: Session, aggregator: Caller, call_id: str, bid_id: BidId, update: BidUpdate
) -> Bid:
    """Adds one bid, or replaces the one with this id."""
    stored = _BLOCKS.bids_to_change(session, aggregator, call_id)
    if update.id not in (None, bid_id):
        raise InputError(Fault(field="id", message="differs from the id in the path"))
    bid = Bid(**update.model_dump(exclude_unset=True) | {"id": bid_id})
    stored.delete(id=bid_id)
    try:
        _BLOCKS.store(stored, aggregator, Table.of(Bid, [bid]))
    except InputError as error:
        faults = [Fault(field=fault.column, message=fault.message) for fault in error.faults]
        raise InputError(faults) from None
    return bid_view(stored.find(bid_id))


router.changes("PUT", _ONE, Aggregator, put_bid)
router.reads(_ONE, Aggregator, get_bid)
