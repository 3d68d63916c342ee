"""A grid in pandapower's tables, for the verifier.

The optimisers reach those tables through `net.build_net`. This is a second path on purpose: a fault
in one of them then shows as a disagreement, and not as a result that is verified on a wrong grid.
"""

import copy
import warnings
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pandapower import control
from pandapower.convert_format import convert_format

from flexclear.core.errors import EngineError
from flexclear.core.grid.checks import SCHEMAS, SWITCHED, stand_ins
from flexclear.core.grid.model import TRANSFORMERS, Grid
from flexclear.core.grid.pandapower_objects import controller_arguments
from flexclear.core.powerflow.corrections import correct
from flexclear.core.powerflow.runs import empty_net, unusable


def reference_net(grid: Grid) -> Any:
    """Every table keeps the order of its rows."""
    return copy.deepcopy(_filled(grid.model_dump_json()))


@lru_cache(maxsize=4)
def _filled(document: str) -> Any:
    grid, net = Grid.model_validate_json(document), empty_net()
    net.update(sn_mva=grid.sn_mva, f_hz=grid.f_hz, user_pf_options=dict(grid.options))
    net.update(version=grid.format_version, format_version=grid.format_version)
    try:
        numbers = _bus_numbers(grid)
        tables = {name: _table(grid, name, numbers, net.get(name)) for name in grid.tables}
        net.update({name: table.copy() for name, table in tables.items()})
        with warnings.catch_warnings(action="ignore"):
            convert_format(net, donot_open_newer=False)
        correct(net, grid)
        _add_controllers(net, grid)
    except Exception as error:  # a column that the checks do not cover holds something odd
        raise unusable(error) from error
    for name in tables.keys() & SCHEMAS.keys():
        _require_same_numbers(name, tables[name], net[name])
    return net


def _add_controllers(net: Any, grid: Grid) -> None:
    """Build pandapower's own tap controllers, from the numbers that the grid holds."""
    positions = {name: grid.table(name).positions() for name in TRANSFORMERS}
    renumbered = [
        given.model_copy(update={"index": positions[given.element][given.index]})
        for given in grid.tap_controllers
    ]
    for name in {given.element for given in renumbered}:
        net[name]["tap_pos"] = net[name].tap_pos.astype(float)
    for kind, level, arguments in controller_arguments(renumbered):
        by_row = {
            name: np.array(cell) if isinstance(cell, list) else cell
            for name, cell in arguments.items()
        }
        getattr(control, kind)(net, level=level, recycle=False, **by_row)


def _bus_numbers(grid: Grid) -> Any:
    """Renumber the buses from zero, since pandapower allocates up to the largest number.

    Of buses that a switch joins, pandapower keeps the voltage dependence of the last one in its
    loop `for bus in set(net.load.bus)`. The order of a Python set depends on the numbers in it, but
    for 0, 1, 2, ... it is rising. So the loads' buses get those numbers, in the order that the
    file's own numbers have in a set, and the same bus comes last.
    """
    buses, loads = grid.table("bus").rows, grid.table("load")
    shares = (cells for column, cells in loads.columns.items() if column.startswith("const_"))
    met = list(set(loads.column("bus"))) if any(map(any, shares)) else []
    order = list(dict.fromkeys([*met, *buses]))
    return pd.Series(range(len(order)), order)[buses]


def _table(grid: Grid, name: str, bus_numbers: Any, blank: Any) -> Any:
    given = grid.tables[name]
    table = pd.DataFrame(given.columns, range(len(given.rows)), dtype=object)
    table = table.drop(columns="geo", errors="ignore")
    for position, parameters in stand_ins(name, given):
        table.loc[position, list(parameters)] = list(parameters.values())
    decimals = {column for column, dtype in given.dtypes.items() if dtype.startswith("float")}
    decimals |= set() if blank is None else set(blank.select_dtypes(float))
    table = table.astype(dict.fromkeys(decimals & set(table), float)).infer_objects()
    if (schema := SCHEMAS.get(name)) is None:
        return table
    table = table.astype(dict.fromkeys(set(schema.flags.split()) & set(table), bool))
    for column in schema.buses.split():
        table[column] = bus_numbers.loc[table[column]].to_numpy()
    if name == "switch":
        for kind, target in SWITCHED.items():
            rows = grid.table(target).rows
            numbers = bus_numbers if target == "bus" else pd.Series(range(len(rows)), rows)
            chosen = table.et == kind
            table.loc[chosen, "element"] = numbers.loc[table.element[chosen]].to_numpy(np.int64)
    return table.set_axis(bus_numbers.to_numpy()) if name == "bus" else table


def _require_same_numbers(name: str, given: Any, used: Any) -> None:
    """Both paths work round pandapower's faults alike, which may not change a rating or the like.

    A reactance of zero is the exception: it becomes a millionth of the resistance.
    """
    for column in f"{SCHEMAS[name].numbers} {SCHEMAS[name].positive}".split():
        ours, theirs = (pd.to_numeric(table[column], errors="coerce") for table in (given, used))
        is_same = np.isclose(theirs, ours, rtol=1e-6, atol=0, equal_nan=True)
        if not (is_same | (column.startswith("x") & (ours == 0))).all():
            raise EngineError(f"{column} of a {name} changed on its way to pandapower")
