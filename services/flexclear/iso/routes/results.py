"""Results."""

from flexclear.chassis.web.markets import ONE, Operator
from flexclear.chassis.web.results import ResultRoutes
from flexclear.contracts.iso.api import Activation, Award, NodalPrice, StagePayment
from flexclear.contracts.iso.clearing import FullResult, PeriodResult
from flexclear.contracts.registry import Scope
from flexclear.iso import results
from flexclear.iso.auctions import AUCTIONS

routes = ResultRoutes(results.ARCHIVE)
routes.public_table("periods", PeriodResult, "Totals, and the reserve prices.")
routes.public_table("prices", NodalPrice, "Day-ahead, and real-time so far.", results.list_prices)
routes.own_table("awards", Award, *AUCTIONS.bidders, scope=Scope.FORWARD_BIDS)
routes.own_table("activations", Activation, *AUCTIONS.bidders)
routes.own_table("payments", StagePayment, *AUCTIONS.bidders)
router = routes.router


router.get_result(
    f"{ONE}/schedule",
    "get_schedule",
    Operator,
    FullResult,
    results.get_schedule,
    "The whole result: every seller, line and scenario, and the AC findings.",
)
