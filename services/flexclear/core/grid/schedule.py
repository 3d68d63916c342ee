"""A day's schedule: the power of a grid's loads and generators, period by period."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date

from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.grid.connections import Connections
from flexclear.core.grid.elements import INJECTION_SIGN, Element, Power
from flexclear.core.grid.forecasts.columns import ForecastColumns
from flexclear.core.grid.forecasts.places import Places
from flexclear.core.grid.forecasts.reader import Warn, from_series, read_days
from flexclear.core.grid.forecasts.stated_units import with_stated_units
from flexclear.core.grid.forecasts.times import Calendar
from flexclear.core.grid.forecasts.titles import ForecastHeader, Unit
from flexclear.core.grid.model import Grid
from flexclear.core.model import Index, Model
from flexclear.core.tables import DayColumns, Table, TableFormat, to_csv
from flexclear.core.tables.body import Body, find_body
from flexclear.core.tables.cells import MAX_TITLE_ROWS
from flexclear.core.tables.header import title_key
from flexclear.core.tables.reader import header_of, scan_body
from flexclear.core.tables.sources import read_sheets
from flexclear.core.time import Horizon, Period, PeriodMinutes

__all__ = [
    "INJECTION_SIGN",
    "Element",
    "Power",
    "Schedule",
    "ScheduleRow",
    "Unit",
    "read_schedule",
    "read_schedules",
    "schedule_from_series",
]

MAX_WIDE_COLUMNS = 16_384
"""A spreadsheet has no more."""

_LEAST_KILOWATT_RATIO = 100.0
"""Kilowatts read as MW are 1,000 times too large, or 100 times on a day at a tenth of the load."""
_ROWS_COMPARED = 10_000
"""About so many rows, evenly spread, tell the scale of a schedule of any length."""

_PLAIN_KEYS = frozenset(map(title_key, ("period", "element", "index", "p_mw")))


class ScheduleRow(Model):
    """The actual power of one element in one period. The grid's `scaling` no longer applies."""

    period: Period
    element: Element
    index: Index
    p_mw: Power
    q_mvar: Power | None = None
    """Left empty, the element keeps the grid's value. A `gen` holds its voltage and ignores it."""


class Schedule(Model):
    """Columns, since a large grid has a million rows. Elements not listed keep their power."""

    period: list[int]
    element: list[Element]
    index: list[int]
    p_mw: list[float]
    q_mvar: list[float | None]

    def to_csv(self) -> bytes:
        names = list(ScheduleRow.model_fields)
        return to_csv(names, zip(*(getattr(self, name) for name in names), strict=True))


def _ignore(warning: str) -> None:
    """Drop a warning, for a caller that has nowhere to show it."""


def read_schedule(
    content: bytes,
    grid: Grid,
    horizon: Horizon,
    form: TableFormat | None = None,
    connections: Connections | None = None,
    unit: Unit | None = None,
    warn: Warn = _ignore,
) -> Schedule:
    """Read and check one day's schedule, in any layout. The file may hold other days too.

    `unit` is that of the columns whose titles state none. Rows are sorted, so their order in the
    file leaves no trace.
    """
    calendar = Calendar(horizon.timezone, horizon.period_minutes, horizon.day)
    table, header = _open(content, grid, calendar, form, connections, unit)
    if _is_by_element_and_period(table.body, header):
        schedule = _by_element_and_period(table.body, grid, horizon, table.form)
    else:
        schedule = Schedule(**read_days(table, header, warn)[horizon.day])
    _warn_of_kilowatts([schedule], grid, warn)
    return schedule


def read_schedules(
    content: bytes,
    grid: Grid,
    timezone: str,
    period_minutes: PeriodMinutes,
    form: TableFormat | None = None,
    connections: Connections | None = None,
    unit: Unit | None = None,
    warn: Warn = _ignore,
) -> dict[date, Schedule]:
    """Read every day of a file whose rows have dates, in order of time."""
    calendar = Calendar(timezone, period_minutes)
    table, header = _open(content, grid, calendar, form, connections, unit)
    if table.rows and _is_by_element_and_period(table.body, header):
        message = "the rows have no dates: say which day they are for, or add a column day"
        raise InputError(table.title_fault("period", message))
    days = {day: Schedule(**columns) for day, columns in read_days(table, header, warn).items()}
    _warn_of_kilowatts(days.values(), grid, warn)
    return days


