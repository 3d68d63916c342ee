"""Which faults the calls that follow an update look ahead to, once a real one may have happened."""

from collections.abc import Collection, Sequence

from flexclear.core.grid.limits import LimitChanges
from flexclear.core.grid.model import BRANCHES
from flexclear.core.grid.own_limits import OWN_PERCENT, RATING_FACTOR, loading_limits
from flexclear.flex.engine.case import GridDay
from flexclear.flex.grids.calendar import is_on
from flexclear.flex.real_time.changes import Changes, latest_switching

_OF_THE_NETWORK = {*BRANCHES, "bus", "ext_grid"}
_JUST_UNDER_100_PERCENT = 100 - 1e-9
"""This stands for an own limit of 100 %, which in a grid's table would mean that there is none."""


def faulted_periods(day: GridDay, changes: Sequence[Changes]) -> set[int]:
    """Return the periods in which updates have a part of the network out of service.

    A switch, a generator or a load counts only if a contingency names it.
    """
    named = {(step.element, step.index) for step in day.contingencies if not is_on(step.state)}
    return {
        row.period
        for row in latest_switching(change.switching for change in changes)
        if not is_on(row.state)
        and (row.element in _OF_THE_NETWORK or (row.element, row.index) in named)
    }


def without_second_faults(day: GridDay, faulted: set[int], periods: Collection[int]) -> GridDay:
    """Return the day for a call in real time that buys for these periods.

    While a fault lasts, nothing is bought for another on top. A day has one set of limits, so those
    for contingencies hold only if the fault lasts through all the periods.
    """
    coming = set(periods).intersection(day.coming_periods)
    if not coming & faulted:
        return day
    return without_contingencies(_at_limits_for_faults(day) if coming <= faulted else day)


def without_contingencies(day: GridDay) -> GridDay:
    none = {"contingencies": [], "single_outages": False, "contingency_limits": LimitChanges()}
    return day.model_copy(update=none)


def _at_limits_for_faults(day: GridDay) -> GridDay:
    """Make the limits after a fault the day's ordinary ones, the branches' own limits too."""
    grid = unseasoned = day.grid
    limits = day.limits_after_a_fault
    if RATING_FACTOR in (table := grid.table("trafo3w")).columns:  # The engine applies it again.
        unseasoned = grid.with_column("trafo3w", RATING_FACTOR, [1.0] * len(table.rows), "float64")
    percents = iter(loading_limits(unseasoned, day.limits, limits).tolist())

    def as_own(percent: float) -> float | None:
        if percent == limits.max_loading_percent:
            return None
        return _JUST_UNDER_100_PERCENT if percent == 100 else percent

    for name in BRANCHES if grid.own_limits else ():
        cells = [as_own(next(percents)) for _ in grid.table(name).rows]
        if cells and (any(cells) or OWN_PERCENT in grid.table(name).columns):
            grid = grid.with_column(name, OWN_PERCENT, cells, "float64")
    return day.model_copy(update={"grid": grid, "limits": limits})
