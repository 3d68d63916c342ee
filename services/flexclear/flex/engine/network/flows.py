"""The AC power flow of one operating state, and how an injection would move its limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.powerflow.circuit import DEAD
from flexclear.core.powerflow.newton import OperatingPoint, solve_flow
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.states import OperatingState

MANY_NODES = 400
"""Beyond so many nodes, substitution is faster than Newton's method, and threads pay."""
_LAST_STEP_PU = 1e-10
"""Substitution has converged once no voltage moves by more."""


@dataclass(frozen=True, eq=False)
class Flow:
    state: OperatingState
    added: Complexes
    """The MVA by node that are injected on top of the state's schedule."""
    point: OperatingPoint
    excess: Floats
    """The points by which each limit is passed. Negative excess is headroom."""

    @property
    def broken(self) -> Integers:
        return np.flatnonzero(self.excess > TOLERANCE)

    def gradients(self, limits: Integers, weights: Any = None) -> Complexes:
        """Return the points of excess per MW (real part) and per Mvar, by sorted limit and node.

        `weights` is a matrix with a column for each limit. The rows are then its weighted sums.
        """
        listed, nodes = self.state.limits, self.state.topology.circuit_nodes
        if not len(limits):
            return np.zeros((0, len(nodes)), complex)
        branches = limits[limits < len(listed.branches)]
        is_upper, buses = np.divmod(
            limits[len(branches) :] - len(listed.branches), len(listed.buses)
        )
        points = np.append(np.ones(len(branches)), np.where(is_upper, 100, -100))
        weights = sparse.eye(len(limits)) if weights is None else weights
        scale = sparse.csr_matrix(weights, dtype=float)
        scale.data *= points[scale.indices]
        gradients = self.point.sensitivities(branches, buses, scale, nodes)
        gradients[:, nodes == DEAD] = 0
        return gradients

    def representatives(self, limits: Integers) -> Integers:
        """Return these limits. On a large grid, keep of neighbouring voltages only the worst."""
        listed, circuit = self.state.limits, self.state.topology.circuit
        if circuit.node_count <= MANY_NODES or len(limits) < 2:
            return limits
        kept = [limits[limits < len(listed.branches)]]
        side, bus = np.divmod(limits - len(listed.branches), len(listed.buses))
        for on_side in (side == 0, side == 1):
            voltages, nodes = limits[on_side], circuit.bus_nodes[bus[on_side]]
            rank = 1 + np.argsort(np.argsort(self.excess[voltages].round(9), kind="stable"))
            rank_at_node = np.zeros(circuit.node_count, np.intp)
            np.maximum.at(rank_at_node, nodes, rank)
            neighbours = circuit.admittance
            worst_around = np.maximum.reduceat(
                rank_at_node[neighbours.indices], neighbours.indptr[:-1]
            )
            kept.append(voltages[rank >= worst_around[nodes]])
        return np.concatenate(kept)

    def relief(self, limits: Integers | None = None) -> Complexes:
        """Return how an injection relieves each limit at each node, as a share of the best node.

        The rows are the representatives of these limits, or by default of the broken ones.
        """
        gradients = self.gradients(self.representatives(self.broken if limits is None else limits))
        best = np.abs(gradients.real).max(axis=1, keepdims=True, initial=0.0)
        return np.asarray(-gradients / np.where(best > 1e-9, best, np.inf))

    def strain(self) -> Complexes:
        """Return how fast an injection at each node uses up headroom. Near limits weigh most."""
        limits = np.flatnonzero(np.isfinite(self.excess))
        span = self.state.limits.span[limits]
        # This is the gradient of a barrier, 1 / room², which is kept finite at and past a limit.
        room = np.maximum(-self.excess[limits] / span, 0.01)
        return np.asarray(self.gradients(limits, weights=[room**-3 / span])[0])


def run_flow(
    state: OperatingState, added: Complexes | None = None, near: Flow | None = None
) -> Flow | None:
    """Solve the state with `added` MVA by node, starting `near` another flow. None: it diverges."""
    topology = state.topology
    added = np.zeros(len(topology.circuit_nodes), complex) if added is None else added
    circuit, injection = topology.circuit, state.plus(added).injection
    start, point = near.point.voltage if near else None, None
    if circuit.node_count > MANY_NODES:
        first = circuit.start_voltage if start is None else start
        voltage, [has_converged] = topology.batch.voltages(
            state.generation[:, None], injection[:, None], first[:, None], _LAST_STEP_PU
        )
        point = OperatingPoint(circuit, injection, voltage[:, 0]) if has_converged else None
    point = point or solve_flow(circuit, state.generation, injection, start)
    return Flow(state, added, point, state.limits.excess(point.state)) if point else None


def along(per_mva: Complexes, mva: Complexes | complex) -> Floats:
    """Multiply gradients by injections cell by cell: MW by the real part, and Mvar by the other."""
    return np.asarray((per_mva * np.conj(mva)).real)
