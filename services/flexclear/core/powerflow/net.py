"""A grid as a pandapower net, for the optimisers."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower.convert_format import convert_format
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from flexclear.core.grid.checks import SCHEMAS, SWITCHED, Schema, stand_ins
from flexclear.core.grid.model import Grid, GridTable
from flexclear.core.grid.switching import States, flag_column
from flexclear.core.powerflow.corrections import VOLTAGE_DEPENDENCE, correct
from flexclear.core.powerflow.runs import (
    copy_of,
    empty_net,
    loading_percent,
    run_dc_flow,
    run_power_flow,
    unusable,
)

# The last three are offered here too, as they were released.
__all__ = ["build_net", "loading_percent", "run_dc_flow", "run_power_flow"]


def build_net(grid: Grid) -> Any:
    """Rows are renumbered by position, since pandapower allocates up to the largest index."""
    return switched_net(grid, unswitched_net(grid), ())


def unswitched_net(grid: Grid) -> Any:
    """Return the net from which `switched_net` makes its copies. It must not be changed."""
    return _converted(grid.model_dump_json())


def switched_net(grid: Grid, unswitched: Any, flags: States) -> Any:
    net = copy_of(unswitched)
    positions = {name: grid.table(name).positions() for name in {flag[0] for flag in flags}}
    for name, index, is_on in flags:
        net[name].loc[positions[name][index], flag_column(name)] = is_on
    _settle_joined_loads(net, grid)
    return net


@lru_cache(maxsize=4)
def _converted(document: str) -> Any:
    """pandapower takes half a second to bring even the smallest grid up to its own format."""
    grid = Grid.model_validate_json(document)
    net = empty_net()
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
        raise unusable(error) from error
    return net


def _settle_joined_loads(net: Any, grid: Grid) -> None:
    """Give the loads of buses that switches join the voltage dependence that `runpp` would.

    It takes the mean shares of one of those buses: the last that it meets in the set of all loads'
    bus numbers. Renumbering would change which that is, so here all get that bus's shares.
    """
    loads, switches, live = net.load, net.switch, net.bus.in_service.to_numpy()
    if not loads[VOLTAGE_DEPENDENCE].to_numpy().any():
        return
    joins = switches[(switches.et == "b") & switches.closed & ~(switches.z_ohm > 0)]
    ends = joins[["bus", "element"]].to_numpy(np.intp)
    ends = ends[live[ends].all(axis=1)]
    graph = sparse.coo_matrix((np.ones(len(ends)), ends.T), (len(live), len(live)))
    node_of = connected_components(graph, directed=False)[1]
    by_bus = loads[loads.in_service].groupby("bus")[VOLTAGE_DEPENDENCE].mean()
    positions = grid.table("bus").positions()
    met = [positions[bus] for bus in set(grid.table("load").column("bus"))]
    deciding = {node_of[bus]: bus for bus in met if bus in by_bus.index}
    joined = loads.index[loads.in_service & loads.bus.isin(ends.ravel())]
    buses = [deciding[node] for node in node_of[loads.bus[joined]]]
    loads.loc[joined, VOLTAGE_DEPENDENCE] = by_bus.loc[buses].to_numpy()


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
