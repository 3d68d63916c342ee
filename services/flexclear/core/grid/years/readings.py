"""The values of any number of files, each with its series and its time, sorted into days."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, pairwise
from operator import itemgetter
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flexclear.core.arrays import Floats, Integers
from flexclear.core.errors import InputError, refuse
from flexclear.core.files.source import Source
from flexclear.core.files.spool import Spool
from flexclear.core.grid.elements import MAX_POWER_MW
from flexclear.core.grid.forecasts.columns import ForecastColumns
from flexclear.core.grid.forecasts.curves import Curve
from flexclear.core.grid.forecasts.layouts import read_curves
from flexclear.core.grid.forecasts.places import Place
from flexclear.core.grid.forecasts.sides import on_side
from flexclear.core.grid.forecasts.times import TIME_COLUMNS, Calendar, RowTime
from flexclear.core.grid.forecasts.titles import ForecastHeader, Unit
from flexclear.core.grid.years.pieces import PIECE_BYTES, bodies
from flexclear.core.grid.years.stamps import Instants, Numbered, Stamps
from flexclear.core.series.ends import SHAPE_OF_ENDS
from flexclear.core.series.marks import is_gap
from flexclear.core.series.words import side_in
from flexclear.core.tables.cells import TableFormat, Unreadable
from flexclear.core.tables.numbers import Notation

MAX_SERIES, MAX_VALUES = 50_000, 500_000_000
DAY_SECONDS = 86_400

_WRITTEN = np.dtype([("series", "i4"), ("stamp", "i4"), ("row", "i4"), ("value", "f8")])
_DATED = np.dtype(
    [("series", "i4"), ("start", "i8"), ("row", "i4"), ("file", "i2"), ("value", "f8")]
)
_BLOCK = 2**19


@dataclass(frozen=True)
class Series:
    """This is a place's active or reactive power over time, or a profile's factor."""

    place: Place
    is_reactive: bool = False


@dataclass(frozen=True)
class ReadFile:
    name: str
    step: int
    """Each of its values holds for so many seconds."""


class Readings:
    def __init__(self, timezone: str, form: TableFormat) -> None:
        self.calendar, self._form = Calendar(timezone, 60), form
        self.series: dict[Series, int] = {}
        self.files: list[ReadFile] = []
        self.days: dict[int, list[range]] = defaultdict(list)
        """By day since 1970 in UTC, these rows of the spool start on it."""
        self._dated = Spool(_DATED)
        self.notes: dict[str, None] = {}
        """These say, each once and in order, what was assumed about times and values."""

    def add(
        self,
        source: Source,
        header: ForecastHeader,
        unit: Unit | None,
        on_bytes: Callable[[int], None],
        is_wanted: Callable[[Place], bool] = lambda _: True,
    ) -> None:
        """Read one file, or raise the faults of the first piece that has any."""
        stamps, written, notation = Stamps(self.calendar), Spool(_WRITTEN), None
        try:
            for pieces, body in enumerate(bodies(source, header, self._form), start=1):
                table = _Piece(body, self._form, header.places, self.calendar, unit)
                table.stamps, table.known_notation = stamps, notation
                curves = read_curves(table, header) if table.rows else []
                refuse(table.faults)
                self._write([curve for curve in curves if is_wanted(curve.place)], stamps, written)
                notation = table.known_notation
                self.notes |= dict.fromkeys(f"{source.name}: {note}" for note in table.notes)
                on_bytes(min(pieces * PIECE_BYTES, source.size))
            self._sort_into_days(source.name, written, stamps)
        except InputError as error:
            raise error.in_file(source.name) from None

    def of_day(self, day: int) -> NDArray[Any]:
        """Return the values that start on a day, in the order of the files."""
        return np.concatenate([self._dated.read(rows) for rows in self.days[day]])

    def _write(self, curves: Iterable[Curve], stamps: Stamps, written: Spool) -> None:
        shared: Sequence[RowTime] | None = None
        for curve in curves:
            if curve.times is not shared:  # The columns of a wide table share their times.
                shared, rows = curve.times, np.empty(len(curve.rows), _WRITTEN)
                rows["row"] = curve.rows
                rows["stamp"] = [
                    time.number if isinstance(time, Numbered) else stamps.number(time, row)
                    for time, row in zip(curve.times, curve.rows, strict=True)
                ]
            for is_reactive, values in ((False, curve.p_mw), (True, curve.q_mvar)):
                if not (is_reactive and np.isnan(values).all()):
                    series = Series(curve.place, is_reactive)
                    rows["series"] = self.series.setdefault(series, len(self.series))
                    rows["value"] = values
                    written.append(rows)
        if len(self.series) > MAX_SERIES or self._dated.count + written.count > MAX_VALUES:
            raise InputError(
                f"the files may hold at most {MAX_SERIES:,} series and {MAX_VALUES:,} values: "
                "give profiles with an assignment instead"
            )

    def _sort_into_days(self, name: str, written: Spool, stamps: Stamps) -> None:
        has_values = np.zeros(stamps.count, bool)
        for rows in written.blocks(_BLOCK):
            has_values[rows["stamp"][~np.isnan(rows["value"])]] = True
        if not has_values.any():
            raise InputError("the table has no values that can be used")
        if stamps.turn_to_ends():
            self.notes[f"{name}: {SHAPE_OF_ENDS}"] = None
        instants, seen = stamps.instants(has_values), Counter[tuple[int, int]]()
        for rows in written.blocks(_BLOCK):
            starts = _starts(rows, instants, seen)
            kept = np.flatnonzero(~np.isnan(rows["value"]))
            kept = kept[np.argsort(starts[kept] // DAY_SECONDS, kind="stable")]
            dated = np.empty(len(kept), _DATED)
            dated["start"], dated["file"] = starts[kept], len(self.files)
            for field in ("series", "row", "value"):
                dated[field] = rows[field][kept]
            numbers, day = self._dated.append(dated), dated["start"] // DAY_SECONDS
            edges = np.flatnonzero(np.diff(day, prepend=-1, append=-1)).tolist()
            for first, after in pairwise(edges):
                self.days[int(day[first])].append(numbers[first:after])
        self.files.append(ReadFile(name, instants.step))


def _starts(rows: NDArray[Any], instants: Instants, seen: Counter[tuple[int, int]]) -> Integers:
    """Return each value's start. Only the order of rows tells two like hours of autumn apart."""
    starts: Integers = instants.first[rows["stamp"]]
    for at in np.flatnonzero(starts != instants.second[rows["stamp"]]).tolist():
        key = int(rows["series"][at]), int(starts[at])
        if seen[key]:
            starts[at] = instants.second[rows["stamp"][at]]
        seen[key] += 1
    return starts


