"""The probability of congestion, from a full AC power flow for every scenario and period."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Direction, Need
from flexclear.contracts.flex.risk import ElementRisk, PeriodRisk, Risk, Strategy
from flexclear.contracts.verification import passed
from flexclear.core.progress import Progress, silent
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.network.flows import run_flow
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.network import SIGN, Network
from flexclear.flex.engine.network.scenarios import ScenarioFlows, Tally
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.network.violations import Violations
from flexclear.flex.engine.uncertainty import Uncertainty
from flexclear.flex.engine.verifier import verify_flows

_CHECKED_PERIODS, _SAMPLED_PERIODS = 3, 2
"""In so many periods the verifier runs the worst scenario, and tests the probability."""
_MOST_WITNESSES = 4


@dataclass(frozen=True)
class _Summary:
    """What is kept of a tally, so that memory does not grow with the scenarios."""

    congested: float
    diverged: float
    by_limit: dict[int, float]
    witnesses: list[int]
    """The worst scenario, then others that between them break most limits."""


class Study:
    """A day under its scenarios. Making one runs the flows."""

    def __init__(self, day: GridDay, uncertainty: Uncertainty, progress: Progress = silent) -> None:
        started = time.perf_counter()
        self._day, self._uncertainty = day, uncertainty
        self._network = network = Network(day)
        self._flows = ScenarioFlows(network, uncertainty.scenarios, uncertainty.sites)
        self._summaries: dict[OperatingState, _Summary] = {}
        states = network.coming
        summaries = on_all_cores(lambda state: self._summary(self._flows.tally(state)), states)
        for state, summary in zip(states, summaries, strict=True):
            progress("power flows", 0.9 * len(self._summaries) / len(states))
            self._summaries[state] = summary
        self._seconds = time.perf_counter() - started
        progress("verifying", 0.9)

    def risk(self, strategy: Strategy) -> Risk:
        riskiest = sorted(self._summaries, key=lambda state: -self._summaries[state].congested)
        worst = {
            state: self._summaries[state].witnesses[0] for state in riskiest[:_CHECKED_PERIODS]
        }
        samples = [
            (state.period, scenario + 1, self._flows.sample(state, scenario))
            for state, scenario in worst.items()
        ]
        violations, count = Violations(self._network), len(self._flows.probabilities)
        periods = list(self._period_risks(violations, strategy))
        # A probability near one half tells most, and a period with a dark consumer nothing.
        dark = {violation.period for violation in violations.unsupplied}
        lit = [period for period in periods if period.period not in dark]
        telling = sorted(lit, key=lambda period: abs(period.probability - 0.5))[:_SAMPLED_PERIODS]
        stated = {period.period: period.probability for period in telling}
        return Risk(
            scenarios=count,
            power_flows=count * len(self._summaries),
            seconds=round(self._seconds, 4),
            periods=periods,
            elements=sorted(self._element_risks(violations), key=lambda risk: risk.period),
            verification=passed(verify_flows(self._day, self._uncertainty, samples, stated)),
        )

    def needs(self) -> Iterator[Need]:
        """Where firm blocks would help the schedule, and options the scenarios."""
        network = self._network
        for state, summary in self._summaries.items():
            yield from network.needs(state, network.before[state])
            shares: dict[Direction, dict[int, float]] = {direction: {} for direction in SIGN}
            for scenario in summary.witnesses if summary.congested else ():
                flow = run_flow(self._flows.under(state, scenario), near=network.before[state])
                for need in network.needs(state, flow):
                    best = shares[need.direction]
                    for bus, share in need.effectiveness.items():
                        best[bus] = max(share, best.get(bus, 0.0))
            for direction in filter(shares.get, SIGN):
                yield Need(
                    period=state.period,
                    direction=direction,
                    buses=sorted(shares[direction]),
                    product="option",
                    effectiveness=dict(sorted(shares[direction].items())),
                )

    def _summary(self, tally: Tally) -> _Summary:
        weights, limits = self._flows.probabilities, np.flatnonzero(tally.by_limit)
        scenarios, counts = np.unique(tally.witnesses[limits], return_counts=True)
        others = scenarios[np.argsort(-counts, kind="stable")].tolist()
        return _Summary(
            congested=float(weights[tally.severity > TOLERANCE].sum()),
            diverged=float(weights[np.isinf(tally.severity)].sum()),
            by_limit=dict(zip(limits.tolist(), tally.by_limit[limits].tolist(), strict=True)),
            witnesses=[*dict.fromkeys([int(tally.severity.argmax()), *others])][:_MOST_WITNESSES],
        )

    def _period_risks(self, violations: Violations, strategy: Strategy) -> Iterator[PeriodRisk]:
        unsupplied = {violation.period for violation in violations.unsupplied}
        for state, summary in self._summaries.items():
            probability = 1.0 if state.period in unsupplied else round(summary.congested, 9)
            congested = state.period in unsupplied or self._network.is_congested(state)
            yield PeriodRisk(
                period=state.period,
                probability=probability,
                diverged=round(summary.diverged, 9),
                congested=congested,
                action=strategy.action(state.period, probability, congested),
            )

    def _element_risks(self, violations: Violations) -> Iterator[ElementRisk]:
        for state, summary in self._summaries.items():
            for limit, probability in summary.by_limit.items():
                kind, element, index = state.limits.identify(limit)
                yield ElementRisk(
                    period=state.period,
                    kind=kind,
                    element=element,
                    index=index,
                    name=violations.name(element, index),
                    probability=round(probability, 9),
                )
        for cut_off in violations.unsupplied:
            fields = cut_off.model_dump(include=set(ElementRisk.model_fields))
            yield ElementRisk(**fields, probability=1)
