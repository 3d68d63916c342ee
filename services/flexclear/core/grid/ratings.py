"""Ratings by season, and the grid as they rate it on one day."""

from calendar import monthrange
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import Field

from flexclear.core.errors import Fault, faults_in_row
from flexclear.core.grid.checks import is_number
from flexclear.core.grid.model import Grid
from flexclear.core.grid.own_limits import (
    NO_CURRENT,
    RATING_FACTOR,
    has_own_limits,
    unmeasured_switches,
    without_own_limits,
)
from flexclear.core.model import NUMERIC, Index, Model
from flexclear.core.tables import Table, TableFormat, read_table

MAX_RATINGS = 200_000

_RATED_BY = {"line": "max_i_ka", "trafo": "sn_mva", "trafo3w": "sn_hv_mva", "switch": "in_ka"}
_WRITTEN_TO = {"line": "df", "trafo": "df", "trafo3w": RATING_FACTOR, "switch": "in_ka"}
_MOST_FACTOR = 10
"""A rating beyond so many times the grid file's was probably given in A or kVA."""
_LEAP_YEAR = 2000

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
    factor: Annotated[float, Field(ge=0.01, le=_MOST_FACTOR), NUMERIC] | None = None
    """This is a factor on the rating in the grid file."""

    @property
    def size(self) -> float | None:
        return self.max_i_ka or self.sn_mva

    def holds_on(self, month: int, day: int) -> bool:
        first, last = (self.from_month, self.from_day), (self.to_month, self.to_day)
        if first <= last:
            return first <= (month, day) <= last
        return (month, day) >= first or (month, day) <= last


def read_ratings(content: bytes, grid: Grid, form: TableFormat | None = None) -> list[Rating]:
    return read_table(content, Rating, form, lambda table: _faults(table, grid), name="rating").rows


def rated_for(grid: Grid, ratings: Sequence[Rating], day: date) -> Grid:
    """Write the day's ratings into the tables, so that the grid needs nothing beside it."""
    holding = {(row.element, row.index): row for row in ratings if row.holds_on(day.month, day.day)}
    names, rated_grid = sorted({element for element, _ in holding} & grid.tables.keys()), grid
    needs_own_limits = "switch" in names
    if needs_own_limits and not grid.own_limits:
        rated_grid = without_own_limits(grid)  # Those that were turned off must stay so.
    for name in names:
        table, column = grid.table(name), _WRITTEN_TO[name]
        rows = (holding.get((name, index)) or holding.get((name, None)) for index in table.rows)
        old = zip(
            rows, table.column(_RATED_BY[name]), rated_grid.table(name).column(column), strict=True
        )
        cells = [_rated_cell(row, in_file, cell) if row else cell for row, in_file, cell in old]
        rated_grid = rated_grid.with_column(name, column, cells, "float64")
    if needs_own_limits:
        return rated_grid.model_copy(update={"own_limits": has_own_limits(rated_grid)})
    return rated_grid


def _rated_cell(row: Rating, in_file: Any, cell: Any) -> Any:
    """Return what a cell becomes, for an element whose rating in the grid file is `in_file`."""
    if row.element == "switch" and row.size:
        return row.size
    if not _is_rating(in_file):
        return cell
    unchanged = in_file if row.element == "switch" else 1.0
    factor = row.size / in_file if row.size else row.factor or 1.0
    return round((cell if _is_rating(cell) else unchanged) * factor, 12)


def _is_rating(cell: Any) -> bool:
    return is_number(cell) and cell > 0


def _faults(table: Table[Rating], grid: Grid) -> Iterator[Fault]:
    if len(table.rows) > MAX_RATINGS:
        yield Fault(message=f"a table of ratings may have at most {MAX_RATINGS:,} rows")
        return
    in_file = {name: _ratings_in_file(grid, name) for name in _RATED_BY}
    unmeasured = unmeasured_switches(grid)
    earlier: dict[tuple[str, int | None], list[tuple[int, Rating]]] = defaultdict(list)
    for number, row in zip(table.row_numbers, table.rows, strict=True):
        problems = list(_problems(row, in_file[row.element]))
        if row.element == "switch" and row.index in unmeasured:
            problems.append(("index", f"switch {row.index} cannot be rated, since {NO_CURRENT}"))
        others = earlier[row.element, row.index]
        if clash := next((at for at, other in others if _overlap(row, other)), None):
            problems.append(("from_month", f"the season overlaps that of row {clash}"))
        else:
            others.append((number, row))
        yield from faults_in_row(number, problems)


def _ratings_in_file(grid: Grid, name: str) -> dict[int | None, float]:
    """Return each element's rating, or 0 if it has none. The largest stands under `None`."""
    table = grid.table(name)
    sizes = [cell if _is_rating(cell) else 0.0 for cell in table.column(_RATED_BY[name])]
    return {**dict(zip(table.rows, sizes, strict=True)), None: max(sizes, default=0.0)}


def _problems(row: Rating, in_file: Mapping[int | None, float]) -> Iterator[tuple[str, str]]:
    """Yield the column and the message of each thing that is wrong with one row."""
    if row.from_day > monthrange(_LEAP_YEAR, row.from_month)[1]:
        yield "from_day", f"month {row.from_month} has no day {row.from_day}"
    is_transformer = row.element.startswith("trafo")
    fitting, unit = ("sn_mva", "MVA") if is_transformer else ("max_i_ka", "kA")
    given = [name for name in ("max_i_ka", "sn_mva", "factor") if getattr(row, name)]
    if given not in ([fitting], ["factor"]):
        yield fitting, f"give either {fitting} or factor"
    elif row.size and (stated := in_file.get(row.index)) and row.size > _MOST_FACTOR * stated:
        excess = f"over {_MOST_FACTOR} times the grid file's {stated:g} {unit}"
        yield fitting, f"{row.size:g} is {excess}: give it in {unit}"
    elif row.factor and row.index is not None and in_file.get(row.index) == 0:
        yield "factor", f"the grid file gives {row.element} {row.index} no rating: give {fitting}"
    if row.index not in in_file:
        yield "index", f"the grid has no {row.element} {row.index}"


def _overlap(one: Rating, other: Rating) -> bool:
    holds_at_the_start = one.holds_on(other.from_month, other.from_day)
    return holds_at_the_start or other.holds_on(one.from_month, one.from_day)
