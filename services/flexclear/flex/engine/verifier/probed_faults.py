"""Which faults a period's probe holds beside the intact grid, for the checks of optimality."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np

from flexclear.contracts.flex.clearing import Purchase
from flexclear.core.powerflow.reference import ReferenceFlow, ReferenceState
from flexclear.flex.engine.verifier.flows import Day, Injections
from flexclear.flex.engine.verifier.probes import REACHED, Probe, plus
from flexclear.flex.engine.verifier.security import FaultedDay

_MOST_HELD, _MOST_HELD_ON_A_LARGE_GRID = 8, 1
"""So many of the worst faults are held, beside those that the certificate names."""
_MOST_CONFIRMED = 200
"""A better purchase counts only once it is seen to hold under all faults. More are not run."""
_FLOW_NOISE_POINTS = 5e-5


class ProbedFaults:
    def __init__(self, faulted: FaultedDay, outcome: Purchase, guarded: Collection[int]) -> None:
        self._faults = faults = faulted.faults
        self._held: dict[int, list[str]] = {}
        self._incomplete: set[int] = set()
        most = _MOST_HELD_ON_A_LARGE_GRID if faults.gauge.is_large else _MOST_HELD
        diverged = {
            (left.contingency, left.period) for left in outcome.remaining if left.kind == "diverged"
        }
        for period in guarded:
            extremes = faulted.extremes[period]
            named = {
                line.contingency for line in outcome.certificate or [] if line.period == period
            }
            reaching = [
                name for name, (then, now) in extremes.items() if then > 0 or now > -REACHED
            ]
            reaching.sort(key=lambda name: -max(extremes[name]))
            held = [name for name in faults.positions if name in named or name in reaching[:most]]
            self._held[period] = [name for name in held if (name, period) not in diverged]
            if len(extremes) < len(faults.positions) or not {*reaching} <= {*self._held[period]}:
                self._incomplete.add(period)

    def place(self, period: int, contingency: str | None) -> int | None:
        """Return which of a probe's states this is, if it holds it."""
        names = [None, *self._held.get(period, ())]
        return names.index(contingency) if contingency in names else None

    def probes(self, found: Day, added: Injections, reference: ReferenceFlow) -> dict[int, Probe]:
        """Make a probe for each coming period in which all its states have a flow."""
        faults, probes = self._faults, {}
        wanted = sorted((name, period) for period, names in self._held.items() for name in names)
        faulted = {state: faults.state(*state, added[state[1]], keep=True) for state in wanted}
        for period in faults.day.coming_periods:
            names = self._held.get(period, [])
            states = [found.states[period - 1], *(faulted[name, period] for name in names)]
            if all(states):
                run = partial(self._run, reference, period, added[period])
                probes[period] = probe = Probe(faults.gauge, [*filter(None, states)], run)
                probe.is_complete = period not in self._incomplete
                if period in self._held:
                    probe.holds_elsewhere = partial(self._holds_elsewhere, period, added[period])
        return probes

    def _run(
        self,
        reference: ReferenceFlow,
        period: int,
        base: Mapping[int, complex],
        further: Mapping[int, complex],
    ) -> Sequence[ReferenceState | None]:
        added = plus(base, further)
        faulted = [self._faults.state(name, period, added) for name in self._held.get(period, ())]
        return [reference.state(period, added), *faulted]

    def _holds_elsewhere(
        self, period: int, base: Mapping[int, complex], further: Mapping[int, complex]
    ) -> bool:
        others = [name for name in self._faults.positions if name not in self._held[period]]

        def holds(name: str) -> bool:
            moved = self._faults.excess(name, period, plus(base, further))
            if moved is not None and moved.max() <= _FLOW_NOISE_POINTS:
                return True
            if (now := self._faults.excess(name, period, base)) is None:
                return True
            return moved is not None and bool(
                (moved <= np.maximum(now, 0) + _FLOW_NOISE_POINTS).all()
            )

        return len(others) <= _MOST_CONFIRMED and all(map(holds, others))
