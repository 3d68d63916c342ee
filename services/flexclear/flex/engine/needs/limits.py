"""The limits of one circuit over the year, as one numbered list.

Each branch's loading comes first, then each node's lower voltage limit, then its upper one. Excess
over a limit is in points: percent of a rating, or percent of nominal voltage.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.need_scans import LimitKind
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, Limits
from flexclear.core.powerflow.batch import States
from flexclear.core.powerflow.circuit import DEAD, Circuit
from flexclear.core.powerflow.newton import OperatingPoint
from flexclear.flex.engine.needs.seasons import Seasons

TOLERANCE = LOADING_TOLERANCE_PERCENT
"""A limit counts as broken from so many points of excess."""
_SAME_DECIMALS = 6
"""Neighbours whose excess agrees to so many decimals are equally bad."""


@dataclass(frozen=True)
class LimitName:
    kind: LimitKind
    element: str
    index: int


class YearLimits:
    def __init__(
        self, seasons: Seasons, circuit: Circuit, stated: Limits, is_faulted: bool
    ) -> None:
        self._seasons, self._circuit = seasons, circuit
        self._most = seasons.most_percent_after_a_fault if is_faulted else seasons.most_percent
        self._branch_count, self._node_count = len(seasons.branches), circuit.node_count
        self.count = self._branch_count + 2 * self._node_count
        with np.errstate(divide="ignore"):
            self._strictest = (self._most / seasons.scale).min(axis=1, keepdims=True)
        low, high = voltage_bands(seasons.grid, stated)
        # Of the buses that share a node, the first with the tightest limit stands for all.
        self._buses = np.array([self._tightest(-low), self._tightest(high)])
        self._bounds = np.where(
            circuit.is_bus, [low[self._buses[0]], high[self._buses[1]]], [[-np.inf], [np.inf]]
        )
        """Both are by side and node. The lower side comes first."""

    def name(self, limit: int) -> LimitName:
        if limit < self._branch_count:
            return LimitName("overload", *self._seasons.branches[limit])
        side, node = self._side_and_node(limit)
        bus = self._seasons.grid.table("bus").rows[self._buses[side, node]]
        return LimitName("overvoltage" if side else "undervoltage", "bus", bus)

    def bus_at(self, node: int) -> int:
        return self._seasons.grid.table("bus").rows[int(self._buses[0, node])]

    def own_nodes(self, limit: int) -> Integers:
        """Return the ends of a branch, or the node of a voltage."""
        if limit >= self._branch_count:
            return np.array([self._side_and_node(limit)[1]])
        return np.unique(self._circuit.branches.end_nodes[self._circuit.branch_ends[limit]])

    def value_and_bound(self, limit: int, period: int, excess: float) -> tuple[float, float]:
        if limit < self._branch_count:
            bound = float(self._most[limit, self._seasons.of_period[period]])
            return round(bound + excess, 4), bound
        side, node = self._side_and_node(limit)
        bound = float(self._bounds[side, node])
        return round(bound + (excess if side else -excess) / 100, 6), bound

    def excess(self, limit: int, solved: States, periods: Integers) -> Floats:
        """Return one limit's excess in each flow. It is NaN where the flow has no solution."""
        if limit < self._branch_count:
            return np.asarray(self._overloads(np.array([limit]), solved, periods)[0])
        side, node = self._side_and_node(limit)
        return np.asarray((100 if side else -100) * (solved.vm_pu[node] - self._bounds[side, node]))

    def near_or_broken(
        self, solved: States, periods: Integers
    ) -> Iterator[tuple[Integers, Floats]]:
        """For each kind, yield the limits that may be broken, and their excess by flow."""
        branches = _rows_with_any(solved.loading_percent > self._strictest)
        yield branches, self._overloads(branches, solved, periods)
        (low, high), first = self._bounds[:, :, None], self._branch_count
        nodes = _rows_with_any(solved.vm_pu < low)
        yield first + nodes, 100 * (low[nodes] - solved.vm_pu[nodes])
        nodes = _rows_with_any(solved.vm_pu > high)
        yield first + self._node_count + nodes, 100 * (solved.vm_pu[nodes] - high[nodes])

    def leading(self, limits: Integers, excess: Floats) -> Integers:
        """Of limits of one kind, keep the broken branches, and voltages that no neighbour beats."""
        leads = excess > TOLERANCE
        if len(limits) > 1 and limits[0] >= self._branch_count:
            row_of = np.full(self._node_count, len(limits))
            row_of[(limits - self._branch_count) % self._node_count] = np.arange(len(limits))
            branches = self._circuit.branches
            pairs = np.sort(row_of[branches.nodes[branches.admittances[:, 0, 1] != 0]], axis=1)
            first, second = pairs[(pairs[:, 1] < len(limits)) & (pairs[:, 0] != pairs[:, 1])].T
            points = excess.round(_SAME_DECIMALS)
            beaten = np.where(points[first] < points[second], first[:, None], second[:, None])
            np.put_along_axis(leads, beaten, False, axis=0)
        return np.asarray(limits[leads.any(axis=1)])

    def gradient(self, limit: int, point: OperatingPoint) -> Floats:
        """Return the points of excess that a MW injected at each node adds."""
        nothing = np.zeros(0, np.intp)
        if limit < self._branch_count:
            return np.asarray(point.sensitivities(np.array([limit]), nothing)[0].real)
        side, node = self._side_and_node(limit)
        per_mw = point.sensitivities(nothing, self._buses[side, [node]])[0].real
        return np.asarray((100 if side else -100) * per_mw)

    def season_scale(self, limit: int, period: int) -> float:
        """Return the factor from the circuit's points, in which `gradient` is, to the period's."""
        if limit >= self._branch_count:
            return 1.0
        return float(self._seasons.scale[limit, self._seasons.of_period[period]])

    def _overloads(self, branches: Integers, solved: States, periods: Integers) -> Floats:
        cells = branches[:, None], self._seasons.of_period[periods]
        loading = solved.loading_percent[branches] * self._seasons.scale[cells]
        return np.asarray(loading - self._most[cells])

    def _side_and_node(self, limit: int) -> tuple[int, int]:
        return divmod(limit - self._branch_count, self._node_count)

    def _tightest(self, bounds: Floats) -> Integers:
        """Return for each node the position of its bus with the least bound."""
        nodes, found = self._circuit.bus_nodes, np.zeros(self._node_count, np.intp)
        order = np.argsort(bounds, kind="stable")
        order = order[nodes[order] != DEAD]
        live, first = np.unique(nodes[order], return_index=True)
        found[live] = order[first]
        return found


def _rows_with_any(flags: Flags) -> Integers:
    return np.flatnonzero(flags.any(axis=1)) if flags.any() else np.zeros(0, np.intp)
