"""One state of the grid as pandapower finds it, and how an injection would move its limits.

Limits are numbered: each branch's loading, then each bus's lower voltage limit, then its upper one.
Excess over a limit is in points: percent of a rating, or percent of nominal voltage.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT
from flexclear.core.powerflow.reference import MOST_COLD_BUSES, ReferenceState
from flexclear.core.powerflow.state import GridState, branch_keys
from flexclear.flex.engine.case import GridDay

VISIBLE = 2 * LOADING_TOLERANCE_PERCENT
"""The points from which two power flow programs agree that something has moved."""

Run = Callable[[Mapping[int, complex]], ReferenceState | None]
"""It runs the same state with further MVA by bus."""


class Gauge:
    """It numbers a day's limits, and measures a state against them."""

    def __init__(self, day: GridDay) -> None:
        self._branches, buses = branch_keys(day.grid), day.grid.table("bus")
        self.positions, self.branch_count = buses.positions(), len(self._branches)
        self.is_large = len(buses.rows) > MOST_COLD_BUSES
        self.most_tangents = 6 if self.is_large else 20
        """How many branches, and how many voltages, are followed at first in one state."""
        self._most_percent = day.limits.max_loading_percent
        self._least_pu, self._most_pu = voltage_bands(day.grid, day.limits)
        keys = [("overload", *branch) for branch in self._branches]
        keys += [
            (kind, "bus", bus) for kind in ("undervoltage", "overvoltage") for bus in buses.rows
        ]
        self.numbers = {key: number for number, key in enumerate(keys)}
        """The number of each limit, by its kind of violation, table and index."""

    def excess(self, state: GridState) -> Floats:
        """Return the excess over each limit. What is not energised has infinite headroom."""
        below, above = self._least_pu - state.vm_pu, state.vm_pu - self._most_pu
        excess = np.r_[state.loading_percent - self._most_percent, 100 * below, 100 * above]
        return np.where(np.isnan(excess), -np.inf, excess)

    def worst(self, excess: Floats, above: float) -> Integers:
        """Return the worst few branches and voltages whose excess is above so many points."""
        limits = np.flatnonzero(excess > above)
        limits = limits[np.argsort(-excess[limits], kind="stable")]
        is_branch = limits < self.branch_count
        return np.union1d(*(limits[kind][: self.most_tangents] for kind in (is_branch, ~is_branch)))

    def gradients(self, state: ReferenceState, limits: Integers) -> Complexes:
        """Return the points per MW (real part) and per Mvar, by sorted limit and bus position."""
        if state.solution is None:
            return np.zeros((len(limits), len(state.vm_pu)), complex)
        branches = limits[limits < self.branch_count]
        is_upper, buses = np.divmod(limits[len(branches) :] - self.branch_count, len(state.vm_pu))
        sizes = np.r_[
            state.loading_percent[branches], np.where(is_upper, 100, -100) * state.vm_pu[buses]
        ]
        return np.asarray(sizes[:, None] * state.solution.growth(branches, buses))


@dataclass(frozen=True)
class Effects:
    """Each array has a row for each limit that is followed, and a column for each bid."""

    per_mw: Floats
    """Points of excess. Relief is negative."""
    share: Floats
    """Relief, as a share of what the best bus would give."""
    gross: Floats
    """The sizes of its active and its reactive part added up, for the two may cancel."""


class Probe:
    """A state, with the gradients of those limits that are followed."""

    def __init__(self, gauge: Gauge, state: ReferenceState, run: Run) -> None:
        self.gauge, self.state, self._run = gauge, state, run
        self.excess = gauge.excess(state)
        self.worst_excess = float(self.excess.max())
        self.limits: Integers = np.zeros(0, np.intp)
        self._gradients: Complexes = np.zeros((0, len(state.vm_pu)), np.complex64)
        self._best_effect: Floats = np.zeros(0)

    def follow(self, limits: Integers) -> None:
        """Take the gradients of these limits too. They come after those that are followed."""
        if len(new := np.setdiff1d(limits[np.isfinite(self.excess[limits])], self.limits)):
            gradients = self.gauge.gradients(self.state, new)
            self.limits = np.r_[self.limits, new]
            self._gradients = np.r_[self._gradients, gradients.astype(np.complex64)]
            self._best_effect = np.r_[self._best_effect, np.abs(gradients.real).max(axis=1)]

    def effects(self, positions: Integers, mva_per_mw: Complexes) -> Effects:
        gradients = self._gradients[:, positions]
        active, reactive = gradients.real * mva_per_mw.real, gradients.imag * mva_per_mw.imag
        per_mw, best = active + reactive, np.maximum(self._best_effect, 1e-9)[:, None]
        return Effects(per_mw, -per_mw / best, np.abs(active) + np.abs(reactive))

    def is_live(self, position: int) -> bool:
        return bool(np.isfinite(self.state.vm_pu[position]))

    def moved_by(self, added: Mapping[int, complex]) -> "Probe | None":
        """Run pandapower's flow with further MVA by bus. Return None if it diverges."""
        if (state := self._run(added)) is None:
            return None
        return Probe(self.gauge, state, lambda further: self._run(plus(added, further)))


def plus(base: Mapping[int, complex], further: Mapping[int, complex]) -> dict[int, complex]:
    """Add up two sets of injections, by bus."""
    return {bus: base.get(bus, 0) + further.get(bus, 0) for bus in {*base, *further}}
