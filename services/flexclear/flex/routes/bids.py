"""Bids, and profiles, which are bids over several periods."""

from fastapi import Response

from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.desks import desk_router
from flexclear.chassis.web.queries import Read
from flexclear.contracts.common import Id
from flexclear.contracts.flex.api import BID_EXAMPLE, Bid, BidId, BidUpdate
from flexclear.contracts.registry import Role
from flexclear.flex import bids
from flexclear.flex.profiles import PROFILES
from flexclear.flex.routes import Aggregator

_ONE = "/calls/{call_id}/bids/{bid_id:path}"
_TERMS = {"id": "shift", "bus": 2, "quantity_mw": 0.4, "price": 30, "min_activation_factor": 0.5}

router = desk_router(bids.BIDS, [Role.AGGREGATOR], {"id": "evening-1", **BID_EXAMPLE})
profiles = desk_router(
    PROFILES,
    [Role.AGGREGATOR],
    _TERMS | {"period": 19, "direction": "up"},
    _TERMS | {"period": 23, "direction": "down"},
)


@router.put(_ONE, response_model=Bid)
def put_bid(
    aggregator: Aggregator, command: Command, call_id: Id, bid_id: BidId, bid: BidUpdate
) -> Response:
    """Adds one bid, or replaces the one with this id."""
    return command.run(lambda session: bids.put_bid(session, aggregator, call_id, bid_id, bid))


@router.get(_ONE, response_model=Bid)
async def get_bid(aggregator: Aggregator, read: Read, call_id: Id, bid_id: BidId) -> Response:
    return await read.get(lambda session: bids.get_bid(session, aggregator, call_id, bid_id))
