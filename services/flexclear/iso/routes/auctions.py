"""Auctions, and their real time."""

from fastapi import Response

from flexclear.chassis.web.commands import Command, Form, job_of, table_body
from flexclear.chassis.web.markets import ONE, Operator, auction_router
from flexclear.chassis.web.queries import CSV, Listing
from flexclear.contracts.common import Id, Page
from flexclear.contracts.iso.api import Auction, NewAuction, RedispatchRun
from flexclear.contracts.iso.clearing import Redispatch
from flexclear.contracts.iso.system import ActualRow
from flexclear.core.tables import scan_table
from flexclear.iso import auctions, redispatches
from flexclear.iso.assembly import assemble

router = auction_router(auctions.AUCTIONS, Auction, auctions.view)

_ACTUALS = table_body(ActualRow, {"id": "wind", "period": 1, "mw": 14.2})


@router.post("/auctions", status_code=201, response_model=Auction)
def open_auction(operator: Operator, command: Command, new: NewAuction) -> Response:
    """The scenario set is fetched now, so that its faults show before anyone bids."""
    system = assemble(command.platform, operator, new)
    return command.create(lambda session: auctions.open_auction(session, operator, new, system))


@router.post(
    f"{ONE}/actuals", status_code=202, response_model=RedispatchRun, openapi_extra=_ACTUALS
)
def post_actuals(operator: Operator, command: Command, auction_id: Id, form: Form) -> Response:
    """What the renewables can really make in the next periods. Starts their redispatch."""
    table = scan_table(command.body, ActualRow, form)
    return command.run(
        lambda session: redispatches.post_actuals(session, operator, auction_id, table), job_of
    )


@router.get(f"{ONE}/redispatches", response_model=Page[RedispatchRun], responses=CSV)
async def list_redispatches(operator: Operator, read: Listing, auction_id: Id) -> Response:
    return await read.get(
        lambda session: redispatches.list_runs(session, operator, auction_id, read.window)
    )


router.get_run(
    "/redispatches/{redispatch_id}", "get_redispatch", Operator, RedispatchRun, redispatches.get_run
)
router.get_result(
    "/redispatches/{redispatch_id}/result",
    "get_redispatch_result",
    Operator,
    Redispatch,
    redispatches.get_result,
)
