"""A grid as it is drawn."""

import json
from collections.abc import Iterator

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.grid.bands import stated_bands
from flexclear.core.grid.checks import SCHEMAS, SWITCHED, is_number
from flexclear.core.grid.layout import Neighbours, layout, neighbours_of, walk
from flexclear.core.grid.model import BRANCHES, Grid, GridTable
from flexclear.core.grid.own_limits import own_percents
from flexclear.core.model import Model


class DrawnBus(Model):
    index: int
    name: str | None
    x: float
    y: float
    """Upwards, and to the same scale as `x`."""
    is_source: bool
    min_vm_pu: float | None
    max_vm_pu: float | None
    """The band that the grid file gives this bus."""


class DrawnBranch(Model):
    element: str
    index: int
    name: str | None
    buses: list[int]
    """Two, or three for a three-winding transformer."""
    in_service: bool
    """False also if a switch at it is open."""
    max_loading_percent: float | None = None
    """The limit that the grid file gives this branch."""


class Diagram(Model):
    has_coordinates: bool
    """False if the file places fewer than half of the buses, and the layout is computed."""
    buses: list[DrawnBus]
    branches: list[DrawnBranch]


def diagram_of(grid: Grid) -> Diagram:
    table, branches = grid.table("bus"), list(_branches(grid))
    at, sources = table.positions(), grid.table("ext_grid").column("bus")
    edges = [
        (at[branch.buses[0]], at[end])
        for branch in branches
        if branch.in_service
        for end in branch.buses[1:]
    ]
    graph, roots = neighbours_of(len(at), edges), [at[bus] for bus in sources] or [0]
    given = np.array([_point(cell) for cell in table.column("geo")])
    is_placed = 2 * int(np.isfinite(given[:, 0]).sum()) >= len(at)
    has_coordinates = is_placed and bool((np.nanmax(given, 0) > np.nanmin(given, 0)).any())
    places = _completed(given, graph) if has_coordinates else layout(graph, roots)
    columns = table.rows, _names(table), places.round(7), *stated_bands(grid)
    buses = [
        DrawnBus(
            index=bus, name=name, x=x, y=y, is_source=bus in sources, min_vm_pu=low, max_vm_pu=high
        )
        for bus, name, (x, y), low, high in zip(*columns, strict=True)
    ]
    return Diagram(has_coordinates=has_coordinates, buses=buses, branches=branches)


def _branches(grid: Grid) -> Iterator[DrawnBranch]:
    switches, own = grid.table("switch"), own_percents(grid)
    ends = list(zip(*map(switches.column, ("et", "bus", "element", "closed")), strict=True))
    opened = {(SWITCHED.get(kind), element) for kind, _, element, closed in ends if not closed}
    for element in (*BRANCHES, "impedance", "dcline"):
        table = grid.table(element)
        columns = map(table.column, ("in_service", *SCHEMAS[element].buses.split()))
        for index, name, on, *buses in zip(table.rows, _names(table), *columns, strict=True):
            on = bool(on) and (element, index) not in opened
            yield DrawnBranch(
                element=element,
                index=index,
                name=name,
                buses=buses,
                in_service=on,
                max_loading_percent=own.get((element, index)),
            )
    for index, name, (kind, *pair, on) in zip(switches.rows, _names(switches), ends, strict=True):
        if kind == "b":
            yield DrawnBranch(element="switch", index=index, name=name, buses=pair, in_service=on)


def _names(table: GridTable) -> list[str | None]:
    return [None if name is None else str(name) for name in table.column("name")]


def _point(geojson: object) -> tuple[float, float]:
    try:
        x, y, *_ = json.loads(str(geojson))["coordinates"]
    except (ValueError, TypeError, KeyError, RecursionError):
        return np.nan, np.nan
    is_usable = all(is_number(coordinate) and abs(coordinate) < 1e12 for coordinate in (x, y))
    return (x, y) if is_usable else (np.nan, np.nan)


def _completed(places: Floats, graph: Neighbours) -> Floats:
    """A bus without a place takes that of the nearest with one, or else the corner."""
    low, high = np.nanmin(places, axis=0), np.nanmax(places, axis=0)
    for node, parent in walk(graph, np.flatnonzero(np.isfinite(places[:, 0])).tolist()).items():
        places[node] = places[node if parent is None else parent]
    are_degrees = (high - low).max() < 20 and abs(low[0]) <= 180 and abs(low[1]) < 65
    narrowing = np.cos(np.radians((low[1] + high[1]) / 2)) if are_degrees else 1
    return np.asarray(np.nan_to_num(places - low) * (narrowing, 1))
