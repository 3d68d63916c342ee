"""What a power flow says about a grid in one period, and what is added to the schedule."""

from dataclasses import dataclass

from flexclear.core.arrays import Floats
from flexclear.core.grid.model import BRANCHES, Grid

FAR_FROM_COLLAPSE_PU = 0.75
"""Below it, a start from another flow can end on the low-voltage solution."""


@dataclass(frozen=True)
class GridState:
    """NaN stands for a bus or branch that is not energised."""

    vm_pu: Floats
    """In the order of the bus table."""
    loading_percent: Floats
    """In the order of `branch_keys`."""
    flow_angles: Floats | None = None
    """Of the complex power that enters each branch at its first end. Only pandapower gives them."""


def branch_keys(grid: Grid) -> list[tuple[str, int]]:
    """The table and index of every line, then of every transformer."""
    return [(name, index) for name in BRANCHES for index in grid.table(name).rows]
