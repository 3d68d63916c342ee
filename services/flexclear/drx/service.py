"""What the exchange brings to an API process."""

from flexclear.chassis.forwarding.routes import forwarding_router
from flexclear.chassis.platform import Service
from flexclear.chassis.web.metering import metering_router
from flexclear.contracts.forwarding import OnwardForwarding
from flexclear.contracts.registry import Role
from flexclear.drx import resources, routes
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.forwarding import SOURCE

SERVICE = Service(
    name="drx",
    summary="An exchange for demand response, with one price in each period.",
    routers=[
        *(routes.market, routes.orders, routes.published, routes.advising),
        forwarding_router(SOURCE, OnwardForwarding),
        metering_router([Role.OPERATOR], resources.known, resources.sealed),
    ],
    sweeps=[AUCTIONS.close_due_gates, AUCTIONS.remind_bidders, SOURCE.resume_forwarding],
)
