"""A call with 10,000 resources in 200 portfolios, beside the same resources as plain blocks.

    pip install '.[bench]'
    python -m benchmarks.portfolios [--keep FOLDER] [--runs N] [--all-day] [NAME ...]

The plain call is a day of `large_day.py`: 10,000 blocks on a 5,479-bus grid, each from a resource
of its own. The other call has the same resources as members of 200 portfolios, 50 to each, which
lie near each other. In each period a portfolio bids what its members did, and any of them may take
its payback. With `--all-day`, all 50 may also deliver in every period, so that the least helpful
few could deliver most bids alone. The two calls take turns, each in a new process, and are timed in
CPU seconds from the case in memory to the verified result.
"""

import argparse
import json
import resource
import shutil
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.large_day import DAYS, day_powers, write_case
from flexclear.cli.main import tune_process

PORTFOLIOS, MOST_TIMES = 200, 2.0
NAMES = ("winter", "summer")


def write_portfolios(plain: Path, folder: Path, net: Any, all_day: bool) -> None:
    """Cut the resources into portfolios, in the order of a walk along the feeders."""
    import networkx
    from pandapower import topology

    walk = networkx.dfs_preorder_nodes(topology.create_nxgraph(net), net.ext_grid.bus.iloc[0])
    place = {bus: number for number, bus in enumerate(walk)}
    bids = pd.read_csv(plain / "bids.csv")
    bids = bids.sort_values("bus", key=lambda buses: buses.map(place), kind="stable")
    bids["portfolio"] = [f"p{number * PORTFOLIOS // len(bids)}" for number in range(len(bids))]
    members = bids[["portfolio", "bus"]].assign(capacity_mw=bids.quantity_mw)
    if not all_day:
        payback_direction = bids.direction.map({"up": "down", "down": "up"})
        delivering = members.assign(direction=bids.direction, period=bids.period.astype("Int64"))
        members = pd.concat([delivering, members.assign(direction=payback_direction)])
    pooled = bids.groupby(["portfolio", "period"], as_index=False).agg(
        {"id": "first", "direction": "first", "quantity_mw": "sum", "price_per_mwh": "mean"}
        | {"payback_factor": "mean", "payback_from": "first", "payback_to": "first"}
    )
    shutil.copytree(plain, folder, dirs_exist_ok=True)
    members.to_csv(folder / "portfolios.csv", index=False)
    pooled.assign(aggregator=pooled.portfolio).round(5).to_csv(folder / "bids.csv", index=False)
    manifest = json.loads((plain / "case.json").read_text()) | {"portfolios": "portfolios.csv"}
    (folder / "case.json").write_text(json.dumps(manifest))


def cpu_seconds() -> float:
    """The seconds of all threads, and of the process that a clearing forks."""
    own, forked = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return own.ru_utime + own.ru_stime + forked.ru_utime + forked.ru_stime


def clear_folder(folder: Path) -> tuple[float, str]:
    tune_process()
    from flexclear.flex.engine.clearing import clear
    from flexclear.flex.engine.folder import read_case

    case = read_case(folder)
    started = cpu_seconds()
    result = clear(case)
    seconds = cpu_seconds() - started
    return seconds, (
        f"{len(case.blocks):,} blocks, {result.status}, {len(result.congestions):,} violations, "
        f"{len(result.remaining):,} left, {len(result.activations):,} activations for "
        f"{result.cost:.2f}, {result.solver.rounds} rounds"
    )


def main() -> int:
    import simbench

    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=NAMES)
    parser.add_argument("--keep", type=Path, help="write the cases here")
    parser.add_argument("--runs", type=int, default=2, help="the best of so many counts")
    parser.add_argument("--all-day", action="store_true", help="members can always deliver")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    tune_process()
    net = simbench.get_simbench_net("1-MVLV-rural-all-0-sw")
    profiles = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)
    del net["profiles"]
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names:
            plain = (arguments.keep or Path(scratch)) / name
            pooled = plain.with_name(f"{name}-in-portfolios")
            write_case(plain, net, day_powers(profiles, DAYS[name]), DAYS[name])
            write_portfolios(plain, pooled, net, arguments.all_day)
            best = dict.fromkeys((plain, pooled), np.inf)
            for folder in (plain, pooled) * arguments.runs:
                with ProcessPoolExecutor(1, get_context("spawn")) as process:
                    seconds, outcome = process.submit(clear_folder, folder).result()
                best[folder] = min(best[folder], seconds)
                print(f"{folder.name}: {outcome}, {seconds:.1f} s", flush=True)
            times = best[pooled] / best[plain]
            print(f"{name}: portfolios take {times:.2f} times as long", flush=True)
            missed |= times > MOST_TIMES
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
