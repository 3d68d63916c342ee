"""The columns of a forecast as times, places and powers, whatever its layout."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import MAX_FAULTS, Fault, InputError, quote, refuse
from flexclear.core.grid.connections import AREA_COLUMNS
from flexclear.core.grid.forecasts.places import Place, Places
from flexclear.core.grid.forecasts.sides import look_like_ends, on_side
from flexclear.core.grid.forecasts.times import TIME_COLUMNS, Calendar, RowTime, read_times
from flexclear.core.grid.forecasts.titles import PLACE_COLUMNS, ForecastRow, Unit, zone_in
from flexclear.core.series.ends import SHAPE_OF_ENDS
from flexclear.core.series.marks import is_gap, without_marks
from flexclear.core.series.series_format import TimedFormat
from flexclear.core.series.units import unit_above
from flexclear.core.series.words import side_in
from flexclear.core.tables.body import Body
from flexclear.core.tables.cells import TableFormat, Unreadable
from flexclear.core.tables.columns import cell_faults, column_of
from flexclear.core.tables.numbers import Notation

NO_UNIT = "the unit is not known: write kW or MW in the title, or set the unit to kw or mw"
HAS_ENERGY = "a schedule takes mean power in kW or MW, and this column has energy"
_PER_MEGA = {"w": 1_000_000, "kw": 1000, "mw": 1, "kvar": 1000, "mvar": 1}


class ForecastColumns:
    """This reads the columns of one table, and collects the faults of their cells."""

    def __init__(
        self, body: Body, form: TableFormat, places: Places, calendar: Calendar, unit: Unit | None
    ) -> None:
        self.body, self.form, self.places = body, form, places
        self.calendar, self.unit = calendar, unit or (unit_above(body.above) or "").lower() or None
        self.timed = form if isinstance(form, TimedFormat) else TimedFormat()
        self.notes: list[str] = []
        """These say what was assumed about the times and the values."""
        self.rows = body.row_numbers()
        self.faults = list(body.faults)
        self.has_lost_times = False
        """A row whose time cannot be read leaves a gap that is no fault of its own."""

    def note(self, faults: Iterable[Fault]) -> None:
        self.faults += faults
        if len(self.faults) > MAX_FAULTS:
            refuse(self.faults)

    def title_fault(self, column: str, message: str) -> Fault:
        return Fault(row=self.body.header_row, column=column, message=message)

    def notation(self, positions: Iterable[int]) -> Notation:
        """Return the notation of numbers that the columns at these positions show."""
        return Notation.of(self.body.sheet, self.form, map(self.body.cells, positions))

    def powers(self, position: int, title: str, unit: str, notation: Notation) -> Floats:
        """Return MW or Mvar, with NaN for a gap and zero for a cell that has a fault."""
        if unit not in _PER_MEGA:
            message = HAS_ENERGY if unit.endswith("wh") else f"{quote(unit)} is not W, kW or MW"
            raise InputError(self.title_fault(title, message))
        per_mega = _PER_MEGA[unit]
        values = self.numbers(position, title, per_mega > 1, notation)
        written = np.round(values * min(per_mega, 1000), 6)
        values[np.isnan(without_marks(written, self.timed.missing, self.notes))] = np.nan
        return values / 1000 if unit == "w" else values

    def numbers(self, position: int, title: str, in_kilo: bool, notation: Notation) -> Floats:
        """Return a column's numbers, or their thousandths if they are `in_kilo`."""
        return self.checked(self.body.cells(position), self.rows, title, in_kilo, notation)

    def checked(
        self, cells: list[Any], rows: Sequence[int], title: str, in_kilo: bool, notation: Notation
    ) -> Floats:
        values = column_of(ForecastRow, "p_mw", in_kilo).read(cells, notation, False)
        if Unreadable in set(map(type, values)):
            values = [None if is_gap(cell) else mw for cell, mw in zip(cells, values, strict=True)]
            self.note(cell_faults(title, rows, values))
            values = [0.0 if isinstance(value, Unreadable) else value for value in values]
        return np.array(values, dtype=float)

    def times(self, positions: Mapping[str, int]) -> tuple[str, list[RowTime | Unreadable]]:
        """Return the name of the column that faults of time are put under, and each row's time."""
        given = {name: positions[name] for name in TIME_COLUMNS if name in positions}
        if not given:
            raise InputError(self.title_fault("start", "the column is missing; so is period"))
        if given.keys() == {"day"}:  # a column of dates alone holds whole stamps
            given = {"start": given["day"]}
        cells = {name: self.body.cells(position) for name, position in given.items()}
        name = next(name for name in given if name != "day")
        return name, self.sided_times(cells, self.zone(given), self.body.titles[given[name]])

    def sided_times(
        self, cells: Mapping[str, Sequence[Any]], zone: str, title: object
    ) -> list[RowTime | Unreadable]:
        """Read times as starts or as ends: by the setting, their title, or their shape."""
        times = read_times(on_side(cells, self.timed.stamps), self.calendar, zone)
        is_open = self.timed.stamps is None and side_in(title or "") is None
        if is_open and cells.get("start") and look_like_ends(times, cells["start"][0], zone):
            self.notes.append(SHAPE_OF_ENDS)
            return read_times(on_side(cells, "end"), self.calendar, zone)
        return times

    def zone(self, positions: Mapping[str, int]) -> str:
        """Return the zone of stamps that state none: the one in their titles, or the local one."""
        local, zones = self.calendar.timezone, set()
        for name in (name for name in TIME_COLUMNS if name in positions):
            title = self.body.titles[positions[name]]
            try:
                zones |= {zone_in(title, local)} - {None}
            except ValueError as error:
                raise InputError(self.title_fault(quote(title), str(error))) from None
            if len(zones) > 1:
                raise InputError(self.title_fault(quote(title), "the titles state two time zones"))
        return next(filter(None, zones), local)

    def note_time(self, row: int | None, column: str, time: Unreadable) -> None:
        self.has_lost_times = True
        self.note([Fault(row=row, column=column, message=time.reason)])

    def row_places(self, positions: Mapping[str, int]) -> list[Place | None]:
        """Return each row's place. One that cannot be used has a fault at its first row only."""
        names = [name for name in PLACE_COLUMNS if name in positions]
        columns: list[Sequence[Any]] = []
        for name in names:
            cells, guessed = self.body.cells(positions[name]), self.body.sheet.guessed_encoding
            notation = self.notation([positions[name]] if name == "index" else [])
            columns.append(column_of(ForecastRow, name).read(cells, notation, guessed))
        known: dict[tuple[Any, ...], Place | None] = {}
        found = []
        for row, values in zip(self.rows, zip(*columns, strict=True), strict=True):
            if values not in known:
                known[values] = self._place(row, dict(zip(names, values, strict=True)))
            found.append(known[values])
        return found

    def _place(self, row: int, values: Mapping[str, Any]) -> Place | None:
        """Return a row's narrowest place. A feeder beside a connection only describes it."""
        given = {name: value for name, value in values.items() if value is not None}
        faults = [fault for name in given for fault in cell_faults(name, [row], [given[name]])]
        column = "index" if "element" in given else next(iter(given or values))
        if not faults:
            try:
                return self._look_up(column, given)
            except ValueError as error:
                faults = [Fault(row=row, column=column, message=str(error))]
        self.note(faults)
        return None

    def _look_up(self, column: str, given: Mapping[str, Any]) -> Place:
        if column not in given:
            raise ValueError("a value is required")
        if column == "connection":
            return self.places.connection(given[column])
        if column in AREA_COLUMNS:
            return self.places.area(given[column])
        if "element" not in given or "connection" in given:
            raise ValueError("give either connection, or element and index")
        return self.places.element(given["element"], given["index"])
