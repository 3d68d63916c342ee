"""The powers of all elements in the worst periods of each window."""

from collections.abc import Sequence

import numpy as np

from flexclear.contracts.flex.need_scans import Constraint, PeriodPowers, WindowMoments, WorstStates
from flexclear.core.arrays import rounded
from flexclear.core.errors import InputError
from flexclear.flex.engine.needs.case import NeedCase

MAX_POWERS = 10_000_000
"""Counted by element and period, so many take 160 MB, and more as JSON."""
_POWER_DECIMALS = 9


def worst_states(case: NeedCase, constraints: Sequence[Constraint]) -> WorstStates:
    windows = {
        window.id: WindowMoments(contingency=constraint.contingency, moments=window.worst)
        for constraint in constraints
        for window in constraint.windows
    }
    starts = sorted({moment.start for window in windows.values() for moment in window.moments})
    if len(starts) * len(case.powers.elements) > MAX_POWERS:
        raise InputError(
            f"the worst states would hold more than {MAX_POWERS:,} powers: scan a shorter time, "
            "less growth or fewer contingencies"
        )
    numbers = np.searchsorted(case.year.timeline.starts, [start.timestamp() for start in starts])
    periods = []
    for start, number in zip(starts, numbers.tolist(), strict=True):
        [mva] = case.powers.mva(case.year.values.read(range(number, number + 1)))
        p_mw, q_mvar = rounded([mva.real, mva.imag], _POWER_DECIMALS)
        periods.append(PeriodPowers(start=start, p_mw=p_mw, q_mvar=q_mvar))
    return WorstStates(elements=case.powers.elements, periods=periods, windows=windows)
