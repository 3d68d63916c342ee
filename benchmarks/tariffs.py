"""Tariff studies on 6 and on 73 buses, in multiples of one plain clearing of the same case.

    python benchmarks/tariffs.py ../shared/data/rts-gmlc

The large case has no scenarios and no contracts. Its three agents own a region's combined cycles.
"""

import os
import sys
import time
from datetime import date
from pathlib import Path

from rts_gmlc import rts_case

from flexclear.cli.main import tune_process
from flexclear.contracts.iso.clearing import Options
from flexclear.contracts.iso.tariffs import Strategy, TariffStudy
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.tariffs.comparison import compare
from flexclear.studies import tariffs as paper


def timed(label: str, case: CommitmentCase, study: TariffStudy, plain: float = 0) -> float:
    started = time.perf_counter()
    found = compare(case, study)
    seconds, best = time.perf_counter() - started, found.outcomes[0]
    assert not found.failures, found.failures
    gap = (best.optimum or best).solver.gap
    game = f", {best.game.status} in round {len(best.game.rounds)}" if best.game else ""
    ratio = seconds / (plain or seconds)
    print(
        f"  {label:22} {seconds:6.1f} s {ratio:6.1f} x  cost {best.operating_cost:,.0f}, "
        f"gap {gap:.3%}{game}",
        flush=True,
    )
    return seconds


def measure(case: CommitmentCase, gap: float, agents: list[str] | None) -> bool:
    """Whether the agents gain from a second core."""
    nothing = {"programmes": [], "optimisations": []}
    flat = paper.STUDY.model_copy(
        update=nothing | {"options": Options(gap=gap, time_limit_seconds=3000)}
    )
    print(f"{len(case.buses)} buses, to a gap of {gap:.2%}")
    plain = timed("flat", case, flat)
    timed(
        "seven programmes more",
        case,
        flat.model_copy(update={"programmes": paper.PROGRAMMES}),
        plain,
    )
    for request in paper.STUDY.optimisations:
        timed(request.name, case, flat.model_copy(update={"optimisations": [request]}), plain)
    strategy = Strategy(**dict(paper.STRATEGY) | {"agents": agents, "max_rounds": 2})
    game, cores = flat.model_copy(update={"strategy": strategy}), os.sched_getaffinity(0)
    parallel = timed(f"agents on {len(cores)} cores", case, game, plain)
    os.sched_setaffinity(0, {min(cores)})
    serial = timed("agents on one core", case, game, plain)
    os.sched_setaffinity(0, cores)
    return parallel < serial


def main(folder: Path) -> int:
    measure(paper.CASE, 1e-4, None)
    large = rts_case(folder, date(2020, 7, 6), scenario_count=0)
    units = [
        unit.model_copy(update={"participant": f"region {unit.id[0]}"})
        if "_CC_" in unit.id
        else unit
        for unit in large.units
    ]
    large = large.model_copy(update={"units": units, "contracts": []})
    return int(not measure(large, 0.005, ["region 1", "region 2", "region 3"]))


if __name__ == "__main__":
    tune_process()
    sys.exit(main(Path(sys.argv[1])) if sys.argv[1:] else __doc__)
