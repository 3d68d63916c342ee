"""The pglib-uc days to a proven gap of 1 %, beside Egret's tight model.

    python benchmarks/commitment.py ../shared/data/pglib-uc/*.json

Both use the same HiGHS on one thread. Times run from the file to the result, and ours include
prices and verification.
"""

import logging
import sys
import time
from pathlib import Path
from statistics import geometric_mean

import pyomo.environ as pyomo
from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers.pglib_uc_parser import create_ModelData

from flexclear.cli.main import tune_process
from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.inputs.folder import read_case

GAP, TARGET = 0.01, 3


def with_egret(path: Path) -> tuple[float, float]:
    model = create_tight_unit_commitment_model(create_ModelData(str(path)))
    # Egret's own driver passes no gap on to HiGHS.
    solved = pyomo.SolverFactory("appsi_highs").solve(
        model, options={"mip_rel_gap": GAP, "threads": 1}
    )
    return solved.problem.upper_bound, solved.problem.lower_bound


def with_flexclear(path: Path) -> tuple[float, float]:
    result = clear(read_case(path))
    assert result.solver.gap <= GAP
    return result.cost, result.bound


def main(paths: list[Path]) -> int:
    ratios = []
    for path in paths:
        seconds, costs, bounds = [], [], []
        for name, solve in (("Egret", with_egret), ("flexclear", with_flexclear)):
            started = time.perf_counter()
            cost, bound = solve(path)
            seconds.append(time.perf_counter() - started)
            costs.append(cost)
            bounds.append(bound)
            print(
                f"{path.stem} {name:9} {seconds[-1]:6.1f} s  cost {cost:,.0f}  bound {bound:,.0f}"
            )
        assert max(bounds) <= min(costs) * (1 + 1e-6), "a bound is above the other's cost"
        ratios.append(seconds[0] / seconds[1])
    print(f"{geometric_mean(ratios):.1f} times as fast, and at least {min(ratios):.1f} times")
    return int(geometric_mean(ratios) < TARGET)


if __name__ == "__main__":
    tune_process()
    logging.disable(logging.WARNING)
    sys.exit(main([Path(name) for name in sys.argv[1:]]) if sys.argv[1:] else __doc__)
