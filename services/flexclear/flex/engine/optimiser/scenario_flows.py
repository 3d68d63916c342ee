"""A full AC power flow for every scenario of a period, a chunk of them at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.contracts.flex.risk import SiteLink
from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.grid.schedule import INJECTION_SIGN
from flexclear.core.powerflow.batch import BatchFlow, States, worth_compiling
from flexclear.core.powerflow.circuit import DEAD, element_nodes
from flexclear.core.powerflow.state import GridState
from flexclear.core.scenario_set import ScenarioSet
from flexclear.flex.engine.optimiser.network import TOLERANCE, Flow, Network
from flexclear.flex.engine.optimiser.topology import Setting, Topology

_NO_POWER_MW = 1e-9


@dataclass(frozen=True)
class Tally:
    severity: Floats
    """By scenario: the largest excess over any limit, in points. Infinite if its flow diverges."""
    by_limit: Floats
    """The probability that each is broken."""
    witnesses: Integers
    """By limit, a scenario that breaks it, or -1."""


@dataclass(frozen=True)
class _Sites:
    """The linked rows of one table."""

    nodes: Any
    """Sparse, node by row."""
    rows: Integers
    link: Integers
    """By row."""


class ScenarioFlows:
    """Periods count from 0, and so do scenarios. Safe to share between threads."""

    def __init__(self, network: Network, scenarios: ScenarioSet, links: Sequence[SiteLink]) -> None:
        self.network, self.probabilities, self._links = network, scenarios.probabilities, links
        self._values = scenarios.values
        columns = {site: at for at, site in enumerate(scenarios.sites)}
        self._columns = np.array([columns[link.site] for link in links], np.intp)
        self._is_factor = np.array([link.values == "factor" for link in links], bool)
        flows = len(self.probabilities) * len(network.coming)
        topologies = {network.settings[period].topology for period in network.coming}
        self._batches = {
            t: BatchFlow(t.circuit, worth_compiling(t.circuit, flows)) for t in topologies
        }
        self._sites = {
            t: {name: self._linked(t, name) for name in INJECTION_SIGN} for t in topologies
        }

    def tally(self, period: int) -> Tally:
        count, size = len(self.probabilities), self.network.limit_count
        severity, by_limit, witnesses = np.empty(count), np.zeros(size), np.full(size, -1)
        for chunk, states in self._solved(period, np.arange(count)):
            severity[chunk] = self._severity(period, states)
            if (severity[chunk] > TOLERANCE).any():
                extremes = (
                    np.fmax.reduce(states.loading_percent, axis=1),
                    np.fmin.reduce(states.vm_pu, axis=1),
                    np.fmax.reduce(states.vm_pu, axis=1),
                )
                limits, broken = self._broken(period, states, *extremes)
                by_limit[limits] += broken @ self.probabilities[chunk]
                witnesses[limits] = chunk[(broken * severity[chunk].clip(0, 1e9)).argmax(axis=1)]
        return Tally(severity, by_limit, witnesses)

    def severity(self, period: int, scenarios: Integers, added: Complexes) -> Floats:
        """With `added`, by node, on top of each of these scenarios."""
        parts = [self._severity(period, s) for _, s in self._solved(period, scenarios, added)]
        return np.concatenate([np.zeros(0), *parts])

    def setting(self, period: int, scenario: int, added: Complexes) -> Setting:
        base = self.network.settings[period].plus(added)
        per_unit, scheduled = self._response(period)
        moved = per_unit @ (self._values[scenario, self._columns, period] - scheduled)
        return replace(base, injection=base.injection + moved)

    def flow(self, period: int, scenario: int) -> Flow | None:
        nothing = np.zeros(self.network.node_count, complex)
        return self.network.under([self.setting(period, scenario, nothing)]).before[0]

    def state(self, period: int, scenario: int, added: Complexes | None = None) -> GridState | None:
        """As the batch finds it."""
        [(_, states)] = self._solved(period, np.array([scenario]), added)
        nodes = self.network.settings[period].topology.circuit.bus_nodes
        vm_pu = np.where(nodes != DEAD, states.vm_pu[nodes, 0], np.nan)
        return GridState(vm_pu, states.loading_percent[:, 0]) if states.converged[0] else None

    def _solved(
        self, period: int, scenarios: Integers, added: Complexes | None = None
    ) -> Iterator[tuple[Integers, States]]:
        setting, base = self.network.settings[period], self.network.before[period]
        setting = setting if added is None else setting.plus(added)
        batch, (per_unit, scheduled) = self._batches[setting.topology], self._response(period)
        for first in range(0, len(scenarios), batch.chunk_size):
            chunk = scenarios[first : first + batch.chunk_size]
            injection = per_unit @ (self._values[chunk, :, period][:, self._columns] - scheduled).T
            injection += setting.injection[:, None]
            yield (
                chunk,
                batch.solve(setting.generation, injection, base.point.voltage if base else None),
            )

    def _severity(self, period: int, states: States) -> Floats:
        network = self.network
        limits, circuit = network.day.limits, network.settings[period].topology.circuit
        if limits.bus_bands:
            live = circuit.bus_nodes != DEAD
            vm_pu = states.vm_pu[circuit.bus_nodes[live]]
            below = (network.least_pu[live, None] - vm_pu).max(axis=0)
            above = (vm_pu - network.most_pu[live, None]).max(axis=0)
        else:
            # One band for all needs only each flow's extremes, and no copy of its voltages.
            # Nodes that are no bus, as at an open switch, have no voltage limits.
            vm_pu = states.vm_pu if circuit.is_bus.all() else states.vm_pu[circuit.is_bus]
            below = limits.min_vm_pu - vm_pu.min(axis=0)
            above = vm_pu.max(axis=0) - limits.max_vm_pu
        overload = states.loading_percent.max(axis=0, initial=0.0) - limits.max_loading_percent
        return np.where(states.converged, np.max([overload, 100 * below, 100 * above], 0), np.inf)

    def _broken(
        self, period: int, states: States, top: Floats, lowest: Floats, highest: Floats
    ) -> tuple[Integers, Any]:
        """The limits that any flow breaks, and by each of them and flow whether it does."""
        network = self.network
        nodes = network.settings[period].topology.circuit.bus_nodes
        most_percent = network.day.limits.max_loading_percent + TOLERANCE
        least_pu, most_pu = network.least_pu - TOLERANCE / 100, network.most_pu + TOLERANCE / 100
        over, live = top > most_percent, nodes != DEAD
        low, high = live & (lowest[nodes] < least_pu), live & (highest[nodes] > most_pu)
        broken = [
            states.loading_percent[over] > most_percent,
            states.vm_pu[nodes[low]] < least_pu[low, None],
            states.vm_pu[nodes[high]] > most_pu[high, None],
        ]
        return np.flatnonzero(np.concatenate([over, low, high])), np.concatenate(broken)

    def _linked(self, topology: Topology, name: str) -> _Sites:
        table = topology.grid.table(name)
        positions, in_service = table.positions(), table.column("in_service")
        pairs = [
            (positions[index], number)
            for number, link in enumerate(self._links)
            if link.element == name
            for index in link.indices or ()
            if in_service[positions[index]]
        ]
        rows, link = np.array(pairs, np.intp).reshape(-1, 2).T
        nodes = element_nodes(topology.grid, topology.circuit, name)[:, rows]
        if name == "gen":  # its power goes in with those that follow the voltage, which it holds
            nodes = sparse.diags(1 / topology.circuit.start_dependence.real) @ nodes
        return _Sites(nodes, rows, link)

    def _response(self, period: int) -> tuple[Any, Floats]:
        """The injection by node for each unit of each link's value, and its value as scheduled."""
        topology, count = self.network.settings[period].topology, len(self._links)
        per_unit = sparse.csr_matrix((topology.circuit.node_count, count), dtype=complex)
        scheduled = self._is_factor * 1.0
        for name, sign in INJECTION_SIGN.items():
            sites = self._sites[topology][name]
            if not len(sites.rows):
                continue
            mva, link = self.network.powers[name][period, sites.rows], sites.link
            # A site's MW are shared by the size of its elements' powers, or else equally.
            size = np.bincount(link, np.abs(mva.real), count)
            weight = np.where(size[link] > _NO_POWER_MW, np.abs(mva.real), 1.0)
            share = weight / np.bincount(link, weight, count)[link]
            scheduled += np.bincount(link, mva.real, count) * ~self._is_factor
            if name == "load":  # only a load's Q follows its P
                ratio = mva.imag / np.where(np.abs(mva.real) > _NO_POWER_MW, mva.real, np.inf)
                step = np.where(self._is_factor[link], mva, share * (1 + 1j * ratio))
            else:
                step = np.where(self._is_factor[link], mva.real, share)
            by_link = sparse.csr_matrix((sign * step, (range(len(link)), link)), (len(link), count))
            per_unit += sites.nodes @ by_link
        return per_unit, scheduled
