"""Results."""

from fastapi import Response

from flexclear.chassis.web.markets import ONE
from flexclear.chassis.web.queries import CSV, PENDING, Listing, OnePeriod, Wait
from flexclear.chassis.web.results import ResultRoutes
from flexclear.contracts.common import Id, Page
from flexclear.contracts.drx.api import CurvePoint, OwnFill
from flexclear.contracts.drx.clearing import PeriodResult
from flexclear.contracts.registry import Scope
from flexclear.core.orderbook.results import BlockResult
from flexclear.drx import results
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.routes import Onlooker

routes = ResultRoutes(results.ARCHIVE)
routes.public_table("periods", PeriodResult, "Price, volume and surplus.")
routes.own_table("fills", OwnFill, *AUCTIONS.bidders, scope=Scope.FORWARD_BIDS)
routes.own_table("blocks", BlockResult, *AUCTIONS.bidders, scope=Scope.FORWARD_BIDS)
router = routes.router


@router.get(f"{ONE}/curves", response_model=Page[CurvePoint], responses=CSV | PENDING)
async def list_curve_points(
    caller: Onlooker, read: Listing, auction_id: Id, period: OnePeriod = None, wait: Wait = 0
) -> Response:
    """The corners of the aggregate curves, from no MW up. They name nobody, and hold no blocks."""
    return await read.get(
        lambda session: results.list_curve_points(session, caller, auction_id, read.window, period),
        wait,
    )
