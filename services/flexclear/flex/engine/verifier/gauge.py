"""A day's limits, and how far a state that pandapower has found is beyond them.

Limits are numbered: each branch's loading, then each bus's lower voltage limit, then its upper one.
Excess over a limit is in points: percent of a rating, or percent of nominal voltage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.own_limits import loading_limits
from flexclear.core.powerflow.reference import MOST_COLD_BUSES, ReferenceState
from flexclear.core.powerflow.state import GridState, branch_keys
from flexclear.flex.engine.case import GridDay

Bounds = tuple[Floats, Floats, Floats]
"""The highest loadings, and the lowest and highest voltages."""


@dataclass(frozen=True)
class SplitState(ReferenceState):
    """The flow of the even split, with the extremes of all splits that were run."""

    extremes: Bounds = field(kw_only=True)
    flows: Sequence[ReferenceState] = field(kw_only=True)
    worst_flow: Integers = field(kw_only=True)
    """By limit, the one of the `flows` that comes nearest to it."""
    doubt: Floats = field(kw_only=True)
    """By limit, the points that a split which was not run might add. Infinite if none was."""

    @classmethod
    def of(
        cls, even: ReferenceState, splits: Sequence[ReferenceState], doubt: Floats
    ) -> "SplitState":
        flows = [even, *splits]
        stress = np.array([np.r_[at.loading_percent, -at.vm_pu, at.vm_pu] for at in flows])
        branches, buses = len(even.loading_percent), len(even.vm_pu)
        loading, below, above = np.split(stress.max(axis=0), [branches, branches + buses])
        return cls(
            even.vm_pu,
            even.loading_percent,
            even.flow_angles,
            solution=even.solution,
            extremes=(loading, -below, above),
            flows=flows,
            worst_flow=np.nan_to_num(stress).argmax(axis=0),
            doubt=doubt,
        )

    @property
    def understatement(self) -> Floats:
        """By limit, the points by which another search may honestly find less than this one."""
        is_sampled = len(self.vm_pu) > MOST_COLD_BUSES
        return self.doubt if is_sampled else self.doubt / 10

    def highest_possible(self, excess: Floats) -> Floats:
        return np.asarray(excess + np.where(np.isfinite(excess), self.doubt, 0.0))


def extremes_of(state: GridState) -> Bounds:
    if isinstance(state, SplitState):
        return state.extremes
    return state.loading_percent, state.vm_pu, state.vm_pu


def limit_bounds(day: GridDay, after_fault: bool = False) -> Bounds:
    faulted = day.limits_after_a_fault if after_fault else None
    return loading_limits(day.grid, day.limits, faulted), *voltage_bands(
        day.grid, faulted or day.limits
    )


class Gauge:
    """It numbers a day's limits, and measures a state against them."""

    def __init__(self, day: GridDay) -> None:
        self._branches, buses = branch_keys(day.grid), day.grid.table("bus")
        self.positions, self.branch_count = buses.positions(), len(self._branches)
        self.is_large = len(buses.rows) > MOST_COLD_BUSES
        self.most_tangents = 6 if self.is_large else 20
        """How many branches, and how many voltages, are followed at first in one state."""
        self._bounds = {
            after_fault: limit_bounds(day, after_fault) for after_fault in (False, True)
        }
        keys = [("overload", *branch) for branch in self._branches]
        keys += [
            (kind, "bus", bus) for kind in ("undervoltage", "overvoltage") for bus in buses.rows
        ]
        self.keys, self.count = keys, len(keys)
        self.numbers = {key: number for number, key in enumerate(keys)}
        """The number of each limit, by its kind of violation, table and index."""

    def describe(self, limit: int) -> str:
        kind, element, index = self.keys[limit]
        return f"{kind} at {element} {index}"

    def bounds(self, after_fault: bool) -> Floats:
        """Return each limit in percent or in pu."""
        return np.concatenate(self._bounds[after_fault])

    def excess(self, state: GridState, after_fault: bool = False) -> Floats:
        """Return the excess over each limit. What is not energised has infinite headroom."""
        most_percent, least_pu, most_pu = self._bounds[after_fault]
        loading_percent, lowest_pu, highest_pu = extremes_of(state)
        below, above = least_pu - lowest_pu, highest_pu - most_pu
        excess = np.r_[loading_percent - most_percent, 100 * below, 100 * above]
        return np.where(np.isnan(excess), -np.inf, excess)

    def worst(self, excess: Floats, above: float) -> Integers:
        """Return the worst few branches and voltages whose excess is above so many points."""
        limits = np.flatnonzero(excess > above)
        limits = limits[np.argsort(-excess[limits], kind="stable")]
        is_branch = limits % self.count < self.branch_count
        return np.union1d(*(limits[kind][: self.most_tangents] for kind in (is_branch, ~is_branch)))

    def gradients(self, state: ReferenceState, limits: Integers) -> Complexes:
        """Return the points per MW (real part) and per Mvar, by sorted limit and bus position."""
        if isinstance(state, SplitState):
            found, worst_flow = np.zeros((len(limits), len(state.vm_pu)), complex), state.worst_flow
            if self.is_large:  # Each further flow would take a factorisation of its own.
                worst_flow = 0 * worst_flow
            for number in np.unique(worst_flow[limits]).tolist():
                rows = worst_flow[limits] == number
                found[rows] = self.gradients(state.flows[number], limits[rows])
            return found
        if state.solution is None:
            return np.zeros((len(limits), len(state.vm_pu)), complex)
        branches = limits[limits < self.branch_count]
        is_upper, buses = np.divmod(limits[len(branches) :] - self.branch_count, len(state.vm_pu))
        sizes = np.r_[
            state.loading_percent[branches], np.where(is_upper, 100, -100) * state.vm_pu[buses]
        ]
        return np.asarray(sizes[:, None] * state.solution.growth(branches, buses))
