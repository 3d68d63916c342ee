"""Fast forward selection of 10 wind scenarios of 24 hours, beside the plain dense numpy version.

    python benchmarks/reduction.py

Each run has a process of its own and one thread. Memory is that process's peak.
"""

import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np

from flexclear.contracts.scenarios import NewSet
from flexclear.core.scenario_set import ScenarioSet
from flexclear.scenarios.engine.sampling.draws import draw_set
from flexclear.scenarios.engine.sampling.laws import site_laws
from flexclear.scenarios.engine.sampling.reduction import reduce_set

KEEP = 10
FARM = {
    "kind": "wind",
    "name": "farm",
    "turbine": {"rated_mw": 20},
    "mean_m_per_s": {"values": [8]},
}


def dense(scenarios: ScenarioSet) -> list[int]:
    """The textbook method on the whole matrix, with BLAS and without temporary copies."""
    points = scenarios.values[:, 0]
    squares = (points**2).sum(axis=1)
    distances = points @ (-2 * points.T)
    distances += squares
    distances += squares[:, None]
    np.sqrt(np.maximum(distances, 0, out=distances), out=distances)
    kept: list[int] = []
    for _ in range(KEEP):
        if kept:
            np.minimum(distances, distances[:, [kept[-1]]], out=distances)
        kept.append(int((scenarios.probabilities @ distances).argmin()))
    return [number + 1 for number in kept]


def flexclear(scenarios: ScenarioSet) -> list[int]:
    return reduce_set(scenarios, KEEP)[1].kept


def measure(method: str, count: int, repeats: int) -> tuple[list[int], float, float]:
    request = NewSet(horizon={"day": "2027-01-14", "timezone": "UTC"}, sites=[FARM], count=count)
    scenarios, times = draw_set(request, site_laws(request, {})), []
    for _ in range(repeats):
        started = time.perf_counter()
        kept = {"dense": dense, "flexclear": flexclear}[method](scenarios)
        times.append(time.perf_counter() - started)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return kept, float(np.median(times)), peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def main() -> int:
    runs = []
    print("method     scenarios  seconds  peak MB")
    for run in (("dense", 10_000, 5), ("flexclear", 10_000, 5), ("flexclear", 100_000, 1)):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            runs.append(pool.submit(measure, *run).result())
        print(f"{run[0]:10} {run[1]:9,} {runs[-1][1]:8.2f} {runs[-1][2]:8.0f}", flush=True)
    peer, ours, large = runs
    print(f"{peer[1] / ours[1]:.1f} times as fast; the same scenarios: {peer[0] == ours[0]}")
    return int(
        not (peer[0] == ours[0] and peer[1] >= 2 * ours[1] and ours[2] <= 600 and large[2] <= 2000)
    )


if __name__ == "__main__":
    sys.exit(main())
