"""The grid in each position of its switches.

Switching changes how buses are joined, so each topology has its own circuit with its own nodes. The
optimiser's nodes are the groups of buses that no topology separates, and are the same in all.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Integers
from flexclear.core.grid.model import Grid
from flexclear.core.grid.switching import States, switched
from flexclear.core.powerflow.batch import BatchFlow
from flexclear.core.powerflow.circuit import DEAD, Circuit, build_circuit


@dataclass(frozen=True, eq=False)
class Topology:
    grid: Grid
    circuit: Circuit
    circuit_nodes: Integers
    """The circuit's node for each node of the optimiser."""

    @cached_property
    def live(self) -> Flags:
        """Whether an infeed reaches each node."""
        return np.asarray(self.circuit_nodes != DEAD)

    @cached_property
    def batch(self) -> BatchFlow:
        return BatchFlow(self.circuit, compiled=False)

    def on_circuit(self, by_node: Complexes) -> Complexes:
        """Move injections from the optimiser's nodes to the circuit's. Dead nodes lose theirs."""
        total = np.zeros(self.circuit.node_count, complex)
        used = np.flatnonzero(self.live & (by_node != 0))
        np.add.at(total, self.circuit_nodes[used], by_node[used])
        return total


def build_topologies(
    grid: Grid, switch_positions: Iterable[States]
) -> tuple[dict[States, Topology], dict[int, int]]:
    """Return the topology of each position, and the optimiser's node for each bus."""
    grids = {position: switched(grid, position) for position in dict.fromkeys(switch_positions)}
    circuits = [build_circuit(switched_grid) for switched_grid in grids.values()]
    bus_nodes = np.array([circuit.bus_nodes for circuit in circuits])
    circuit_nodes, node_of_bus = np.unique(bus_nodes, axis=1, return_inverse=True)
    topologies = map(Topology, grids.values(), circuits, circuit_nodes)
    node_of = dict(zip(grid.table("bus").rows, node_of_bus.ravel().tolist(), strict=True))
    return dict(zip(grids, topologies, strict=True)), node_of
