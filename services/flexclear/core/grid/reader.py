"""Reading a grid file of either format."""

from dataclasses import dataclass

from flexclear.core.errors import InputError, refuse
from flexclear.core.grid.checks import grid_faults
from flexclear.core.grid.matpower import from_matpower
from flexclear.core.grid.model import Grid
from flexclear.core.grid.pandapower_json import from_pandapower_json
from flexclear.core.text import decode


@dataclass(frozen=True)
class GridFile:
    grid: Grid
    warnings: list[str]
    """What the file holds that has no effect here."""


def read_grid(content: bytes) -> GridFile:
    """Read pandapower JSON or a MATPOWER case, told apart by content, and check it."""
    text = decode(content).text
    if text.lstrip().startswith(("{", "[", '"')):
        grid, warnings = from_pandapower_json(text)
    elif ".bus" in text:
        grid, warnings = from_matpower(text)
    else:
        raise InputError("this is neither pandapower JSON nor a MATPOWER case of version 2")
    refuse(grid_faults(grid))
    return GridFile(grid, warnings)
