"""What a power flow says about a grid in one period, and what is added to the schedule."""

from dataclasses import dataclass

from flexclear.core.arrays import Floats
from flexclear.core.grid.model import BRANCHES, Grid
from flexclear.core.grid.own_limits import rated_switches

FAR_FROM_COLLAPSE_PU = 0.75
"""Below this voltage, a start from another flow can end on the low-voltage solution."""


@dataclass(frozen=True)
class GridState:
    """NaN stands for a bus or branch that is not energised."""

    vm_pu: Floats
    """The voltages are in the order of the bus table."""
    loading_percent: Floats
    """The loadings are in the order of `branch_keys`."""
    flow_angles: Floats | None = None
    """These are the angles of the power into each branch's first end. Only pandapower has them."""


def branch_keys(grid: Grid) -> list[tuple[str, int]]:
    """List the table and index of every line, every transformer and every rated switch."""
    switches = [("switch", grid.table("switch").rows[at]) for at in rated_switches(grid)]
    return [(name, index) for name in BRANCHES for index in grid.table(name).rows] + switches
