"""Tap control and all single outages beside power-grid-model, and `assess` beside a runpp loop.

    pip install '.[bench]'
    python -m benchmarks.operated_grid

power-grid-model gets two threads, and the fastest of its exact methods and tap strategies.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandapower.networks
import simbench
from pandapower.control import DiscreteTapControl
from power_grid_model import initialize_array

from benchmarks.power_flow import (
    flexclear,
    load_updates,
    peer_input,
    peer_seconds,
    quietly,
    runpp_loop,
)
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.time import Horizon
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.network.faults import Screening
from flexclear.flex.engine.network.network import Network

FLOWS, PERIODS, BAND_PU = 24_000, 96, (1.0, 1.02)
LEAST_LEAD, LEAST_TIMES_RUNPP = 3, 2000
HORIZON = {"day": "2027-01-14", "timezone": "Europe/Berlin"}
_PEER_STRIDE = 16
"""power-grid-model runs every 16th outage, and its time is scaled up. All take many minutes."""


def tap_control() -> bool:
    """Both transformers start one step or more from their band."""
    net = pandapower.networks.mv_oberrhein()
    net.trafo["tap_pos"] = 0
    factors = np.random.default_rng(0).uniform(0.8, 1.2, (len(net.load), FLOWS))
    data, converter = peer_input(net)
    data["transformer_tap_regulator"] = regulators = initialize_array(
        "input", "transformer_tap_regulator", len(net.trafo)
    )
    regulators["id"] = 10**8 + np.arange(len(net.trafo))
    regulators["regulated_object"] = [converter.get_id("trafo", index) for index in net.trafo.index]
    regulators["status"], regulators["control_side"] = 1, 1
    regulators["u_set"], regulators["u_band"] = 20e3 * np.mean(BAND_PU), 20e3 * np.ptp(BAND_PU)
    updates = [{"sym_load": load_updates(data["sym_load"], factors)}]
    peer, method, strategy = min(
        (*peer_seconds(data, net.f_hz, updates, 2, tap_changing_strategy=strategy), strategy)
        for strategy in ("any_valid_tap", "fast_any_tap")
    )
    for index in net.trafo.index:
        DiscreteTapControl(net, index, *BAND_PU)
    (loop, expected), (ours, voltages) = runpp_loop(net, factors), flexclear(net, factors)
    error = np.abs(voltages - expected).max()
    print(
        f"Tap control, {len(net.bus)} buses, {FLOWS:,} flows: flexclear {ours:.3f} s, within "
        f"{error:.0e} pu; runpp {loop:.0f} s ({loop / ours:,.0f} times); power-grid-model: "
        f"{method}, {strategy}, {peer:.2f} s ({peer / ours:.1f} times)",
        flush=True,
    )
    return bool(peer >= LEAST_LEAD * ours and error < 1e-6)


def single_outages() -> bool:
    """flexclear's time has its set-up in it, from the grid's tables to each limit's worst case."""
    net = simbench.get_simbench_net("1-HVMV-mixed-all-0-sw")
    del net["profiles"]
    net.switch["closed"] = True
    factors = np.random.default_rng(0).uniform(0.4, 1.0, (len(net.load), PERIODS))
    day = _day_of(net, factors)
    started = time.perf_counter()
    found = Screening(Network(day))
    ours = time.perf_counter() - started
    data, _ = peer_input(net)
    loads, updates = {"sym_load": load_updates(data["sym_load"], factors)}, []
    for name in ("line", "transformer"):
        outages = initialize_array("update", name, (len(data[name]), 1))
        outages["id"], outages["from_status"], outages["to_status"] = (
            data[name]["id"][:, None],
            0,
            0,
        )
        # As a product of two batches, each outage's topology is built once for all periods.
        updates.append([{name: outages[::_PEER_STRIDE].copy()}, loads])
    peer, method = peer_seconds(data, net.f_hz, updates, 1, continue_on_batch_error=True)
    error, count = _error_of_worst_case(net, factors, found), len(found.network.faults)
    peer *= count / sum(len(outages) for [batch, _] in updates for outages in batch.values())
    print(
        f"All {count:,} single outages, {len(net.bus):,} buses, {count * PERIODS:,} flows: "
        f"flexclear {ours:.1f} s, within {error:.0e} %; power-grid-model: {method}, "
        f"{peer:.1f} s ({peer / ours:.1f} times)",
        flush=True,
    )
    return bool(peer >= LEAST_LEAD * ours and error < 1e-3)


def assessment() -> bool:
    """The command runs in a new process each time. `seconds` has all set-up but the imports."""
    net = pandapower.networks.mv_oberrhein()
    factors = np.random.default_rng(0).uniform(0.8, 1.2, (len(net.load), FLOWS))
    with tempfile.TemporaryDirectory() as scratch:
        pandapower.to_json(net, f"{scratch}/grid.json")
        manifest = {"market": "flex", "horizon": HORIZON, "network": "grid.json"}
        Path(scratch, "case.json").write_text(json.dumps(manifest))
        command, runs = [sys.executable, "-m", "flexclear", "assess", scratch, "--json"], []
        for _ in range(3):
            started = time.perf_counter()
            risk = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
            runs.append((risk["seconds"], time.perf_counter() - started))
    (with_set_up, whole), (loop, _), (bare, _) = (
        min(runs),
        runpp_loop(net, factors),
        flexclear(net, factors),
    )
    print(
        f"assess, {len(net.bus)} buses, {risk['power_flows']:,} flows: runpp {loop:.0f} s; "
        f"with set-up {with_set_up:.2f} s ({loop / with_set_up:,.0f} times); "
        f"without {bare:.3f} s ({loop / bare:,.0f} times); "
        f"with imports and the verifier {whole:.1f} s ({loop / whole:,.0f} times)",
        flush=True,
    )
    return bool(loop >= LEAST_TIMES_RUNPP * with_set_up)


def _day_of(net: Any, factors: np.ndarray) -> GridDay:
    count = len(net.load)
    p_mw, q_mvar = (
        (factors.T * net.load[part].to_numpy()).ravel().tolist() for part in ("p_mw", "q_mvar")
    )
    schedule = Schedule(
        period=np.repeat(np.arange(1, PERIODS + 1), count).tolist(),
        element=["load"] * (count * PERIODS),
        index=net.load.index.tolist() * PERIODS,
        p_mw=p_mw,
        q_mvar=q_mvar,
    )
    return GridDay(
        horizon=Horizon(**HORIZON, period_minutes=15),
        limits=Limits(),
        grid=read_grid(pandapower.to_json(net).encode()).grid,
        schedule=schedule,
        single_outages=True,
    )


def _error_of_worst_case(net: Any, factors: np.ndarray, found: Screening) -> float:
    """Run the highest loading of all through runpp, and return by how many percent it differs."""
    limits = found.network.limits
    limit = int(found.peak[: len(limits.branches)].argmax())
    (fault, period), (table, index) = found.peak_at[:, limit], limits.branches[limit]
    [(lost_table, lost_index, _)] = found.network.faults[fault].switch_position
    net[lost_table].loc[lost_index, "in_service"] = False
    net.load["scaling"] = factors[:, period - 1]
    pandapower.runpp(net)
    ours = found.peak[limit] + limits.most_percent[limit]
    return float(abs(net[f"res_{table}"].loading_percent[index] - ours))


def main() -> int:
    quietly()
    return int(not all([tap_control(), single_outages(), assessment()]))


if __name__ == "__main__":
    sys.exit(main())
