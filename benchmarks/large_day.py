"""A day of 96 periods and 10,000 blocks on a 5,479-bus grid, beside runpp on its states.

    pip install '.[bench]'
    python benchmarks/large_day.py [--keep FOLDER] [NAME ...]

The grid and its profiles are SimBench's, with loads or generation scaled up until limits break. The
bids are seeded stand-ins. Each day is cleared in a new process, which is timed from the case in
memory to the verified result, and from the command's start to its end.
"""

import argparse
import json
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from flexclear.cli.main import tune_process

PERIODS, BLOCKS, MOST_MB = 96, 10_000, 2000


@dataclass(frozen=True)
class Day:
    number: int
    """In SimBench's year."""
    scaled: str
    factor: float
    window: int
    """How many periods away payback may land."""
    aimed: float
    """The share of blocks that are where the call asks for them. The rest are anywhere all day."""
    minimums: float = 0.0
    """The share of blocks that have a minimum quantity, half of them all or nothing."""
    contingencies: int = 0
    most_times: float = 3.0
    """It is to clear within so many times the runpp calls for its states."""


DAYS = {
    "winter": Day(26, "load", 3.2, window=12, aimed=0.9, most_times=1.5),
    "summer": Day(149, "sgen", 2.4, window=32, aimed=0.9),
    "anytime": Day(26, "load", 2.8, window=PERIODS, aimed=0.5),
    "short": Day(26, "load", 3.2, window=12, aimed=0),
    "minimums": Day(26, "load", 3.2, window=12, aimed=0.9, minimums=0.5),
    "hopeless": Day(26, "load", 3.8, window=12, aimed=0.5),
    "faults": Day(26, "load", 3.2, window=12, aimed=0.9, contingencies=20),
}


def day_powers(profiles: Any, day: Day) -> dict[tuple[str, str], Any]:
    rows = slice(day.number * PERIODS, (day.number + 1) * PERIODS)
    return {
        (name, column): profiles[name, column].to_numpy()[rows]
        * (day.factor if name == day.scaled else 1)
        for name, column in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw"))
    }


def schedule(net: Any, powers: dict[tuple[str, str], Any]) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {
                "period": np.repeat(np.arange(1, PERIODS + 1), len(net[name])),
                "element": name,
                "index": np.tile(net[name].index, PERIODS),
                "p_mw": powers[name, "p_mw"].ravel(),
                "q_mvar": powers.get((name, "q_mvar"), 0 * powers[name, "p_mw"]).ravel(),
            }
        )
        for name in ("load", "sgen")
    ).round(7)


def bids(net: Any, powers: dict[tuple[str, str], Any], day: Day, needs: list[Any]) -> pd.DataFrame:
    """Large elements bid more often, and four blocks in five need payback."""
    random, mw = np.random.default_rng(0), powers[day.scaled, "p_mw"].clip(0)
    helps = np.zeros(mw.shape, bool)
    for need in needs:
        helps[need.period - 1] |= np.isin(net[day.scaled].bus, need.buses)
    weights = np.sqrt(mw)
    chances = day.aimed * helps * weights / weights[helps].sum()
    chances += (1 - day.aimed) * weights / weights.sum()
    cells = random.choice(mw.size, BLOCKS, p=chances.ravel())
    period, row = 1 + cells // mw.shape[1], cells % mw.shape[1]
    owes = random.random(BLOCKS) < 0.8
    share = random.uniform(0.3, 0.9, BLOCKS)
    blocks = pd.DataFrame(
        {
            "id": [f"b{number}" for number in range(BLOCKS)],
            "aggregator": [f"agg-{number % 20}" for number in range(BLOCKS)],
            "bus": net[day.scaled].bus.to_numpy()[row],
            "period": period,
            "direction": "up" if day.scaled == "load" else "down",
            "quantity_mw": (share * mw[period - 1, row]).clip(0.004).round(5),
            "price_per_mwh": random.uniform(40, 200, BLOCKS).round(2),
            "payback_factor": (owes * random.uniform(0.5, 1, BLOCKS)).round(2),
            "payback_from": (period - day.window).clip(1),
            "payback_to": (period + day.window).clip(max=PERIODS),
        }
    )
    least = random.choice([0.5, 1.0], BLOCKS) * (random.random(BLOCKS) < day.minimums)
    return blocks.assign(min_quantity_mw=least * blocks.quantity_mw)


