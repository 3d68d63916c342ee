"""Screening all contingencies in all periods with the batch power flow.

Faults are numbered as the network lists them. Excess over a limit is in *points*: percent of a
rating, or percent of nominal voltage.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.powerflow.batch import BatchFlow, States, worth_compiling
from flexclear.core.powerflow.circuit import DEAD
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.network.flows import reach_in, run_flow
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState

_SAME_POINTS = 1e-4
"""Of faults that are equally bad within so many points, the first is named."""
_KEPT_INPUTS = 8


class Faulted(NamedTuple):
    """One fault in one period."""

    fault: int
    period: int


@dataclass(frozen=True)
class _Batch:
    """The flows of one fault, in periods that have the same topology."""

    fault: int
    periods: Integers
    converged: Flags
    broken: Integers
    """These limits are broken in any of the periods."""
    excess: Floats
    """This is by broken limit and period."""
    peak: Floats
    peak_period: Integers
    """Both are by limit, broken or not."""
    is_lost: Flags
    """Whether the fault cuts each node of the optimiser off."""


class Screening:
    """What all faults do to the day, with the MVA by period and place that a purchase has added."""

    def __init__(self, network: Network, added: Complexes | None = None) -> None:
        self.network, self._added = network, added
        shape = len(network.faults), network.period_count + 1
        self.severity: Floats = np.zeros(shape)
        """The largest excess by fault and period, if a limit is broken. Infinite: it diverges."""
        count = network.limits.count if network.faults else 0
        self.worst_excess: Floats = np.zeros((network.period_count + 1, count))
        self.worst_fault: Integers = np.zeros(self.worst_excess.shape, np.intp)
        """Both are by period and limit, and count only where the limit is broken."""
        self.peak: Floats = np.full(count, -np.inf)
        self.peak_at: Integers = np.zeros((2, count), np.intp)
        """Each limit's largest excess, and the fault and the period that give it."""
        self.lost: dict[int, list[tuple[Integers, Integers]]] = defaultdict(list)
        """By fault, periods and the nodes that lose their supply in them."""
        self._flow_count = shape[0] * len(network.coming_periods)
        self._inputs: dict[tuple[int, ...], tuple[Floats, Complexes, Complexes]] = {}
        for batches in on_all_cores(self._run_fault, range(len(network.faults))):
            for batch in batches:
                self._take(batch)

    def violated(self, periods: Collection[int]) -> list[Faulted]:
        listed = sorted(periods)
        pairs = np.argwhere(self.severity[:, listed] > TOLERANCE).tolist()
        return [Faulted(fault, listed[at]) for fault, at in pairs]

    def worst_faults(self, period: int, known_excess: Floats | float = 0.0) -> list[Faulted]:
        """List the faults that break a limit most, and by more than is known, the worst first."""
        if not self.network.faults:
            return []
        beyond = self.worst_excess[period] - np.maximum(known_excess, 0.0)
        limits = np.flatnonzero(beyond > TOLERANCE)
        faults = self.worst_fault[period, limits[np.argsort(-beyond[limits], kind="stable")]]
        diverged = np.flatnonzero(np.isinf(self.severity[:, period]))
        return [Faulted(fault, period) for fault in dict.fromkeys(np.r_[faults, diverged].tolist())]

    def growth(self, before: "Screening", periods: Collection[int]) -> dict[Faulted, float]:
        """Return by how many points a violation has appeared or grown since `before`."""
        by_fault = _periods_by_fault(self.violated(periods))

        def of_fault(fault: int) -> Iterator[tuple[Faulted, float]]:
            for states in self.network.after_fault(self.network.faults[fault], by_fault[fault]):
                now, then = self._batch(fault, states), before._batch(fault, states)
                allowed = np.zeros((len(now.peak), len(states)))
                allowed[then.broken] = then.excess.clip(0)
                points = (now.excess - allowed[now.broken]).max(axis=0, initial=0.0)
                points = np.where(now.converged, points, np.inf)
                for at in np.flatnonzero(then.converged & (points > TOLERANCE)).tolist():
                    yield Faulted(fault, states[at].period), float(points[at])

        found = on_all_cores(lambda fault: list(of_fault(fault)), by_fault)
        return {faulted: points for pairs in found for faulted, points in pairs}

    def _run_fault(self, fault: int) -> list[_Batch]:
        network = self.network
        groups = network.after_fault(network.faults[fault], network.coming_periods)
        return [self._batch(fault, states) for states in groups]

    def _batch(self, fault: int, states: Sequence[OperatingState]) -> _Batch:
        topology, limits = states[0].topology, states[0].limits
        circuit, periods = topology.circuit, np.array([state.period for state in states])
        batch = BatchFlow(circuit, worth_compiling(circuit, self._flow_count))
        solved = batch.solve(*self._powers_and_start(fault, states))
        is_lost = self.network.scheduled[states[0].period].topology.live & ~topology.live
        loaded = self._loaded(states) if states[0].freedom else ()
        if any(state.choice for state in loaded):
            converged, excess = _over_all_splits(solved, loaded)
            peak, peak_period = excess.max(axis=1), periods[excess.argmax(axis=1)]
            broken = np.flatnonzero(peak > TOLERANCE)
            of_broken = np.where(converged, excess[broken], 0.0)
            return _Batch(fault, periods, converged, broken, of_broken, peak, peak_period, is_lost)
        peak_at, peak = _peaks(solved, states[0])
        broken = np.flatnonzero(peak > TOLERANCE)
        branches = broken[broken < len(limits.branches)]
        is_upper, buses = np.divmod(
            broken[len(branches) :] - len(limits.branches), len(limits.buses)
        )
        vm_pu = solved.vm_pu[circuit.bus_nodes[buses]]
        above, below = vm_pu - limits.most_pu[buses, None], limits.least_pu[buses, None] - vm_pu
        excess = np.concatenate(
            [
                solved.loading_percent[branches] - limits.most_percent[branches, None],
                100 * np.where(is_upper[:, None], above, below),
            ]
        )
        excess[:, ~solved.converged] = 0.0
        return _Batch(
            fault, periods, solved.converged, broken, excess, peak, periods[peak_at], is_lost
        )

    def _powers_and_start(
        self, fault: int, states: Sequence[OperatingState]
    ) -> tuple[Floats, Complexes, Complexes]:
        """All plain outages share these arrays, and start from the intact grid's voltages."""
        network, periods = self.network, tuple(state.period for state in states)
        if not network.topologies.shares_nodes(network.faults[fault].switch_position):
            return *self._powers(states), states[0].topology.circuit.start_voltage
        if periods in self._inputs:
            return self._inputs[periods]
        intact = [network.scheduled[period] for period in periods]
        starts = [
            flow.point.voltage
            if (flow := network.before[state])
            else state.topology.circuit.start_voltage
            for state in intact
        ]
        inputs = *self._powers(intact), np.stack(starts, axis=1)
        if len(self._inputs) < _KEPT_INPUTS:
            self._inputs[periods] = inputs
        return inputs

    def _powers(self, states: Sequence[OperatingState]) -> tuple[Floats, Complexes]:
        states = self._loaded(states)
        generation = np.stack([state.generation for state in states], axis=1)
        return generation, np.stack([state.even_injection for state in states], axis=1)

    def _loaded(self, states: Sequence[OperatingState]) -> Sequence[OperatingState]:
        added = self._added
        return states if added is None else [state.plus(added[state.period]) for state in states]

    def _take(self, batch: _Batch) -> None:
        severity = batch.excess.max(axis=0, initial=0.0)
        self.severity[batch.fault, batch.periods] = np.where(batch.converged, severity, np.inf)
        cells = np.ix_(batch.periods, batch.broken)
        is_worse = self.worst_excess[cells] + _SAME_POINTS < batch.excess.T
        self.worst_excess[cells] = np.where(is_worse, batch.excess.T, self.worst_excess[cells])
        self.worst_fault[cells] = np.where(is_worse, batch.fault, self.worst_fault[cells])
        higher = np.flatnonzero(batch.peak > self.peak + _SAME_POINTS)
        self.peak[higher] = batch.peak[higher]
        self.peak_at[0, higher], self.peak_at[1, higher] = batch.fault, batch.peak_period[higher]
        if batch.is_lost.any():
            self.lost[batch.fault].append((batch.periods, np.flatnonzero(batch.is_lost)))


