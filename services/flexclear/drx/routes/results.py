"""Results. Each answers 202 until the auction has been cleared, and 409 if it never will be."""

from typing import Annotated

from fastapi import Query, Response

from flexclear.chassis.web.markets import ONE, result_router
from flexclear.chassis.web.queries import CSV, PENDING, Listing, Wait
from flexclear.contracts.common import Id, Page
from flexclear.contracts.drx.api import CurvePoint, OwnFill
from flexclear.contracts.drx.clearing import PeriodResult, Result
from flexclear.core.orderbook.results import BlockResult
from flexclear.drx import results
from flexclear.drx.routes import Onlooker, Party

router = result_router(results.ARCHIVE, Result)

OnePeriod = Annotated[int | None, Query(ge=1, description="Only this period.")]

_TABLE = CSV | PENDING


@router.get(f"{ONE}/periods", response_model=Page[PeriodResult], responses=_TABLE)
async def list_periods(caller: Onlooker, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """Price, volume and surplus."""
    return await read.get(lambda s: results.list_periods(s, caller, auction_id, read.window), wait)


@router.get(f"{ONE}/curves", response_model=Page[CurvePoint], responses=_TABLE)
async def list_curve_points(
    caller: Onlooker, read: Listing, auction_id: Id, period: OnePeriod = None, wait: Wait = 0
) -> Response:
    """The corners of the aggregate curves, from no MW up. They name nobody, and hold no blocks."""
    return await read.get(
        lambda s: results.list_curve_points(s, caller, auction_id, read.window, period), wait
    )


@router.get(f"{ONE}/fills", response_model=Page[OwnFill], responses=_TABLE)
async def list_fills(caller: Party, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """A participant's own, or all for the operator."""
    return await read.get(
        lambda s: results.list_awards(s, caller, auction_id, read.window, lambda a: a.fills), wait
    )


@router.get(f"{ONE}/blocks", response_model=Page[BlockResult], responses=_TABLE)
async def list_blocks(caller: Party, read: Listing, auction_id: Id, wait: Wait = 0) -> Response:
    """A participant's own, or all for the operator."""
    return await read.get(
        lambda s: results.list_awards(s, caller, auction_id, read.window, lambda a: a.blocks), wait
    )
