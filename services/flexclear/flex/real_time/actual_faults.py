"""Which faults the calls that follow an update look ahead to, once a real one may have happened."""

from collections.abc import Collection, Sequence

from flexclear.core.grid.limits import LimitChanges
from flexclear.core.grid.model import BRANCHES
from flexclear.flex.engine.case import GridDay
from flexclear.flex.grids.calendar import is_on
from flexclear.flex.real_time.changes import Changes, latest_switching

_OF_THE_NETWORK = {*BRANCHES, "bus", "ext_grid"}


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
    limits = day.limits_after_a_fault if coming <= faulted else day.limits
    return without_contingencies(day).model_copy(update={"limits": limits})


def without_contingencies(day: GridDay) -> GridDay:
    none = {"contingencies": [], "single_outages": False, "contingency_limits": LimitChanges()}
    return day.model_copy(update=none)
