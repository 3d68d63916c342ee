"""A grid's limits as one numbered list.

Each branch's loading comes first, then each bus's lower voltage limit, then its upper one. Excess
over a limit is in points: percent of a rating, or percent of nominal voltage.
"""

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.grid.bands import voltage_bands
from flexclear.core.grid.limits import LOADING_TOLERANCE_PERCENT, Limits, ViolationKind
from flexclear.core.grid.model import Grid
from flexclear.core.powerflow.state import GridState, branch_keys

TOLERANCE = LOADING_TOLERANCE_PERCENT
"""The points of excess from which a limit counts as broken."""


class LimitList:
    def __init__(self, grid: Grid, stated: Limits) -> None:
        self.stated = stated
        self.branches, self.buses = branch_keys(grid), grid.table("bus").rows
        self.count = len(self.branches) + 2 * len(self.buses)
        self.undervoltages = len(self.branches) + np.arange(len(self.buses))
        self.least_pu, self.most_pu = voltage_bands(grid, stated)
        self.span: Floats = np.full(self.count, 100 * (stated.max_vm_pu - stated.min_vm_pu) / 2)
        """The headroom that each limit has on an idle grid."""
        self.span[: len(self.branches)] = stated.max_loading_percent

    def excess(self, solved: GridState) -> Floats:
        """Return the excess over each limit. What is not energised has infinite headroom."""
        overload = solved.loading_percent - self.stated.max_loading_percent
        below, above = self.least_pu - solved.vm_pu, solved.vm_pu - self.most_pu
        excess = np.concatenate([overload, 100 * below, 100 * above])
        return np.where(np.isnan(excess), -np.inf, excess)

    def identify(self, limit: int) -> tuple[ViolationKind, str, int]:
        """Return what breaking a limit is called, and the table and index of its element."""
        if limit < len(self.branches):
            return "overload", *self.branches[limit]
        is_upper, bus = divmod(limit - len(self.branches), len(self.buses))
        return "overvoltage" if is_upper else "undervoltage", "bus", self.buses[bus]
