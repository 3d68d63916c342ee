"""The sweep that takes each programme's steps. Any number of processes may run it at once.

A step decides from what is stored alone, and is stored in one transaction under its day's lock. So
it happens once, whichever process takes it and whenever one dies.
"""

from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, timedelta

import structlog
from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError
from sqlalchemy.orm import Session

from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import RefusalError
from flexclear.chassis.storage.clock import is_rehearsal, now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import added
from flexclear.chassis.timekeeping import appointments
from flexclear.core.errors import EngineError, InputError
from flexclear.core.tracing import traced
from flexclear.flex.calls import days
from flexclear.flex.programmes import checking, intraday, lapses, planning, rules
from flexclear.flex.programmes.alarms import Panel
from flexclear.flex.programmes.day import Day
from flexclear.flex.programmes.tables import ChangeRow, DayRow, ProgrammeRow
from flexclear.flex.programmes.watch import watch

_STEPS: tuple[Callable[[Day], bool], ...] = (
    lapses.report_missed,
    lapses.end_day,
    intraday.drop_failed_call,
    checking.check,
    intraday.act,
    planning.plan,
)
"""Each says whether it has done something. That ends the transaction, to keep the locks' order."""
_MOST_STEPS, _MOST_DAYS_AHEAD = 200, 7
_REST, _BRIEF_REST = timedelta(seconds=15), timedelta(seconds=1)
"""A programme looks for changes this often, and more often while it waits for a job."""
log = structlog.get_logger()


def run_programmes(platform: Platform) -> None:
    with platform.database.reading() as session:
        due = appointments.due_watchers(session)
    for programme_id, turn in due:
        if not platform.stopping.is_set():
            with traced():
                _run(platform, programme_id, turn)


def _run(platform: Platform, programme_id: str, turn: int) -> None:
    with platform.database.reading() as session:
        begun, due_at = _begun_days(session, session.get_one(ProgrammeRow, programme_id))
        is_brief = is_rehearsal() and not platform.database.is_clock_moving
    for day in begun:
        try:
            looked = _take_steps(platform, programme_id, day)
        except SQLAlchemyError:
            raise  # The next sweep tries again.
        except Exception as error:  # One day must not hold up the others.
            log.exception("programme step failed", programme=programme_id, day=str(day))
            _report_crash(platform, programme_id, day, error)
        else:
            due_at = due_at if looked.row.is_over else min(due_at, looked.next_due_at)
            is_brief = is_brief or looked.is_waiting
    with platform.transaction() as session:
        rest = _BRIEF_REST if is_brief else _REST
        appointments.note_look(session, programme_id, turn, due_at, rest)


def _begun_days(session: Session, programme: ProgrammeRow) -> tuple[list[date], datetime]:
    """Return the unfinished days whose forecast has become due, and when the next one does."""
    own = select(DayRow.day).filter_by(programme_id=programme.id)
    begun = set(session.scalars(own.filter_by(is_over=False)))
    ended = session.scalar(own.filter_by(is_over=True).order_by(DayRow.day.desc()).limit(1))
    day = ended + timedelta(days=1) if ended else programme.first_day
    last_day, later = max(programme.today + timedelta(days=_MOST_DAYS_AHEAD + 1), day), []
    while day <= last_day:
        if day not in begun:
            if (due_at := rules.on_day(session, programme, day).forecast_due_at) <= now():
                begun.add(day)
            else:
                later.append(due_at)
        day += timedelta(days=1)
    return sorted(begun), min(later, default=programme.whole_day(programme.today).end)


def _take_steps(platform: Platform, programme_id: str, on: date) -> Day:
    """Take the day's steps that are due, and then see to its alarms."""
    for _ in range(_MOST_STEPS):
        with platform.transaction() as session:
            day = _locked_day(session, programme_id, on)
            if day.row.is_over:
                return day
            if not any(step(day) for step in _STEPS):
                watch(day)
                day.row.due_at = day.next_due_at
                return day
    raise RuntimeError("the day's steps do not come to an end")


def _locked_day(session: Session, programme_id: str, on: date) -> Day:
    programme = session.get_one(ProgrammeRow, programme_id)
    days.lock_date(session, programme.grid_id, on)
    session.refresh(programme)
    ruled = rules.on_day(session, programme, on)
    row = session.scalar(select(DayRow).filter_by(programme_id=programme_id, day=on))
    if row is None:  # A step that was due before its rule was made has not been missed.
        made = select(func.max(ChangeRow.created_at)).filter_by(programme_id=programme_id)
        due_at = max(ruled.forecast_due_at, session.execute(made).scalar_one())
        row = added(session, DayRow(id=new_id("day"), programme=programme, day=on, due_at=due_at))
    return Day(session, row, ruled)


def _report_crash(platform: Platform, programme_id: str, on: date, error: Exception) -> None:
    """Raise an alarm for a step that fails, and go on warning of congestion without it."""
    with platform.transaction() as session:
        day = _locked_day(session, programme_id, on)
        is_explained = isinstance(error, InputError | RefusalError | EngineError)
        cause = str(error) if is_explained else f"internal error ({type(error).__name__})"
        message = f"A step for {on} has failed, and is tried again and again: {cause}"
        Panel(session, day.programme, on).raise_once("job_failed", "step", message)
    with suppress(Exception), platform.transaction() as session:  # It may fail for the same cause.
        watch(_locked_day(session, programme_id, on))
