"""Which faults and scenarios a period's probe holds, for the checks of optimality."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from flexclear.contracts.flex.clearing import Multiplier, Purchase
from flexclear.core.powerflow.reference import ReferenceState
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier.flows import Day, Injections
from flexclear.flex.engine.verifier.probes import FLOW_NOISE_POINTS, REACHED, Probe, plus
from flexclear.flex.engine.verifier.scenarios import scenario_state
from flexclear.flex.engine.verifier.security import FaultedDay
from flexclear.flex.engine.verifier.sources import Added
from flexclear.flex.engine.verifier.splits import SplitFlow

_MOST_HELD, _MOST_HELD_ON_A_LARGE_GRID = 8, 1
"""So many of the worst faults are held, beside those that the certificate names."""
_MOST_CONFIRMED = 200
"""A better purchase counts only once it is seen to hold under all faults. More are not run."""


class ProbedStates:
    def __init__(self, case: FlexCase, faulted: FaultedDay, outcome: Purchase) -> None:
        self._faults = faults = faulted.faults
        self._uncertainty, self._scenarios = case.uncertainty, defaultdict[int, list[int]](list)
        for test in outcome.cover.firm_tests if outcome.cover else ():
            self._scenarios[test.period].append(test.scenario)
        self._held: dict[int, list[str]] = {}
        self._incomplete: set[int] = set()
        most = _MOST_HELD_ON_A_LARGE_GRID if faults.gauge.is_large else _MOST_HELD
        diverged = {
            (left.contingency, left.period) for left in outcome.remaining if left.kind == "diverged"
        }
        for period in case.duties(outcome.stand_in_periods).guarded:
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

    def place(self, multiplier: Multiplier) -> int | None:
        """Return which of a probe's states a multiplier belongs to, if the probe holds it."""
        held: list[tuple[str | None, int | None]] = [(None, None)]
        held += [(name, None) for name in self._held.get(multiplier.period, ())]
        held += [(None, scenario) for scenario in self._scenarios[multiplier.period]]
        state = multiplier.contingency, multiplier.scenario
        return held.index(state) if state in held else None

    def probes(self, found: Day, added: Injections, reference: SplitFlow) -> dict[int, Probe]:
        """Make a probe for each coming period in which all its states have a flow."""
        faults, probes = self._faults, {}
        wanted = sorted((name, period) for period, names in self._held.items() for name in names)
        faulted = {state: faults.state(*state, added[state[1]], keep=True) for state in wanted}
        for period in faults.day.coming_periods:
            names = self._held.get(period, [])
            states = [found.states[period - 1], *(faulted[name, period] for name in names)]
            states += self._in_scenarios(reference, period, added[period])
            if all(states):
                run = partial(self._run, reference, period, added[period])
                probes[period] = probe = Probe(
                    faults.gauge, [*filter(None, states)], run, len(names)
                )
                probe.is_complete = period not in self._incomplete
                if period in self._held:
                    probe.holds_elsewhere = partial(self._holds_elsewhere, period, added[period])
        return probes

    def _run(
        self,
        reference: SplitFlow,
        period: int,
        base: Added,
        further: Added,
    ) -> Sequence[ReferenceState | None]:
        added = plus(base, further)
        faulted = [self._faults.state(name, period, added) for name in self._held.get(period, ())]
        in_scenarios = self._in_scenarios(reference, period, added)
        return [reference.state(period, added), *faulted, *in_scenarios]

    def _in_scenarios(
        self, reference: SplitFlow, period: int, added: Added
    ) -> list[ReferenceState | None]:
        if (uncertainty := self._uncertainty) is None:
            return []
        scenarios = self._scenarios[period]
        return [scenario_state(reference, uncertainty, period, one, added) for one in scenarios]

    def _holds_elsewhere(self, period: int, base: Added, further: Added) -> bool:
        others = [name for name in self._faults.positions if name not in self._held[period]]

        def holds(name: str) -> bool:
            moved = self._faults.excess(name, period, plus(base, further))
            if moved is not None and moved.max() <= FLOW_NOISE_POINTS:
                return True
            if (now := self._faults.excess(name, period, base)) is None:
                return True
            return moved is not None and bool(
                (moved <= np.maximum(now, 0) + FLOW_NOISE_POINTS).all()
            )

        return len(others) <= _MOST_CONFIRMED and all(map(holds, others))
