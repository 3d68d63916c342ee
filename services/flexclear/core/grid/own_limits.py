"""The limits that a grid file gives its single branches, switches and generators."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import listing
from flexclear.core.grid.checks import is_number
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import BRANCHES, Grid

OWN_PERCENT, OWN_PERCENT_AFTER_FAULT = "max_loading_percent", "max_loading_percent_nminus1"
RATING_FACTOR = "season_factor"
"""A three-winding transformer has no derating factor, so this column scales its limits instead."""
NO_CURRENT = (
    "pandapower finds no current for a switch at a three-winding transformer, or between two buses "
    "without a z_ohm"
)
LARGEST_LIKELY_SHARE = 2.0
"""A limit on loading that is no higher was probably meant as a share of the rating."""
_UNLIMITED_MVAR = 1e6


def rated_switches(grid: Grid) -> list[int]:
    """Return the positions of the switches whose `in_ka` is kept."""
    return [at for at, is_known in _ratings(grid) if is_known] if grid.own_limits else []


def own_percents(grid: Grid) -> dict[tuple[str, int], float]:
    """Return the highest loading of each branch that has its own, by table and index."""
    branches = [(name, index) for name in BRANCHES for index in grid.table(name).rows]
    own, factors = _own(grid, OWN_PERCENT), _season_factors(grid)
    percents = np.where(factors == 1, own, np.nan_to_num(own, nan=100) * factors)
    pairs = zip(branches, percents.tolist(), strict=False)  # The switches come last.
    return {branch: percent for branch, percent in pairs if not np.isnan(percent)}


def kept_percents(own: Floats, limits: Limits) -> Floats:
    """A branch's own limit replaces the stated one, unless that is stricter and below 100.

    A branch without its own has NaN.
    """
    stated = limits.max_loading_percent
    percents = np.nan_to_num(own, nan=stated)
    return np.minimum(percents, stated) if stated < 100 else percents


def loading_limits(grid: Grid, limits: Limits, after_fault: Limits | None = None) -> Floats:
    """Return the highest loading in percent of each branch, and then of each rated switch.

    After a fault, a branch's own limit grows by the same factor as the stated one.
    """
    percents = kept_percents(_own(grid, OWN_PERCENT), limits)
    if after_fault is not None:
        stated, raised = limits.max_loading_percent, after_fault.max_loading_percent
        scaled = np.where(percents == stated, raised, (percents * raised / stated).round(9))
        given = _own(grid, OWN_PERCENT_AFTER_FAULT)
        percents = np.where(np.isnan(given), scaled, given)
    factors = _season_factors(grid)
    return np.where(factors == 1, percents, (percents * factors).round(9))


def has_own_limits(grid: Grid) -> bool:
    """Say whether it would change anything to keep the limits of single branches and switches."""
    keeping = grid.model_copy(update={"own_limits": True})
    percents = (_own(keeping, column) for column in (OWN_PERCENT, OWN_PERCENT_AFTER_FAULT))
    return bool(rated_switches(keeping)) or not all(np.isnan(own).all() for own in percents)


def without_own_limits(grid: Grid) -> Grid:
    """Empty the columns that hold the limits of single branches and switches."""
    places = [*product(BRANCHES, (OWN_PERCENT, OWN_PERCENT_AFTER_FAULT)), ("switch", "in_ka")]
    for name, column in places if has_own_limits(grid) else ():
        if column in (table := grid.table(name)).columns:
            grid = grid.with_column(name, column, [None] * len(table.rows), "float64")
    return grid


def unmeasured_switches(grid: Grid) -> set[int]:
    """Return the indices of the switches whose current cannot be known."""
    table = grid.table("switch")
    cells = zip(table.rows, table.column("et"), table.column("z_ohm"), strict=True)
    return {
        index
        for index, kind, ohm in cells
        if not (kind in ("l", "t") or (kind == "b" and is_number(ohm) and ohm > 0))
    }


def contingency_limit_warnings(max_loading_percent: float | None) -> list[str]:
    """Warn of a limit on loading after a fault that was probably meant as a share."""
    if max_loading_percent is None or max_loading_percent > LARGEST_LIKELY_SHARE:
        return []
    return [
        "The max_loading_percent for contingencies is in percent, so "
        f"{max_loading_percent:g} allows almost no loading after a fault."
    ]


def unused_limits(grid: Grid) -> Iterator[str]:
    """Yield a warning for each kind of limit that the file holds, and that is not kept."""
    if not grid.own_limits and has_own_limits(grid):
        yield (
            "The branches' own max_loading_percent and the switches' in_ka are not used, since "
            "own_limits is false."
        )
    switches = grid.table("switch").rows
    if unknown := [f"switch {switches[at]}" for at, is_known in _ratings(grid) if not is_known]:
        yield f"The in_ka of {listing(unknown)} is not used, since {NO_CURRENT}."
    for column in (OWN_PERCENT, OWN_PERCENT_AFTER_FAULT):
        yield from _doubtful_percents(grid, column)
    generators = grid.table("gen")
    limited = [
        f"gen {index}"
        for column in ("min_q_mvar", "max_q_mvar")
        for index, mvar in zip(generators.rows, generators.column(column), strict=True)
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
    table, unmeasured = grid.table("switch"), unmeasured_switches(grid)
    for at, (index, ka) in enumerate(zip(table.rows, table.column("in_ka"), strict=True)):
        if is_number(ka) and ka > 0:
            yield at, index not in unmeasured


def _doubtful_percents(grid: Grid, column: str) -> Iterator[str]:
    """Warn of the branches whose own limit is no percentage, or looks like a share."""
    cells = {
        f"{name} {index}": cell
        for name in BRANCHES
        for index, cell in zip(grid.table(name).rows, grid.table(name).column(column), strict=True)
        if cell is not None
    }
    if unusable := [branch for branch, cell in cells.items() if not is_number(cell) or cell < 0]:
        yield f"The {column} of {listing(unusable)} is not used, since it is no number above zero."
    shares = [
        branch
        for branch, cell in cells.items()
        if grid.own_limits and is_number(cell) and 0 < cell <= LARGEST_LIKELY_SHARE
    ]
    if shares:
        yield f"The {column} of {listing(shares)} is in percent, and allows almost no loading."


def _season_factors(grid: Grid) -> Floats:
    factors = [
        cell if is_number(cell) and cell > 0 else 1.0
        for name in BRANCHES
        for cell in grid.table(name).column(RATING_FACTOR)
    ]
    return np.array(factors + [1.0] * len(rated_switches(grid)))


def _own(grid: Grid, column: str) -> Floats:
    """Return the percent that the file gives, or NaN. Converters write 0 or 100 to say nothing."""
    silent = (100,) if column == OWN_PERCENT else ()
    percents = [
        cell if grid.own_limits and is_number(cell) and cell > 0 and cell not in silent else np.nan
        for name in BRANCHES
        for cell in grid.table(name).column(column)
    ]
    return np.array(percents + [np.nan] * len(rated_switches(grid)), float)
