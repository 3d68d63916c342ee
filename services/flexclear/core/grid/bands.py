"""The voltage band that holds at each bus."""

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault, refuse
from flexclear.core.grid.checks import is_number
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import Grid

_ENDS = "min_vm_pu", "max_vm_pu"


def stated_bands(grid: Grid) -> list[list[float | None]]:
    """Return the lowest and then the highest voltages that the file gives, by bus."""
    table = grid.table("bus")
    # A file that sets no limit has an empty cell or a zero.
    return [[pu if is_number(pu) and pu else None for pu in table.column(end)] for end in _ENDS]


def voltage_bands(grid: Grid, limits: Limits) -> tuple[Floats, Floats]:
    """Return each bus's lowest and highest voltage. An empty band is refused."""
    buses = grid.table("bus").rows
    stated = np.array(stated_bands(grid) if limits.bus_bands else [[None] * len(buses)] * 2, float)
    low, high = np.fmax(stated[0], limits.min_vm_pu), np.fmin(stated[1], limits.max_vm_pu)
    refuse(
        Fault(
            field=f"bus {buses[at]}",
            message=f"no voltage is at least {low[at]:g} and at most {high[at]:g} pu",
        )
        for at in np.flatnonzero(low > high)
    )
    return low, high
