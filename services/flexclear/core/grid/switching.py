"""Outages and switch states: where a grid differs from its file, period by period."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from flexclear.core.errors import Fault
from flexclear.core.grid.checks import grid_faults, has_infeed
from flexclear.core.grid.model import Grid
from flexclear.core.model import Index, Model
from flexclear.core.time import Horizon, Period

Switchable = Literal[
    "switch", "line", "trafo", "trafo3w", "bus", "ext_grid", "gen", "sgen", "load", "storage"
]
State = Literal["open", "closed", "out_of_service", "in_service"]

States = tuple[tuple[str, int, bool], ...]
"""Each switched element has its table, its index and whether it is on, in sorted order."""


class Switching(Model):
    """The state of one element in one period."""

    period: Period
    element: Switchable
    index: Index
    state: State
    """`open` and `out_of_service` mean the same, and so do the other two."""


def flag_column(element: str) -> str:
    return "closed" if element == "switch" else "in_service"


def flags_by_period(switching: Iterable[Switching], period_count: int) -> list[States]:
    flags = defaultdict(list)
    for row in switching:
        flags[row.period].append((row.element, row.index, row.state in ("closed", "in_service")))
    return [tuple(sorted(flags[period])) for period in range(1, period_count + 1)]


def on_top_of(planned: States, later: States) -> States:
    """Return the position of the switches if something is switched during planned switching.

    Any switch can still be moved, but an element that is out for maintenance stays out.
    """
    if not later:
        return planned
    maintained = [flag for flag in planned if flag[0] != "switch" and not flag[2]]
    is_on = {(table, index): on for table, index, on in (*planned, *later, *maintained)}
    return tuple(sorted((table, index, on) for (table, index), on in is_on.items()))


def switched(grid: Grid, flags: States) -> Grid:
    tables = dict(grid.tables)
    for name in {element for element, _, _ in flags}:
        table, column = tables[name], flag_column(name)
        given = {index: on for element, index, on in flags if element == name}
        cells = [given.get(*pair) for pair in zip(table.rows, table.column(column), strict=True)]
        tables[name] = table.model_copy(update={"columns": table.columns | {column: cells}})
    return grid.model_copy(update={"tables": tables})


def is_blackout(grid: Grid, flags: States) -> bool:
    """Say whether these states leave the grid without an infeed."""
    may_be = any(table in ("ext_grid", "gen", "bus") and not is_on for table, _, is_on in flags)
    return may_be and not has_infeed(switched(grid, flags))


def switching_faults(
    rows: Sequence[int], switching: Sequence[Switching], grid: Grid, horizon: Horizon
) -> Iterator[Fault]:
    known = {name: set(grid.table(name).rows) for name in {row.element for row in switching}}
    last_period = horizon.period_count
    first_rows: dict[tuple[int, str, int], int] = {}
    for number, row in zip(rows, switching, strict=True):
        name = f"{row.element} {row.index}"
        if row.period > last_period:
            yield Fault(row=number, column="period", message=horizon.lacks(row.period))
        if row.index not in known[row.element]:
            yield Fault(row=number, column="index", message=f"the grid has no {name}")
        if (first := first_rows.setdefault((row.period, row.element, row.index), number)) != number:
            message = f"{name} already has a state for period {row.period}, in row {first}"
            yield Fault(row=number, column="index", message=message)


def topology_faults(
    grid: Grid, switching: Iterable[Switching], horizon: Horizon
) -> Iterator[Fault]:
    """Say why a switched grid has no power flow, as when its last infeed is out."""
    by_period = list(enumerate(flags_by_period(switching, horizon.period_count), start=1))
    first_periods = {flags: period for period, flags in reversed(by_period)}
    for flags, period in first_periods.items():
        for fault in grid_faults(switched(grid, flags)) if flags else ():
            yield Fault(message=f"with the states of period {period}, {fault}")
