"""The DC lines of a pandapower grid, with ratings that are read from the case's own tables."""

import math
from collections.abc import Iterator
from typing import Any

import pandapower
from pandapower.pypower.idx_brch import BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.topology import connected_components, create_nxgraph

from flexclear.contracts.iso.system import BASE_MVA, Line
from flexclear.core.grid.model import Grid
from flexclear.core.powerflow.reference_net import reference_net
from flexclear.core.powerflow.runs import run_dc_flow

_WINDINGS = ("hv", "mv", "lv")
_UNLIMITED_MW = 1e7


def places_and_lines(grid: Grid, buses: list[int]) -> tuple[list[int], list[Line]]:
    """Places are the buses of pandapower's own model, which has resolved switches and taps."""
    net = _with_all_islands_supplied(reference_net(grid))
    run_dc_flow(net)
    branches, is_live = net._ppc["branch"].real, net._ppc["internal"]["branch_is"]
    nodes = net._pd2ppc_lookups["bus"][net.bus.index].tolist()
    places = dict(zip(grid.table("bus").rows, nodes, strict=True))
    lines = [
        Line(
            id=name,
            from_bus=int(branch[F_BUS]),
            to_bus=int(branch[T_BUS]),
            reactance_pu=BASE_MVA / grid.sn_mva * branch[BR_X] * (branch[TAP] or 1),
            shift_degrees=math.remainder(branch[SHIFT], 360),
            capacity_mw=rating_mw if rating_mw < _UNLIMITED_MW else None,
        )
        for table, (first, end) in net._pd2ppc_lookups["branch"].items()
        for branch, name, rating_mw in _rated(grid, table, branches[first:end], is_live[first:end])
    ]
    return [places[bus] for bus in buses], lines


def _with_all_islands_supplied(net: Any) -> Any:
    """pandapower would leave out an island that has no slack."""
    slacks = set(net.ext_grid.bus[net.ext_grid.in_service])
    slacks.update(net.gen.bus[net.gen.in_service & net.gen.slack])
    for island in connected_components(create_nxgraph(net)):
        if slacks.isdisjoint(island):
            pandapower.create_ext_grid(net, min(island))
    return net


def _rated(grid: Grid, table: str, branches: Any, is_live: Any) -> Iterator[tuple[Any, str, float]]:
    """Give each live branch of a table its name and its limit in MW."""
    rows, bus_table = grid.table(table), grid.table("bus")
    bus_kv = dict(zip(bus_table.rows, bus_table.column("vn_kv"), strict=True))
    for number, branch in enumerate(branches):
        if not is_live[number]:
            continue
        if table not in ("line", "trafo", "trafo3w"):
            yield branch, f"{table} branch {number}", math.inf
            continue
        winding, position = divmod(number, len(rows.rows))
        row = {column: cells[position] for column, cells in rows.columns.items()}
        name = f"{table} {rows.rows[position]}"
        if table == "trafo3w":
            name, mva = f"{name} {_WINDINGS[winding]}", row[f"sn_{_WINDINGS[winding]}_mva"]
        elif table == "trafo":
            mva = row["sn_mva"] * row["df"] * row["parallel"]
        else:
            kv = bus_kv[row["from_bus"]]
            mva = math.sqrt(3) * kv * row["max_i_ka"] * row["df"] * row["parallel"]
        percent = float(row.get("max_loading_percent") or 0)
        yield branch, name, mva * (percent / 100 if percent > 0 else 1)
