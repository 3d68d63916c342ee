"""The files of a case folder that describe its grid: the network, its connections and its areas."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from flexclear.core.files.disk import read_file
from flexclear.core.grid.cgmes_zip import converted_if_cgmes
from flexclear.core.grid.connections import Connections, read_areas, read_connections
from flexclear.core.grid.model import Grid
from flexclear.core.grid.reader import GridFile
from flexclear.flex.engine.case import Manifest


def read_network(path: Path, read: Callable[[bytes], GridFile]) -> GridFile:
    """Apply a reader of grids to a file, which is converted first if it is a CGMES archive."""
    warnings: list[str] = []
    network = read_file(path, lambda content: read(converted_if_cgmes(content, warnings.append)))
    return replace(network, warnings=[*warnings, *network.warnings])


def read_names(folder: Path, manifest: Manifest, grid: Grid) -> Connections:
    """Return the connections and areas that the other tables of the case may name."""
    # The schedule's code page and decimal mark hold for these files too, but its sheet does not.
    form = manifest.schedule_format and manifest.schedule_format.model_copy(update={"sheet": None})
    connections, areas = [], []
    if manifest.connections:
        path = folder / manifest.connections
        connections = read_file(path, lambda file: read_connections(file, grid, form))
    if manifest.areas:
        path = folder / manifest.areas
        areas = read_file(path, lambda file: read_areas(file, grid, connections, form))
    return Connections(connections=connections, areas=areas)
