"""The grid in each position of its switches.

Switching changes how buses are joined, so each topology has its own circuit with its own nodes. The
optimiser's nodes are the groups of buses that no topology separates, and are the same in all.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Flags, Integers
from flexclear.core.grid.model import Grid
from flexclear.core.grid.switching import States, on_top_of, switched
from flexclear.core.powerflow.batch import BatchFlow
from flexclear.core.powerflow.circuit import DEAD, Circuit, CircuitBuilder
from flexclear.core.powerflow.newton import MOST_SMALL_NODES


@dataclass(frozen=True, eq=False)
class Topology:
    unswitched: Grid
    switch_position: States
    circuit: Circuit
    circuit_nodes: Integers
    """The circuit's node for each node of the optimiser."""

    @cached_property
    def grid(self) -> Grid:
        return switched(self.unswitched, self.switch_position)

    @cached_property
    def live(self) -> Flags:
        """Whether an infeed reaches each node."""
        return np.asarray(self.circuit_nodes != DEAD)

    @cached_property
    def batch(self) -> BatchFlow:
        return BatchFlow(self.circuit, compiled=False)

    @cached_property
    def many_flows(self) -> BatchFlow:
        """The batch flow for some dozens of flows at a time, which is compiled on a large grid."""
        is_large = self.circuit.node_count > MOST_SMALL_NODES
        return BatchFlow(self.circuit, compiled=True) if is_large else self.batch

    def sites(self, nodes: Integers, mva: Complexes) -> Any:
        """Return a sparse matrix whose columns each inject these MVA at one of these nodes."""
        live = np.flatnonzero(self.live[nodes])
        cells = mva[live], (self.circuit_nodes[nodes[live]], live)
        return sparse.csr_array(cells, (self.circuit.node_count, len(nodes)))

    def on_circuit(self, by_node: Complexes) -> Complexes:
        """Move injections from the optimiser's nodes to the circuit's. Dead nodes lose theirs."""
        total = np.zeros(self.circuit.node_count, complex)
        used = np.flatnonzero(self.live & (by_node != 0))
        np.add.at(total, self.circuit_nodes[used], by_node[used])
        return total


class Topologies:
    """The grid in each planned position of its switches, alone and after each fault."""

    def __init__(self, grid: Grid, planned: Iterable[States], faults: Sequence[States]) -> None:
        self._builder = builder = CircuitBuilder(grid)
        switching = [(), *(fault for fault in faults if not builder.is_outage(fault))]
        positions = [
            on_top_of(plan, fault) for plan in dict.fromkeys(planned) for fault in switching
        ]
        circuits = {position: builder.circuit(position) for position in dict.fromkeys(positions)}
        bus_nodes = np.array([circuit.bus_nodes for circuit in circuits.values()])
        circuit_nodes, first_buses, node_of_bus = np.unique(
            bus_nodes, axis=1, return_index=True, return_inverse=True
        )
        self._first_buses = first_buses
        self._built = {
            position: Topology(grid, position, circuit, nodes)
            for (position, circuit), nodes in zip(circuits.items(), circuit_nodes, strict=True)
        }
        self.node_of = dict(zip(grid.table("bus").rows, node_of_bus.ravel().tolist(), strict=True))
        """The optimiser's node for each bus."""

    def shares_nodes(self, fault: States) -> bool:
        """Say whether the fault only takes branches out, so that the circuit keeps its nodes."""
        return self._builder.is_outage(fault)

    def of(self, planned: States, fault: States = ()) -> Topology:
        """A plain outage is derived anew each time, since thousands would not fit in memory."""
        position = on_top_of(planned, fault)
        if not fault or not self.shares_nodes(fault):
            return self._built[position]
        intact = self._built[planned]
        circuit = intact.circuit.without(self._builder.branch_rows(fault))
        return Topology(intact.unswitched, position, circuit, circuit.bus_nodes[self._first_buses])
