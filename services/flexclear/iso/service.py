"""What the ISO service brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.routes import contracts, files, market, published, tariffs, units

SERVICE = Service(
    name="iso",
    summary="Unit commitment under uncertain wind, with demand response, nodal prices and tariffs.",
    routers=[files, market, units, contracts, published, tariffs],
    sweeps=[AUCTIONS.close_due_gates, AUCTIONS.remind_bidders],
)
