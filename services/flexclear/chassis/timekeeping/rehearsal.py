"""Use cases: reading the market's clock, and moving that of a rehearsal.

The clock goes from one appointment to the next, and only when all work has ended. So a rehearsed
day does not depend on how fast the machine is, or on processes that die and come back.
"""

from datetime import datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs.jobs import Queue
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.storage import clock
from flexclear.chassis.tables import JobRow
from flexclear.chassis.timekeeping.appointments import holds_up_the_clock
from flexclear.chassis.timekeeping.tables import AppointmentRow, RehearsalRow
from flexclear.contracts.clock import MAX_MOVE_DAYS, Clock, ClockMove
from flexclear.contracts.registry import UNFINISHED
from flexclear.core.errors import Fault, InputError


def get_clock(session: Session) -> Clock:
    """The time by which gates close and days pass. Waits until a rehearsal's clock has arrived."""
    if (row := session.scalar(select(RehearsalRow))) is None:
        return Clock(now=clock.now(), is_rehearsal=False, status="running", moving_to=None)
    status = "moving" if row.moving_to else "stopped"
    return Clock(now=row.now, is_rehearsal=True, status=status, moving_to=row.moving_to)


def move_clock(session: Session, move: ClockMove) -> Clock:
    """Sets a rehearsal's clock going. It stops on the way for all that is due."""
    if (row := session.scalar(select(RehearsalRow).with_for_update())) is None:
        raise ConflictError(
            "this is a real platform, which has the system's time: make a rehearsal with "
            "'flexclear serve --data NEW_FOLDER --rehearsal START'"
        )
    to, shown = move.to or row.now, f"{row.now:%Y-%m-%dT%H:%M:%SZ}"
    if to < row.now:
        raise InputError(Fault(field="to", message=f"the clock shows {shown}, and never goes back"))
    if to > row.now + timedelta(days=MAX_MOVE_DAYS):
        message = f"one move may take the clock at most {MAX_MOVE_DAYS} days past {shown}"
        raise InputError(Fault(field="to", message=message))
    row.now, row.moving_to, row.turn = to if move.as_outage else row.now, to, row.turn + 1
    return get_clock(session)


def advance_clock(platform: Platform) -> None:
    """Take a rehearsal's clock one step further, if the platform has nothing left to do."""
    with platform.database.reading() as session:
        if not clock.is_rehearsal():
            return
        if not _next_state(session, session.scalars(select(RehearsalRow)).one()):
            return
    with platform.transaction() as session:
        row = session.scalars(select(RehearsalRow).with_for_update()).one()
        for column, value in _next_state(session, row).items():
            setattr(row, column, value)


def _next_state(session: Session, row: RehearsalRow) -> dict[str, object]:
    """Return the columns of the clock that change now.

    Appointments are read before jobs, since a step that is done has queued its jobs by then.
    """
    with clock.showing(row.now):
        is_held_up = session.scalar(select(AppointmentRow).where(holds_up_the_clock()).limit(1))
    next_due: datetime | None = session.scalar(select(func.min(AppointmentRow.due_at)))
    is_at_work = JobRow.status.in_(UNFINISHED), JobRow.due_at.is_(None)
    at_work = select(JobRow.id).where(*is_at_work, JobRow.queue != str(Queue.MESSAGES))
    is_busy, last_job_id = session.execute(select(at_work.exists(), func.max(JobRow.id))).one()
    if is_busy:
        return {}
    if last_job_id != row.last_job_id:
        return {"last_job_id": last_job_id, "turn": row.turn + 1}
    if is_held_up or row.moving_to is None:
        return {}
    if row.now == row.moving_to:
        return {"moving_to": None}
    return {"now": max(min(row.moving_to, next_due or row.moving_to), row.now)}
