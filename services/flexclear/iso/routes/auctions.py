"""Auctions, and their real time."""

from typing import Literal

from fastapi import Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.commands import Command, table_body
from flexclear.chassis.web.queries import CSV, PENDING, Listing, Read, Wait
from flexclear.contracts.common import Id, Page
from flexclear.contracts.iso.api import Auction, NewAuction, RedispatchRun
from flexclear.contracts.iso.clearing import Redispatch
from flexclear.contracts.iso.system import ActualRow
from flexclear.contracts.registry import Job
from flexclear.core.tables import scan_table
from flexclear.iso import auctions, redispatches
from flexclear.iso.assembly import assemble
from flexclear.iso.routes import Form, Onlooker, Operator

router = guarded_router("auctions")

_ONE = "/auctions/{auction_id}"
_ACTUALS = table_body(ActualRow, {"id": "wind", "period": 1, "mw": 14.2})


@router.post("/auctions", status_code=201, response_model=Auction)
def open_auction(operator: Operator, command: Command, new: NewAuction) -> Response:
    """The scenario set is fetched now, so that its faults show before anyone bids."""
    system = assemble(command.platform, operator, new)
    return command.run(
        lambda session: auctions.open_auction(session, operator, new, system),
        location=lambda auction: f"/v1/iso/auctions/{auction.id}",
    )


@router.get("/auctions", response_model=Page[Auction], responses=CSV)
async def list_auctions(
    _: Onlooker, read: Listing, status: Literal["open"] | None = None
) -> Response:
    return await read.get(lambda s: auctions.list_auctions(s, read.window, status == "open"))


@router.get(_ONE, response_model=Auction)
async def get_auction(_: Onlooker, read: Read, auction_id: Id, wait: Wait = 0) -> Response:
    """Waits until the auction has ended or, with If-None-Match, until it has changed."""
    return await read.get(
        lambda session: auctions.get_auction(session, auction_id),
        wait,
        until=lambda auction: auction.status not in ("open", "clearing"),
    )


@router.post(f"{_ONE}/clear", status_code=202, response_model=Job)
def clear_auction(operator: Operator, command: Command, auction_id: Id) -> Response:
    """Closes the gate now. Asked again, it returns the same job, unless that one failed."""
    return command.run(
        lambda session: auctions.clear_now(session, operator, auction_id),
        location=lambda job: f"/v1/registry/jobs/{job.id}",
    )


@router.post(f"{_ONE}/cancel", response_model=Auction)
def cancel_auction(operator: Operator, command: Command, auction_id: Id) -> Response:
    """Possible until the result is published."""
    return command.run(lambda session: auctions.cancel_auction(session, operator, auction_id))


@router.post(
    f"{_ONE}/actuals", status_code=202, response_model=RedispatchRun, openapi_extra=_ACTUALS
)
def post_actuals(operator: Operator, command: Command, auction_id: Id, form: Form) -> Response:
    """What the renewables can really make in the next periods. Starts their redispatch."""
    table = scan_table(command.body, ActualRow, form)
    return command.run(
        lambda session: redispatches.post_actuals(session, operator, auction_id, table),
        location=lambda run: f"/v1/registry/jobs/{run.job_id}",
    )


@router.get(f"{_ONE}/redispatches", response_model=Page[RedispatchRun], responses=CSV)
async def list_redispatches(operator: Operator, read: Listing, auction_id: Id) -> Response:
    return await read.get(lambda s: redispatches.list_runs(s, operator, auction_id, read.window))


@router.get("/redispatches/{redispatch_id}/result", response_model=Redispatch, responses=PENDING)
async def get_redispatch_result(
    operator: Operator, read: Read, redispatch_id: Id, wait: Wait = 0
) -> Response:
    return await read.get(lambda s: redispatches.get_result(s, operator, redispatch_id), wait)
