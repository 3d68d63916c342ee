"""A grid as a pandapower net."""

import copy
import logging
import warnings
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.convert_format import convert_format
from pandapower.pypower import idx_bus

from flexclear.core.arrays import Complexes, Floats
from flexclear.core.errors import InputError
from flexclear.core.grid.checks import SCHEMAS, SWITCHED, Schema, stand_ins
from flexclear.core.grid.model import Grid, GridTable
from flexclear.core.powerflow.corrections import correct

MAX_ITERATIONS = 30

logging.getLogger("pandapower").setLevel(logging.ERROR)


def build_net(grid: Grid) -> Any:
    """Rows are renumbered by position, since pandapower allocates up to the largest index."""
    return copy.deepcopy(_converted(grid.model_dump_json()))


@lru_cache(maxsize=4)
def _converted(document: str) -> Any:
    """pandapower takes half a second to bring even the smallest grid up to its own format."""
    grid = Grid.model_validate_json(document)
    net = copy.deepcopy(_empty_net())
    net.sn_mva, net.f_hz, net.user_pf_options = grid.sn_mva, grid.f_hz, dict(grid.options)
    net.version = net.format_version = grid.format_version
    try:
        templates = {name: net.get(name) for name in grid.tables}
        for name, table in grid.tables.items():
            net[name] = _frame(grid, name, table, templates[name])
        with warnings.catch_warnings(action="ignore"):
            convert_format(net, donot_open_newer=False)
        correct(net, grid)
    except Exception as error:  # a column that the checks do not cover holds something odd
        raise _unusable(error) from error
    return net


def run_power_flow(net: Any) -> bool:
    """pandapower's `runpp` from a cold start. True if it converged."""
    # Compiling with numba would cost more than a day of flows saves.
    options = {"numba": False, "max_iteration": MAX_ITERATIONS}
    # Next to a branch of almost no impedance, rounding keeps the mismatch above the default.
    for tolerance in (1e-8, 1e-6):
        try:
            with warnings.catch_warnings(action="ignore"):
                pandapower.runpp(net, tolerance_mva=tolerance, **options)
        except pandapower.LoadflowNotConverged:
            continue
        except Exception as error:
            raise _unusable(error) from error
        return True
    return False


def run_dc_flow(net: Any) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            pandapower.rundcpp(net, numba=False)
    except Exception as error:
        raise _unusable(error) from error


def continue_power_flow(net: Any, start: Complexes | None = None) -> bool:
    """`runpp` on the matrices of its last run, when only powers have changed since.

    It begins at the last solution, or at `start`, by node. That sets only what the flow solves for,
    so a wrong one costs iterations and changes nothing.
    """
    nodes = net._ppc["internal"]["bus"]
    if start is not None and len(start) == len(nodes):
        kind = nodes[:, idx_bus.BUS_TYPE]
        for table in (nodes, net._ppc["bus"][: len(nodes)]):
            np.copyto(table[:, idx_bus.VA], np.angle(start, deg=True), where=kind != idx_bus.REF)
            np.copyto(table[:, idx_bus.VM], np.abs(start), where=kind == idx_bus.PQ)
    try:
        with warnings.catch_warnings(action="ignore"):
            pandapower.runpp(net, recycle={"bus_pq": True, "gen": True, "trafo": False})
    except pandapower.LoadflowNotConverged:
        return False
    return True


def loading_percent(net: Any, name: str) -> Floats:
    """Of a table of branches, after a run."""
    results = net[f"res_{name}"]
    loading: Floats = results.loading_percent.to_numpy(float, copy=True)
    if name == "trafo3w" and (unknown := np.isnan(loading)).any():
        # With one winding at a dead bus pandapower gives NaN, whatever the others carry.
        windings = [
            results[f"i_{side}_ka"] * net.trafo3w[f"vn_{side}_kv"] / net.trafo3w[f"sn_{side}_mva"]
            for side in ("hv", "mv", "lv")
        ]
        loading[unknown] = 100 * np.sqrt(3) * np.fmax.reduce(np.array(windings, float))[unknown]
    return loading


def _unusable(error: Exception) -> InputError:
    return InputError(f"pandapower cannot model this grid: {type(error).__name__}: {error}")


@cache
def _empty_net() -> Any:
    return pandapower.create_empty_network()


def _frame(grid: Grid, name: str, table: GridTable, template: Any) -> Any:
    columns = {column: list(cells) for column, cells in table.columns.items() if column != "geo"}
    for at, parameters in stand_ins(name, table):
        for column, value in parameters.items():
            columns[column][at] = value
    schema, buses = SCHEMAS.get(name, Schema(buses="", flags="")), grid.table("bus").positions()
    for column in schema.buses.split():
        columns[column] = [buses[bus] for bus in columns[column]]
    if name == "switch":
        targets = {kind: grid.table(target).positions() for kind, target in SWITCHED.items()}
        pairs = zip(columns["et"], columns["element"], strict=True)
        columns["element"] = [targets[kind][element] for kind, element in pairs]
    frame = pd.DataFrame(columns)
    dtypes = {column: dtype for column, dtype in table.dtypes.items() if dtype.startswith("float")}
    if template is not None:
        dtypes |= dict.fromkeys(template.select_dtypes(float), "float")
    dtypes |= dict.fromkeys(schema.flags.split(), "bool")
    return frame.astype({column: dtypes[column] for column in frame if column in dtypes})
