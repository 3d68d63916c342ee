"""Everything that a need scan depends on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from flexclear.contracts.flex.need_scans import Assumptions, Cost, PercentPerYear
from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault, InputError, listing
from flexclear.core.grid.connections import Connections
from flexclear.core.grid.contingencies import Contingency
from flexclear.core.grid.forecasts.places import Places
from flexclear.core.grid.limits import LimitChanges, Limits
from flexclear.core.grid.model import Grid
from flexclear.core.grid.ratings import Rating
from flexclear.core.grid.years.powers import PowerMap
from flexclear.core.grid.years.profiles import PlaceRow, place_faults
from flexclear.core.grid.years.reader import Year
from flexclear.core.model import Index, Model
from flexclear.core.tables import Table, TableFormat, read_table

MAX_GROWTH_FACTOR = 1000
_LEAST_LIKELY_PERCENT = 0.25
"""If every rate in a table is below this, they were probably meant as fractions."""
_WIDEST_FIRST = ("area", "connection", "element")


class Growth(PlaceRow):
    """The growth of one place in each year. A rate that is left empty is the wider place's."""

    load_growth_percent: PercentPerYear | None = None
    generation_growth_percent: PercentPerYear | None = None


class Reinforcement(Model):
    """What it costs to remove the constraints of one branch, or of one bus's voltage."""

    element: Literal["line", "trafo", "trafo3w", "switch", "bus"]
    index: Index
    cost_per_year: Cost


@dataclass(frozen=True)
class NeedCase:
    grid: Grid
    """It has its tap controllers, but no season's ratings yet."""
    year: Year
    connections: Connections = field(default_factory=Connections)
    limits: Limits = field(default_factory=Limits)
    contingencies: Sequence[Contingency] = ()
    contingency_limits: LimitChanges = field(default_factory=LimitChanges)
    ratings: Sequence[Rating] = ()
    assumptions: Assumptions = field(default_factory=Assumptions)
    growth: Sequence[Growth] = ()
    reinforcement: Sequence[Reinforcement] = ()
    warnings: Sequence[str] = ()

    @property
    def limits_after_a_fault(self) -> Limits:
        return self.contingency_limits.applied_to(self.limits)

    @cached_property
    def powers(self) -> PowerMap:
        """These are the elements' powers after growth."""
        factors = (1 + self._growth_percents() / 100) ** self.assumptions.years
        if factors.max(initial=0) > MAX_GROWTH_FACTOR:
            message = f"growth may multiply a power by at most {MAX_GROWTH_FACTOR:,}"
            raise InputError(Fault(field="years", message=message))
        return self.year.powers.scaled(factors)

    def _growth_percents(self) -> Floats:
        """Each element takes the rate of the narrowest place that holds it. Storage has none."""
        places = Places(self.grid, self.connections)
        rows = sorted(
            ((row.place(places), row) for row in self.growth),
            key=lambda pair: (_WIDEST_FIRST.index(pair[0].kind), -len(pair[0].elements), pair[0]),
        )
        percents = {
            element: _percent(self.assumptions, element[0]) or 0.0
            for element in self.year.powers.elements
        }
        for place, row in rows:
            for element in place.elements:
                if (percent := _percent(row, element[0])) is not None:
                    percents[element] = percent
        return np.array(list(percents.values()))


def _percent(rates: Assumptions | Growth, table: str) -> float | None:
    if table == "storage":
        return None
    return rates.load_growth_percent if table == "load" else rates.generation_growth_percent


def growth_warnings(case: NeedCase) -> Iterator[str]:
    """Point out rates that apply to nothing, and rates that look like fractions."""
    places, idle, percents = Places(case.grid, case.connections), [], []
    for row in case.growth:
        place = row.place(places)
        if all(_percent(row, table) is None for table, _ in place.elements):
            idle.append(str(place))
        percents += [row.load_growth_percent or 0.0, row.generation_growth_percent or 0.0]
    if idle:
        yield (
            f"The growth of {listing(idle)} has no effect: load_growth_percent is for loads, and "
            "generation_growth_percent for generators."
        )
    if 0 < (largest := max(map(abs, percents), default=0)) < _LEAST_LIKELY_PERCENT:
        yield (
            f"No rate in the table of growth is above {largest:g} % a year. A spreadsheet stores "
            "5 % as 0.05: write 5 in a cell without the percent format."
        )


def read_growth(content: bytes, places: Places, form: TableFormat) -> list[Growth]:
    def faults(table: Table[Growth]) -> Iterator[Fault]:
        yield from place_faults(table, places)
        for number, row in zip(table.row_numbers, table.rows, strict=True):
            if row.load_growth_percent is None and row.generation_growth_percent is None:
                message = "give load_growth_percent, generation_growth_percent or both"
                yield Fault(row=number, message=message)

    return read_table(content, Growth, form, faults, name="growth").rows


def read_reinforcement(content: bytes, grid: Grid, form: TableFormat) -> list[Reinforcement]:
    def faults(table: Table[Reinforcement]) -> Iterator[Fault]:
        known = {name: set(grid.table(name).rows) for name in set(table.columns["element"])}
        first_rows: dict[str, int] = {}
        for number, row in zip(table.row_numbers, table.rows, strict=True):
            name = f"{row.element} {row.index}"
            if row.index not in known[row.element]:
                yield Fault(row=number, column="index", message=f"the grid has no {name}")
            elif (first := first_rows.setdefault(name, number)) != number:
                yield Fault(row=number, column="index", message=f"{name} is also in row {first}")

    return read_table(content, Reinforcement, form, faults, name="reinforcement").rows
