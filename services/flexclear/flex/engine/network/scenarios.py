"""The AC power flows of all scenarios of a period, solved a chunk at a time.

A scenario has a value for each *site*. A *link* says which loads or generators a site moves, and
whether its value is their MW or a factor on their schedule.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.contracts.flex.risk import SiteLink
from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.grid.schedule import INJECTION_SIGN
from flexclear.core.powerflow.batch import BatchFlow, Sites, States, worth_compiling
from flexclear.core.powerflow.circuit import DEAD, element_nodes
from flexclear.core.powerflow.state import GridState
from flexclear.core.scenario_set import ScenarioSet
from flexclear.flex.engine.network.flows import reach_in, worst_splits
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.states import OperatingState
from flexclear.flex.engine.network.topology import Topology

_NO_POWER_MW = 1e-9
_MOST_WITNESSES, _MOST_SPLITS = 6, 24
"""The worst splits are sought in so many scenarios, and so many of them are run in all."""


@dataclass(frozen=True)
class Tally:
    severity: Floats
    """Each scenario's largest excess over any limit, in points. Infinite if its flow diverges."""
    by_limit: Floats
    """The probability that each limit is broken."""
    witnesses: Integers
    """A scenario that breaks each limit. It means nothing where the probability is zero."""


@dataclass(frozen=True)
class _LinkedRows:
    """The rows of one table of the grid that the scenarios move."""

    rows: Integers
    link: Integers
    """The link that moves each row."""
    nodes: Any
    """A sparse matrix that takes each row's power to its node of the circuit."""


