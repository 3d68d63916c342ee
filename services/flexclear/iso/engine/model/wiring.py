"""A case's DC network as numbered nodes and the lines between them."""

import math
from dataclasses import dataclass
from typing import Any

from flexclear.contracts.iso.system import BASE_MVA, Line
from flexclear.core.grid.model import Grid
from flexclear.iso.engine.case import CommitmentCase


@dataclass(frozen=True)
class Wiring:
    node_count: int
    nodes: dict[int | None, int]
    """Each bus has a node, and buses that a closed switch joins share one."""
    lines: list[Line]
    """The ends of these lines are nodes."""


def wiring_of(case: CommitmentCase) -> Wiring:
    if (network := case.network) is None:
        return Wiring(1, dict.fromkeys(case.buses, 0), [])
    if network.lines is None and network.ac:
        return _from_pandapower(network.ac, network.buses)
    nodes: dict[int | None, int] = {bus: at for at, bus in enumerate(network.buses)}
    lines = [
        line.model_copy(update={"from_bus": nodes[line.from_bus], "to_bus": nodes[line.to_bus]})
        for line in network.lines or ()
    ]
    return Wiring(len(nodes), nodes, lines)


def _from_pandapower(grid: Grid, buses: list[int]) -> Wiring:
    """Read the lines from pandapower's model, which resolves switches, taps and windings."""
    from pandapower import create_ext_grid
    from pandapower.pypower import idx_brch as columns
    from pandapower.topology import connected_components, create_nxgraph, unsupplied_buses

    from flexclear.core.powerflow.net import build_net
    from flexclear.core.powerflow.runs import run_dc_flow

    net = build_net(grid)
    # pandapower drops an island without a slack, which a market's own units may well supply.
    graph = create_nxgraph(net)
    for island in connected_components(graph.subgraph(unsupplied_buses(net, graph))):
        create_ext_grid(net, min(island))
    run_dc_flow(net)
    numbers: dict[int, int] = {}

    def node(internal: float) -> int:
        return numbers.setdefault(int(internal), len(numbers))

    positions, lookups = grid.table("bus").positions(), net._pd2ppc_lookups
    nodes: dict[int | None, int] = {bus: node(lookups["bus"][positions[bus]]) for bus in buses}
    is_live = net._ppc["internal"]["branch_is"]
    lines = []
    for table, (first, end) in lookups["branch"].items():
        for at, (name, mw) in enumerate(_ratings(net, grid, table, end - first), start=first):
            if is_live[at]:
                row = net._ppc["branch"][at].real
                reactance = row[columns.BR_X] * (row[columns.TAP] or 1) * BASE_MVA / grid.sn_mva
                lines.append(
                    Line(
                        id=name,
                        from_bus=node(row[columns.F_BUS]),
                        to_bus=node(row[columns.T_BUS]),
                        reactance_pu=reactance,
                        capacity_mw=mw if mw < 1e7 else None,
                        shift_degrees=math.remainder(row[columns.SHIFT], 360),
                    )
                )
    return Wiring(len(numbers), nodes, lines)


def _ratings(net: Any, grid: Grid, table: str, count: int) -> list[tuple[str, float]]:
    """Return the name and MW limit of each of a table's branches, in pandapower's order."""
    frame, rows = net[table], grid.table(table).rows
    percent = frame.reindex(columns=["max_loading_percent"]).iloc[:, 0].astype(float)
    share = percent.where(percent > 0, 100) / 100  # zero, like NaN, stands for no setting
    if table == "line":
        kv = net.bus.vn_kv.to_numpy()[frame.from_bus]
        sides = {"": math.sqrt(3) * kv * frame.max_i_ka * frame.df * frame.parallel}
    elif table == "trafo":
        sides = {"": frame.sn_mva * frame.df * frame.parallel}
    elif table == "trafo3w":
        sides = {f" {side}": frame[f"sn_{side}_mva"] for side in ("hv", "mv", "lv")}
    else:
        return [(f"{table} branch {at}", math.inf) for at in range(count)]
    return [
        (f"{table} {index}{side}", float(mw))
        for side, limits in sides.items()
        for index, mw in zip(rows, limits * share, strict=True)
    ]
