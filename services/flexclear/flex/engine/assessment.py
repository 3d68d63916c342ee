"""The probability of congestion, from a full AC power flow for every scenario and period."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Need
from flexclear.contracts.flex.risk import ElementRisk, PeriodRisk, Risk, Strategy
from flexclear.contracts.verification import passed
from flexclear.core.progress import Progress, silent
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.instance.uncertainty import Uncertainty
from flexclear.flex.engine.optimiser.network import SIGN, TOLERANCE, Network
from flexclear.flex.engine.optimiser.scenario_flows import ScenarioFlows, Tally
from flexclear.flex.engine.optimiser.violations import Violations
from flexclear.flex.engine.verifier import verify_flows

_CHECKED_PERIODS = 3  # whose worst scenario the verifier runs
_SAMPLED_PERIODS = 2  # whose probability it tests
_MOST_WITNESSES = 4


@dataclass(frozen=True)
class _Period:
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
        self._periods: dict[int, _Period] = {}
        summaries = on_all_cores(lambda p: self._summary(self._flows.tally(p)), network.coming)
        for period, summary in zip(network.coming, summaries, strict=True):
            progress("power flows", 0.9 * len(self._periods) / len(network.coming))
            self._periods[period] = summary
        self._seconds = time.perf_counter() - started
        progress("verifying", 0.9)

    def risk(self, strategy: Strategy) -> Risk:
        riskiest = sorted(self._periods, key=lambda period: -self._periods[period].congested)
        worst = {p: self._periods[p].witnesses[0] for p in riskiest[:_CHECKED_PERIODS]}
        samples = [(p + 1, at + 1, self._flows.state(p, at)) for p, at in worst.items()]
        violations, count = Violations(self._network), len(self._flows.probabilities)
        periods = list(self._period_risks(violations, strategy))
        # A probability near one half tells most, and a period with a dark consumer nothing.
        dark = {violation.period for violation in violations.unsupplied}
        lit = [period for period in periods if period.period not in dark]
        telling = sorted(lit, key=lambda period: abs(period.probability - 0.5))[:_SAMPLED_PERIODS]
        stated = {period.period: period.probability for period in telling}
        return Risk(
            scenarios=count,
            power_flows=count * len(self._periods),
            seconds=round(self._seconds, 4),
            periods=periods,
            elements=sorted(self._element_risks(violations), key=lambda risk: risk.period),
            verification=passed(verify_flows(self._day, self._uncertainty, samples, stated)),
        )

    def needs(self) -> Iterator[Need]:
        """Where firm blocks would help the schedule, and options the scenarios."""
        network = self._network
        for period, summary in self._periods.items():
            yield from network.needs(period, network.before[period])
            flows = [self._flows.flow(period, at) for at in summary.witnesses if summary.congested]
            needs = [need for flow in flows for need in network.needs(period, flow)]
            for direction in SIGN:
                if buses := {
                    b for need in needs if need.direction == direction for b in need.buses
                }:
                    place = {"period": period + 1, "direction": direction, "buses": sorted(buses)}
                    yield Need(**place, product="option")

    def _summary(self, tally: Tally) -> _Period:
        weights, limits = self._flows.probabilities, np.flatnonzero(tally.by_limit)
        scenarios, counts = np.unique(tally.witnesses[limits], return_counts=True)
        others = scenarios[np.argsort(-counts, kind="stable")].tolist()
        return _Period(
            congested=float(weights[tally.severity > TOLERANCE].sum()),
            diverged=float(weights[np.isinf(tally.severity)].sum()),
            by_limit=dict(zip(limits.tolist(), tally.by_limit[limits].tolist(), strict=True)),
            witnesses=[*dict.fromkeys([int(tally.severity.argmax()), *others])][:_MOST_WITNESSES],
        )

    def _period_risks(self, violations: Violations, strategy: Strategy) -> Iterator[PeriodRisk]:
        dark = {violation.period - 1 for violation in violations.unsupplied}
        for period, summary in self._periods.items():
            probability = 1.0 if period in dark else round(summary.congested, 9)
            flow = self._network.before[period]
            congested = period in dark or flow is None or len(flow.broken) > 0
            yield PeriodRisk(
                period=period + 1,
                probability=probability,
                diverged=round(summary.diverged, 9),
                congested=congested,
                action=strategy.action(period + 1, probability, congested),
            )

    def _element_risks(self, violations: Violations) -> Iterator[ElementRisk]:
        for period, summary in self._periods.items():
            for limit, probability in summary.by_limit.items():
                kind, element, index = self._network.identify(limit)
                yield ElementRisk(
                    period=period + 1,
                    kind=kind,
                    element=element,
                    index=index,
                    name=violations.name(element, index),
                    probability=round(probability, 9),
                )
        for cut_off in violations.unsupplied:
            fields = cut_off.model_dump(include=set(ElementRisk.model_fields))
            yield ElementRisk(**fields, probability=1)
