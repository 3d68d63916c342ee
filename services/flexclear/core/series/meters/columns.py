"""The role of each column of a meter table: an id, a register, a unit, values or their quality."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from flexclear.core.errors import InputError
from flexclear.core.series.amounts import is_amount
from flexclear.core.series.channels import Flow
from flexclear.core.series.column_titles import are_codes, id_rank, is_detail_title, is_unit_title
from flexclear.core.series.layout import Layout, cell_at
from flexclear.core.series.marks import is_gap
from flexclear.core.series.meter_format import MeterFormat
from flexclear.core.series.meters.names import (
    IsKnown,
    id_or_nothing,
    names_above,
    names_in_title,
)
from flexclear.core.series.meters.quality import is_quality_title
from flexclear.core.series.meters.registers import flow_above, register_of, speaks_of_production
from flexclear.core.series.meters.value_columns import (
    ValueColumn,
    of_active_power,
    with_qualities,
    with_titles_as_names,
)
from flexclear.core.series.units import lone_watts, to_mw, unit_above, unit_in, unit_of_cell
from flexclear.core.series.words import plain
from flexclear.core.stamps import parse_stamp
from flexclear.core.tables.header import REMARKS

_SAMPLE_CELLS = 200_000
_REGISTER_TITLE = re.compile(
    r"regist|obis|kennzahl|direction|richtung|richting|channel|kanal|\bflow\b|read(ing)? type"
    r"|rodzaj|lukeman|grandeur|^type?$|malenavn|malenamn|suffix"
)
_LEAST_DIGITS_OF_ID = 5


@dataclass(frozen=True)
class MeterColumns:
    ids: list[int]
    """The first of these columns tells the meters apart, and the others give further names."""
    labels: list[int]
    """These columns name each row's register."""
    unit: int | None
    values: list[ValueColumn]
    """A table with a day in each row has one, which stands for all its periods."""
    names: tuple[str, ...]
    """The rows above the table give these ids."""
    flow: Flow | None
    """The rows above the table say that the values are of this flow."""

    @property
    def keys(self) -> list[int]:
        return [*self.ids, *self.labels, *([] if self.unit is None else [self.unit])]

    @property
    def qualities(self) -> list[int]:
        return sorted({column.quality for column in self.values if column.quality is not None})


def meter_columns(
    layout: Layout, form: MeterFormat, is_known: IsKnown, notes: list[str]
) -> MeterColumns:
    """Give the columns their roles, by their titles and by a sample of their cells."""
    if not layout.rows:
        raise InputError("the table has no values under its titles")
    return _Roles(layout, form, is_known).columns(notes)


