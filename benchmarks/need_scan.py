"""A need scan of 35,040 quarter-hours, beside power-grid-model's flows alone.

    pip install '.[bench]'
    PYTHONPATH=benchmarks python -m benchmarks.need_scan [--peer-every N] [--keep FOLDER] [NAME ...]

The profiles are SimBench's, and load and generation grow until limits break. Each case is written
as a folder, and scanned in a new process. Times are processor seconds over all threads, and leave
out imports and compiling. The scan runs from the case in memory to the result with its worst
states. Reading the folder and verifying are timed beside it. The same year is then scanned four
times over, to see whether the memory grows.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from flexclear.cli.main import tune_process

tune_process()

import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402

PERIODS, LEAD, MOST_MB = 35_040, 5, 2000
MOST_MORE_MEMORY = 1.1
"""Four years may take so many times the memory of one, since their result has more windows."""
LARGE = "1-MVLV-rural-all-0-sw"
PEER_BATCH = 1000
"""A year in one batch would take power-grid-model several GB on the large grid."""


@dataclass(frozen=True)
class Case:
    load_growth_percent: float
    generation_growth_percent: float
    years: int = 20


CASES = {"mv_oberrhein": Case(5, 8), LARGE: Case(6, 4.5)}
"""The large grid gets 3.2 times its load and 2.4 times its generation, as in large_day.py."""


def grid_and_profiles(name: str) -> tuple[Any, pd.DataFrame, pd.DataFrame]:
    """Return the grid, a year of profiles and their assignment."""
    import pandapower.networks
    import simbench

    net = simbench.get_simbench_net(LARGE)
    tables = [net.profiles[kind].drop(columns="time") for kind in ("load", "renewables")]
    profiles = pd.concat(tables, axis=1)[:PERIODS].round(6)
    if name != LARGE:
        names = {kind: sorted(set(net[kind].profile)) for kind in ("load", "sgen")}
        net, random = pandapower.networks.mv_oberrhein(), np.random.default_rng(0)
        for kind, choices in names.items():
            net[kind]["profile"] = random.choice(choices, len(net[kind]))
            net[kind]["scaling"] = 1.0
    net.pop("profiles", None)
    loads = {"profile": net.load.profile + "_pload", "q_profile": net.load.profile + "_qload"}
    sgens = {"profile": net.sgen.profile, "q_profile": net.sgen.profile}
    assignment = pd.concat(
        pd.DataFrame({"element": kind, "index": net[kind].index} | columns)
        for kind, columns in (("load", loads), ("sgen", sgens))
    )
    return net, profiles[sorted({*assignment.profile, *assignment.q_profile})], assignment


def write_case(
    folder: Path, case: Case, net: Any, profiles: Any, assignment: Any, years: int
) -> None:
    import pandapower

    folder.mkdir(parents=True, exist_ok=True)
    pandapower.to_json(net, str(folder / "grid.json"))
    assignment.to_csv(folder / "assignment.csv", index=False)
    meters = assignment[["element", "index"]]
    meters.assign(connection=[f"meter {at}" for at in range(len(meters))]).to_csv(
        folder / "connections.csv", index=False
    )
    starts = pd.date_range("2024-12-31 23:00Z", periods=PERIODS * years, freq="15min", name="start")
    for year in range(years):
        own = starts[year * PERIODS : (year + 1) * PERIODS]
        profiles.set_axis(own).to_csv(folder / f"profiles-{year}.csv")
    manifest = vars(case) | {
        "market": "flex",
        "timezone": "Europe/Berlin",
        "network": "grid.json",
        "connections": "connections.csv",
        "profiles": "profiles-*.csv",
        "assignment": "assignment.csv",
        "price_per_mwh": 200,
        "availability_price_per_mw_h": 5,
        "reinforcement_cost_per_year": 20_000,
    }
    (folder / "case.json").write_text(json.dumps(manifest))


def timed(work: Any) -> tuple[float, Any]:
    started = time.process_time()
    outcome = work()
    return time.process_time() - started, outcome


def peak_mb() -> float:
    """Linux lets `ru_maxrss` start from the parent's memory, so its own count is read instead."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def scanned(folder: Path, repeats: int) -> dict[str, float]:
    """The memory is that of one reading, scan and verification. Only then is the scan repeated."""
    from flexclear.flex.engine.needs.folder import read_need_case
    from flexclear.flex.engine.needs.scan import scan
    from flexclear.flex.engine.verifier.need_scan import verify_needs

    reading, case = timed(lambda: read_need_case(folder, {}))
    first, found = timed(lambda: scan(case))
    result = found.result
    verifying, report = timed(lambda: verify_needs(case, result, found.worst_states, found.record))
    assert report.passed, report
    figures = {
        "reading": reading,
        "first": first,
        "verifying": verifying,
        "mb": peak_mb(),
        "constraints": len(result.constraints),
        "hours": result.congested_hours,
        "needs": 4 * sum(constraint.hours for constraint in result.constraints),
    }
    return figures | {"scan": min([first, *(timed(lambda: scan(case))[0] for _ in range(repeats))])}


