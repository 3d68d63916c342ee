"""A user's file in, typed columns out, or every fault with its row and column."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Generic, TypeVar

from pydantic import BaseModel

from flexclear.core.errors import MAX_FAULTS, Fault, refuse
from flexclear.core.tables.body import Body, find_body
from flexclear.core.tables.cells import TableFormat
from flexclear.core.tables.columns import cell_faults, column_of
from flexclear.core.tables.header import Header
from flexclear.core.tables.numbers import Notation
from flexclear.core.tables.sources import read_sheets
from flexclear.core.tables.synonyms import DayColumns, StandIn, SynonymReader, synonyms_of

RowT = TypeVar("RowT", bound=BaseModel)

_NO_NUMBERS = ("start", "connection")
"""Every other synonym column holds numbers."""


@dataclass(frozen=True)
class Table(Generic[RowT]):
    """A table holds the valid values by column, with defaults filled in."""

    row_model: type[RowT]
    row_numbers: list[int]
    columns: dict[str, list[Any]]
    faults: list[Fault]
    """These faults are of the rows that are left out because a cell is not valid."""
    stand_ins: Mapping[str, StandIn] = field(default_factory=dict)
    """These synonym columns gave the values of the fields under whose names they are listed."""

    def as_written(self, faults: Iterable[Fault]) -> list[Fault]:
        """Make faults that name a field name the column that the user wrote for it."""
        return _as_written(faults, self.stand_ins)

    @classmethod
    def of(cls, row_model: type[RowT], rows: Sequence[RowT]) -> "Table[RowT]":
        """Make a table of rows that come from no file."""
        columns = {name: [getattr(row, name) for row in rows] for name in row_model.model_fields}
        return cls(row_model, list(range(1, len(rows) + 1)), columns, [])

    @cached_property
    def rows(self) -> list[RowT]:
        """Return the rows as models. An empty cell leaves its field unset."""
        defaults = [self.row_model.model_fields[name].default for name in self.columns]
        return [
            self.row_model.model_validate(
                {
                    name: value
                    for name, value, default in zip(self.columns, values, defaults, strict=True)
                    if value is not default
                }
            )
            for values in zip(*self.columns.values(), strict=True)
        ]


def read_table(
    content: bytes,
    row_model: type[RowT],
    form: TableFormat | None = None,
    check: Callable[[Table[RowT]], Iterable[Fault]] | None = None,
    day: DayColumns | None = None,
    name: str = "",
) -> Table[RowT]:
    """Read CSV, xlsx or JSON, told apart by content, into the fields of `row_model`.

    `check` finds what is wrong across cells. It sees the rows whose cells are all valid, so that
    its faults are listed together with those of the other rows. With `day`, the table may have
    time stamps for periods, kW for MW, and connections for buses or elements. In a workbook of
    several such tables, the sheet whose tab has the table's `name` in it is read.
    """
    table = scan_table(content, row_model, form, day, name)
    refuse([*table.faults, *table.as_written(check(table) if check else ())])
    return table


def scan_table(
    content: bytes,
    row_model: type[RowT],
    form: TableFormat | None,
    day: DayColumns | None = None,
    name: str = "",
) -> Table[RowT]:
    """Read as `read_table` does, but leave it to the caller to refuse the table's `faults`."""
    form = form or TableFormat()
    header = header_of(row_model, day is not None)
    body = find_body(read_sheets(content, form, header.score), header, name)
    return scan_body(body, row_model, form, day)


def scan_body(
    body: Body, row_model: type[RowT], form: TableFormat, day: DayColumns | None
) -> Table[RowT]:
    """Read the rows of a table whose header has been found."""
    positions = body.positions(header_of(row_model, day is not None))
    numbers, faults, guessed = body.row_numbers(), list(body.faults), body.sheet.guessed_encoding
    cells = {name: body.cells(at) for name, at in positions.items()}
    fields = row_model.model_fields
    numeric = [
        cells[name]
        for name in cells
        if (column_of(row_model, name).is_number if name in fields else name not in _NO_NUMBERS)
    ]
    notation = Notation.of(body.sheet, form, numeric)
    columns: dict[str, list[Any]] = {}
    for name in fields:
        column = column_of(row_model, name)
        if name in cells:
            columns[name] = column.read(cells[name], notation, guessed)
        else:
            columns[name] = [column.default] * len(numbers)
    stand_ins: dict[str, StandIn] = {}
    if day:
        synonyms = SynonymReader(row_model, day, body, cells, notation)
        stand_ins = synonyms.fill(columns)
        faults += synonyms.faults
    for name, values in columns.items():
        faults += cell_faults(name, numbers, values)
        if len(faults) > MAX_FAULTS:
            refuse(_as_written(faults, stand_ins))
    if bad := {fault.row for fault in faults}:
        good = [at for at, number in enumerate(numbers) if number not in bad]
        numbers = [numbers[at] for at in good]
        columns = {name: [values[at] for at in good] for name, values in columns.items()}
    return Table(row_model, numbers, columns, _as_written(faults, stand_ins), stand_ins)


def _as_written(faults: Iterable[Fault], stand_ins: Mapping[str, StandIn]) -> list[Fault]:
    if not stand_ins:
        return list(faults)
    renamed = (
        stand_in.named_in(fault) if (stand_in := stand_ins.get(fault.column or "")) else fault
        for fault in faults
    )
    return list(dict.fromkeys(renamed))  # one connection stands for an element and an index


@cache
def header_of(row_model: type[BaseModel], with_synonyms: bool) -> Header:
    return Header(row_model, synonyms_of(row_model) if with_synonyms else {})
