"""The AC power flow of one operating state, and how an injection would move its limits."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.powerflow.circuit import DEAD
from flexclear.core.powerflow.controlled import controlled_flow
from flexclear.core.powerflow.newton import MOST_SMALL_NODES, OperatingPoint
from flexclear.core.powerflow.tap_control import Path
from flexclear.flex.engine.network.freedom import Freedom
from flexclear.flex.engine.network.limits import EDGE_POINTS_PER_PU, TOLERANCE
from flexclear.flex.engine.network.splits import DivergedError, SplitSearch
from flexclear.flex.engine.network.states import OperatingState

_MOST_STRAINED = 2000
"""The strain counts so many of the nearest limits."""
_LAST_STEP_PU = 1e-10
"""Substitution has converged once no voltage moves by more."""


@dataclass(frozen=True, eq=False)
class Flow:
    """If aggregators have a choice, `point` is the even split's and `excess` each limit's worst."""

    state: OperatingState
    added: Complexes
    """The MVA by place that are injected on top of the state's schedule."""
    point: OperatingPoint
    excess: Floats
    """The points by which each limit is passed. Negative excess is headroom."""
    is_pinned: bool = False
    """Whether the taps were made to take their path. Flows that start near it take the same."""
    worst_points: Mapping[int, OperatingPoint] = field(default_factory=dict)
    """By limit, the flow of its worst split, if the limit comes near."""

    @property
    def path(self) -> Path | None:
        """The way that the tap controllers took, if the grid has any."""
        return self.point.settling.path if self.point.settling else None

    @property
    def broken(self) -> Integers:
        return np.flatnonzero(self.excess > TOLERANCE)

    @cached_property
    def freedom(self) -> Freedom | None:
        """What the aggregators may choose, with all that is added."""
        freedom = self.state.freedom
        return freedom and freedom.plus(self.added[self.state.node_count :])

    def gradients(self, limits: Integers, weights: Any = None) -> Complexes:
        """Return the points of excess per MW (real part) and per Mvar, by sorted limit and place.

        `weights` is a matrix with a column for each limit. The rows are then its weighted sums.
        """
        by_node = self.at_nodes(limits, weights)
        if self.freedom is None:
            return by_node
        return np.hstack([by_node, self.freedom.worst_gradients(by_node)])

    def mean_gradients(self, limits: Integers) -> Complexes:
        """Return the same, but give a portfolio the mean of its members and not the worst."""
        by_node = self.at_nodes(limits)
        if self.freedom is None:
            return by_node
        return np.hstack([by_node, self.freedom.mean_gradients(by_node)])

    def at_nodes(self, limits: Integers, weights: Any = None) -> Complexes:
        """Return the gradients at the nodes alone, each in the flow of its limit's worst split."""
        if not self.worst_points or not len(limits):
            return self._at_point(limits, weights)
        points = [self.worst_points.get(limit, self.point) for limit in limits.tolist()]
        mix = None if weights is None else sparse.csc_matrix(weights)
        found = np.zeros(
            (len(limits) if mix is None else mix.shape[0], self.state.node_count), complex
        )
        for point in {id(point): point for point in points}.values():
            rows, flow = np.flatnonzero([at is point for at in points]), replace(self, point=point)
            if mix is None:
                found[rows] = flow._at_point(limits[rows], None)
            else:
                found += flow._at_point(limits[rows], mix[:, rows])
        return found

    def _at_point(self, limits: Integers, weights: Any) -> Complexes:
        listed, nodes = self.state.limits, self.state.topology.circuit_nodes
        if not len(limits):
            return np.zeros((0, len(nodes)), complex)
        first_bus, first_edge = np.searchsorted(limits, [len(listed.branches), listed.first_edge])
        is_upper, buses = np.divmod(
            limits[first_bus:first_edge] - len(listed.branches), len(listed.buses)
        )
        points = np.ones(len(limits))
        points[first_bus:first_edge] = np.where(is_upper, 100, -100)
        weights = sparse.eye(len(limits)) if weights is None else weights
        scale = sparse.csr_matrix(weights, dtype=float)
        scale.data *= points[scale.indices]
        of_limits = scale if first_edge == len(limits) else scale[:, :first_edge]
        gradients = self.point.sensitivities(limits[:first_bus], buses, of_limits, nodes)
        if first_edge < len(limits):
            gradients += scale[:, first_edge:] @ self._edge_gradients(limits[first_edge:])
        gradients[:, nodes == DEAD] = 0
        return gradients

    def _edge_gradients(self, edges: Integers) -> Complexes:
        """An edge is reached as the controller's voltage moves while its tap does not."""
        topology, unregulated = self.state.topology, replace(self.point, regulation=None)
        taps = topology.circuit.taps
        assert taps is not None
        is_upper, controllers = np.divmod(edges - self.state.limits.first_edge, len(taps.bus))
        per_mva = unregulated.sensitivities(
            edges[:0], taps.bus[controllers], None, topology.circuit_nodes
        )
        return np.asarray(per_mva * EDGE_POINTS_PER_PU * np.where(is_upper, 1, -1)[:, None])

    def representatives(self, limits: Integers, excess: Floats | None = None) -> Integers:
        """Return these limits. On a large grid, keep of neighbouring voltages only the worst."""
        listed, circuit = self.state.limits, self.state.topology.circuit
        if circuit.node_count <= MOST_SMALL_NODES or len(limits) < 2:
            return limits
        excess = self.excess if excess is None else excess
        kept = [limits[limits < len(listed.branches)]]
        side, bus = np.divmod(limits - len(listed.branches), len(listed.buses))
        for on_side in (side == 0, side == 1):
            voltages, nodes = limits[on_side], circuit.bus_nodes[bus[on_side]]
            rank = 1 + np.argsort(np.argsort(excess[voltages].round(9), kind="stable"))
            rank_at_node = np.zeros(circuit.node_count, np.intp)
            np.maximum.at(rank_at_node, nodes, rank)
            neighbours = circuit.admittance
            worst_around = np.maximum.reduceat(
                rank_at_node[neighbours.indices], neighbours.indptr[:-1]
            )
            kept.append(voltages[rank >= worst_around[nodes]])
        return np.concatenate([*kept, limits[side > 1]])

    def relief(self, limits: Integers | None = None) -> Complexes:
        """Return how an injection relieves each limit at each place, as a share of the best node.

        The rows are the representatives of these limits, or by default of the broken ones.
        """
        chosen = self.representatives(self.broken if limits is None else limits)
        gradients = self.mean_gradients(chosen)
        best = np.abs(gradients.real).max(axis=1, keepdims=True, initial=0.0)
        return np.asarray(-gradients / np.where(best > 1e-9, best, np.inf))

    def strain(self) -> Complexes:
        """Return how fast an injection at each node uses up headroom. Near limits weigh most."""
        limits = np.flatnonzero(np.isfinite(self.excess))
        span = self.state.limits.span[limits]
        # This is the gradient of a barrier, 1 / room², which is kept finite at and past a limit.
        room = np.maximum(-self.excess[limits] / span, 0.01)
        nearest = np.sort(np.argsort(room, kind="stable")[:_MOST_STRAINED])
        weights = (room**-3 / span)[nearest]
        return np.asarray(self.gradients(limits[nearest], weights=[weights])[0])


