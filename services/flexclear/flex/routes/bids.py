"""Bids."""

from fastapi import Response
from fastapi.concurrency import run_in_threadpool

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.markets import Form
from flexclear.chassis.web.queries import CSV, Listing, Read
from flexclear.contracts.common import Id, Page, Receipt
from flexclear.contracts.flex.api import BID_EXAMPLE, Bid, BidId, BidUpdate
from flexclear.core.tables import scan_table
from flexclear.flex import bids
from flexclear.flex.routes import Aggregator

router = guarded_router("bids")

_SHORT_BYTES = 2000
_ALL, _ONE = "/calls/{call_id}/bids", "/calls/{call_id}/bids/{bid_id:path}"
_TABLE = table_body(Bid, {"id": "evening-1", **BID_EXAMPLE})


@router.post(_ALL, status_code=201, response_model=Receipt, openapi_extra=_TABLE)
async def post_bids(aggregator: Aggregator, command: Command, call_id: Id, form: Form) -> Response:
    """Adds a table of bids, or one JSON object. Either all are taken or none."""
    if len(command.body) <= _SHORT_BYTES and command.body.startswith((b"{", b"[")):
        post = aggregator.participant_id, (table := scan_table(command.body, Bid, form))
        shared = await command.run_with_others(post, lambda s, p: bids.add_together(s, call_id, p))
        if shared:
            return shared
    else:
        table = await run_in_threadpool(scan_table, command.body, Bid, form)
    return await run_in_threadpool(
        command.run, lambda session: bids.add_bids(session, aggregator, call_id, table)
    )


@router.put(_ALL, response_model=Receipt, openapi_extra=_TABLE)
def replace_bids(aggregator: Aggregator, command: Command, call_id: Id, form: Form) -> Response:
    """The table takes the place of all the caller's bids. If it is refused, they stay."""
    table = scan_table(command.body, Bid, form)
    return command.run(lambda session: bids.replace_bids(session, aggregator, call_id, table))


@router.delete(_ALL, status_code=204)
def withdraw_bids(aggregator: Aggregator, command: Command, call_id: Id) -> Response:
    return command.run(lambda session: bids.withdraw_bids(session, aggregator, call_id))


@router.get(_ALL, response_model=Page[Bid], responses=CSV)
async def list_bids(aggregator: Aggregator, read: Listing, call_id: Id) -> Response:
    return await read.get(lambda s: bids.list_bids(s, aggregator, call_id, read.window))


@router.put(_ONE, response_model=Bid)
def put_bid(
    aggregator: Aggregator, command: Command, call_id: Id, bid_id: BidId, bid: BidUpdate
) -> Response:
    """Adds one bid, or replaces the one with this id."""
    return command.run(lambda session: bids.put_bid(session, aggregator, call_id, bid_id, bid))


@router.delete(_ONE, status_code=204)
def withdraw_bid(aggregator: Aggregator, command: Command, call_id: Id, bid_id: BidId) -> Response:
    return command.run(lambda session: bids.withdraw_bid(session, aggregator, call_id, bid_id))


@router.get(_ONE, response_model=Bid)
async def get_bid(aggregator: Aggregator, read: Read, call_id: Id, bid_id: BidId) -> Response:
    return await read.get(lambda session: bids.get_bid(session, aggregator, call_id, bid_id))
