"""The ratings of each season, as factors on the loadings of one circuit."""

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import BRANCHES, Grid
from flexclear.core.grid.own_limits import loading_limits, rated_switches
from flexclear.core.grid.ratings import rated_for
from flexclear.core.powerflow.state import branch_keys
from flexclear.flex.engine.needs.case import NeedCase


class Seasons:
    """A season is all days on which the same ratings hold. Ratings change no impedance."""

    def __init__(self, case: NeedCase) -> None:
        timeline, self._limits = case.year.timeline, case.limits
        _, first_periods, day_of_period = np.unique(timeline.days, True, True)
        spans = {
            (row.from_month, row.from_day, row.to_month, row.to_day): row for row in case.ratings
        }
        days = [timeline.day_of(period) for period in first_periods]
        holding = [
            tuple(row.holds_on(day.month, day.day) for row in spans.values()) for day in days
        ]
        examples = dict(zip(holding, days, strict=True))
        numbers = {key: number for number, key in enumerate(examples)}
        self.of_period: Integers = np.array([numbers[key] for key in holding])[day_of_period]
        self._grids = [rated_for(case.grid, case.ratings, day) for day in examples.values()]
        self.grid = _with_every_rated_switch(self._grids)
        """The circuit is built from this grid."""
        self.branches = branch_keys(self.grid)
        own = _capacities(self.grid)
        self.scale: Floats = np.array(
            [
                [own[key] / rated.get(key, np.inf) for key in self.branches]
                for rated in map(_capacities, self._grids)
            ]
        ).T
        """By branch and season, this turns the circuit's loading into the season's."""
        self.most_percent = self._most_percent(None)
        self.most_percent_after_a_fault = self._most_percent(case.limits_after_a_fault)

    def _most_percent(self, after_fault: Limits | None) -> Floats:
        """Return the limits by branch and season."""
        by_season = []
        for grid in self._grids:
            percents = loading_limits(grid, self._limits, after_fault).tolist()
            limits = dict(zip(branch_keys(grid), percents, strict=True))
            by_season.append([limits.get(key, np.inf) for key in self.branches])
        return np.array(by_season).T


def _with_every_rated_switch(grids: list[Grid]) -> Grid:
    """A switch that only some seasons rate still needs a current in the circuit."""
    first, rated = grids[0], dict[int, float]()
    for grid in grids:
        cells = grid.table("switch").column("in_ka")
        rated |= {at: cells[at] for at in rated_switches(grid)}
    if len(rated) == len(rated_switches(first)):
        return first
    cells = [rated.get(at) for at in range(len(first.table("switch").rows))]
    return first.with_column("switch", "in_ka", cells, "float64").model_copy(
        update={"own_limits": True}
    )


def _capacities(grid: Grid) -> dict[tuple[str, int], float]:
    """Return the figure that a season changes, and by which each loading is divided."""
    found = {
        (name, index): (name != "trafo3w" and factor) or 1.0
        for name in BRANCHES
        for index, factor in zip(grid.table(name).rows, grid.table(name).column("df"), strict=True)
    }
    switches = grid.table("switch")
    cells = switches.column("in_ka")
    return found | {("switch", switches.rows[at]): cells[at] for at in rated_switches(grid)}
