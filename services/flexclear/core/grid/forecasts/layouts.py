"""The three layouts of a forecast: long, a column for each place, and a column for each time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.grid.forecasts.columns import HAS_ENERGY, NO_UNIT, ForecastColumns
from flexclear.core.grid.forecasts.curves import Curve
from flexclear.core.grid.forecasts.places import Place
from flexclear.core.grid.forecasts.times import TIME_COLUMNS, RowTime
from flexclear.core.grid.forecasts.titles import (
    PLACE_COLUMNS,
    POWER_COLUMNS,
    ForecastHeader,
    kind_of_time,
)
from flexclear.core.tables.body import Body
from flexclear.core.tables.cells import Unreadable, is_blank
from flexclear.core.tables.columns import column_of
from flexclear.core.tables.header import REMARKS, title_key
from flexclear.core.tables.ids import Named
from flexclear.core.tables.numbers import Notation

_UNITS = {"p_mw": "mw", "p_kw": "kw", "q_mvar": "mvar", "q_kvar": "kvar"}


def read_curves(table: ForecastColumns, header: ForecastHeader) -> list[Curve]:
    """Return a curve for each place. The faults of single cells are noted in `table`."""
    titles = table.body.titles
    known = {name for name in map(header.column, titles) if name}
    others = [
        at
        for at, title in enumerate(titles)
        if not (is_blank(title) or header.column(title) or title_key(title) in REMARKS)
    ]
    has_places = not known.isdisjoint(PLACE_COLUMNS)
    if others and known.isdisjoint(POWER_COLUMNS):
        positions = _positions(table.body, header, others)
        if not has_places:
            return list(_columns_of_places(table, header, positions, others))
        if kind_of_time(titles[others[0]]):
            return list(_columns_of_times(table, positions, others))
    return list(_long(table, _positions(table.body, header, [])))


def _positions(body: Body, header: ForecastHeader, others: Sequence[int]) -> dict[str, int]:
    """Return the positions of the known columns, and refuse any unknown one but `others`."""
    skipped = set(others)
    titles = {at: title for at, title in enumerate(body.titles) if at not in skipped}
    order = list(titles)
    found = header.match(body.header_row, list(titles.values()))
    positions = {name: order[at] for name, at in found.items()}
    if is_blank(body.titles[0]) and positions.keys().isdisjoint(TIME_COLUMNS):
        positions["start"] = 0  # pandas leaves the title of its column of times empty
    return positions


def _long(table: ForecastColumns, positions: dict[str, int]) -> Iterator[Curve]:
    """Read a table with one row for each place and time."""
    refuse(_missing_columns(table, positions))
    notation = table.notation(positions[name] for name in POWER_COLUMNS if name in positions)
    p_mw = _either(table, positions, ("p_mw", "p_kw", "power"), notation)
    q_mvar = _either(table, positions, ("q_mvar", "q_kvar"), notation)
    column, times = table.times(positions)
    members: dict[Place, list[int]] = defaultdict(list)
    readable: dict[int, RowTime] = {}
    for at, (place, time) in enumerate(zip(table.row_places(positions), times, strict=True)):
        if isinstance(time, Unreadable):
            table.note_time(table.rows[at], column, time)
        elif place:
            members[place].append(at)
            readable[at] = time
    for place, own in members.items():
        rows, own_times = [table.rows[at] for at in own], [readable[at] for at in own]
        yield Curve(place, column, rows, own_times, p_mw[own], q_mvar[own])


def _missing_columns(table: ForecastColumns, positions: dict[str, int]) -> Iterator[Fault]:
    if positions.keys().isdisjoint(PLACE_COLUMNS):
        message = "the column is missing; so are feeder, substation, area, and element with index"
        yield table.title_fault("connection", message)
    if positions.keys().isdisjoint(("p_mw", "p_kw", "power")):
        yield table.title_fault("p_mw", "the column is missing; so is p_kw")
    if "power" in positions and not table.unit:
        yield table.title_fault(quote(table.body.titles[positions["power"]]), NO_UNIT)


def _either(
    table: ForecastColumns, positions: dict[str, int], names: Sequence[str], notation: Notation
) -> Floats:
    """Return the power of each row, which may give it in any one of these columns."""
    found = np.full(len(table.rows), np.nan)
    for name in (name for name in names if name in positions):
        values = table.powers(positions[name], name, _UNITS.get(name) or table.unit or "", notation)
        message = f"give only one of {', '.join(name for name in names if name in positions)}"
        twice = np.flatnonzero(~np.isnan(found + values))
        table.note(Fault(row=table.rows[at], column=name, message=message) for at in twice)
        found = np.where(np.isnan(values), found, values)
    return found


def _columns_of_places(
    table: ForecastColumns, header: ForecastHeader, positions: dict[str, int], others: list[int]
) -> Iterator[Curve]:
    """Read a table with a row for each time, and a column or two for each place."""
    notation = table.notation(others)
    active: dict[Place, tuple[str, Floats]] = {}
    reactive: dict[Place, tuple[str, Floats]] = {}
    for at in others:
        title = quote(table.body.titles[at])
        try:
            place, unit = _titled_place(table, header, table.body.titles[at])
            found = reactive if unit.endswith("var") else active
            if place in found:
                raise ValueError(f"{place} already has its values in the column {found[place][0]}")
        except ValueError as error:
            table.note([table.title_fault(title, str(error))])
        else:
            found[place] = title, table.powers(at, title, unit, notation)
    for place in sorted(reactive.keys() - active.keys()):
        table.note([table.title_fault(reactive[place][0], f"{place} has no active power")])
    column, times = table.times(positions)
    readable = {at: time for at, time in enumerate(times) if isinstance(time, RowTime)}
    for at, time in enumerate(times):
        # Some exports keep empty rows for the hour that the clocks skip.
        if isinstance(time, Unreadable) and any(
            not np.isnan(values[at]) for _, values in active.values()
        ):
            table.note_time(table.rows[at], column, time)
    kept, shared = np.array(list(readable), dtype=int), list(readable.values())
    rows, nothing = [table.rows[at] for at in readable], np.full(len(kept), np.nan)
    for place, (title, p_mw) in active.items() if shared else ():
        q_mvar = reactive[place][1][kept] if place in reactive else nothing
        yield Curve(place, title, rows, shared, p_mw[kept], q_mvar)


def _titled_place(table: ForecastColumns, header: ForecastHeader, cell: Any) -> tuple[Place, str]:
    title, guessed = header.place_title(cell), table.body.sheet.guessed_encoding
    [name] = column_of(Named, "connection").read([title.name], Notation(), guessed)
    if isinstance(name, Unreadable):
        raise ValueError(name.reason)
    place, unit = table.places.named(name), title.unit or table.unit
    if unit is None:
        raise ValueError(NO_UNIT)
    if unit.endswith("h"):
        raise ValueError(HAS_ENERGY)
    return place, unit


def _columns_of_times(
    table: ForecastColumns, positions: dict[str, int], others: list[int]
) -> Iterator[Curve]:
    """Read a table with a row for each place, or each place and day, and a column for each time."""
    if table.unit is None:
        message = "the unit is not known: set the unit to kw or mw"
        raise InputError(Fault(row=table.body.header_row, message=message))
    notation, titles = table.notation(others), [table.body.titles[at] for at in others]
    powers = np.column_stack(
        [table.powers(at, quote(table.body.titles[at]), table.unit, notation) for at in others]
    )
    # Empty cells are left out, since a row may have columns for the longest day of the year.
    row_of, title_of = np.nonzero(~np.isnan(powers))
    days = table.body.cells(positions["day"]) if "day" in positions else [None] * len(table.rows)
    cells = {
        kind_of_time(titles[0]) or "start": [titles[at] for at in title_of],
        "day": [days[at] for at in row_of],
    }
    places = table.row_places(positions)
    for at in np.flatnonzero(np.isnan(powers).all(axis=1)):
        table.note([Fault(row=table.rows[at], message="there is a gap: the row has no values")])
    members: dict[Place, list[tuple[int, RowTime, float]]] = defaultdict(list)
    cell_times = table.sided_times(cells, table.zone(positions), title=None)
    for at, title, time in zip(row_of, title_of, cell_times, strict=True):
        if isinstance(time, Unreadable):
            table.note_time(table.rows[at], quote(titles[title]), time)
        elif place := places[at]:
            members[place].append((table.rows[at], time, powers[at, title]))
    column = next(name for name in PLACE_COLUMNS if name in positions)
    for place, entries in members.items():
        rows, times, p_mw = zip(*entries, strict=True)
        yield Curve(place, column, rows, times, np.array(p_mw), np.full(len(rows), np.nan))
