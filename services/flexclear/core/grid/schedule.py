"""A day's schedule: the power of a grid's loads and generators, period by period."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from flexclear.core.errors import Fault
from flexclear.core.grid.model import Grid
from flexclear.core.model import NUMERIC, Index, Model
from flexclear.core.tables import Table, TableFormat, read_table, to_csv
from flexclear.core.time import Horizon, Period

Element = Literal["load", "sgen", "storage", "gen"]
Power = Annotated[float, Field(ge=-1e6, le=1e6), NUMERIC]

INJECTION_SIGN: dict[Element, int] = {"load": -1, "sgen": 1, "storage": -1, "gen": 1}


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


def read_schedule(
    content: bytes, grid: Grid, horizon: Horizon, form: TableFormat | None = None
) -> Schedule:
    """Read and check a schedule. Rows are sorted, so their order in the file leaves no trace."""
    table = read_table(content, ScheduleRow, form, lambda table: _faults(table, grid, horizon))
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
