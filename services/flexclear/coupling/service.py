"""What the coupling service brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.coupling import routes
from flexclear.coupling.auctions import AUCTIONS

SERVICE = Service(
    name="coupling",
    summary="Zonal markets coupled over their links, with demand response between them.",
    routers=[routes.router, *routes.bid_routers, routes.results],
    sweeps=[AUCTIONS.close_due_gates, AUCTIONS.remind_bidders],
)
