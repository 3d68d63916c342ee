"""The paper's 15 zones, and 60 zones with 200,000 order steps beside PyPSA.

    python benchmarks/coupling.py

Each run has a process of its own, and one thread. Ours goes from the case to the verified result.
PyPSA's time is that of `optimize` with HiGHS, on a network that is built already, as it comes and
with the model passed in memory. Times are the best of five. The paper's 15 zones took 1.52 s.
"""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from flexclear.cli.main import tune_process
from flexclear.contracts.coupling.market import Link, Zone
from flexclear.core.time import Horizon
from flexclear.coupling.engine.case import CouplingCase, ZonalOrders
from flexclear.coupling.engine.clearing import clear
from flexclear.studies import coupling as paper

sys.path.append(str(Path(__file__).parents[1]))

ZONES, PERIODS, STEPS = 60, 96, 200_000
TARGET, MOST_MB, REPEATS = 3, 2000, 5

Run = Callable[[], float]
"""Gives the welfare."""


def generated() -> CouplingCase:
    """A mesh of 6 by 10 zones. Each has its own level of prices, so that many links are full."""
    random, cells = np.random.default_rng(0), np.arange(STEPS) // 2 % (ZONES * PERIODS)
    zone, period = np.divmod(cells, PERIODS)
    price = (
        random.uniform(0, 120, STEPS) + random.normal(0, 15, ZONES)[zone] + 20 * np.sin(period / 15)
    )
    columns = zip(
        period.tolist(),
        random.uniform(1, 100, STEPS).round(1).tolist(),
        price.round(2).tolist(),
        zone.tolist(),
        strict=True,
    )
    rows = [
        (f"o{at}", f"nemo{z}", "sell" if at % 2 else "buy", t + 1, mw, price, *[None] * 5, f"z{z}")
        for at, (t, mw, price, z) in enumerate(columns)
    ]
    pairs = [(z, z + 1) for z in range(ZONES) if z % 10 < 9] + [
        (z, z + 10) for z in range(ZONES - 10)
    ]
    return CouplingCase(
        horizon=Horizon(day="2027-01-14", timezone="Europe/Berlin", period_minutes=15),
        zones=[Zone(name=f"z{z}") for z in range(ZONES)],
        links=[
            Link(from_zone=f"z{a}", to_zone=f"z{b}", capacity_mw=round(random.uniform(20, 250)))
            for pair in pairs
            for a, b in (pair, pair[::-1])
        ],
        orders=ZonalOrders.of_rows(rows),
    )


def fifteen_zones() -> Run:
    case = paper.with_response(paper.fifteen_zones(paper.stand_in_prices()), paper.FLAT_PRICES[0])
    return lambda: clear(case.model_copy()).welfare


def with_flexclear() -> Run:
    case = generated()
    return lambda: clear(case.model_copy()).welfare


def with_pypsa(**options: str) -> Run:
    from tests.support.zones import as_pypsa, solved_by_pypsa

    warnings.simplefilter("ignore")
    networks = [as_pypsa(generated()) for _ in range(REPEATS)]
    return lambda: solved_by_pypsa(networks.pop(), **options)[0]


def pypsa_direct() -> Run:
    return with_pypsa(io_api="direct")


def measured(prepare: Callable[[], Run]) -> tuple[float, float, float]:
    tune_process()
    work, seconds = prepare(), []
    for _ in range(REPEATS):
        started = time.perf_counter()
        welfare = work()
        seconds.append(time.perf_counter() - started)
    return min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000, welfare


def main() -> int:
    found = []
    for prepare in (fifteen_zones, with_flexclear, with_pypsa, pypsa_direct):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            found.append(figures := pool.submit(measured, prepare).result())
        print("{:15} {:6.2f} s {:5.0f} MB  welfare {:,.2f}".format(prepare.__name__, *figures))
    (seconds, mb, ours), (peer, _, theirs), (direct, _, _) = found[1:]
    print(f"{peer / seconds:.1f} times as fast, and {direct / seconds:.1f} times without files")
    return int(peer < TARGET * seconds or mb > MOST_MB or abs(ours / theirs - 1) > 1e-8)


if __name__ == "__main__":
    sys.exit(main())
