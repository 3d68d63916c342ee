"""The probability of congestion, from a full AC power flow for every scenario and period."""

import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.risk import ElementRisk, PeriodRisk, Risk
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from flexclear.core.powerflow.batch import BatchFlow, States, worth_compiling
from flexclear.core.powerflow.circuit import DEAD, node_powers
from flexclear.core.powerflow.state import Floats, GridState
from flexclear.core.progress import Progress, silent
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.optimiser.network import Network
from flexclear.flex.engine.verifier import passed, verify_flows

_CHECKED_PERIODS = 3


@dataclass(frozen=True)
class _Tally:
    """One period's probabilities."""

    congested: float
    diverged: float
    by_limit: Floats
    """In the network's order of limits."""


def assess(
    day: GridDay, load_factors: Floats, probabilities: Floats, progress: Progress = silent
) -> Risk:
    """`load_factors` is by scenario and period, and scales every load's P and Q alike."""
    started = time.perf_counter()
    study = _Study(day, load_factors, probabilities)
    network = study.network
    tallies: list[_Tally] = []
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for tally in pool.map(study.tally, range(network.period_count)):
            progress("power flows", 0.9 * len(tallies) / network.period_count)
            tallies.append(tally)
    seconds = time.perf_counter() - started
    progress("verifying", 0.9)
    riskiest = np.argsort([-tally.congested for tally in tallies], kind="stable")[:_CHECKED_PERIODS]
    verification = verify_flows(day, [study.heaviest(int(period)) for period in riskiest])
    cut_off = [v for v in network.violations(network.before) if v.kind == "unsupplied"]
    dark = {violation.period for violation in cut_off}
    certain = [
        ElementRisk(**v.model_dump(include=set(ElementRisk.model_fields)), probability=1)
        for v in cut_off
    ]
    return Risk(
        scenarios=len(probabilities),
        power_flows=load_factors.size,
        seconds=round(seconds, 4),
        periods=[
            PeriodRisk(
                period=period,
                probability=1.0 if period in dark else round(tally.congested, 9),
                diverged=round(tally.diverged, 9),
            )
            for period, tally in enumerate(tallies, start=1)
        ],
        elements=sorted(
            [*_element_risks(network, tallies), *certain], key=lambda risk: risk.period
        ),
        verification=passed(verification),
    )


def _element_risks(network: Network, tallies: list[_Tally]) -> Iterator[ElementRisk]:
    for period, tally in enumerate(tallies, start=1):
        for limit in np.flatnonzero(tally.by_limit).tolist():
            kind, element, index = network.identify(limit)
            yield ElementRisk(
                period=period,
                kind=kind,
                element=element,
                index=index,
                name=network.name(element, index),
                probability=round(tally.by_limit[limit], 9),
            )


class _Study:
    def __init__(self, day: GridDay, load_factors: Floats, probabilities: Floats) -> None:
        self.network = network = Network(day)
        self._limits, self._factors, self._probabilities = day.limits, load_factors, probabilities
        circuit = network.circuit
        self._loads = node_powers(day.grid, circuit, day.schedule, "load", network.period_count)
        self._batch = BatchFlow(circuit, worth_compiling(circuit, load_factors.size))
        # Nodes that are no bus, as at an open switch, have no voltage limits.
        self._live = circuit.bus_nodes != DEAD
        self._is_bus = np.isin(np.arange(circuit.node_count), circuit.bus_nodes)

    def tally(self, period: int) -> _Tally:
        limits, circuit, size = self._limits, self.network.circuit, self._batch.chunk_size
        congested = diverged = 0.0
        sums = [np.zeros(n) for n in (len(circuit.branch_ends), *[circuit.node_count] * 2)]
        for first in range(0, len(self._probabilities), size):
            states = self._solve(period, self._factors[first : first + size, period])
            weights, lost = self._probabilities[first : first + size], ~states.converged
            broken = (
                states.loading_percent > limits.max_loading_percent + LOADING_TOLERANCE_PERCENT,
                (states.vm_pu < limits.min_vm_pu - VOLTAGE_TOLERANCE_PU) & self._is_bus[:, None],
                (states.vm_pu > limits.max_vm_pu + VOLTAGE_TOLERANCE_PU) & self._is_bus[:, None],
            )
            for total, flags in zip(sums, broken, strict=True):
                rows = flags.any(axis=1)
                total[rows] += flags[rows] @ weights
            congested += weights[np.any([lost, *(f.any(axis=0) for f in broken)], axis=0)].sum()
            diverged += weights[lost].sum()
        by_bus = [total[circuit.bus_nodes] * self._live for total in sums[1:]]
        return _Tally(float(congested), float(diverged), np.concatenate([sums[0], *by_bus]))

    def heaviest(self, period: int) -> tuple[int, float, GridState | None]:
        """The period from 1, its largest load factor, and the batch's state with it."""
        factor = float(self._factors[:, period].max())
        states, nodes = self._solve(period, np.array([factor])), self.network.circuit.bus_nodes
        vm_pu = np.where(self._live, states.vm_pu[nodes, 0], np.nan)
        state = GridState(vm_pu, states.loading_percent[:, 0]) if states.converged[0] else None
        return period + 1, factor, state

    def _solve(self, period: int, factors: Floats) -> States:
        scheduled, base = self.network.scheduled, self.network.before[period]
        injection = scheduled.injection[period, :, None] - np.outer(
            self._loads[period], factors - 1
        )
        start = base.point.voltage if base else None
        return self._batch.solve(scheduled.generation[period], injection, start)
