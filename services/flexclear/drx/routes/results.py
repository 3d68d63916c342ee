"""Results. Each answers 202 until the auction has been cleared, and 409 if it never will be."""

from typing import Annotated

from fastapi import Query, Response

from flexclear.chassis.web.access import guarded_router
from flexclear.chassis.web.markets import Operator
from flexclear.chassis.web.queries import CSV, PENDING, ZIP, Listing, Read, Wait, zip_download
from flexclear.contracts.common import Id, Page
from flexclear.contracts.drx.api import CurvePoint, OwnFill
from flexclear.contracts.drx.clearing import PeriodResult, Result
from flexclear.core.orderbook.results import BlockResult
from flexclear.drx import results
from flexclear.drx.routes import Onlooker, Party

router = guarded_router("results")

OnePeriod = Annotated[int | None, Query(ge=1, description="Only this period.")]

_ONE, _TABLE = "/auctions/{auction_id}", CSV | PENDING


@router.get(f"{_ONE}/result", response_model=Result, responses=PENDING)
async def get_auction_result(
    caller: Onlooker, read: Read, auction_id: Id, wait: Wait = 0
) -> Response:
    return await read.get(lambda session: results.public_result(session, caller, auction_id), wait)


@router.get(f"{_ONE}/periods", response_model=Page[PeriodResult], responses=_TABLE)
async def list_periods(caller: Onlooker, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """Price, volume and surplus."""
    return await read.get(lambda s: results.list_periods(s, caller, auction_id, read.window), wait)


@router.get(f"{_ONE}/curves", response_model=Page[CurvePoint], responses=_TABLE)
async def list_curve_points(
    caller: Onlooker, read: Listing, auction_id: Id, period: OnePeriod = None, wait: Wait = 0
) -> Response:
    """The corners of the aggregate curves, from no MW up. They name nobody, and hold no blocks."""
    return await read.get(
        lambda s: results.list_curve_points(s, caller, auction_id, read.window, period), wait
    )


@router.get(f"{_ONE}/fills", response_model=Page[OwnFill], responses=_TABLE)
async def list_fills(caller: Party, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """A participant's own, or all for the operator."""
    return await read.get(
        lambda s: results.list_awards(s, caller, auction_id, read.window, lambda a: a.fills), wait
    )


@router.get(f"{_ONE}/blocks", response_model=Page[BlockResult], responses=_TABLE)
async def list_blocks(caller: Party, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """A participant's own, or all for the operator."""
    return await read.get(
        lambda s: results.list_awards(s, caller, auction_id, read.window, lambda a: a.blocks), wait
    )


@router.get(f"{_ONE}/case", response_class=Response, responses=ZIP)
async def export_auction(operator: Operator, read: Read, auction_id: Id) -> Response:
    """The sealed input as a zipped case folder, once the gate has closed."""
    archive = await read.value(lambda session: results.export_case(session, operator, auction_id))
    return zip_download(auction_id, archive)
