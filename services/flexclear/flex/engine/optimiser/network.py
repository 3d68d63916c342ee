"""The grid over a day, seen as a list of limits that injections push against.

Limits are numbered: each branch's loading, then each bus's lower voltage limit, then its upper one.
Excess over a limit is in points: percent of a rating, or percent of nominal voltage.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Direction, Need
from flexclear.core.grid.demand import fixed_demand
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, Violation, ViolationKind
from flexclear.core.powerflow.circuit import (
    DEAD,
    build_circuit,
    element_nodes,
    element_powers,
    schedule_injections,
)
from flexclear.core.powerflow.newton import OperatingPoint, solve_flow
from flexclear.core.powerflow.state import Complexes, Floats, Integers, branch_keys
from flexclear.flex.engine.case import GridDay

TOLERANCE = LOADING_TOLERANCE_PERCENT
HELPFUL = 0.05
"""The share of the best bus's effect from which a bus is said to help."""
SIGN: dict[Direction, int] = {"up": 1, "down": -1}
"""Of the injection that an activation causes."""


@dataclass(frozen=True)
class Flow:
    """One period's solved grid."""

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

    def __init__(self, day: GridDay) -> None:
        self.day = day
        self.period_count = day.horizon.period_count
        self.circuit = build_circuit(day.grid)
        self.buses = day.grid.table("bus").rows
        self.branches = branch_keys(day.grid)
        self.limit_count = len(self.branches) + 2 * len(self.buses)
        self.undervoltages = len(self.branches) + np.arange(len(self.buses))
        self.node_of = dict(zip(self.buses, self.circuit.bus_nodes.tolist(), strict=True))
        self.scheduled = schedule_injections(
            day.grid, self.circuit, day.schedule, self.period_count
        )
        self._names = {
            name: dict(zip(table.rows, table.column("name"), strict=True))
            for name, table in day.grid.tables.items()
        }
        nothing = np.zeros(self.circuit.node_count, complex)
        self.before = [self.flow(period, nothing) for period in range(self.period_count)]

    def flow(self, period: int, added: Complexes, near: Flow | None = None) -> Flow | None:
        """The AC flow with `added` on top of the schedule, or None if it diverges."""
        point = solve_flow(
            self.circuit,
            self.scheduled.generation[period],
            self.scheduled.injection[period] + added,
            near.point.voltage if near else None,
        )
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
        return Flow(added, point, np.where(np.isnan(excess), -np.inf, excess))

    def gradients(self, flow: Flow, limits: Integers) -> Complexes:
        """Points of excess per MW (real) and Mvar (imaginary), by sorted limit and node."""
        voltages = limits[limits >= len(self.branches)] - len(self.branches)
        branches = limits[: len(limits) - len(voltages)]
        rows = flow.point.sensitivities(branches, voltages % len(self.buses))
        rows[len(branches) :] *= np.where(voltages < len(self.buses), -100, 100)[:, None]
        return rows

    def relief(self, flow: Flow, limits: Integers | None = None) -> Complexes:
        """How an injection at each node relieves each limit, as a share of the best node.

        The limits are by default the broken ones.
        """
        rows = self.gradients(flow, flow.broken if limits is None else limits)
        best = np.abs(rows.real).max(axis=1, keepdims=True, initial=0.0)
        return np.asarray(-rows / np.where(best > 1e-9, best, np.inf))

    def surplus_mw(self, period: int) -> Floats:
        """What the schedule injects at each node."""
        return np.asarray(
            (self.scheduled.injection[period] + self.scheduled.generation[period]).real
        )

    def needs(
        self, period: int, flow: Flow | None, limits: Integers | None = None
    ) -> Iterator[Need]:
        """The buses that would help, by direction. Any might, where the flow diverged."""
        if flow is None:
            relief = np.zeros((1, self.circuit.node_count))
            relief[0, self.circuit.free_angles] = -1 if self.surplus_mw(period).sum() > 0 else 1
        else:
            relief = self.relief(flow, limits).real
        for direction, sign in SIGN.items():
            helps = np.max(sign * relief, axis=0, initial=0.0) >= HELPFUL
            buses = [bus for bus, node in self.node_of.items() if node != DEAD and helps[node]]
            if buses:
                yield Need(period=period + 1, direction=direction, buses=sorted(buses))

    def violations(self, flows: list[Flow | None]) -> list[Violation]:
        found = list(self._unsupplied())
        for period, flow in enumerate(flows, start=1):
            if flow is None:
                found.append(Violation(period=period, kind="diverged"))
            else:
                found += [self._violation(period, flow, limit) for limit in flow.broken]
        return sorted(found, key=lambda violation: violation.period)

    def identify(self, limit: int) -> tuple[ViolationKind, str, int]:
        """What breaking a limit is called, and the table and index of its element."""
        if limit < len(self.branches):
            return "overload", *self.branches[limit]
        upper, bus = divmod(limit - len(self.branches), len(self.buses))
        return "overvoltage" if upper else "undervoltage", "bus", self.buses[bus]

    def _violation(self, period: int, flow: Flow, limit: int) -> Violation:
        limits, state = self.day.limits, flow.point.state
        kind, element, index = self.identify(limit)
        if kind == "overload":
            value, bound = state.loading_percent[limit], limits.max_loading_percent
        else:
            value = state.vm_pu[(limit - len(self.branches)) % len(self.buses)]
            bound = limits.max_vm_pu if kind == "overvoltage" else limits.min_vm_pu
        return Violation(
            period=period,
            kind=kind,
            element=element,
            index=index,
            name=self.name(element, index),
            value=round(value, 7),
            limit=bound,
            size=round(abs(value - bound), 7),
            unit="pu" if element == "bus" else "percent",
        )

    def _unsupplied(self) -> Iterator[Violation]:
        grid, periods = self.day.grid, self.period_count
        demand = [
            (name, index, np.full(periods, mw))
            for name, index, bus, mw in fixed_demand(grid)
            if self.node_of[bus] == DEAD
        ]
        for name in ("load", "storage"):
            if len(cut_off := np.flatnonzero(element_nodes(grid, self.circuit, name) == DEAD)):
                powers = element_powers(grid, self.day.schedule, name, periods).real
                demand += [(name, grid.table(name).rows[row], powers[:, row]) for row in cut_off]
        for name, index, mw in demand:
            for period in np.flatnonzero(mw > 0):
                yield Violation(
                    period=period + 1,
                    kind="unsupplied",
                    element=name,
                    index=index,
                    name=self.name(name, index),
                    size=round(mw[period], 7),
                    unit="mw",
                )

    def name(self, element: str, index: int) -> str | None:
        name = self._names[element][index]
        return None if name is None else str(name)