def contingencies(net: Any, count: int) -> pd.DataFrame:
    """Lines of the medium-voltage rings fail, and an open switch takes over what they fed."""
    from pandapower import topology

    graph, open_switches = topology.create_nxgraph(net), net.switch[~net.switch.closed]
    ties = open_switches[open_switches.et == "l"]
    lines = net.line[net.bus.vn_kv[net.line.from_bus].to_numpy() > 1].drop(ties.element)
    rows: list[tuple[str, str, int, str]] = []
    for index, line in lines.sample(frac=1, random_state=0).iterrows():
        without = graph.copy()
        without.remove_edge(line.from_bus, line.to_bus, ("line", index))
        fed = set(topology.connected_component(without, net.ext_grid.bus.iloc[0]))
        ends = net.line.loc[ties.element, ["from_bus", "to_bus"]].isin(fed).sum(axis=1)
        if len(restoring := ties.index[ends.to_numpy() == 1]):
            name = f"line {index}"
            rows += [(name, "line", index, "open"), (name, "switch", restoring[0], "closed")]
        if len(rows) == 2 * count:
            break
    return pd.DataFrame(rows, columns=["contingency", "element", "index", "state"])


def write_case(folder: Path, net: Any, powers: dict[tuple[str, str], Any], day: Day) -> None:
    import pandapower

    from flexclear.flex.engine.clearing import find_congestions
    from flexclear.flex.engine.folder import read_day

    folder.mkdir(parents=True, exist_ok=True)
    pandapower.to_json(net, str(folder / "grid.json"))
    schedule(net, powers).to_csv(folder / "schedule.csv", index=False)
    manifest = {
        "market": "flex",
        "horizon": {"day": "2027-01-14", "timezone": "Europe/Berlin", "period_minutes": 15},
        "network": "grid.json",
        "schedule": "schedule.csv",
        "bids": "bids.csv",
    }
    if day.contingencies:
        contingencies(net, day.contingencies).to_csv(folder / "contingencies.csv", index=False)
        manifest["contingencies"] = "contingencies.csv"
        manifest["contingency_limits"] = {"max_loading_percent": 130, "min_vm_pu": 0.87}
    (folder / "case.json").write_text(json.dumps(manifest))
    needs = find_congestions(read_day(folder)[0]).needs
    bids(net, powers, day, needs).to_csv(folder / "bids.csv", index=False)


def runpp_seconds(net: Any, powers: dict[tuple[str, str], Any]) -> float:
    """With pandapower's defaults, after a first call that compiles."""
    import pandapower

    pandapower.runpp(net)
    started = time.perf_counter()
    for period in range(PERIODS):
        for (name, column), values in powers.items():
            net[name][column] = values[period]
        pandapower.runpp(net)
    return time.perf_counter() - started


def clear_folder(folder: Path) -> tuple[float, float, str]:
    """Seconds to clear, the process's peak MB, and what was bought."""
    tune_process()
    from flexclear.flex.engine.clearing import clear
    from flexclear.flex.engine.folder import read_case

    case = read_case(folder)
    started = time.perf_counter()
    result = clear(case)
    seconds = time.perf_counter() - started
    result.model_dump_json()
    outcome = (
        f"{result.status}, {len(result.congestions):,} violations, {len(result.remaining):,} left, "
        f"{len(result.activations):,} activations for {result.cost:.2f}, "
        f"{result.solver.rounds} rounds, gap {result.solver.gap:.2%}"
    )
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak
    return seconds, int(status.split("VmHWM:")[1].split()[0]) / 1000, outcome


def main() -> int:
    import simbench

    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=list(DAYS))
    parser.add_argument("--keep", type=Path, help="write the cases here")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    tune_process()  # as the command does, and for runpp too
    net = simbench.get_simbench_net("1-MVLV-rural-all-0-sw")
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    del net["profiles"]
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names:
            folder, powers = (
                (arguments.keep or Path(scratch)) / name,
                day_powers(profiles, DAYS[name]),
            )
            write_case(folder, net, powers, day := DAYS[name])
            days_of_states = 1 + day.contingencies
            loop, started = days_of_states * runpp_seconds(net, powers), time.perf_counter()
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                seconds, mb, outcome = process.submit(clear_folder, folder).result()
            whole = time.perf_counter() - started
            print(
                f"{name}: {outcome}. {days_of_states * PERIODS:,} runpp {loop:.1f} s; "
                f"clearing {seconds:.1f} s "
                f"({seconds / loop:.1f} times); with imports and files {whole:.1f} s "
                f"({whole / loop:.1f} times); {mb:,.0f} MB",
                flush=True,
            )
            missed |= seconds > day.most_times * loop or mb > MOST_MB
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
