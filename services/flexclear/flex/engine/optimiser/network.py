"""The grid over a day, seen as a list of limits that injections push against.

Limits are numbered: each branch's loading, then each bus's lower voltage limit, then its upper one.
Excess over a limit is in points: percent of a rating, or percent of nominal voltage.
"""

import copy
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from flexclear.contracts.flex.clearing import Direction, Need
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, ViolationKind
from flexclear.core.powerflow.newton import OperatingPoint, solve_flow
from flexclear.core.powerflow.state import Complexes, Floats, Integers, branch_keys
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.optimiser.topology import Setting, Topology, day_settings

TOLERANCE = LOADING_TOLERANCE_PERCENT
HELPFUL = 0.05
"""The share of the best bus's effect from which a bus is said to help."""
SIGN: dict[Direction, int] = {"up": 1, "down": -1}
"""Of the injection that an activation causes."""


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
        self._load(scheduled.periods, day.first_period - 1)
        if firm_periods is not None:
            self.firm &= {period - 1 for period in firm_periods}

    def _load(self, settings: Sequence[Setting], first: int) -> None:
        self.settings, self.period_count = settings, len(settings)
        self.coming = range(first, self.period_count)
        self.firm = set(self.coming)
        """The periods whose congestion is to be removed. Elsewhere it only must not grow."""
        nothing = np.zeros(self.node_count, complex)
        self.before = [self.flow(period, nothing) for period in range(self.period_count)]

    def under(self, settings: Sequence[Setting]) -> Self:
        """The same grid with these in place of the day's periods."""
        other = copy.copy(self)
        other._load(settings, 0)
        return other

    def is_live(self, period: int, bus: int) -> bool:
        return bool(self.settings[period].topology.live[self.node_of[bus]])

    def flow(self, period: int, added: Complexes, near: Flow | None = None) -> Flow | None:
        """The AC flow with `added` on top of the schedule, or None if it diverges."""
        setting = self.settings[period].plus(added)
        start = near.point.voltage if near else None
        point = solve_flow(setting.topology.circuit, setting.generation, setting.injection, start)
        if point is None:
            return None
        limits, state = self.day.limits, point.state
        excess = np.concatenate(
            [
                state.loading_percent - limits.max_loading_percent,
                100 * (limits.min_vm_pu - state.vm_pu),
                100 * (state.vm_pu - limits.max_vm_pu),
            ]
        )
        return Flow(setting.topology, added, point, np.where(np.isnan(excess), -np.inf, excess))

    def gradients(self, flow: Flow, limits: Integers) -> Complexes:
        """Points of excess per MW (real) and Mvar (imaginary), by sorted limit and node."""
        voltages = limits[limits >= len(self.branches)] - len(self.branches)
        branches = limits[: len(limits) - len(voltages)]
        rows = flow.point.sensitivities(branches, voltages % len(self.buses))
        rows[len(branches) :] *= np.where(voltages < len(self.buses), -100, 100)[:, None]
        return flow.topology.by_node(rows)

    def relief(self, flow: Flow, limits: Integers | None = None) -> Complexes:
        """How an injection at each node relieves each limit, as a share of the best node.

        The limits are by default the broken ones.
        """
        rows = self.gradients(flow, flow.broken if limits is None else limits)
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
            helps = np.max(sign * relief, axis=0, initial=0.0) >= HELPFUL
            buses = [bus for bus, node in self.node_of.items() if helps[node]]
            if buses:
                yield Need(period=period + 1, direction=direction, buses=sorted(buses))

    def identify(self, limit: int) -> tuple[ViolationKind, str, int]:
        """What breaking a limit is called, and the table and index of its element."""
        if limit < len(self.branches):
            return "overload", *self.branches[limit]
        upper, bus = divmod(limit - len(self.branches), len(self.buses))
        return "overvoltage" if upper else "undervoltage", "bus", self.buses[bus]
