"""The voltage band that holds at each bus."""

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault, refuse
from flexclear.core.grid.checks import is_number
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import Grid

_ENDS = "min_vm_pu", "max_vm_pu"


def own_bands(grid: Grid) -> list[list[float | None]]:
    """The lowest, then the highest voltages that the file gives, in the order of the bus table."""
    table = grid.table("bus")
    # A file that sets no limit has an empty cell or a zero.
    return [[pu if is_number(pu) and pu else None for pu in table.column(end)] for end in _ENDS]


def voltage_bands(grid: Grid, limits: Limits) -> tuple[Floats, Floats]:
    """The lowest and highest voltage, in the order of the bus table. An empty band is refused."""
    buses = grid.table("bus").rows
    stated = (
        np.array(own_bands(grid), float) if limits.bus_bands else np.full((2, len(buses)), np.nan)
    )
    low, high = np.fmax(stated[0], limits.min_vm_pu), np.fmin(stated[1], limits.max_vm_pu)
    refuse(
        Fault(
            field=f"bus {buses[at]}",
            message=f"no voltage is at least {low[at]:g} and at most {high[at]:g} pu",
        )
        for at in np.flatnonzero(low > high)
    )
    return low, high
