"""Reading a grid file of either format."""

from dataclasses import dataclass

from flexclear.core.errors import InputError, refuse
from flexclear.core.files.text import decode
from flexclear.core.grid.checks import grid_faults
from flexclear.core.grid.controllers import (
    controller_warnings,
    with_usable_controllers,
    without_controllers_of_ignored_taps,
)
from flexclear.core.grid.matpower import from_matpower
from flexclear.core.grid.model import Grid
from flexclear.core.grid.own_limits import has_own_limits, unused_limits
from flexclear.core.grid.pandapower_json import from_pandapower_json
from flexclear.core.grid.taps import ignored_taps, tap_warning, with_inferred_types


@dataclass(frozen=True)
class GridFile:
    grid: Grid
    warnings: list[str]
    """The warnings name what the file holds that has no effect here."""


def read_grid(
    content: bytes,
    infer_tap_changers: bool = False,
    *,
    own_limits: bool = True,
    enforce_q_lims: bool = False,
) -> GridFile:
    """Read pandapower JSON or a MATPOWER case, told apart by content, and check it.

    A tap without a changer type gets a warning, or with `infer_tap_changers` the type that its
    steps imply. `own_limits` keeps the limits of single branches and switches, and
    `enforce_q_lims` those of the generators' reactive power, even if the file does not ask for it.
    """
    text = decode(content).text
    if text.lstrip().startswith(("{", "[", '"')):
        grid, warnings = from_pandapower_json(text)
    elif ".bus" in text:
        grid, warnings = from_matpower(text, enforce_q_lims)
    else:
        raise InputError("this is neither pandapower JSON nor a MATPOWER case of version 2")
    refuse(grid_faults(grid))
    grid, left_out = with_usable_controllers(grid)
    if taps := ignored_taps(grid):
        if infer_tap_changers:
            grid = with_inferred_types(grid, taps)
        else:
            warnings = [*warnings, tap_warning(taps)]
            grid = without_controllers_of_ignored_taps(grid)
    options = grid.options | ({"enforce_q_lims": True} if enforce_q_lims else {})
    settings = {"options": options, "own_limits": own_limits and has_own_limits(grid)}
    grid = grid.model_copy(update=settings)
    return GridFile(grid, [*warnings, *left_out, *controller_warnings(grid), *unused_limits(grid)])
