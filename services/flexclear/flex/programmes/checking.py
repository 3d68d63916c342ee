"""The step that has a day's power flows run again whenever anything about it has changed."""

from datetime import timedelta

from sqlalchemy.orm import Session

from flexclear.chassis.jobs.jobs import Queue, enqueue
from flexclear.chassis.storage.clock import now
from flexclear.contracts.registry import UNFINISHED
from flexclear.flex.calls import days
from flexclear.flex.programmes.day import Day, Outlook
from flexclear.flex.programmes.tables import DayRow

CHECK = "flex.check_programme_day"
_REST_AFTER_FAILURE = timedelta(minutes=15)
_LISTS = ("congested_periods", "uncovered_periods", "insecure_periods")


def check(day: Day) -> bool:
    """Queue a check unless the last one is still true, or a clearing is about to outdate it."""
    row, job = day.row, day.row.check_job
    if day.is_clearing or (job and job.status in UNFINISHED):
        day.is_waiting = True
        return False
    if day.schedule is None or day.current_outlook:
        return False
    if job and job.failure and row.check_started_at and row.check_state == day.state:
        day.look_again(again_at := row.check_started_at + _REST_AFTER_FAILURE)
        if now() < again_at:
            return False
    url = f"/v1/flex/programmes/{row.programme_id}/days/{row.day}"
    queue = Queue.REAL_TIME if row.day <= day.programme.today else Queue.GENERAL
    row.check_job = enqueue(day.session, CHECK, row.id, day.programme.grid.dso_id, url, queue)
    row.check_state, row.check_started_at = day.state, now()
    return True


def publish(session: Session, day_id: str, found: Outlook, first_period: int) -> None:
    """Store what was found from a period on, and note the periods that have come to lack more."""
    row = session.get_one(DayRow, day_id)
    days.lock_date(session, row.programme.grid_id, row.day)
    session.refresh(row)
    before = Outlook(**row.outlook) if row.outlook else None
    if before:
        row.new_periods = sorted({*row.new_periods, *(found.lacking - before.lacking)})
        past = {name: [at for at in getattr(before, name) if at < first_period] for name in _LISTS}
        found = found.model_copy(update={name: past[name] + getattr(found, name) for name in past})
    row.outlook = found.model_dump(mode="json")
