"""A grid's versions as they are stored: which holds on a day, and how they number its elements."""

from datetime import date

from sqlalchemy import Select, and_, func, or_, select, update
from sqlalchemy.orm import Session

from flexclear.chassis.refusals import existing
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import serialise
from flexclear.chassis.storage.memory import Memory
from flexclear.core.grid.model import Grid
from flexclear.core.grid.renumbering import Numbering, Renumbering, Run
from flexclear.flex.grids.tables import ScheduleRow, VersionRow

FIRST_VERSION = 1

_NUMBERINGS = Memory[str, Numbering](most=64)


def grid_lock(grid_id: str) -> str:
    """Name the lock that a change to the grid holds alone, and that its days share."""
    return f"grid {grid_id}"


def begin_change(session: Session, grid_id: str, first_day: date) -> None:
    """Lock the grid for a change to its days from this one on.

    Their schedules that an earlier release checked follow such changes from now on.
    """
    serialise(session, grid_lock(grid_id))
    affected = update(ScheduleRow).filter_by(grid_id=grid_id).where(ScheduleRow.day >= first_day)
    unnoted = ScheduleRow.revision.is_(None), ScheduleRow.findings.is_not(None)
    session.execute(affected.where(*unnoted).values(revision=0))


def versions_of(grid_id: str) -> Select[VersionRow]:
    return select(VersionRow).filter_by(grid_id=grid_id).execution_options(populate_existing=True)


def in_force(session: Session, grid_id: str, day: date) -> VersionRow:
    begun = versions_of(grid_id).where(VersionRow.valid_from <= day)
    newest = VersionRow.valid_from.desc(), VersionRow.number.desc()
    return session.scalars(begun.order_by(*newest).limit(1)).one()


def timeline(session: Session, grid_id: str, first_day: date = date.min) -> list[VersionRow]:
    """Return the versions that hold on this day or later, in the order in which they do."""
    rows = session.scalars(versions_of(grid_id).order_by(VersionRow.valid_from, VersionRow.number))
    return list({max(row.valid_from, first_day): row for row in rows}.values())


def successor_day(session: Session, row: VersionRow) -> date:
    """Return the first day on which a version no longer holds."""
    later = VersionRow.valid_from > row.valid_from
    replaces = and_(VersionRow.valid_from == row.valid_from, VersionRow.number > row.number)
    query = select(func.min(VersionRow.valid_from)).filter_by(grid_id=row.grid_id)
    return session.scalar(query.where(or_(later, replaces))) or date.max


def candidates(session: Session, grid_id: str, number: int | None) -> list[VersionRow]:
    """Return the version that a request names, or else today's and those that are to come."""
    if number is None:
        return timeline(session, grid_id, now().date())
    return [version(session, grid_id, number)]


def version(session: Session, grid_id: str, number: int | None = None) -> VersionRow:
    """Return the version of this number, or else the one that was uploaded last."""
    query = (
        versions_of(grid_id) if number is None else versions_of(grid_id).filter_by(number=number)
    )
    found = session.scalar(query.order_by(VersionRow.number.desc()).limit(1))
    return existing(found, "version", str(number))


def revision(session: Session, grid_id: str, day: date) -> int:
    """Count the new versions that have begun by this day, and the changes to their tables."""
    begun = VersionRow.grid_id == grid_id, VersionRow.valid_from <= day
    return session.execute(select(func.sum(VersionRow.revision)).where(*begun)).scalar_one()


def model_of(session: Session, row: VersionRow) -> Grid:
    return documents.load(session, row.document, Grid)


def numbering_of(row: VersionRow) -> Numbering:
    def read() -> Numbering:
        stored = row.numbering.items()
        return Numbering({element: [Run(*run) for run in runs] for element, runs in stored})

    return _NUMBERINGS.recall(row.id, read)


def numbering(session: Session, grid_id: str, number: int) -> Numbering:
    """Return a version's numbering, which costs a session one query however often it asks."""
    known: dict[tuple[str, int], Numbering] = session.info.setdefault("numberings", {})
    if (grid_id, number) not in known:
        known[grid_id, number] = numbering_of(version(session, grid_id, number))
    return known[grid_id, number]


def renumbering(session: Session, grid_id: str, source: int, target: int) -> Renumbering:
    return Renumbering(numbering(session, grid_id, source), numbering(session, grid_id, target))