class ScenarioFlows:
    """Puts scenarios on top of a scheduled state. Threads may share it."""

    def __init__(self, network: Network, scenarios: ScenarioSet, links: Sequence[SiteLink]) -> None:
        self.network, self.probabilities, self._links = network, scenarios.probabilities, links
        self._values = scenarios.values
        columns = {site: column for column, site in enumerate(scenarios.sites)}
        self._columns = np.array([columns[link.site] for link in links], np.intp)
        self._is_factor = np.array([link.values == "factor" for link in links], bool)
        flow_count = len(self.probabilities) * len(network.coming_periods)
        self._batches: dict[Topology, BatchFlow] = {}
        self._linked: dict[tuple[Topology, str], _LinkedRows] = {}
        for topology in {state.topology for state in network.coming}:
            is_compiled = worth_compiling(topology.circuit, flow_count)
            self._batches[topology] = BatchFlow(topology.circuit, is_compiled)
            for table in INJECTION_SIGN:
                self._linked[topology, table] = self._linked_rows(topology, table)

    def under(self, state: OperatingState, scenario: int) -> OperatingState:
        """Return the state as it is in one scenario."""
        per_unit, scheduled = self._response(state)
        moved = per_unit @ (self._values[scenario, self._columns, state.period - 1] - scheduled)
        return replace(state, injection=state.injection + moved, scenario=scenario)

    def tally(self, state: OperatingState) -> Tally:
        """Run all scenarios, and count which limits they break."""
        count, limit_count = len(self.probabilities), state.limits.count
        severity, by_limit = np.empty(count), np.zeros(limit_count)
        witnesses = np.zeros(limit_count, np.intp)
        for chunk, by_split in self._under_splits(state, np.arange(count)):
            severity[chunk] = np.max([_severity(state, solved) for solved in by_split], axis=0)
            if (severity[chunk] > TOLERANCE).any():
                limits, breaks = _broken_by_any(state, by_split)
                by_limit[limits] += breaks @ self.probabilities[chunk]
                witnesses[limits] = chunk[(breaks * severity[chunk].clip(0, 1e9)).argmax(axis=1)]
        return Tally(severity, by_limit, witnesses)

    def severity(self, state: OperatingState, scenarios: Integers | None = None) -> Floats:
        """Return the largest excess in each of these scenarios, or by default in all."""
        scenarios = np.arange(len(self.probabilities)) if scenarios is None else scenarios
        chunks = [
            np.max([_severity(state, solved) for solved in by_split], axis=0)
            for _, by_split in self._under_splits(state, scenarios)
        ]
        return np.concatenate([np.zeros(0), *chunks])

    def sample(self, state: OperatingState, scenario: int) -> GridState | None:
        """Return one scenario's voltages and loadings as the batch finds them, for the verifier."""
        [(_, solved)] = self._solved(state, np.array([scenario]), state.even_injection)
        nodes = state.topology.circuit.bus_nodes
        vm_pu = np.where(nodes != DEAD, solved.vm_pu[nodes, 0], np.nan)
        return GridState(vm_pu, solved.loading_percent[:, 0]) if solved.converged[0] else None

    def _under_splits(
        self, state: OperatingState, scenarios: Integers
    ) -> Iterator[tuple[Integers, list[States]]]:
        """Yield each chunk of scenarios with its flows, for the even split and the worst ones."""
        injections = [state.even_injection]
        if state.choice and len(scenarios):
            splits = self._worst_splits(state, scenarios)
            injections += [state.injection + state.topology.on_circuit(mva) for mva in splits]
        runs = [self._solved(state, scenarios, injection) for injection in injections]
        for by_split in zip(*runs, strict=True):
            yield by_split[0][0], [solved for _, solved in by_split]

    def _worst_splits(self, state: OperatingState, scenarios: Integers) -> list[Complexes]:
        """Seek them in the scenarios that the even split leaves nearest to some limit's edge."""
        count, reach = state.limits.count, reach_in(state)
        distance, witness = np.full(count, np.inf), np.zeros(count, np.intp)
        for chunk, solved in self._solved(state, scenarios, state.even_injection):
            excess = state.limits.excess_of_flows(solved, state.topology.circuit)
            is_open = (excess <= TOLERANCE) & (excess + reach[:, None] > 0)
            headroom = np.where(is_open, -excess, np.inf)
            is_nearer = headroom.min(axis=1) < distance
            distance[is_nearer] = headroom.min(axis=1)[is_nearer]
            witness[is_nearer] = chunk[headroom.argmin(axis=1)[is_nearer]]
        limits = np.flatnonzero(np.isfinite(distance))
        nearest_first = witness[limits[np.argsort(distance[limits] / (reach[limits] + TOLERANCE))]]
        by_witness = [
            worst_splits(self.under(state, scenario), near=None)
            for scenario in [*dict.fromkeys(nearest_first.tolist())][:_MOST_WITNESSES]
        ]
        in_turns = (mva for turn in zip_longest(*by_witness) for mva in turn if mva is not None)
        return [*{mva.tobytes(): mva for mva in in_turns}.values()][:_MOST_SPLITS]

    def _solved(
        self, state: OperatingState, scenarios: Integers, injection: Complexes
    ) -> Iterator[tuple[Integers, States]]:
        near = self.network.before[self.network.scheduled[state.period]]
        start = near.point.voltage if near and near.state.topology is state.topology else None
        batch, (per_unit, scheduled) = self._batches[state.topology], self._response(state)
        for first in range(0, len(scenarios), batch.chunk_size):
            chunk = scenarios[first : first + batch.chunk_size]
            values = self._values[chunk, :, state.period - 1][:, self._columns]
            sites = Sites(per_unit, (values - scheduled).T)
            yield chunk, batch.solve(state.generation, injection, start, sites)

    def _linked_rows(self, topology: Topology, element: str) -> _LinkedRows:
        table = topology.grid.table(element)
        positions, in_service = table.positions(), table.column("in_service")
        pairs = [
            (positions[index], number)
            for number, link in enumerate(self._links)
            if link.element == element
            for index in link.indices or ()
            if in_service[positions[index]]
        ]
        rows, link = np.array(pairs, np.intp).reshape(-1, 2).T
        nodes = element_nodes(topology.grid, topology.circuit, element)[:, rows]
        if element == "gen":  # The batch scales injections with the voltage, but a gen's is fixed.
            nodes = sparse.diags(1 / topology.circuit.start_dependence.real) @ nodes
        return _LinkedRows(rows, link, nodes)

    def _response(self, state: OperatingState) -> tuple[Any, Floats]:
        """Return the injection for each unit of each link's value, and its value as scheduled."""
        count = len(self._links)
        per_unit = sparse.csr_matrix((state.topology.circuit.node_count, count), dtype=complex)
        scheduled = self._is_factor * 1.0
        for table, sign in INJECTION_SIGN.items():
            linked = self._linked[state.topology, table]
            if not len(linked.rows):
                continue
            mva, link = self.network.powers[table][state.period - 1, linked.rows], linked.link
            # A site's MW are shared by the size of its elements' powers, or else equally.
            size = np.bincount(link, np.abs(mva.real), count)
            weight = np.where(size[link] > _NO_POWER_MW, np.abs(mva.real), 1.0)
            share = weight / np.bincount(link, weight, count)[link]
            scheduled += np.bincount(link, mva.real, count) * ~self._is_factor
            if table == "load":  # Only a load's Q follows its P.
                ratio = mva.imag / np.where(np.abs(mva.real) > _NO_POWER_MW, mva.real, np.inf)
                step = np.where(self._is_factor[link], mva, share * (1 + 1j * ratio))
            else:
                step = np.where(self._is_factor[link], mva.real, share)
            by_link = sparse.csr_matrix((sign * step, (range(len(link)), link)), (len(link), count))
            per_unit += linked.nodes @ by_link
        return per_unit, scheduled


