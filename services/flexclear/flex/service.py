"""What the flex service brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.flex.calls import close_due_gates
from flexclear.flex.routes import bids, calls, grids, resources, results

SERVICE = Service(
    name="flex",
    summary="A DSO's local market for flexibility, cleared on the AC grid.",
    routers=[grids.router, resources.router, calls.router, bids.router, results.router],
    sweeps=[close_due_gates],
)
