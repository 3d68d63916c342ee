"""The grid over a day, seen as a list of limits that injections push against.

Limits are numbered: each branch's loading, then each bus's lower voltage limit, then its upper one.
Excess over a limit is in points: percent of a rating, or percent of nominal voltage.
"""

import copy
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from scipy import sparse

from flexclear.contracts.flex.clearing import LEAST_EFFECT, Direction, Need
from flexclear.core.arrays import Complexes, Floats, Integers
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, ViolationKind
from flexclear.core.powerflow.circuit import DEAD
from flexclear.core.powerflow.newton import OperatingPoint, solve_flow
from flexclear.core.powerflow.state import branch_keys
from flexclear.core.threads import on_all_cores
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.optimiser.topology import Setting, Topology, day_settings

TOLERANCE = LOADING_TOLERANCE_PERCENT
SIGN: dict[Direction, int] = {"up": 1, "down": -1}
"""Of the injection that an activation causes."""

MOST_SMALL_NODES = 400
_LAST_STEP_PU = 1e-10

ResultT = TypeVar("ResultT")


@dataclass(frozen=True)
class Flow:
    """One period's solved grid."""

    topology: Topology
    added: Complexes
    """MVA by node, on top of the schedule."""
    point: OperatingPoint
    excess: Floats
    """By limit. Negative is headroom."""

    @property
    def broken(self) -> Integers:
        return np.flatnonzero(self.excess > TOLERANCE)


