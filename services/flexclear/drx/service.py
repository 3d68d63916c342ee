"""What the exchange brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.chassis.web.metering import metering_router
from flexclear.contracts.registry import Role
from flexclear.drx import resources
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.forwarding import SOURCE
from flexclear.drx.routes import advice, auctions, orders, results

SERVICE = Service(
    name="drx",
    summary="An exchange for demand response, with one price in each period.",
    routers=[
        *(part.router for part in (auctions, orders, results, advice)),
        orders.forwarding,
        metering_router(Role.OPERATOR, resources.known, resources.sealed),
    ],
    sweeps=[AUCTIONS.close_due_gates, SOURCE.resume_forwarding],
)
