"""What the coupling service brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.coupling.auctions import AUCTIONS
from flexclear.coupling.routes import auctions, results

SERVICE = Service(
    name="coupling",
    summary="Zonal markets coupled over their links, with demand response between them.",
    routers=[auctions.router, *auctions.bid_routers, results.router],
    sweeps=[AUCTIONS.close_due_gates],
)
