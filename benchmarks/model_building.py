"""The share of each market's clearing that building its models in linopy would cost.

    python -m benchmarks.model_building ../shared/data

Each case is cleared on the fast path, and its models are then built again in linopy, operation by
operation. The share is that of linopy's CPU time in a clearing that used it. Handing the models to
HiGHS and reading the solution are left out, which favours linopy. A market may use the fast path if
the share is above a tenth in one of its cases.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import coupling as zones
from benchmarks import exchange as books
from flexclear.cli.main import tune_process
from flexclear.coupling.engine import clearing as coupling
from flexclear.drx.engine import clearing as drx
from flexclear.flex.engine import clearing as flex
from flexclear.flex.engine.folder import read_case as read_flex_case
from flexclear.iso.engine import clearing as iso
from flexclear.iso.engine.inputs.folder import read_case
from tests.support.linopy_twin import in_linopy, recording

MOST_SHARE = 0.1


def cases(folder: Path) -> dict[tuple[str, str], Callable[[], object]]:
    """Give the clearing of each market and case. Each entry is one row of the report."""
    return {
        ("flex", "the semi-urban peak day"): partial(
            flex.clear, read_flex_case(folder / "flex" / "semiurban-peak")
        ),
        ("drx", "500 blocks, 200,000 segments"): partial(
            drx.clear_book, books.generated(200_000, blocks=500), books.RULES
        ),
        ("coupling", "15 zones, 10 scenarios"): zones.fifteen_zones(),
        ("coupling", "60 zones, 200,000 steps"): partial(coupling.clear, zones.generated()),
        **{
            ("iso", f"pglib-uc {day}"): partial(
                iso.clear, read_case(folder / "pglib-uc" / f"{day}.json")
            )
            for day in ("2020-01-27", "2020-07-06")
        },
    }


def main(folder: Path) -> int:
    highest: dict[str, float] = {}
    for (market, name), clear in cases(folder).items():
        with recording() as record:
            started = time.process_time()
            clear()
            clearing = time.process_time() - started
        started = time.process_time()
        for calls in record.models.values():
            in_linopy(calls)
        building = time.process_time() - started
        share = building / (clearing - record.seconds + building)
        highest[market] = max(highest.get(market, 0.0), share)
        print(
            f"{market}, {name}: {len(record.models)} models, clearing {clearing:.2f} s, "
            f"fast path {record.seconds:.3f} s, linopy {building:.2f} s, share {share:.0%}"
        )
    return int(min(highest.values()) <= MOST_SHARE)


if __name__ == "__main__":
    tune_process()
    sys.exit(main(Path(sys.argv[1])) if sys.argv[1:] else __doc__)