def schedule_from_series(
    series: Mapping[str, Sequence[float | None]],
    grid: Grid,
    horizon: Horizon,
    connections: Connections | None,
    warn: Warn = _ignore,
) -> Schedule:
    """Make a schedule of MW by period, given for connections, areas or elements like `load 3`."""
    places = Places(grid, connections or Connections())
    schedule = Schedule(**from_series(series, places, horizon, warn))
    _warn_of_kilowatts([schedule], grid, warn)
    return schedule


def _warn_of_kilowatts(schedules: Iterable[Schedule], grid: Grid, warn: Warn) -> None:
    """Warn if the powers dwarf those that the grid file gives the same elements."""
    own_mw = {
        name: dict(zip(table.rows, table.column("p_mw"), strict=True))
        for name in INJECTION_SIGN
        for table in [grid.table(name)]
    }
    scheduled_total = own_total = 0.0
    for schedule in schedules:
        count = len(schedule.p_mw)
        for row in range(0, count, 1 + count // _ROWS_COMPARED):
            if own := own_mw[schedule.element[row]].get(schedule.index[row]):
                scheduled_total += abs(schedule.p_mw[row])
                own_total += abs(own)
    if own_total and (ratio := scheduled_total / own_total) >= _LEAST_KILOWATT_RATIO:
        warn(
            f"The powers are about {ratio:,.0f} times the grid file's own. If they are in kW, "
            "divide them by 1,000, or state that unit in the titles of their columns."
        )


def _open(
    content: bytes,
    grid: Grid,
    calendar: Calendar,
    form: TableFormat | None,
    connections: Connections | None,
    unit: Unit | None,
) -> tuple[ForecastColumns, ForecastHeader]:
    form, places = form or TableFormat(), Places(grid, connections or Connections())
    header = ForecastHeader(places)
    sheets = read_sheets(content, form, header.score, MAX_WIDE_COLUMNS)
    # A table of the plainest form wins over anything else in the file that looks like a forecast.
    first_rows = (cells for sheet in sheets for _, cells in sheet.rows[:MAX_TITLE_ROWS])
    has_plain = any(_PLAIN_KEYS.issubset(map(title_key, cells)) for cells in first_rows)
    body = find_body(sheets, header_of(ScheduleRow, False) if has_plain else header, "forecast")
    if len(body.titles) > MAX_WIDE_COLUMNS:
        raise InputError(f"a schedule may have at most {MAX_WIDE_COLUMNS:,} columns")
    body = with_stated_units(body, header)
    return ForecastColumns(body, form, places, calendar, unit), header


def _is_by_element_and_period(body: Body, header: ForecastHeader) -> bool:
    """Say whether a table has the plainest form, in which any row may be left out."""
    plain = header_of(ScheduleRow, True)
    columns = {plain.column(title) for title in body.titles if header.column(title)}
    if columns & {None, "start", "connection"}:
        return False
    return not body.titles or not columns.isdisjoint({"element", "index"})


def _by_element_and_period(body: Body, grid: Grid, horizon: Horizon, form: TableFormat) -> Schedule:
    table = scan_body(body, ScheduleRow, form, DayColumns(horizon))
    refuse([*table.faults, *_faults(table, grid, horizon)])
    keys = _keys(table)
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return Schedule(**{name: [cells[at] for at in order] for name, cells in table.columns.items()})


def _keys(table: Table[ScheduleRow]) -> list[tuple[int, str, int]]:
    return list(zip(*(table.columns[name] for name in ("period", "element", "index")), strict=True))


def _faults(table: Table[ScheduleRow], grid: Grid, horizon: Horizon) -> Iterator[Fault]:
    known: dict[str, set[int]] = {name: set(grid.table(name).rows) for name in INJECTION_SIGN}
    last_period = horizon.period_count
    first_rows: dict[tuple[int, str, int], int] = {}
    for row, key in zip(table.row_numbers, _keys(table), strict=True):
        period, element, index = key
        if period > last_period:
            yield Fault(row=row, column="period", message=horizon.lacks(period))
        if index not in known[element]:
            yield Fault(row=row, column="index", message=f"the grid has no {element} {index}")
        if (first := first_rows.setdefault(key, row)) != row:
            message = f"{element} {index} already has a value for period {period}, in row {first}"
            yield Fault(row=row, column="index", message=message)
