"""What the ISO service brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.iso.auctions import AUCTIONS
from flexclear.iso.routes import auctions, offers, results, uploads

SERVICE = Service(
    name="iso",
    summary="Unit commitment under uncertain wind, with demand response and nodal prices.",
    routers=[part.router for part in (uploads, auctions, offers, results)],
    sweeps=[AUCTIONS.close_due_gates],
)