class _Roles:
    def __init__(self, layout: Layout, form: MeterFormat, is_known: IsKnown) -> None:
        self.layout, self.form, self.is_known = layout, form, is_known
        width = max(len(layout.titles), *(len(cells) for _, cells in layout.rows))
        self.sample = [cells for _, cells in layout.rows[: max(_SAMPLE_CELLS // width, 10)]]
        self.free = [
            at for at in range(width) if at not in layout.time_columns and at not in layout.periods
        ]
        self.title_rows = layout.title_rows
        self.unit = unit_above([*self.title_rows, [self._title(layout.time_columns[0])]])
        self.given = {at: self._distinct(at) for at in self.free}

    def columns(self, notes: list[str]) -> MeterColumns:
        ids = self._take(self._ids())
        units = self._take([at for at in self.free if self._holds_units(at)])
        qualities = self._take([at for at in self.free if self._holds_flags(at)])
        labels = self._take([at for at in self.free if self._names_registers(at)])
        for at in self._take([at for at in self.free if not self._is_numeric(at)]):
            if self._tells_apart(at, [*ids, *labels, *units]):
                is_part = any(register_of(str(cell)).is_part for cell in self.given[at])
                (labels if ids or is_part else ids).append(at)
        title_rows = self.title_rows
        if self.layout.periods:
            unit = self.unit or unit_above([self._title(at)] for at in self.free)
            values = [
                ValueColumn(-1, "value", unit, False, True, quality=next(iter(qualities), None))
            ]
        else:
            numeric = [at for at in self.free if at or not self.layout.titles or self._title(at)]
            found = [self._value_column(at, bool(ids)) for at in numeric]
            active = of_active_power(found, self.form, notes)
            values = with_qualities(with_titles_as_names(active, bool(ids)), qualities)
        return MeterColumns(
            ids,
            labels,
            next(iter(units), None),
            values,
            names_above(title_rows, self.is_known),
            flow_above(title_rows),
        )

    def _take(self, columns: list[int]) -> list[int]:
        taken = set(columns)
        self.free = [at for at in self.free if at not in taken]
        return columns

    def _title(self, at: int) -> str:
        return cell_at(self.layout.titles, at) or ""

    def _distinct(self, at: int) -> list[Any]:
        cells = {str(cell): cell for cell in (cell_at(cells, at) for cells in self.sample)}
        return [cell for cell in cells.values() if not is_gap(cell)][:50]

    def _is_numeric(self, at: int) -> bool:
        """An empty column may have values further down, if it has a title."""
        given = self.given[at]
        if not given:
            return bool(self._title(at)) and plain(self._title(at)) not in REMARKS
        if to_mw(unit_in(self._title(at)) or ""):
            # Some portals fill a register that the meter lacks with a sentence.
            return len(given) > 1 or " " not in str(given[0]).strip() or is_amount(given[0])
        return 2 * sum(map(is_amount, given)) >= len(given)

    def _ids(self) -> list[int]:
        ranked = []
        for at in self.free:
            title, rank = self._title(at), id_rank(self._title(at))
            if not self.given[at] or unit_in(title) or (rank is None and self.is_known(title)):
                continue
            names = [id_or_nothing(cell) for cell in self.given[at][:20]]
            if rank is None and self._is_numeric(at):
                names = [name for name in names if len(name) >= _LEAST_DIGITS_OF_ID]
            is_known = any(name and self.is_known(name) for name in names)
            counts_rows = plain(title) == "id" and self._is_new_in_every_row(at)
            if is_known or (rank is not None and not counts_rows) or self._has_codes(at):
                ranked.append((not is_known, 1 if rank is None else rank, at))
        return [at for *_, at in sorted(ranked)]

    def _has_codes(self, at: int) -> bool:
        return are_codes(self.given[at]) and not is_detail_title(self._title(at))

    def _is_new_in_every_row(self, at: int) -> bool:
        count = len({str(cell_at(cells, at)) for cells in self.sample})
        return count == len(self.sample) == len(set(self.layout.times[:count])) > 1

    def _holds_units(self, at: int) -> bool:
        given = self.given[at]
        are_units = all(len(str(cell)) > 1 and unit_of_cell(cell) for cell in given)
        return bool(given) and (is_unit_title(self._title(at)) or are_units)

    def _holds_flags(self, at: int) -> bool:
        title, given = self._title(at), self.given[at]
        if plain(title) in REMARKS and given:  # American utilities mark estimates in their notes.
            return all("data was estimated" in plain(cell) for cell in given)
        return is_quality_title(title) and not unit_in(title) and not self.is_known(title)

    def _names_registers(self, at: int) -> bool:
        given, title = self.given[at], plain(self._title(at))
        if not given or title in REMARKS or self._is_numeric(at) or any(map(parse_stamp, given)):
            return False
        registers = [register_of(str(cell)) for cell in given]
        tells = all(found.flow or found.is_other for found in registers)
        is_about_flow = not re.search("name|descr|schrij|beschr|add?res|source", title) and tells
        is_production = tells and len(given) == 1 and speaks_of_production(str(given[0]))
        return is_about_flow or is_production or bool(_REGISTER_TITLE.search(title))

    def _tells_apart(self, at: int, keys: Sequence[int]) -> bool:
        """Say whether a column of text differs between most rows that otherwise have one time."""
        if not self.given[at] or any(map(parse_stamp, self.given[at])):
            return False
        rows = [
            (when, *(str(cell_at(cells, key)) for key in (*keys, at)))
            for when, cells in zip(self.layout.times, self.sample, strict=False)
        ]
        return len(set(rows)) - len({row[:-1] for row in rows}) > len(rows) // 10

    def _value_column(self, at: int, has_ids: bool) -> ValueColumn:
        title = self._title(at) or f"column {at + 1}"
        names = () if has_ids else names_in_title(title, self.is_known)
        own = None if title in names else unit_in(title)
        above = [[cell_at(cells, at)] for cells in self.title_rows]
        unit = own or next(filter(None, (unit_of_cell(cell) for [cell] in above)), self.unit)
        if not unit and title not in names and len(self.free) == 1:
            unit = lone_watts(title)
        if not names and not has_ids and len(self.free) > 1:  # An id may stand above each column.
            names = tuple(name for name in names_above(above, self.is_known) if self.is_known(name))
        return ValueColumn(at, title, unit, bool(own), bool(self.given[at]), names)
