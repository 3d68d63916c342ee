"""The limits that a grid file gives its single branches, switches and generators."""

from collections.abc import Iterator

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import listing
from flexclear.core.grid.checks import is_number
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import BRANCHES, Grid

OWN_PERCENT, OWN_PERCENT_AFTER_FAULT = "max_loading_percent", "max_loading_percent_nminus1"
_UNLIMITED_MVAR = 1e6


def rated_switches(grid: Grid) -> list[int]:
    """Return the positions of the switches whose `in_ka` is kept."""
    return [at for at, is_known in _ratings(grid) if is_known] if grid.own_limits else []


def loading_limits(grid: Grid, limits: Limits, after_fault: Limits | None = None) -> Floats:
    """Return the highest loading in percent of each branch, and then of each rated switch.

    A branch's own limit takes the place of the stated one, unless that is stricter and below 100.
    After a fault, the own limit grows by the same factor as the stated one.
    """
    stated = limits.max_loading_percent
    normal = np.nan_to_num(_own(grid, OWN_PERCENT), nan=stated)
    normal = np.minimum(normal, stated) if stated < 100 else normal
    if after_fault is None:
        return normal
    raised = after_fault.max_loading_percent
    scaled = np.where(normal == stated, raised, (normal * raised / stated).round(9))
    given = _own(grid, OWN_PERCENT_AFTER_FAULT)
    return np.where(np.isnan(given), scaled, given)


def has_own_limits(grid: Grid) -> bool:
    """Say whether it would change anything to keep the limits of single branches and switches."""
    keeping = grid.model_copy(update={"own_limits": True})
    percents = (_own(keeping, column) for column in (OWN_PERCENT, OWN_PERCENT_AFTER_FAULT))
    return bool(rated_switches(keeping)) or not all(np.isnan(own).all() for own in percents)


def unused_limits(grid: Grid) -> Iterator[str]:
    """Yield a warning for each kind of limit that the file holds, and that is not kept."""
    if not grid.own_limits and has_own_limits(grid):
        yield (
            "The branches' own max_loading_percent and the switches' in_ka are not used, since "
            "own_limits is false."
        )
    switches = grid.table("switch").rows
    if unknown := [f"switch {switches[at]}" for at, is_known in _ratings(grid) if not is_known]:
        yield (
            f"The in_ka of {listing(unknown)} is not used, since pandapower finds no current for a "
            "switch at a three-winding transformer, or between two buses without a z_ohm."
        )
    limited = [
        f"gen {index}"
        for column in ("min_q_mvar", "max_q_mvar")
        for index, mvar in zip(
            grid.table("gen").rows, grid.table("gen").column(column), strict=True
        )
        if is_number(mvar) and abs(mvar) < _UNLIMITED_MVAR
    ]
    if limited and not grid.options.get("enforce_q_lims"):
        yield reactive_warning(listing(limited))


def reactive_warning(generators: str) -> str:
    return (
        f"The reactive limits of {generators} are not used, as in pandapower's runpp. To keep "
        "them, turn on enforce_q_lims in case.json or with the upload."
    )


def _ratings(grid: Grid) -> Iterator[tuple[int, bool]]:
    """Yield the position of each switch with a rating, and whether its current can be known."""
    table = grid.table("switch")
    cells = zip(table.column("in_ka"), table.column("et"), table.column("z_ohm"), strict=True)
    for at, (ka, kind, ohm) in enumerate(cells):
        if is_number(ka) and ka > 0:
            yield at, kind in ("l", "t") or (kind == "b" and is_number(ohm) and ohm > 0)


def _own(grid: Grid, column: str) -> Floats:
    """Return the percent that the file gives, or NaN. Converters write 0 or 100 to say nothing."""
    silent = (100,) if column == OWN_PERCENT else ()
    percents = [
        cell if grid.own_limits and is_number(cell) and cell > 0 and cell not in silent else np.nan
        for name in BRANCHES
        for cell in grid.table(name).column(column)
    ]
    return np.array(percents + [np.nan] * len(rated_switches(grid)), float)
