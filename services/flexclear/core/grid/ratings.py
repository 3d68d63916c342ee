"""Ratings by season, and the grid as they rate it on one day."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import Annotated, Literal

from pydantic import Field

from flexclear.core.errors import Fault
from flexclear.core.grid.checks import is_number
from flexclear.core.grid.model import Grid
from flexclear.core.grid.own_limits import OWN_PERCENT, has_own_limits
from flexclear.core.model import NUMERIC, Index, Model
from flexclear.core.tables import Table, TableFormat, read_table

MAX_RATINGS = 200_000

_RATED_BY = {"line": "max_i_ka", "trafo": "sn_mva", "trafo3w": "sn_hv_mva", "switch": "in_ka"}

Month = Annotated[int, Field(ge=1, le=12), NUMERIC]
DayOfMonth = Annotated[int, Field(ge=1, le=31), NUMERIC]
Size = Annotated[float, Field(ge=1e-4, le=1e5), NUMERIC]


class Rating(Model):
    """What an element can carry during a part of every year, which may run over New Year."""

    element: Literal["line", "trafo", "trafo3w", "switch"]
    index: Index | None = None
    """Without an index, the row holds for each element of the table that no other row rates."""
    from_month: Month
    to_month: Month
    from_day: DayOfMonth = 1
    to_day: DayOfMonth = 31
    max_i_ka: Size | None = None
    """This rates a line or a switch."""
    sn_mva: Size | None = None
    """This rates a transformer, or the high-voltage winding of three. No impedance changes."""
    factor: Annotated[float, Field(ge=0.01, le=10), NUMERIC] | None = None
    """This is a factor on the rating in the grid file."""

    def holds_on(self, month: int, day: int) -> bool:
        first, last = (self.from_month, self.from_day), (self.to_month, self.to_day)
        if first <= last:
            return first <= (month, day) <= last
        return (month, day) >= first or (month, day) <= last


def read_ratings(content: bytes, grid: Grid, form: TableFormat | None = None) -> list[Rating]:
    return read_table(content, Rating, form, lambda table: _faults(table, grid)).rows


def rated_for(grid: Grid, ratings: Sequence[Rating], day: date) -> Grid:
    """Write the day's ratings into the tables, so that the grid needs nothing beside it."""
    holding = {(row.element, row.index): row for row in ratings if row.holds_on(day.month, day.day)}
    for name in sorted({element for element, _ in holding} & grid.tables.keys()):
        table = grid.table(name)
        # A three-winding transformer has no derating factor, so its highest loading changes.
        column = {"switch": "in_ka", "trafo3w": OWN_PERCENT}.get(name, "df")
        cells = list(table.column(column))
        for at, (index, rated) in enumerate(
            zip(table.rows, table.column(_RATED_BY[name]), strict=True)
        ):
            if (row := holding.get((name, index)) or holding.get((name, None))) is None:
                continue
            size = row.max_i_ka or row.sn_mva
            if name == "switch" and size:
                cells[at] = size
            elif is_number(rated) and rated > 0:
                stated = (
                    cells[at]
                    if is_number(cells[at]) and cells[at]
                    else 100.0
                    if name == "trafo3w"
                    else 1.0
                )
                cells[at] = round(stated * (row.factor or (size or rated) / rated), 12)
        grid = grid.with_column(name, column, cells, "float64")
        if column != "df":
            grid = grid.model_copy(update={"own_limits": has_own_limits(grid)})
    return grid


def _faults(table: Table[Rating], grid: Grid) -> Iterator[Fault]:
    if len(table.rows) > MAX_RATINGS:
        yield Fault(message=f"a table of ratings may have at most {MAX_RATINGS:,} rows")
        return
    known = {name: set(grid.table(name).rows) for name in _RATED_BY}
    earlier: dict[tuple[str, int | None], list[tuple[int, Rating]]] = {}
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        if row.index is not None and row.index not in known[row.element]:
            yield Fault(
                row=number, column="index", message=f"the grid has no {row.element} {row.index}"
            )
        fitting = "sn_mva" if row.element.startswith("trafo") else "max_i_ka"
        given = [name for name in ("max_i_ka", "sn_mva", "factor") if getattr(row, name)]
        if given not in ([fitting], ["factor"]):
            yield Fault(row=number, column=fitting, message=f"give either {fitting} or factor")
        others = earlier.setdefault((row.element, row.index), [])
        if clash := next((at for at, other in others if _overlap(row, other)), None):
            yield Fault(
                row=number, column="from_month", message=f"the season overlaps that of row {clash}"
            )
        else:
            others.append((number, row))


def _overlap(one: Rating, other: Rating) -> bool:
    return one.holds_on(other.from_month, other.from_day) or other.holds_on(
        one.from_month, one.from_day
    )
