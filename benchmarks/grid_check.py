"""A grid check of 100,000 resources on a grid of 2,001 buses, over a day of 96 periods.

    python -m benchmarks.grid_check

The grid, its loads and the resources are seeded stand-ins. Forty feeders of fifty buses each are
loaded to between half and a little more than all of their rating in the evening.
"""

import time
from collections import defaultdict

import numpy as np
import pandapower

from flexclear.core.grid.limits import Limits
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.time import Horizon
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.grid_check.answer import Applicant
from flexclear.flex.engine.grid_check.check import check_grid

FEEDERS, BUSES_PER_FEEDER, RESOURCES = 40, 50, 100_000
BUSES, CABLE_MVA = FEEDERS * BUSES_PER_FEEDER, 10


def evening_peak() -> GridDay:
    net, buses = pandapower.create_empty_network(), np.arange(1, BUSES + 1)
    pandapower.create_buses(net, BUSES + 1, 20)
    pandapower.create_ext_grid(net, 0, vm_pu=1.02)
    upstream = np.where(buses % BUSES_PER_FEEDER == 1, 0, buses - 1)
    cable = 0.3, 0.16, 0.12, 250, CABLE_MVA / 20 / 3**0.5
    pandapower.create_lines_from_parameters(net, upstream, buses, *cable)
    pandapower.create_loads(net, buses, 0.1)
    horizon = Horizon(day="2027-01-14", timezone="Europe/Berlin", period_minutes=15)
    periods = np.arange(1, horizon.period_count + 1)
    shape = 0.5 + 0.1 * periods / 96 + 0.42 * np.exp(-(((periods - 76) / 10) ** 2))
    feeder_mw = np.linspace(0.5, 1.03, FEEDERS) * CABLE_MVA
    mw = np.outer(shape, np.repeat(feeder_mw / BUSES_PER_FEEDER, BUSES_PER_FEEDER)).ravel()
    schedule = Schedule(
        period=np.repeat(periods, BUSES).tolist(),
        element=["load"] * len(mw),
        index=np.tile(np.arange(BUSES), len(periods)).tolist(),
        p_mw=mw.tolist(),
        q_mvar=(0.2 * mw).tolist(),
    )
    grid = read_grid(pandapower.to_json(net).encode()).grid
    return GridDay(horizon=horizon, limits=Limits(), grid=grid, schedule=schedule)


def fleet() -> list[Applicant]:
    """Most resources have 1 to 11 kW, and one in a thousand is a battery of up to 2 MW."""
    random = np.random.default_rng(1)
    is_large = random.random(RESOURCES) < 0.001
    powers_mw = random.uniform(0.001, 0.011, RESOURCES) * np.where(is_large, 180, 1)
    buses = random.integers(1, BUSES + 1, RESOURCES)
    return [
        Applicant(id=str(number), name="asset", connection=None, buses=(bus,), up_mw=mw, down_mw=mw)
        for number, (bus, mw) in enumerate(zip(buses.tolist(), powers_mw.tolist(), strict=True))
    ]


def main() -> None:
    day, applicants = evening_peak(), fleet()
    seconds: dict[str, float] = defaultdict(float)
    stage, since = "power flow", time.perf_counter()

    def timed(next_stage: str, *_: object) -> None:
        nonlocal stage, since
        seconds[stage] += (now := time.perf_counter()) - since
        stage, since = next_stage, now

    answer = check_grid([day], applicants, progress=timed)
    timed("done")
    for name, spent in seconds.items():
        print(f"{name}: {spent:.1f} s")
    limited = sum(len(site.breaches) for site in answer.sites)
    print(f"in all: {sum(seconds.values()):.1f} s, and {time.process_time():.0f} s of processor")
    print(f"{limited:,} powers are limited alone, and {len(answer.joint_limits)} limits jointly")


if __name__ == "__main__":
    main()