def run_flow(
    state: OperatingState,
    added: Complexes | None = None,
    near: Flow | None = None,
    path: Path | None = None,
) -> Flow | None:
    """Solve the state with `added` MVA by place, starting `near` another flow.

    With a `path`, the taps are pinned to it. None means that the flow diverges, for any split.
    """
    loaded = state if added is None else state.plus(added)
    added = np.broadcast_to(0j, state.place_count) if added is None else added
    path = path or (near.path if near and near.is_pinned else None)
    even = _solved(state, added, loaded.even_injection, near, path)
    if even is None or loaded.choice is None:
        return even
    # Earlier commitments may step a tap by themselves, which no purchase should be made to undo.
    search = _searched(loaded, even, None if state.choice else path)
    return replace(even, excess=search.excess, worst_points=search.points) if search else None


def worst_splits(state: OperatingState, near: Flow | None) -> list[Complexes]:
    """Return the MVA by node of the splits that are the worst for the limits that come near."""
    nothing, choice = np.broadcast_to(0j, state.place_count), state.choice
    even = _solved(state, nothing, state.even_injection, near, None)
    if choice is None or even is None or (search := _searched(state, even, None)) is None:
        return []
    worst_first = sorted(search.splits, key=lambda limit: -search.excess[limit])
    splits = {search.splits[limit].tobytes(): search.splits[limit] for limit in worst_first}
    return [choice.injected(split, state.node_count) for split in splits.values()]


def reach_in(state: OperatingState) -> Floats:
    """Return a bound on the points by which any split moves each limit from the even one."""
    topology, reach = state.topology, state.reach
    assert reach is not None
    assert state.freedom is not None
    if not reach.knows(topology):
        nothing = np.broadcast_to(0j, state.place_count)
        if (even := _solved(state, nothing, state.even_injection, None, None)) is None:
            return np.full(state.limits.count, 1e9)
        reach.learn(topology, state.limits, even.at_nodes)
    return reach.points(topology, state.limits, state.freedom)


def _searched(state: OperatingState, even: Flow, path: Path | None) -> SplitSearch | None:
    def solve(by_node: Complexes) -> Flow | None:
        injection = state.injection + state.topology.on_circuit(by_node)
        return _solved(state, even.added, injection, even, path)

    assert state.choice is not None
    search = SplitSearch(state, state.choice, solve)
    try:
        search.run(even, may_batch=path is None)
    except DivergedError:
        return None
    return search


def _solved(
    state: OperatingState,
    added: Complexes,
    injection: Complexes,
    near: Flow | None,
    path: Path | None,
) -> Flow | None:
    topology, generation = state.topology, state.generation

    def by_substitution(positions: Floats | None, start: Complexes) -> Complexes | None:
        if topology.circuit.node_count <= MOST_SMALL_NODES:
            return None
        return topology.batch.kernel.voltage(generation, injection, start, positions, _LAST_STEP_PU)

    start = near.point.voltage if near else None
    point = controlled_flow(topology.circuit, generation, injection, start, by_substitution, path)
    if point is None:
        return None
    solved = point.circuit.state(point.voltage)  # `point.state` would keep it in memory.
    excess = state.limits.excess(solved, point.settling if path else None)
    return Flow(state, added, point, excess, is_pinned=path is not None)


def along(per_mva: Complexes, mva: Complexes | complex) -> Floats:
    """Multiply gradients by injections cell by cell: MW by the real part, and Mvar by the other."""
    return np.asarray((per_mva * np.conj(mva)).real)


def period_voltages(flows: Mapping[OperatingState, Flow | None]) -> dict[int, Complexes]:
    """Return the intact grid's voltages by period, from which the verifier converges sooner."""
    return {
        state.period: flow.point.voltage
        for state, flow in flows.items()
        if flow and not state.contingency and state.scenario is None
    }
