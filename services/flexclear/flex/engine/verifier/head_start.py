"""Running pandapower on the schedule while the optimiser is still at work.

Those flows do not depend on the purchase, and HiGHS leaves Python and a core free.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self

from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier.flows import Starts, added_power


class HeadStart:
    """Leaving its context waits for the flows, or after an error abandons them."""

    def __init__(self, case: FlexCase, starts: Starts) -> None:
        self._case, self._starts, self._is_abandoned = case, starts, False
        self._thread = ThreadPoolExecutor(1)
        self._flows: Future[ReferenceFlow] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self._is_abandoned = error_type is not None
        self._thread.shutdown()

    def begin(self) -> None:
        self._flows = self._flows or self._thread.submit(self._run)

    def reference(self) -> ReferenceFlow | None:
        """Return the reference flow, which remembers the schedule's states, if it was begun."""
        return self._flows.result() if self._flows else None

    def _run(self) -> ReferenceFlow:
        case, added = self._case, added_power(self._case)
        reference = ReferenceFlow(case.grid, case.schedule, case.switching)
        for period in range(1, case.horizon.period_count + 1):
            if not self._is_abandoned:
                reference.state(period, added[period], start=self._starts.get(period))
        _ = case.input_hash  # The case remembers it, and a large one takes most of a second.
        return reference