def states_of(network: Network, chosen: Iterable[Faulted]) -> Mapping[Faulted, OperatingState]:
    return {
        Faulted(fault, state.period): state
        for fault, periods in _periods_by_fault(chosen).items()
        for states in network.after_fault(network.faults[fault], periods)
        for state in states
    }


def _periods_by_fault(chosen: Iterable[Faulted]) -> dict[int, list[int]]:
    by_fault = defaultdict(list)
    for fault, period in sorted(set(chosen)):
        by_fault[fault].append(period)
    return by_fault


def _over_all_splits(even: States, states: Sequence[OperatingState]) -> tuple[Flags, Floats]:
    """Return which states have a flow for every split, and the worst excess by limit and state."""
    converged = even.converged.copy()
    excess = states[0].limits.excess_of_flows(even, states[0].topology.circuit)
    for column, state in enumerate(states):
        if state.choice and converged[column] and (excess[:, column] + reach_in(state) > 0).any():
            flow = run_flow(state)
            converged[column], excess[:, column] = bool(flow), flow.excess if flow else -np.inf
    return converged, np.where(converged, excess, -np.inf)


def _peaks(solved: States, state: OperatingState) -> tuple[Integers, Floats]:
    """Return the flow in which each limit has its largest excess, and that excess."""
    nodes, limits, vm_pu = state.topology.circuit.bus_nodes, state.limits, solved.vm_pu
    solvable = np.flatnonzero(solved.converged)
    if not len(solvable):
        return np.zeros(limits.count, np.intp), np.full(limits.count, -np.inf)
    loading = solved.loading_percent
    if len(solvable) < len(solved.converged):
        loading, vm_pu = loading[:, solvable], vm_pu[:, solvable]
    fullest, lowest, highest = (
        loading.argmax(axis=1),
        vm_pu.argmin(axis=1)[nodes],
        vm_pu.argmax(axis=1)[nodes],
    )
    voltages = (np.where(nodes != DEAD, vm_pu[nodes, flows], np.nan) for flows in (lowest, highest))
    peak = limits.excess_of(loading[np.arange(len(loading)), fullest], *voltages)
    edges = np.zeros(limits.count - limits.first_edge, np.intp)
    return solvable[np.concatenate([fullest, lowest, highest, edges])], peak
