"""Use cases: a grid's outage calendar. An entry buys nothing, and opens no call."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, tzinfo
from functools import cache, partial
from typing import Literal
from zoneinfo import ZoneInfo

from sqlalchemy import ColumnElement, func, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.storage.rows import view_as
from flexclear.contracts.common import Instant, Page
from flexclear.contracts.flex.grids import NewOutage, Outage, OutageReceipt, OutageUpload
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.tables.intervals import Intervals
from flexclear.flex.grids import calendar, consequences, history, outage_checks
from flexclear.flex.grids.grids import own_grid
from flexclear.flex.grids.tables import GridRow, OutageRow

MAX_OUTAGE_ROWS = 5000
MAX_COMING_OUTAGES = 20_000

OUTAGES = owned_by("outage", GridRow.dso_id, view_as(Outage), OutageRow.grid)


def add_outages(
    session: Session, dso: Caller, grid_id: str, upload: OutageUpload, table: Intervals[NewOutage]
) -> OutageReceipt:
    own_grid(session, dso, grid_id)
    if not table.rows:
        raise InputError(table.faults)
    start = min(row.start for row in table.rows.values())
    end = max(row.end for row in table.rows.values())
    _begin_change(session, grid_id, start, end)
    entries = _Entries(session, grid_id, start, end)
    rows = _in_versions(session, grid_id, upload, table.rows)
    refuse([*table.faults, *(fault for item in rows.items() for fault in entries.add(*item))])
    session.add_all(entries.by_row.values())
    coming = select(func.count(OutageRow.id)).filter_by(grid_id=grid_id, cancelled_at=None)
    if session.execute(coming.where(OutageRow.end > now())).scalar_one() > MAX_COMING_OUTAGES:
        raise InputError(f"a grid may have at most {MAX_COMING_OUTAGES:,} outages still to end")
    _end_change(session, grid_id, start, end)
    return OutageReceipt(outages=[OUTAGES.view(row) for row in entries.by_row.values()])


def cancel_outage(session: Session, dso: Caller, outage_id: str) -> Outage:
    """To move or shorten an outage, cancel it and enter it again."""
    row = OUTAGES.find(session, dso, outage_id)
    _begin_change(session, row.grid_id, row.start, row.end)
    session.refresh(row)
    if row.cancelled_at is None:
        row.cancelled_at = now()
        _end_change(session, row.grid_id, row.start, row.end)
    return OUTAGES.view(row)


def list_outages(
    session: Session,
    dso: Caller,
    grid_id: str,
    window: Window,
    start: Instant | None = None,
    end: Instant | None = None,
    status: Literal["planned"] | None = None,
) -> Page[Outage]:
    """All of them, or those that overlap the time from `start` to `end`."""
    only: list[ColumnElement[bool]] = [OutageRow.grid_id == own_grid(session, dso, grid_id).id]
    only += [OutageRow.end > start] if start else []
    only += [OutageRow.start < end] if end else []
    only += [OutageRow.cancelled_at.is_(None)] if status else []
    return OUTAGES.page(session, dso, window, *only)


def _begin_change(session: Session, grid_id: str, start: datetime, end: datetime) -> None:
    history.begin_change(session, grid_id, consequences.days_around(start.date(), end.date())[0])


def _end_change(session: Session, grid_id: str, start: datetime, end: datetime) -> None:
    refuse(outage_checks.calendar_faults(session, grid_id, start, end))
    days = consequences.days_around(start.date(), end.date())
    consequences.follow_change(session, grid_id, *days)


def _in_versions(
    session: Session, grid_id: str, upload: OutageUpload, rows: Mapping[int, NewOutage]
) -> dict[int, OutageRow]:
    """Make the rows to be stored, each with the version whose index it has."""
    zone: tzinfo = ZoneInfo(upload.timezone) if upload.timezone else UTC
    named = history.version(session, grid_id, upload.version) if upload.version else None
    in_force = cache(partial(history.in_force, session, grid_id))
    return {
        number: OutageRow(
            id=new_id("outage"),
            grid_id=grid_id,
            version=(named or in_force(row.start.astimezone(zone).date())).number,
            **dict(row),
        )
        for number, row in rows.items()
    }


class _Entries:
    """This holds a part of the calendar by element, while a table is added to it."""

    def __init__(self, session: Session, grid_id: str, start: datetime, end: datetime) -> None:
        self._session = session
        self.by_row: dict[int, OutageRow] = {}
        self._by_element: dict[tuple[str, int | None], list[OutageRow]] = defaultdict(list)
        for outage in calendar.planned(session, grid_id, start, end):
            self._by_element[self._element_of(outage)].append(outage)

    def add(self, number: int, new: OutageRow) -> Iterator[Fault]:
        """Take a row, or yield why not. A row that is there already stands for itself."""
        name, element = f"{new.element} {new.index}", self._element_of(new)
        if element[1] is None:
            message = f"version {new.version} of the grid has no {name}"
            yield Fault(row=number, column="index", message=message)
            return
        for other in self._by_element[element]:
            if other.start >= new.end or other.end <= new.start:
                continue
            if calendar.is_on(other.state) != calendar.is_on(new.state):
                rows = (f"row {at}" for at, outage in self.by_row.items() if outage is other)
                message = f"{next(rows, other.id)} has {name} {other.state} for some of this time"
                yield Fault(row=number, column="state", message=message)
                return
            if (other.start, other.end, other.name) == (new.start, new.end, new.name):
                self.by_row[number] = other
                return
        self._by_element[element].append(new)
        self.by_row[number] = new

    def _element_of(self, outage: OutageRow) -> tuple[str, int | None]:
        numbering = history.numbering(self._session, outage.grid_id, outage.version)
        return outage.element, numbering.identity(outage.element, outage.index)
