"""Appointments tell a sweep when its next step is due, and a rehearsal's clock where to stop."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, delete, func, or_, select, update
from sqlalchemy.orm import Session

from flexclear.chassis.storage.clock import is_rehearsal, now, system_now
from flexclear.chassis.storage.rows import insert_new
from flexclear.chassis.timekeeping.tables import AppointmentRow, RehearsalRow

_TURN = func.coalesce(select(RehearsalRow.turn).scalar_subquery(), 0)


def note_gate(session: Session, subject_id: str, gate_at: datetime) -> None:
    """Have a rehearsal's clock stop at a gate. A real clock stops for nothing."""
    if is_rehearsal():
        session.add(AppointmentRow(subject_id=subject_id, due_at=gate_at))


def note(session: Session, purpose: str, instants: Iterable[datetime]) -> None:
    """Make an appointment for each of these instants, unless there is one for this purpose."""
    rows = [
        {"subject_id": f"{purpose} {instant.timestamp():.0f}", "due_at": instant, "turn": 0}
        for instant in sorted(instants)
    ]
    insert_new(session, AppointmentRow, rows)


def reached(purpose: str) -> ColumnElement[bool]:
    """Select the appointments that are due, and whose purpose begins with these words."""
    return AppointmentRow.subject_id.startswith(f"{purpose} ") & (AppointmentRow.due_at <= now())


def take(session: Session, subject_id: str) -> bool:
    """Strike an appointment out, and return False if another process has done so."""
    struck = delete(AppointmentRow).filter_by(subject_id=subject_id)
    return session.scalar(struck.returning(AppointmentRow.subject_id)) is not None


def forget_gate(session: Session, subject_id: str) -> None:
    if is_rehearsal():
        session.execute(delete(AppointmentRow).filter_by(subject_id=subject_id))


def add_watcher(session: Session, subject_id: str) -> None:
    session.add(AppointmentRow(subject_id=subject_id, due_at=now(), looks_again_at=system_now()))


def wake(session: Session, subject_id: str) -> None:
    """Have a watcher look at once."""
    session.execute(update(AppointmentRow).filter_by(subject_id=subject_id).values(due_at=now()))


def holds_up_the_clock() -> ColumnElement[bool]:
    """Select the appointments that are due, and the watchers that have not looked in this turn."""
    is_behind = AppointmentRow.looks_again_at.is_not(None) & (AppointmentRow.turn < _TURN)
    return or_(AppointmentRow.due_at <= now(), is_behind)


def due_watchers(session: Session) -> list[tuple[str, int]]:
    """Return the watchers that are to look now, each with the turn to pass to `note_look`."""
    is_due = holds_up_the_clock() | (AppointmentRow.looks_again_at <= system_now())
    watchers = select(AppointmentRow.subject_id, _TURN).order_by(AppointmentRow.due_at)
    found = session.execute(watchers.where(AppointmentRow.looks_again_at.is_not(None), is_due))
    return [(subject_id, turn) for subject_id, turn in found]


def note_look(
    session: Session, subject_id: str, turn: int, due_at: datetime, rest: timedelta
) -> None:
    """Note a watcher's next step, and for how much real time it may rest until then."""
    own = update(AppointmentRow).filter_by(subject_id=subject_id)
    session.execute(own.values(due_at=due_at, turn=turn, looks_again_at=system_now() + rest))
