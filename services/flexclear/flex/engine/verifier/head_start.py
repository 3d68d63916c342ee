"""Running pandapower on a large grid's schedule while the optimiser is still at work."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from flexclear.core.powerflow.reference import MOST_COLD_BUSES, KnownStates
from flexclear.core.sideline import Sideline
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier.flows import Starts, added_power
from flexclear.flex.engine.verifier.splits import SplitFlow


@contextmanager
def head_start(case: FlexCase, starts: Starts) -> Iterator[Callable[[], KnownStates]]:
    """Yield a function that waits for those flows, and returns them. The case then has its hash."""

    def run() -> tuple[KnownStates, str]:
        reference, added = (
            SplitFlow(case),
            added_power(case),
        )
        for period in range(1, case.horizon.period_count + 1):
            reference.state(period, reference.even(period, added[period]), start=starts.get(period))
        return reference.known, case.input_hash

    known: KnownStates = {}
    if len(case.grid.table("bus").rows) <= MOST_COLD_BUSES:
        yield lambda: known
        return

    def collect() -> KnownStates:
        if found := sideline.result():
            known.update(found[0])
            case.remember_hash(found[1])
        return known

    with Sideline(run) as sideline:
        yield collect