def in_a_new_process(folder: Path, repeats: int) -> dict[str, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(scanned, folder, repeats).result()


def peer_seconds(
    case: Case, net: Any, profiles: Any, assignment: Any, every: int
) -> tuple[float, str]:
    """Find the peer's best setting on a sample, and run every so many periods with it."""
    from power_flow import peer_input
    from power_grid_model import PowerGridModel, initialize_array

    data, _ = peer_input(net)
    model = PowerGridModel(data, system_frequency=net.f_hz)
    wanted = {"node": ["u_pu"], "line": ["loading"], "transformer": ["loading"]}
    kinds = {
        "sym_load": ("load", case.load_growth_percent),
        "sym_gen": ("sgen", case.generation_growth_percent),
    }

    def updates(periods: np.ndarray, by_column: bool) -> dict[str, Any]:
        found = {}
        for component, (kind, percent) in kinds.items():
            rows, grown = assignment[assignment.element == kind], (1 + percent / 100) ** case.years
            columns = {
                power: np.ascontiguousarray(
                    profiles.iloc[periods][names].to_numpy() * data[component][power] * grown
                )
                for power, names in (("p_specified", rows.profile), ("q_specified", rows.q_profile))
            }
            found[component] = columns
            if not by_column:
                found[component] = initialize_array("update", component, (len(periods), len(rows)))
                for power, cells in columns.items():
                    found[component][power] = cells
        return found

    def seconds(periods: np.ndarray, method: str, threads: int, by_column: bool) -> float:
        total = 0.0
        for first in range(0, len(periods), PEER_BATCH):
            update = updates(periods[first : first + PEER_BATCH], by_column)
            started = time.process_time()
            model.calculate_power_flow(
                update_data=update,
                calculation_method=method,
                threading=threads,
                output_component_types=wanted,
                error_tolerance=1e-7,  # This is flexclear's, and looser than the peer's default.
            )
            total += time.process_time() - started
        return total

    settings = [
        (method, threads, by_column)
        for method in ("iterative_current", "newton_raphson")
        for threads in (-1, 2)
        for by_column in (False, True)
    ]
    sample = np.arange(0, PERIODS, 11 if len(net.bus) < 1000 else 173)
    best = min(settings, key=lambda setting: seconds(sample, *setting))
    periods, repeats = np.arange(0, PERIODS, every), 3 if len(net.bus) < 1000 else 1
    total = min(seconds(periods, *best) for _ in range(repeats)) * PERIODS / len(periods)
    return total, f"{best[0]}, {max(best[1], 1)} thread(s), by {'column' if best[2] else 'row'}"


def main() -> int:
    from power_flow import quietly

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(CASES))
    parser.add_argument(
        "--peer-every", type=int, default=1, help="Scale the peer up from a sample."
    )
    parser.add_argument("--keep", type=Path)
    arguments, missed = parser.parse_args(), False
    quietly()
    for name in arguments.names:
        case, (net, profiles, assignment) = CASES[name], grid_and_profiles(name)
        with tempfile.TemporaryDirectory() as scratch:
            folders = [(arguments.keep or Path(scratch)) / f"{name}-{years}" for years in (1, 4)]
            for folder, years in zip(folders, (1, 4), strict=True):
                write_case(folder, case, net, profiles, assignment, years)
            ours = in_a_new_process(folders[0], repeats=1 if name == LARGE else 3)
            peer, setting = peer_seconds(case, net, profiles, assignment, arguments.peer_every)
            longer = in_a_new_process(folders[1], repeats=0)
        whole = ours["reading"] + ours["first"] + ours["verifying"]
        print(
            f"{name}, {len(net.bus):,} buses: {ours['constraints']:,} constraints in "
            f"{ours['hours']:,.0f} hours, {ours['needs']:,.0f} needs sized. "
            f"Scan {ours['scan']:.2f} s; "
            f"power-grid-model {peer:.2f} s ({peer / ours['scan']:.1f} times; {setting}). Reading "
            f"{ours['reading']:.1f} s, first scan {ours['first']:.2f} s and verifying "
            f"{ours['verifying']:.1f} s make {whole:.1f} s ({peer / whole:.1f} times). "
            f"{ours['mb']:,.0f} MB, and {longer['mb']:,.0f} MB for four years.",
            flush=True,
        )
        missed |= peer < LEAD * ours["scan"] or longer["mb"] > MOST_MB
        missed |= longer["mb"] > MOST_MORE_MEMORY * ours["mb"]
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
