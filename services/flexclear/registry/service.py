"""What the registry brings to an API process."""

from flexclear.chassis.jobs.sweeper import SHARED_SWEEPS
from flexclear.chassis.metering.uploads import tidy_uploads
from flexclear.chassis.platform import Service
from flexclear.chassis.settlement.deadlines import queue_overdue_lines
from flexclear.chassis.timekeeping.rehearsal import advance_clock
from flexclear.registry import routes
from flexclear.registry.billing import routes as billing
from flexclear.registry.billing.sweeps import SWEEPS as BILLING_SWEEPS
from flexclear.registry.metrics import JobMetrics
from flexclear.registry.resources import routes as register

SERVICE = Service(
    name="registry",
    summary="Participants, keys, resources, jobs, billing and the event feed.",
    routers=[
        routes.people,
        routes.work,
        routes.feed,
        routes.money,
        billing.invoicing,
        billing.disputing,
        routes.time,
        register.router,
        register.orders,
        register.meters,
    ],
    sweeps=[*SHARED_SWEEPS, queue_overdue_lines, tidy_uploads, *BILLING_SWEEPS, advance_clock],
    metrics=JobMetrics,
)