class _Piece(ForecastColumns):
    """A piece only numbers its times, and keeps to the notation of the pieces before it."""

    stamps: Stamps
    known_notation: Notation | None
    _converted: Mapping[int, Floats] = MappingProxyType({})
    """These columns, by position, hold plain numbers only. They are still in the file's unit."""

    def notation(self, positions: Iterable[int]) -> Notation:
        positions, found = list(positions), self.known_notation
        if found is None and self.form.decimal is None and self.body.sheet.decimal == ".":
            # Between commas, plain numbers can show no other notation than the point.
            found = Notation(".") if self._convert(positions, Notation(".")) else None
        elif found is not None:
            self._convert(positions, found)
        found = found or super().notation(positions)
        if self.known_notation is None and found.decimal:
            cells = (str(cell) for at in positions for cell in self.body.cells(at))
            self.known_notation = found if any(found.decimal in cell for cell in cells) else None
        return found

    def _convert(self, positions: list[int], notation: Notation) -> bool:
        """Convert several columns at once if all their cells are plain, and say whether they were.

        Cells lie in memory row by row, and are read several times as fast in that order.
        """
        rows = [cells for _, cells in self.body.sheet.rows]
        if len(positions) < 2 or min(map(len, rows)) <= max(positions):
            return False
        cells = list(chain.from_iterable(map(itemgetter(*positions), rows)))
        if (values := _plain_numbers(cells, notation, in_kilo=False)) is None:
            return False
        self._converted = dict(zip(positions, values.reshape(len(rows), -1).T, strict=True))
        return True

    def numbers(self, position: int, title: str, in_kilo: bool, notation: Notation) -> Floats:
        """Convert a column of plain numbers at once. Any other gets the checks of each cell."""
        if position in self._converted:
            return self._converted[position] / (1000 if in_kilo else 1)
        cells = self.body.cells(position)
        values, given = np.full(len(cells), np.nan), list(range(len(cells)))
        if (found := _plain_numbers(cells, notation, in_kilo)) is None:
            given = [at for at in given if not is_gap(cells[at])]
            cells = [cells[at] for at in given]
            found = _plain_numbers(cells, notation, in_kilo)
        if found is None:
            found = self.checked(cells, [self.rows[at] for at in given], title, in_kilo, notation)
        values[given if len(given) < len(values) else slice(None)] = found
        return values

    def times(self, positions: Mapping[str, int]) -> tuple[str, list[RowTime | Unreadable]]:
        given = {name: positions[name] for name in TIME_COLUMNS if name in positions}
        if not given:
            raise InputError(self.title_fault("start", "the column is missing"))
        if "period" in given:
            message = "a year needs time stamps: give start in place of period"
            raise InputError(self.title_fault("period", message))
        if given.keys() == {"day"}:  # a column of dates alone holds whole stamps
            given = {"start": given["day"]}
        stamps, nothing = self.stamps, [None] * len(self.rows)
        stamps.zone, stamps.column = self.zone(given), next(name for name in given if name != "day")
        title = self.body.titles[given[stamps.column]]
        stamps.may_be_ends = self.timed.stamps is None and side_in(title or "") is None
        sided = on_side(
            {name: self.body.cells(at) for name, at in given.items()}, self.timed.stamps
        )
        columns = [sided.get(name, nothing) for name in TIME_COLUMNS]
        if self.body.sheet.is_json:  # Its cells may be lists, which cannot be keys.
            columns = [
                [None if cell is None else str(cell) for cell in column] for column in columns
            ]
        known: dict[tuple[Any, ...], Numbered] = {}
        times: list[RowTime | Unreadable] = []
        for row, cells in zip(self.rows, zip(*columns, strict=True), strict=True):
            if cells not in known:
                known[cells] = Numbered((), (), number=stamps.number(cells, row))
            times.append(known[cells])
        return stamps.column, times


def _plain_numbers(cells: list[Any], notation: Notation, in_kilo: bool) -> Floats | None:
    """Return the MW, if all cells are text with nothing but a number in the file's notation."""
    with suppress(TypeError, ValueError):
        text = "\n".join(cells)
        is_certain = notation.decimal == "." or "." not in text
        if is_certain and text.isascii() and "_" not in text:
            plain = text.replace(",", ".").split("\n") if notation.decimal == "," else cells
            values: Floats = np.array(plain, float) / (1000 if in_kilo else 1)
            if len(values) == len(cells) and (np.abs(values) <= MAX_POWER_MW).all():
                return values
    return None
