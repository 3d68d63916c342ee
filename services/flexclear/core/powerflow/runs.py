"""Calling pandapower on a net, whoever built it."""

import copy
import logging
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.auxiliary import ControllerNotConverged
from pandapower.network_structure import get_structure_dict
from pandapower.pypower import idx_bus
from pandapower.results import reset_results

from flexclear.core.arrays import Complexes, Floats
from flexclear.core.errors import InputError
from flexclear.core.grid.model import TRANSFORMERS

MAX_ITERATIONS = 30

logging.getLogger("pandapower").setLevel(logging.ERROR)


def empty_net() -> Any:
    return copy.deepcopy(_empty_net())


def copy_of(net: Any) -> Any:
    return copy.deepcopy(net)


def run_power_flow(net: Any) -> bool:
    """Run pandapower's `runpp` from a cold start, and say whether it and the taps converged."""
    # Compiling with numba would cost more than a day of flows saves.
    options = {"numba": False, "max_iteration": MAX_ITERATIONS, "init_vm_pu": _mean_setpoint(net)}
    options["run_control"] = has_controllers = not net.controller.empty
    taps = {name: net[name].tap_pos.copy() for name in TRANSFORMERS if has_controllers}
    # Next to a branch of almost no impedance, rounding keeps the mismatch above the default.
    for tolerance in (1e-8, 1e-6):
        try:
            with warnings.catch_warnings(action="ignore"):
                pandapower.runpp(net, tolerance_mva=tolerance, **options)
        except pandapower.LoadflowNotConverged:
            for name, positions in taps.items():
                net[name]["tap_pos"] = positions.copy()
            continue
        except ControllerNotConverged:
            return False
        except Exception as error:
            raise unusable(error) from error
        return True
    return False


def run_dc_flow(net: Any) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            pandapower.rundcpp(net, numba=False)
    except Exception as error:
        raise unusable(error) from error


def continue_power_flow(
    net: Any, start: Complexes | None = None, with_switches: bool = False
) -> bool:
    """Run `runpp` on the matrices of its last run, when only powers have changed since.

    It begins at the last solution, or at `start`, by node. That sets only what the flow solves for,
    so a wrong one costs iterations and changes nothing.
    """
    nodes = net._ppc["internal"]["bus"]
    if start is not None and len(start) == len(nodes):
        kind = nodes[:, idx_bus.BUS_TYPE]
        for table in (nodes, net._ppc["bus"][: len(nodes)]):
            np.copyto(table[:, idx_bus.VA], np.angle(start, deg=True), where=kind != idx_bus.REF)
            np.copyto(table[:, idx_bus.VM], np.abs(start), where=kind == idx_bus.PQ)
    # The matrices hold the switches already, and their results would take a quarter of the time.
    switches, net["switch"] = net.switch, net.switch.iloc[: None if with_switches else 0]
    try:
        with warnings.catch_warnings(action="ignore"):
            pandapower.runpp(net, recycle={"bus_pq": True, "gen": True, "trafo": False})
    except pandapower.LoadflowNotConverged:
        return False
    finally:
        net["switch"] = switches
    return True


def loading_percent(net: Any, name: str) -> Floats:
    """Return the loading of each row of a table of branches, after a run."""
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


def unusable(error: Exception) -> InputError:
    return InputError(f"pandapower cannot model this grid: {type(error).__name__}: {error}")


def _mean_setpoint(net: Any) -> float | None:
    """`runpp` starts here too, but on a small grid it takes a third of its time to work it out."""
    infeeds, generators = (
        sources.vm_pu.to_numpy(float)[sources.in_service.to_numpy(bool)]
        for sources in (net.ext_grid, net.gen)
    )
    count = len(infeeds) + len(generators)
    return (infeeds.sum() + generators.sum()) / count if count else None


@cache
def _empty_net() -> Any:
    """`create_empty_network` converts a thousand columns one by one, several times slower."""
    no_rows, tables = pd.Index([], dtype=np.int64), get_structure_dict()
    for name, dtypes in tables.items():
        if isinstance(dtypes, dict):
            columns = {column: _no_cells(dtype) for column, dtype in dtypes.items()}
            tables[name] = pd.DataFrame(columns, no_rows)
    net = pandapower.pandapowerNet(tables | {"name": "", "f_hz": 50.0, "sn_mva": 1})
    for element in ("load", "sgen", "storage"):
        net[f"_empty_res_{element}_3ph"] = net[f"_empty_res_{element}"]
    net.std_types = {kind: {} for kind in ("line", "line_dc", "trafo", "trafo3w", "fuse")}
    net["user_pf_options"] = {}
    reset_results(net, "pf")
    return net


@cache
def _no_cells(dtype: Any) -> Any:
    return pd.Series([], pd.Index([], dtype=np.int64), dtype)