def _severity(state: OperatingState, solved: States) -> Floats:
    limits, circuit = state.limits, state.topology.circuit
    if limits.stated.bus_bands:
        live = circuit.bus_nodes != DEAD
        vm_pu = solved.vm_pu[circuit.bus_nodes[live]]
        below = (limits.least_pu[live, None] - vm_pu).max(axis=0)
        above = (vm_pu - limits.most_pu[live, None]).max(axis=0)
    else:
        # One band for all needs only each flow's extremes, and no copy of its voltages.
        # Nodes that are no bus, as at an open switch, have no voltage limits.
        vm_pu = solved.vm_pu if circuit.is_bus.all() else solved.vm_pu[circuit.is_bus]
        below = limits.stated.min_vm_pu - vm_pu.min(axis=0)
        above = vm_pu.max(axis=0) - limits.stated.max_vm_pu
    overload = np.full(len(below), -np.inf)
    for percent in np.unique(limits.most_percent):  # Mostly all branches have the same limit.
        is_alike = limits.most_percent == percent
        loading = solved.loading_percent if is_alike.all() else solved.loading_percent[is_alike]
        overload = np.maximum(overload, loading.max(axis=0) - percent)
    return np.where(solved.converged, np.max([overload, 100 * below, 100 * above], 0), np.inf)


def _broken_by_any(state: OperatingState, by_split: Sequence[States]) -> tuple[Integers, Any]:
    found = [_broken(state, solved) for solved in by_split]
    if len(found) == 1:
        return found[0]
    limits = np.unique(np.concatenate([own for own, _ in found]))
    breaks = np.zeros((len(limits), len(by_split[0].converged)), bool)
    for own, flows in found:
        breaks[np.searchsorted(limits, own)] |= flows
    return limits, breaks


def _broken(state: OperatingState, solved: States) -> tuple[Integers, Any]:
    """Return the limits that any of the flows breaks, and for each of them which flows do."""
    limits, nodes = state.limits, state.topology.circuit.bus_nodes
    most_percent = limits.most_percent + TOLERANCE
    least_pu, most_pu = limits.least_pu - TOLERANCE / 100, limits.most_pu + TOLERANCE / 100
    over = np.fmax.reduce(solved.loading_percent, axis=1) > most_percent
    low = (nodes != DEAD) & (np.fmin.reduce(solved.vm_pu, axis=1)[nodes] < least_pu)
    high = (nodes != DEAD) & (np.fmax.reduce(solved.vm_pu, axis=1)[nodes] > most_pu)
    breaks = [
        solved.loading_percent[over] > most_percent[over, None],
        solved.vm_pu[nodes[low]] < least_pu[low, None],
        solved.vm_pu[nodes[high]] > most_pu[high, None],
    ]
    return np.flatnonzero(np.concatenate([over, low, high])), np.concatenate(breaks)
