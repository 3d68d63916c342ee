"""What the ISO service brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.routes import auctions, offers, results, tariffs, uploads

SERVICE = Service(
    name="iso",
    summary="Unit commitment under uncertain wind, with demand response, nodal prices and tariffs.",
    routers=[
        uploads.router,
        auctions.router,
        offers.units,
        offers.contracts,
        results.router,
        tariffs.router,
    ],
    sweeps=[AUCTIONS.close_due_gates],
)
