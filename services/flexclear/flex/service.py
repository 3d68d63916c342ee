"""What the flex service brings to an API process."""

from flexclear.chassis.forwarding.routes import forwarding_router
from flexclear.chassis.platform import Service
from flexclear.chassis.web.metering import metering_router
from flexclear.contracts.forwarding import Forwarding
from flexclear.contracts.registry import Role
from flexclear.flex import metering
from flexclear.flex.forwarding import SOURCE
from flexclear.flex.routes import (
    assessments,
    bids,
    calls,
    grids,
    resources,
    results,
    uftp,
    updates,
)
from flexclear.flex.sealing import CALLS
from flexclear.flex.uftp.follower import follow_events, resume_jobs

SERVICE = Service(
    name="flex",
    summary="A DSO's local market for flexibility, cleared on the AC grid.",
    routers=[
        *(part.router for part in (grids, resources, assessments, calls, bids, results, updates)),
        bids.profiles,
        uftp.router,
        forwarding_router(SOURCE, Forwarding),
        metering_router(Role.DSO, metering.known, metering.sealed),
    ],
    sweeps=[CALLS.close_due_gates, SOURCE.resume_forwarding, follow_events, resume_jobs],
    foreign=[uftp.endpoint],
)
