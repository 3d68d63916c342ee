"""The routes for a single block. The routes for tables of them are those of every product."""

from fastapi import Response
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage.rows import view_as
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import Read
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id
from flexclear.contracts.flex.api import Bid, BidId, BidUpdate
from flexclear.core.errors import Fault, InputError
from flexclear.core.tables import Table
from flexclear.flex.products.blocks.bids import INTAKE
from flexclear.flex.products.intake import bid_kind
from flexclear.flex.roles import Aggregator

router = guarded_router("bids")

_BLOCKS = bid_kind(INTAKE)
_ONE = "/calls/{call_id}/bids/{bid_id:path}"


@router.put(_ONE, response_model=Bid)
def put_bid(
    aggregator: Aggregator, command: Command, call_id: Id, bid_id: BidId, bid: BidUpdate
) -> Response:
    """Adds one bid, or replaces the one with this id."""
    return command.run(lambda session: _put(session, aggregator, call_id, bid_id, bid))


@router.get(_ONE, response_model=Bid)
async def get_bid(aggregator: Aggregator, read: Read, call_id: Id, bid_id: BidId) -> Response:
    return await read.get(
        lambda session: view_as(Bid)(_BLOCKS.bids(session, aggregator, call_id).find(bid_id))
    )


def _put(session: Session, aggregator: Caller, call_id: str, bid_id: str, update: BidUpdate) -> Bid:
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
    return bid.model_copy(update={"aggregator": stored.bidder})
