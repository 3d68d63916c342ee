"""Reading a grid file of either format."""

from dataclasses import dataclass

from flexclear.core.errors import InputError, refuse
from flexclear.core.files.text import decode
from flexclear.core.grid.checks import grid_faults
from flexclear.core.grid.matpower import from_matpower
from flexclear.core.grid.model import Grid
from flexclear.core.grid.pandapower_json import from_pandapower_json
from flexclear.core.grid.taps import ignored_taps, tap_warning, with_inferred_types


@dataclass(frozen=True)
class GridFile:
    grid: Grid
    warnings: list[str]
    """The warnings name what the file holds that has no effect here."""


def read_grid(content: bytes, infer_tap_changers: bool = False) -> GridFile:
    """Read pandapower JSON or a MATPOWER case, told apart by content, and check it.

    A tap without a changer type gets a warning, or with `infer_tap_changers` the type that its
    steps imply.
    """
    text = decode(content).text
    if text.lstrip().startswith(("{", "[", '"')):
        grid, warnings = from_pandapower_json(text)
    elif ".bus" in text:
        grid, warnings = from_matpower(text)
    else:
        raise InputError("this is neither pandapower JSON nor a MATPOWER case of version 2")
    refuse(grid_faults(grid))
    if taps := ignored_taps(grid):
        if infer_tap_changers:
            grid = with_inferred_types(grid, taps)
        else:
            warnings = [*warnings, tap_warning(taps)]
    return GridFile(grid, warnings)
