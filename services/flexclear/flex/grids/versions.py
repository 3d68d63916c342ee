"""Use cases: a new grid, and its later versions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time
from functools import partial

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import added, view_with
from flexclear.contracts.common import Page
from flexclear.contracts.flex.api import MAX_VERSIONS, GridContents, VersionNumber
from flexclear.contracts.flex.grids import GridVersion, TableChange
from flexclear.core.errors import InputError, refuse
from flexclear.core.grid.checks import SCHEMAS
from flexclear.core.grid.reader import GridFile
from flexclear.core.grid.renumbering import Numbered, Numbering, numbered, unlabelled
from flexclear.flex.grids import calendar, consequences, history, outage_checks, version_tables
from flexclear.flex.grids.grids import own_grid, own_version
from flexclear.flex.grids.tables import GridRow, VersionRow


@dataclass(frozen=True)
class Upload(GridFile):
    """An upload is a grid's file, with the setting that also bears on the tables beside it."""

    fixed_taps: bool


def add_grid(session: Session, dso_id: str, name: str, upload: Upload) -> GridRow:
    namesake = select(GridRow.id).filter_by(dso_id=dso_id, name=name).order_by(GridRow.id)
    if other_id := session.scalar(namesake.limit(1)):
        warning = (
            "You have a grid of this name already, and this one shares no resources or awards "
            f"with it. Post a changed grid to /v1/flex/grids/{other_id}/versions instead."
        )
        upload = replace(upload, warnings=[*upload.warnings, warning])
    document = documents.store(session, upload.grid)
    grid = GridRow(id=new_id("grid"), dso_id=dso_id, name=name, first_document=document)
    first = _new_version(added(session, grid).id, document, upload, numbered(upload.grid))
    first.number, first.valid_from, first.revision = history.FIRST_VERSION, date.min, 0
    added(session, first)
    return grid


def add_version(session: Session, grid_id: str, valid_from: date, upload: Upload) -> GridVersion:
    """Store a version, with the tables of the one that was in force on its first day."""
    history.begin_change(session, grid_id, valid_from)
    before = history.in_force(session, grid_id, valid_from)
    newest_first = history.versions_of(grid_id).order_by(VersionRow.number.desc())
    existing = session.scalars(newest_first).all()
    if len(existing) >= MAX_VERSIONS:
        raise InputError(f"a grid may have at most {MAX_VERSIONS:,} versions")
    earlier = [
        Numbered(history.numbering_of(row), partial(history.model_of, session, row))
        for row in sorted(existing, key=lambda row: row is not before)
    ]
    numbering = numbered(upload.grid, earlier)
    row = _new_version(grid_id, documents.store(session, upload.grid), upload, numbering)
    row.number, row.valid_from, row.revision = len(existing) + 1, valid_from, 1
    changes = _changes(history.numbering_of(before), numbering)
    row.changes = {element: change.model_dump() for element, change in changes.items()}
    version_tables.inherit(session, added(session, row), before)
    version_tables.hand_on(session, row)
    start, end = (_midnight(day) for day in (valid_from, history.successor_day(session, row)))
    refuse(outage_checks.calendar_faults(session, grid_id, start, end))
    row.warnings = [
        *_matching_warnings(upload, changes),
        *_outage_warnings(session, row, start, end),
    ]
    session.flush()
    consequences.follow_change(session, grid_id, valid_from)
    return _view(session, row)


def list_versions(session: Session, dso: Caller, grid_id: str, window: Window) -> Page[GridVersion]:
    """In the order of their uploads. Of two with the same first day, the later one holds."""
    query = history.versions_of(own_grid(session, dso, grid_id).id).order_by(VersionRow.number)
    return window.of_cells(session.execute(query).all(), partial(_view, session))


def get_version(session: Session, dso: Caller, grid_id: str, number: VersionNumber) -> GridVersion:
    return _view(session, own_version(session, dso, grid_id, number))


def _new_version(grid_id: str, document: str, upload: Upload, numbering: Numbering) -> VersionRow:
    rows = {table: len(content.rows) for table, content in upload.grid.tables.items()}
    return VersionRow(
        id=new_id("version"),
        grid_id=grid_id,
        document=document,
        fixed_taps=upload.fixed_taps,
        contents=GridContents(rows=rows, warnings=upload.warnings).model_dump(),
        numbering={name: [list(run) for run in runs] for name, runs in numbering.runs.items()},
    )


def _changes(before: Numbering, after: Numbering) -> dict[str, TableChange]:
    changes = {}
    for element in SCHEMAS:
        old, new = before.indices(element), after.indices(element)
        if old != new:
            changes[element] = TableChange(
                added=len(new.keys() - old.keys()),
                removed=len(old.keys() - new.keys()),
                renumbered=sum(old[kept] != new[kept] for kept in old.keys() & new.keys()),
            )
    return changes


def _matching_warnings(upload: GridFile, changes: dict[str, TableChange]) -> Iterator[str]:
    if "bus" in changes and (nameless := unlabelled(upload.grid, "bus")):
        yield (
            f"The buses have changed, and {len(nameless):,} of them have no name of their own. "
            "Each of those is taken to be the bus that had its number before."
        )
    counts = {name: changes[name].added for name in ("load", "sgen") if name in changes}
    if new := [f"{count:,} of {name}" for name, count in counts.items() if count]:
        yield (
            f"There are new rows, {' and '.join(new)}. In the schedules that were posted before "
            "this version, they keep the file's power."
        )


def _outage_warnings(
    session: Session, row: VersionRow, start: datetime, end: datetime
) -> Iterator[str]:
    lost = [
        outage.id
        for outage in calendar.planned(session, row.grid_id, start, end)
        if calendar.index_in(session, outage, row.number) is None
    ]
    if lost:
        yield (
            f"Version {row.number} lacks the element of {len(lost):,} of the planned outages, "
            f"which have no effect on its days: {consequences.first_few(lost)}."
        )


def _midnight(day: date) -> datetime:
    return datetime.combine(day, time(), UTC)


def _view(session: Session, row: VersionRow) -> GridVersion:
    is_first = row.number == history.FIRST_VERSION
    return view_with(
        GridVersion,
        row,
        version=row.number,
        valid_from=None if is_first else row.valid_from,
        tables={name: table["row_count"] for name, table in row.tables.items()},
        warnings=[
            *row.warnings,
            *version_tables.table_warnings(row),
            *consequences.resource_warnings(session, row),
        ],
    )
