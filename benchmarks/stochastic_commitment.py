"""The large stochastic case to a gap of 1 %, beside the plain full model, and with more scenarios.

    python benchmarks/stochastic_commitment.py ../shared/data/rts-gmlc

The plain model has the same units and contracts, with every row and the angles of every bus written
out, and goes to HiGHS as it is. Each run has a process of its own, and one thread.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from datetime import date
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from rts_gmlc import rts_case

from flexclear.cli.main import tune_process
from flexclear.contracts.iso.clearing import Options
from flexclear.contracts.iso.system import BASE_MVA
from flexclear.core.optimisation.program import Program
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.model.stages import System
from flexclear.iso.engine.model.whole import DayAheadModel
from flexclear.iso.engine.model.wiring import wiring_of

GAP, TARGET, MOST_MB = 0.01, 5, 4000

Solve = Callable[[CommitmentCase, float], tuple[float, float]]
"""The cost and the bound that it has within so many seconds."""


def with_flexclear(case: CommitmentCase, seconds: float) -> tuple[float, float]:
    result = clear(case.model_copy(update={"options": Options(time_limit_seconds=seconds)}))
    return result.cost, result.bound


def plainly(case: CommitmentCase, seconds: float) -> tuple[float, float]:
    deadline, wiring = time.monotonic() + seconds, wiring_of(case)
    whole = DayAheadModel(System(case, wiring))
    model, count = whole.formulation, wiring.node_count
    starts, ends, reactance, limit = (
        np.array([getattr(line, name) for line in wiring.lines])
        for name in ("from_bus", "to_bus", "reactance_pu", "capacity_mw")
    )
    for stage, balance in enumerate(whole.balances):
        most = np.full(balance.injection.shape, np.inf)
        most[..., 0, :] = 0
        angle = model.variables(f"angle_{stage}", most, -most)
        flow = (angle[..., starts, :] - angle[..., ends, :]) * (BASE_MVA / reactance[:, None])
        leaving = flow.grouped(-2, starts, count) - flow.grouped(-2, ends, count)
        model.require(f"kirchhoff_{stage}", leaving.equals(balance.injection))
        model.require(f"forward_{stage}", flow <= limit[:, None])
        model.require(f"backward_{stage}", flow >= -limit[:, None])
    found = Program(model).branch(deadline, lambda *_: None, mip_rel_gap=GAP)
    return found.best.cost if found.best else np.inf, found.bound


def measured(solve: Solve, source: tuple[Path, date, int], limit: float) -> tuple[float, ...]:
    tune_process()
    case, started = rts_case(*source), time.perf_counter()
    cost, bound = solve(case, limit)
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return time.perf_counter() - started, peak_mb, cost, bound


def run(solve: Solve, source: tuple[Path, date, int], limit: float) -> tuple[float, float, bool]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        seconds, mb, cost, bound = pool.submit(measured, solve, source, limit).result()
    figures = f"{seconds:5.0f} s {mb:5.0f} MB  cost {cost:,.0f}  bound {bound:,.0f}"
    print(f"{solve.__name__:14} {source[2]} scenarios {figures}", flush=True)
    return seconds, mb, bound >= (1 - GAP) * cost


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--day", type=date.fromisoformat, default=date(2020, 4, 3))
    parser.add_argument("--patience", type=float, default=12, help="Times ours, for the plain one.")
    parser.add_argument("--more", type=int, nargs="*", default=[20, 30, 50], help="Scenarios.")
    given = parser.parse_args()
    seconds, mb, is_close = run(with_flexclear, (given.folder, given.day, 10), 3000)
    plain, _, has_ended = run(plainly, (given.folder, given.day, 10), given.patience * seconds)
    print(f"{'' if has_ended else 'more than '}{plain / seconds:.1f} times as fast", flush=True)
    for count in given.more:
        run(with_flexclear, (given.folder, given.day, count), 3000)
    return int(not is_close or plain < TARGET * seconds or mb > MOST_MB)


if __name__ == "__main__":
    sys.exit(main())
