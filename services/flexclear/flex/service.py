"""What the flex service brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.flex.calls import close_due_gates
from flexclear.flex.routes import (
    assessments,
    bids,
    calls,
    grids,
    metering,
    resources,
    results,
    updates,
)

SERVICE = Service(
    name="flex",
    summary="A DSO's local market for flexibility, cleared on the AC grid.",
    routers=[
        part.router
        for part in (grids, resources, assessments, calls, bids, results, updates, metering)
    ],
    sweeps=[close_due_gates],
)
