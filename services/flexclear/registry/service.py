"""What the registry brings to an API process."""

from flexclear.chassis.jobs.sweeper import SHARED_SWEEPS
from flexclear.chassis.platform import Service
from flexclear.registry import routes
from flexclear.registry.metrics import JobMetrics

SERVICE = Service(
    name="registry",
    summary="Participants, keys, jobs and the event feed.",
    routers=[routes.people, routes.work, routes.feed, routes.money],
    sweeps=SHARED_SWEEPS,
    metrics=JobMetrics,
)
