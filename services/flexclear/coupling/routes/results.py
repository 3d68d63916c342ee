"""Results."""

from functools import partial

from flexclear.chassis.web.results import ResultRoutes
from flexclear.contracts.coupling.api import ResponseAward, ZonalFill
from flexclear.contracts.coupling.clearing import Flow, Transfer, ZonePrice
from flexclear.contracts.registry import Role, Scope
from flexclear.core.orderbook.results import BlockResult
from flexclear.coupling.results import ARCHIVE

routes = ResultRoutes(ARCHIVE)
routes.public_table("prices", ZonePrice, "With the net positions.")
routes.public_table("flows", Flow, "With the congestion rent.")
routes.public_table(
    "transfers",
    Transfer,
    "Demand response, by origin and destination.",
    partial(ARCHIVE.public_rows, "demand_response"),
)
routes.own_table("fills", ZonalFill, Role.ZONE)
routes.own_table("blocks", BlockResult, Role.ZONE)
routes.own_table("awards", ResponseAward, Role.AGGREGATOR, scope=Scope.FORWARD_BIDS)
router = routes.router
