"""What the ISO service brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.routes import auctions, offers, results, tariffs, uploads

SERVICE = Service(
    name="iso",
    summary="Unit commitment under uncertain wind, with demand response, nodal prices and tariffs.",
    routers=[part.router for part in (uploads, auctions, offers, results, tariffs)],
    sweeps=[AUCTIONS.close_due_gates],
)
