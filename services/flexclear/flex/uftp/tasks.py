"""The adapter's jobs."""

from datetime import date

from sqlalchemy.orm import Session

from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.platform import Platform
from flexclear.chassis.tables import EventRow
from flexclear.core.progress import Progress
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.uftp.follower import OUTBOX, REQUESTING


def follow(_: Platform, event_number: str, __: Progress) -> Publish:
    """Store the messages that an event calls for."""
    from flexclear.flex.uftp import offers, orders, settlements

    def publish(session: Session) -> None:
        event = session.get_one(EventRow, int(event_number))
        call = session.get(CallRow, event.subject_id)  # an auction's result has none
        if call and event.type in REQUESTING:
            offers.request_flexibility(session, call)
        elif call and event.type == "result.published":
            orders.order_flexibility(session, call)
        elif event.participant_id and event.type != "result.published":
            day = call.schedule.day if call else date.fromisoformat(event.subject_id)
            settlements.settle_day(session, event.participant_id, day)

    return publish


def deliver(platform: Platform, row_id: str, _: Progress) -> Publish:
    from flexclear.flex.uftp import sending

    sending.deliver(platform, row_id)
    return lambda _: None


TASKS: dict[str, Task] = {OUTBOX.follow_kind: follow, OUTBOX.deliver_kind: deliver}
