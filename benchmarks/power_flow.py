"""Batch power flow beside a runpp loop and power-grid-model, on the same scenarios.

    pip install '.[bench]'
    python benchmarks/power_flow.py

Each load varies on its own by up to 20 %. All three give every voltage and loading. Times leave out
loading the grid and compiling, and are the best of three; runpp's is scaled up from 20 flows.
"""

import copy
import logging
import os
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
import pandapower
import pandapower.networks
import simbench
import structlog
from power_grid_model import PowerGridModel, initialize_array
from power_grid_model_io.converters import PandaPowerConverter
from scipy import sparse

from flexclear.cli.main import tune_process
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.powerflow.batch import BatchFlow, Sites
from flexclear.core.powerflow.circuit import (
    build_circuit,
    element_nodes,
    element_powers,
    schedule_injections,
)
from flexclear.core.powerflow.newton import solve_flow

THREADS, LOOP_FLOWS = 2, 20
NO_SCHEDULE = Schedule(period=[], element=[], index=[], p_mw=[], q_mvar=[])
# The grid, the number of flows, and how many times faster than runpp and power-grid-model to be.
GRIDS = {
    "case33bw": (pandapower.networks.case33bw, 24_000, 1000, 1),
    "mv_oberrhein": (pandapower.networks.mv_oberrhein, 24_000, 1000, 1),
    "1-MVLV-rural-all-0-sw": (
        lambda: simbench.get_simbench_net("1-MVLV-rural-all-0-sw"),
        1000,
        300,
        15,
    ),
}


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def runpp_loop(net: Any, factors: np.ndarray) -> tuple[float, np.ndarray]:
    """Seconds for all flows, and the bus voltages of the first few."""
    net, voltages = copy.deepcopy(net), []
    scaling, taps = net.load.scaling.copy(), net.trafo.tap_pos.copy()
    pandapower.runpp(net)
    started = time.perf_counter()
    for flow in range(LOOP_FLOWS):
        net.load["scaling"] = scaling * factors[:, flow]
        net.trafo["tap_pos"] = taps
        pandapower.runpp(net, run_control=not net.controller.empty)
        voltages.append(net.res_bus.vm_pu.to_numpy(copy=True))
    return (time.perf_counter() - started) * factors.shape[1] / LOOP_FLOWS, np.transpose(voltages)


def flexclear(net: Any, factors: np.ndarray) -> tuple[float, np.ndarray]:
    grid = read_grid(pandapower.to_json(net).encode()).grid
    circuit = build_circuit(grid)
    powers = element_powers(grid, NO_SCHEDULE, 1)
    scheduled = schedule_injections(grid, circuit, powers)
    by_node = -element_nodes(grid, circuit, "load") @ sparse.diags(powers["load"][0])
    [generation], [injection] = scheduled.generation, scheduled.injection

    def work() -> list[Any]:
        batch, base = BatchFlow(circuit, compiled=True), solve_flow(circuit, generation, injection)
        assert base is not None

        def chunk(first: int) -> Any:
            errors = factors[:, first : first + batch.chunk_size] - 1
            return batch.solve(generation, injection, base.voltage, Sites(by_node, errors))

        with ThreadPoolExecutor(THREADS) as pool:
            return list(pool.map(chunk, range(0, factors.shape[1], batch.chunk_size)))

    voltages = work()[0].vm_pu[circuit.bus_nodes, :LOOP_FLOWS]
    return best_time(work), voltages


def peer_input(net: Any) -> tuple[Any, Any]:
    """Return the grid as power-grid-model's tables, and its converter."""
    converter = PandaPowerConverter(log_level=logging.ERROR)
    net = copy.deepcopy(net)
    net.trafo = net.trafo.drop(columns="vector_group", errors="ignore")  # it fails on empty ones
    data, _ = converter.load_input_data(net, make_extra_info=False)
    # The converter makes three loads of each, of which only one draws power here.
    ids = [converter.get_id("load", index, "const_power") for index in net.load.index]
    data["sym_load"] = data["sym_load"][np.searchsorted(data["sym_load"]["id"], ids)]
    return data, converter


def load_updates(loads: Any, factors: np.ndarray) -> Any:
    update = initialize_array("update", "sym_load", factors.T.shape)
    update["id"] = loads["id"]
    for power in ("p_specified", "q_specified"):
        update[power] = loads[power] * factors.T
    return update


def peer_seconds(
    data: Any, f_hz: float, updates: list[Any], repeats: int = 3, **options: Any
) -> tuple[float, str]:
    """The faster of its two exact methods. Its linear ones are approximations."""
    model = PowerGridModel(data, system_frequency=f_hz)
    wanted = {"node": ["u_pu"]} | {
        name: ["loading"] for name in ("line", "transformer") if name in data
    }
    options |= {"threading": THREADS, "output_component_types": wanted}

    def seconds(method: str) -> float:
        def work() -> None:
            for update in updates:
                model.calculate_power_flow(update_data=update, calculation_method=method, **options)

        return best_time(work, repeats)

    return min((seconds(method), method) for method in ("iterative_current", "newton_raphson"))


def power_grid_model(net: Any, factors: np.ndarray) -> tuple[float, str]:
    data, _ = peer_input(net)
    return peer_seconds(data, net.f_hz, [{"sym_load": load_updates(data["sym_load"], factors)}])


def quietly() -> None:
    warnings.simplefilter("ignore")
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    tune_process()


def main() -> int:
    quietly()
    missed = False
    for name, (make, flows, target, lead) in GRIDS.items():
        net = make()
        factors = np.random.default_rng(0).uniform(0.8, 1.2, (len(net.load), flows))
        (loop, expected), (ours, voltages) = runpp_loop(net, factors), flexclear(net, factors)
        peer, method = power_grid_model(net, factors)
        error = np.abs(voltages - expected).max()
        print(
            f"{name}, {len(net.bus):,} buses, {flows:,} flows: flexclear {ours:.3f} s, within "
            f"{error:.0e} pu; runpp {loop:.0f} s ({loop / ours:,.0f} times); "
            f"power-grid-model: {method}, {peer:.3f} s ({peer / ours:.1f} times)",
            flush=True,
        )
        missed |= not (loop / ours >= target and lead * ours < peer and error < 1e-6)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
