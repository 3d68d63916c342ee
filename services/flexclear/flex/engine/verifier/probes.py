"""One state of the grid as pandapower finds it, and how an injection would move its limits.

Limits are numbered as the gauge does, and the excess over one is in points.

A probe may hold further states of its period: those after a fault, and then those in a scenario.
Their limits are numbered on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT
from flexclear.core.powerflow.reference import ReferenceState
from flexclear.flex.engine.verifier.gauge import Gauge
from flexclear.flex.engine.verifier.sources import Added, Place

VISIBLE = 2 * LOADING_TOLERANCE_PERCENT
"""The points from which two power flow programs agree that something has moved."""

FLOW_NOISE_POINTS = 5e-5
"""Two of pandapower's runs of nearly the same state may differ by so many points."""

REACHED = 0.1
"""The points of headroom below which a limit may be what stops a bid."""
_CLEARLY_WORSE = 0.1
"""A fault that breaks a limit by so many points more than all other states has surely counted."""

Run = Callable[[Added], Sequence[ReferenceState | None]]
"""It runs the same states with further MVA by bus."""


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
    """Some states of one period, with the gradients of the limits that are followed."""

    def __init__(
        self, gauge: Gauge, states: Sequence[ReferenceState], run: Run, fault_count: int = 0
    ) -> None:
        """So many states behind the first are after a fault, and have the limits for that."""
        self.gauge, self.states, self.state, self._run = gauge, states, states[0], run
        self._fault_count = fault_count
        self.excess = np.concatenate(
            [gauge.excess(state, 0 < place <= fault_count) for place, state in enumerate(states)]
        )
        self.worst_excess = float(self.excess.max())
        self.is_complete = True
        """Whether it holds every fault that reaches a limit."""
        self.holds_elsewhere: Callable[[Added], bool] = lambda _: True
        """It says whether further MVA by bus make nothing worse under the faults that it lacks."""
        self.limits: Integers = np.zeros(0, np.intp)
        self._gradients: Complexes = np.zeros((0, len(self.state.vm_pu)), np.complex64)
        self._best_effect: Floats = np.zeros(0)

    def stands_out(self) -> Flags:
        """Say which followed limits are the schedule's, or clearly the worst of the period."""
        state, limit = np.divmod(self.limits, self.gauge.count)
        by_state = self.excess.reshape(len(self.states), -1)[:, limit]
        rivals = (by_state > self.excess[self.limits] - _CLEARLY_WORSE).sum(axis=0)
        return np.asarray((state == 0) | ((rivals == 1) & self.is_complete))

    def follow(self, limits: Integers) -> None:
        """Take the gradients of these limits too. They come after those that are followed."""
        if len(new := np.setdiff1d(limits[np.isfinite(self.excess[limits])], self.limits)):
            state_of, limit = np.divmod(new, self.gauge.count)
            gradients = np.concatenate(
                [
                    self.gauge.gradients(self.states[number], limit[state_of == number])
                    for number in np.unique(state_of)
                ]
            )
            self.limits = np.r_[self.limits, new]
            self._gradients = np.r_[self._gradients, gradients.astype(np.complex64)]
            self._best_effect = np.r_[self._best_effect, np.abs(gradients.real).max(axis=1)]

    def follows_all(self, above: float) -> bool:
        """Say whether it follows every limit of the period whose excess is above so many points."""
        return self.is_complete and bool(
            np.isin(np.flatnonzero(self.excess > above), self.limits).all()
        )

    def effects(self, positions: Integers, mva_per_mw: Complexes) -> Effects:
        gradients = self._gradients[:, positions]
        active, reactive = gradients.real * mva_per_mw.real, gradients.imag * mva_per_mw.imag
        per_mw, best = active + reactive, np.maximum(self._best_effect, 1e-9)[:, None]
        return Effects(per_mw, -per_mw / best, np.abs(active) + np.abs(reactive))

    def is_live(self, position: int) -> bool:
        return bool(np.isfinite(self.state.vm_pu[position]))

    def moved_by(self, added: Added) -> "Probe | None":
        """Run pandapower's flow with further MVA by bus. Return None if any diverges."""
        if len(states := [*filter(None, self._run(added))]) < len(self.states):
            return None
        return Probe(
            self.gauge, states, lambda further: self._run(plus(added, further)), self._fault_count
        )


def plus(base: Added, further: Added) -> dict[Place, complex]:
    """Add up two sets of injections, by place."""
    return {place: base.get(place, 0) + further.get(place, 0) for place in {**base, **further}}
