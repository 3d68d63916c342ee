"""What the registry brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.registry import routes

SERVICE = Service(
    name="registry",
    summary="Participants, keys, jobs and the event feed.",
    routers=[routes.people, routes.work, routes.feed, routes.money],
)