class Network:
    """Periods count from 0 here, and from 1 in what is reported."""

    def __init__(self, day: GridDay, firm_periods: Collection[int] | None = None) -> None:
        self.day = day
        self.buses = day.grid.table("bus").rows
        self.branches = branch_keys(day.grid)
        self.limit_count = len(self.branches) + 2 * len(self.buses)
        self.undervoltages = len(self.branches) + np.arange(len(self.buses))
        scheduled = day_settings(day)
        self.node_of, self.powers = scheduled.node_of, scheduled.powers
        self.node_count = max(self.node_of.values()) + 1
        self.is_large = self.node_count > MOST_SMALL_NODES
        """Then it pays to leave out limits that are unlikely to matter, until they do."""
        limits = day.limits
        self.least_pu, self.most_pu = voltage_bands(day.grid, limits)
        self.span = np.full(self.limit_count, 100 * (limits.max_vm_pu - limits.min_vm_pu) / 2)
        """By limit, its headroom on an idle grid."""
        self.span[: len(self.branches)] = limits.max_loading_percent
        self._load(scheduled.periods, day.first_period - 1)
        if firm_periods is not None:
            self.firm &= {period - 1 for period in firm_periods}

    def _load(self, settings: Sequence[Setting], first: int) -> None:
        self.settings, self.period_count = settings, len(settings)
        self.coming = range(first, self.period_count)
        self.firm = set(self.coming)
        """The periods whose congestion is to be removed. Elsewhere it only must not grow."""
        nothing = np.zeros(self.node_count, complex)
        self.before = self.each(lambda period: self.flow(period, nothing), range(len(settings)))

    def each(self, work: Callable[[int], ResultT], periods: Iterable[int]) -> list[ResultT]:
        return list((on_all_cores if self.is_large else map)(work, periods))

    def under(self, settings: Sequence[Setting], firm_every: int = 1) -> Self:
        """The same grid with these in place of the day's periods."""
        other = copy.copy(self)
        other._load(settings, 0)
        other.firm = set(other.coming[::firm_every])
        return other

    def congested_periods(self) -> set[int]:
        """The firm periods that the schedule congests, counted from 1."""
        flows = {period + 1: self.before[period] for period in self.firm}
        return {period for period, flow in flows.items() if flow is None or len(flow.broken)}

    def is_live(self, period: int, bus: int) -> bool:
        return bool(self.settings[period].topology.live[self.node_of[bus]])

    def flow(self, period: int, added: Complexes, near: Flow | None = None) -> Flow | None:
        """The AC flow with `added` on top of the schedule, or None if it diverges."""
        setting = self.settings[period].plus(added)
        circuit, start = setting.topology.circuit, near.point.voltage if near else None
        point = self._by_substitution(setting, start) if self.is_large else None
        point = point or solve_flow(circuit, setting.generation, setting.injection, start)
        if point is None:
            return None
        limits, state = self.day.limits, point.state
        excess = np.concatenate(
            [
                state.loading_percent - limits.max_loading_percent,
                100 * (self.least_pu - state.vm_pu),
                100 * (state.vm_pu - self.most_pu),
            ]
        )
        return Flow(setting.topology, added, point, np.where(np.isnan(excess), -np.inf, excess))

    def _by_substitution(self, setting: Setting, start: Complexes | None) -> OperatingPoint | None:
        """Several times faster than Newton's method, but it may not settle."""
        circuit = setting.topology.circuit
        start = circuit.start_voltage if start is None else start
        voltage, [settled] = setting.topology.batch.voltages(
            setting.generation[:, None], setting.injection[:, None], start[:, None], _LAST_STEP_PU
        )
        return OperatingPoint(circuit, setting.injection, voltage[:, 0]) if settled else None

    def gradients(
        self, flow: Flow, limits: Integers, nodes: Integers | None = None, mix: Any = None
    ) -> Complexes:
        """Points of excess per MW (real) and Mvar (imaginary), by sorted limit and node.

        With `mix`, a matrix with a column for each limit, the rows are weighted sums instead.
        """
        voltages = limits[limits >= len(self.branches)] - len(self.branches)
        branches = limits[: len(limits) - len(voltages)]
        points = np.append(np.ones(len(branches)), np.where(voltages < len(self.buses), -100, 100))
        scale = sparse.diags(points, format="csr")
        scale = scale if mix is None else sparse.csr_matrix(mix) @ scale
        where = flow.topology.circuit_nodes[slice(None) if nodes is None else nodes]
        rows = flow.point.sensitivities(branches, voltages % len(self.buses), scale, where)
        rows[:, where == DEAD] = 0
        return rows

    def leading(self, flow: Flow, limits: Integers) -> Integers:
        """On a large grid, a voltage limit is left out if a neighbour's is among them and worse."""
        if not self.is_large or len(limits) < 2:
            return limits
        circuit, kept = flow.topology.circuit, [limits[limits < len(self.branches)]]
        side, bus = np.divmod(limits - len(self.branches), len(self.buses))
        for chosen in (side == 0, side == 1):
            own, nodes = limits[chosen], circuit.bus_nodes[bus[chosen]]
            rank = 1 + np.argsort(np.argsort(flow.excess[own].round(9), kind="stable"))
            by_node = np.zeros(circuit.node_count, np.intp)
            np.maximum.at(by_node, nodes, rank)
            around = np.maximum.reduceat(
                by_node[circuit.admittance.indices], circuit.admittance.indptr[:-1]
            )
            kept.append(own[rank >= around[nodes]])
        return np.concatenate(kept)

    def strain(self, flow: Flow) -> Complexes:
        """By node, how fast an injection uses up headroom. The nearest limits weigh most."""
        limits = np.flatnonzero(np.isfinite(flow.excess))
        room = np.maximum(-flow.excess[limits] / self.span[limits], 0.01)
        return np.asarray(self.gradients(flow, limits, mix=[room**-3 / self.span[limits]])[0])

    def relief(self, flow: Flow, limits: Integers | None = None) -> Complexes:
        """How an injection at each node relieves each leading limit, as a share of the best node.

        The limits are by default the broken ones.
        """
        rows = self.gradients(flow, self.leading(flow, flow.broken if limits is None else limits))
        best = np.abs(rows.real).max(axis=1, keepdims=True, initial=0.0)
        return np.asarray(-rows / np.where(best > 1e-9, best, np.inf))

    def surplus_mw(self, period: int) -> Floats:
        """What the schedule injects at each node."""
        setting = self.settings[period]
        return setting.topology.by_node(setting.injection + setting.generation).real

    def needs(
        self, period: int, flow: Flow | None, limits: Integers | None = None
    ) -> Iterator[Need]:
        """The buses that would help, by direction. Any might, where the flow diverged."""
        if flow is None:
            topology = self.settings[period].topology
            relief = np.isin([topology.circuit_nodes], topology.circuit.free_angles) * 1.0
            relief *= -1 if self.surplus_mw(period).sum() > 0 else 1
        else:
            relief = self.relief(flow, limits).real
        for direction, sign in SIGN.items():
            helps = np.max(sign * relief, axis=0, initial=0.0) >= LEAST_EFFECT
            buses = [bus for bus, node in self.node_of.items() if helps[node]]
            if buses:
                yield Need(period=period + 1, direction=direction, buses=sorted(buses))

    def identify(self, limit: int) -> tuple[ViolationKind, str, int]:
        """What breaking a limit is called, and the table and index of its element."""
        if limit < len(self.branches):
            return "overload", *self.branches[limit]
        upper, bus = divmod(limit - len(self.branches), len(self.buses))
        return "overvoltage" if upper else "undervoltage", "bus", self.buses[bus]
