"""A grid's limits as one numbered list.

Each branch's loading comes first, then each bus's lower voltage limit, then its upper one. Excess
over a limit is in points: percent of a rating, or percent of nominal voltage.

After these come two *edges* for each tap controller: the voltages below and above which its tap
would move otherwise. They count only in a flow whose taps are pinned to one path.
"""

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, Limits, ViolationKind
from flexclear.core.grid.model import Grid
from flexclear.core.grid.own_limits import loading_limits
from flexclear.core.powerflow.batch import States
from flexclear.core.powerflow.circuit import DEAD, Circuit
from flexclear.core.powerflow.state import GridState, branch_keys
from flexclear.core.powerflow.tap_control import Settling

TOLERANCE = LOADING_TOLERANCE_PERCENT
"""The points of excess from which a limit counts as broken."""

EDGE_POINTS_PER_PU = 500.0
_EDGE_MARGIN_POINTS = TOLERANCE / 2
"""A purchase stays a millionth of a pu inside an edge, so that every power flow program agrees."""


class LimitList:
    def __init__(self, grid: Grid, ordinary: Limits, after_fault: Limits | None = None) -> None:
        self.stated = stated = after_fault or ordinary
        self.branches, self.buses = branch_keys(grid), grid.table("bus").rows
        self.first_edge = len(self.branches) + 2 * len(self.buses)
        self.count = self.first_edge + 2 * len(grid.tap_controllers)
        self.undervoltages = len(self.branches) + np.arange(len(self.buses))
        self.most_percent = loading_limits(grid, ordinary, after_fault)
        self.least_pu, self.most_pu = voltage_bands(grid, stated)
        self.span: Floats = np.full(self.count, 100 * (stated.max_vm_pu - stated.min_vm_pu) / 2)
        """The headroom that each limit has on an idle grid."""
        self.span[: len(self.branches)] = self.most_percent

    def excess(self, solved: GridState, pinned: Settling | None = None) -> Floats:
        """Return the excess over each limit. What is not energised has infinite headroom."""
        excess = self.excess_of(solved.loading_percent, solved.vm_pu, solved.vm_pu)
        if pinned:
            room_pu = np.append(pinned.room_down_pu, pinned.room_up_pu)
            excess[self.first_edge :] = _EDGE_MARGIN_POINTS - EDGE_POINTS_PER_PU * room_pu
        return excess

    def excess_of(self, loading_percent: Floats, lowest_pu: Floats, highest_pu: Floats) -> Floats:
        below, above = self.least_pu - lowest_pu, highest_pu - self.most_pu
        edges = np.full(self.count - self.first_edge, -np.inf)
        parts = [loading_percent - self.most_percent, 100 * below, 100 * above, edges]
        return np.asarray(np.fmax(np.concatenate(parts), -np.inf))

    def excess_of_flows(self, solved: States, circuit: Circuit) -> Floats:
        """Return the excess by limit and by flow of a batch."""
        branches, buses = len(self.branches), len(self.buses)
        excess = np.full((self.count, len(solved.converged)), -np.inf)
        excess[:branches] = solved.loading_percent - self.most_percent[:, None]
        live = np.flatnonzero(circuit.bus_nodes != DEAD)
        vm_pu = solved.vm_pu[circuit.bus_nodes[live]]
        excess[branches + live] = 100 * (self.least_pu[live, None] - vm_pu)
        excess[branches + buses + live] = 100 * (vm_pu - self.most_pu[live, None])
        return np.asarray(np.fmax(excess, -np.inf))

    def identify(self, limit: int) -> tuple[ViolationKind, str, int]:
        """Return what breaking a limit is called, and the table and index of its element."""
        if limit < len(self.branches):
            return "overload", *self.branches[limit]
        is_upper, bus = divmod(limit - len(self.branches), len(self.buses))
        return "overvoltage" if is_upper else "undervoltage", "bus", self.buses[bus]

    def value_and_bound(self, limit: int, excess: float) -> tuple[float, float]:
        """Return the loading or the voltage that has this excess, and the limit itself."""
        if limit < len(self.branches):
            return (bound := float(self.most_percent[limit])) + excess, bound
        is_upper, bus = divmod(limit - len(self.branches), len(self.buses))
        bound = float((self.most_pu if is_upper else self.least_pu)[bus])
        return bound + (excess if is_upper else -excess) / 100, bound
