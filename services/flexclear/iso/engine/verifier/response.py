"""Each contract's calls against its terms."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from flexclear.contracts.iso.clearing import Response, Stage
from flexclear.contracts.iso.offers import Contract, Window
from flexclear.iso.engine.case import CommitmentCase
from flexclear.iso.engine.verifier.runs import TOLERANCE_HOURS, TOLERANCE_MW, is_outside, runs


def term(
    holder: Contract | Window, name: str, in_real_time: bool, default: float = math.inf
) -> Any:
    names = (f"real_time_{name}", name) if in_real_time else (name,)
    return next((value for own in names if (value := getattr(holder, own)) is not None), default)


def windows_by_period(contract: Contract) -> dict[int, Window]:
    return {t: own for own in contract.windows for t in range(own.period, own.to_period + 1)}


def faults(case: CommitmentCase, stage: Stage, day_ahead: Stage | None = None) -> Iterator[str]:
    """With `day_ahead`, the stage is real time."""
    days, later = case.days(), day_ahead is not None
    for at, (contract, own) in enumerate(zip(case.contracts, stage.demand_response, strict=True)):
        yield from _quantity_faults(contract, own, later)
        yield from _recovery_faults(contract, own, later)
        calls = [(first, length * case.hours) for on, first, length in runs(own.on) if on]
        for first, hours in calls:
            least, most = term(contract, "min_hours", later), term(contract, "max_hours", later)
            if not least - TOLERANCE_HOURS <= hours <= most + TOLERANCE_HOURS:
                yield f"the call of {contract.id} in period {first} lasts {hours:g} hours"
        if max(Counter(days[first - 1] for first, _ in calls).values(), default=0) > term(
            contract, "max_calls", later
        ):
            yield f"{contract.id} is called too often"
        if day_ahead and case.tie_real_time_dr:
            award = day_ahead.demand_response[at]
            pairs = zip(own.mw + own.recovery_mw, award.mw + award.recovery_mw, strict=True)
            if any(again > first + TOLERANCE_MW for again, first in pairs):
                yield f"{contract.id} gives more than its day-ahead award"


def _quantity_faults(contract: Contract, own: Response, later: bool) -> Iterator[str]:
    windows = windows_by_period(contract)
    for period, (on, mw) in enumerate(zip(own.on, own.mw, strict=True), start=1):
        least = most = 0.0
        if on and period in windows:
            least, most = (term(windows[period], name, later) for name in ("min_mw", "max_mw"))
        if on not in (0, 1) or (on and not most) or is_outside(mw, least, most):
            yield f"{contract.id} is outside its window or quantity in period {period}"


def _recovery_faults(contract: Contract, own: Response, later: bool) -> Iterator[str]:
    shifts = contract.kind == "shift"
    most = term(contract, "recovery_mw", later, max(window.max_mw for window in contract.windows))
    allowed = range(contract.recovery_from or 1, (contract.recovery_to or len(own.on)) + 1)
    for period, (on, mw) in enumerate(zip(own.on, own.recovery_mw, strict=True), start=1):
        if is_outside(mw, 0, most if shifts and period in allowed and not on else 0):
            yield f"{contract.id} recovers {mw:g} MW in period {period}, which it may not"
    if shifts and abs(sum(own.mw) - sum(own.recovery_mw)) > TOLERANCE_MW:
        yield f"{contract.id} does not recover what it shifts"
