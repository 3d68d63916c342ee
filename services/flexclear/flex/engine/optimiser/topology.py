"""Each period's circuit and powers.

Switching changes how buses are joined, and so a circuit's nodes. The optimiser's own *nodes* are
the groups of buses that no period separates.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import INJECTION_SIGN
from flexclear.core.grid.switching import flags_by_period, switched
from flexclear.core.powerflow.batch import BatchFlow
from flexclear.core.powerflow.circuit import (
    DEAD,
    Circuit,
    build_circuit,
    element_powers,
    schedule_injections,
)
from flexclear.flex.engine.case import GridDay


@dataclass(frozen=True, eq=False)
class Topology:
    """The grid in one state of its switches."""

    grid: Grid
    circuit: Circuit
    circuit_nodes: Integers
    """By node of the optimiser."""

    @cached_property
    def live(self) -> Flags:
        return np.asarray(self.circuit_nodes != DEAD)

    @cached_property
    def batch(self) -> BatchFlow:
        return BatchFlow(self.circuit, compiled=False)

    def on_circuit(self, by_node: Complexes) -> Complexes:
        total = np.zeros(self.circuit.node_count, complex)
        used = np.flatnonzero(self.live & (by_node != 0))
        np.add.at(total, self.circuit_nodes[used], by_node[used])
        return total

    def by_node(self, on_circuit: Complexes) -> Complexes:
        """Along the last axis. Zero where no infeed reaches."""
        return np.asarray(on_circuit[..., self.circuit_nodes] * self.live)


@dataclass(frozen=True)
class Setting:
    """A grid and what is scheduled on it, by node of its circuit."""

    topology: Topology
    generation: Floats
    injection: Complexes

    def plus(self, by_node: Complexes) -> "Setting":
        return replace(self, injection=self.injection + self.topology.on_circuit(by_node))


@dataclass(frozen=True)
class DaySettings:
    node_of: dict[int, int]
    """By bus."""
    powers: dict[str, Complexes]
    """By table, each row's scheduled MVA by period, whether or not it is in service."""
    periods: list[Setting]
    """With earlier commitments."""


def day_settings(day: GridDay) -> DaySettings:
    count = day.horizon.period_count
    states = flags_by_period(day.switching, count)
    grids = {flags: switched(day.grid, flags) for flags in states}
    circuits = [build_circuit(grid) for grid in grids.values()]
    stacked = np.array([circuit.bus_nodes for circuit in circuits])
    groups, node_of_bus = np.unique(stacked, axis=1, return_inverse=True)
    node_of = dict(zip(day.grid.table("bus").rows, node_of_bus.ravel().tolist(), strict=True))
    powers = element_powers(day.grid, day.schedule, count)
    committed = np.zeros((count, groups.shape[1]), complex)
    for line in day.commitments:
        committed[line.period - 1, node_of[line.bus]] += complex(line.p_mw, line.q_mvar)
    settings = {}
    for (flags, grid), circuit, nodes in zip(grids.items(), circuits, groups, strict=True):
        periods = [period for period in range(count) if states[period] == flags]
        own = {name: powers[name][periods] for name in INJECTION_SIGN}
        topology, scheduled = (
            Topology(grid, circuit, nodes),
            schedule_injections(grid, circuit, own),
        )
        for at, period in enumerate(periods):
            setting = Setting(topology, scheduled.generation[at], scheduled.injection[at])
            settings[period] = setting.plus(committed[period])
    return DaySettings(node_of, powers, [settings[period] for period in range(count)])
