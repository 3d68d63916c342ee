"""Changes to a net, so that pandapower computes what the grid's tables say."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic

from flexclear.core.grid.model import TRANSFORMERS, Grid
from flexclear.core.grid.pandapower_objects import spline_arguments

VOLTAGE_DEPENDENCE = [f"const_{kind}_{part}_percent" for part in "pq" for kind in "zi"]
"""These columns of a load say how it follows its voltage."""

_ZERO_IF_EMPTY = {
    "load": " ".join(VOLTAGE_DEPENDENCE),
    "line": "g_us_per_km",
    "impedance": "gf_pu bf_pu gt_pu bt_pu",
    "trafo3w": "tap_step_degree",  # a tap at the star point would be ignored
}
_SERIES = (
    ("line", "r_ohm_per_km", "x_ohm_per_km"),
    ("impedance", "rft_pu", "xft_pu"),
    ("impedance", "rtf_pu", "xtf_pu"),
    ("xward", "r_ohm", "x_ohm"),
)
_LEAST_X_PER_R = 1e-6


def correct(net: Any, grid: Grid) -> None:
    """Correct a net that is in pandapower's current format, with the grid's rows in order."""
    _fill_empty_cells(net)
    _add_least_reactance(net)
    _restore_phase_shifters(net, grid)
    _separate_tap_tables(net)
    _add_splines(net, grid)
    # As a file's option, "auto" applies the vector groups, but may start from angles of zero.
    if net.user_pf_options.get("calculate_voltage_angles") == "auto":
        net.user_pf_options["calculate_voltage_angles"] = True


def _fill_empty_cells(net: Any) -> None:
    for name, columns in _ZERO_IF_EMPTY.items():
        for column in columns.split():
            cells = pd.Series(net[name].get(column), net[name].index, float)
            net[name][column] = cells.fillna(0.0)


def _add_least_reactance(net: Any) -> None:
    """`runpp` starts from a DC flow, which divides by each branch's reactance."""
    for name, resistance, reactance in _SERIES:
        table = net[name]
        least = _LEAST_X_PER_R * table[resistance]
        table[reactance] = table[reactance].mask(table[reactance] == 0, least)
    whole, real = net.trafo.vk_percent, net.trafo.vkr_percent
    is_resistive = abs(whole) == abs(real)
    net.trafo["vk_percent"] = whole.mask(is_resistive, whole * np.hypot(1, _LEAST_X_PER_R))


def _restore_phase_shifters(net: Any, grid: Grid) -> None:
    """`convert_format` drops pandapower 2's flag, and guesses the type from the steps instead."""
    given = grid.table("trafo").columns
    for tap in ("tap", "tap2"):
        flag, kind = f"{tap}_phase_shifter", f"{tap}_changer_type"
        if flag in given and kind not in given:
            net.trafo[kind] = ["Ideal" if is_ideal else "Ratio" for is_ideal in given[flag]]


def _separate_tap_tables(net: Any) -> None:
    """Give each transformer a characteristic. Those that share one get the last one's tap."""
    if "trafo_characteristic_table" not in net:
        return
    shared, separate, count = net.trafo_characteristic_table, [], 0
    for table in (net[name] for name in TRANSFORMERS if "tap_dependency_table" in net[name]):
        table["tap_dependency_table"] = uses = table.tap_dependency_table.isin([True])
        if uses.any():
            ids = count + table.index
            keys = {"id_characteristic": table.id_characteristic_table}
            wanted = pd.DataFrame(keys).astype(float).assign(separate_id=ids)[uses]
            steps = shared.astype({"id_characteristic": float, "step": float})
            separate.append(steps.merge(wanted, on=list(keys)))
            table["id_characteristic_table"], count = ids, count + len(table)
    if separate:
        rows = pd.concat(separate, ignore_index=True)
        net.trafo_characteristic_table = rows.assign(id_characteristic=rows.separate_id)


def _add_splines(net: Any, grid: Grid) -> None:
    """pandapower follows a spline only in a table that has no column for tap tables."""
    if not grid.characteristics:
        return
    for curve in grid.characteristics:
        if curve.interpolation == "piecewise":
            Characteristic(net, curve.positions, curve.values)
        else:
            given = spline_arguments(curve)
            SplineCharacteristic(
                net, curve.positions, curve.values, given["interpolator_kind"], **given["kwargs"]
            )
    net.characteristic.index = [curve.index for curve in grid.characteristics]
    for name in TRANSFORMERS:
        if any(uses := [bool(cell) for cell in grid.table(name).column("tap_dependent_impedance")]):
            net[name] = net[name].drop(columns="tap_dependency_table", errors="ignore")
            net[name]["tap_dependent_impedance"] = uses
