"""Each contract's calls against its terms."""

from collections import Counter
from collections.abc import Iterator, Sequence

from flexclear.contracts.iso.clearing import Response, Stage
from flexclear.contracts.iso.offers import Contract
from flexclear.iso.engine.verifier.runs import TOLERANCE_HOURS, TOLERANCE_MW, is_outside, runs
from flexclear.iso.engine.verifier.terms import Terms, term


def faults(terms: Terms, stage: Stage, day_ahead: Stage | None = None) -> Iterator[str]:
    """Check a stage's calls. The stage is real time if its `day_ahead` stage is given."""
    later = day_ahead is not None
    windows = terms.real_time if later else terms.day_ahead
    called = zip(terms.case.contracts, stage.demand_response, strict=True)
    for at, (contract, calls) in enumerate(called):
        least_mw, most_mw = windows.min_mw[at].tolist(), windows.max_mw[at].tolist()
        yield from _quantity_faults(calls, least_mw, most_mw)
        yield from _recovery_faults(contract, calls, windows.recovery_mw[at].tolist())
        yield from timing_faults(terms, contract, calls.on, later)
        if day_ahead and terms.case.tie_real_time_dr:
            award = day_ahead.demand_response[at]
            pairs = zip(calls.mw + calls.recovery_mw, award.mw + award.recovery_mw, strict=True)
            if any(again > first + TOLERANCE_MW for again, first in pairs):
                yield f"{contract.id} gives more than its day-ahead award"


def timing_faults(
    terms: Terms, contract: Contract, on: Sequence[int], later: bool = False
) -> Iterator[str]:
    calls = [(first, length * terms.hours) for is_on, first, length in runs(on) if is_on]
    least, most = term(contract, "min_hours", later), term(contract, "max_hours", later)
    for first, hours in calls:
        if not least - TOLERANCE_HOURS <= hours <= most + TOLERANCE_HOURS:
            yield f"the call of {contract.id} in period {first} lasts {hours:g} hours"
    calls_by_day = Counter(terms.days[first - 1] for first, _ in calls)
    if max(calls_by_day.values(), default=0) > term(contract, "max_calls", later):
        yield f"{contract.id} is called too often"


def _quantity_faults(calls: Response, least: list[float], most: list[float]) -> Iterator[str]:
    for at, (on, mw) in enumerate(zip(calls.on, calls.mw, strict=True)):
        is_allowed = on == 0 or (on == 1 and most[at])
        if not is_allowed or is_outside(mw, on * least[at], on * most[at]):
            yield f"{calls.id} is outside its window or quantity in period {at + 1}"


def _recovery_faults(contract: Contract, calls: Response, most: list[float]) -> Iterator[str]:
    for at, (on, mw) in enumerate(zip(calls.on, calls.recovery_mw, strict=True)):
        if is_outside(mw, 0, 0 if on else most[at]):
            yield f"{contract.id} recovers {mw:g} MW in period {at + 1}, which it may not"
    if contract.kind == "shift" and abs(sum(calls.mw) - sum(calls.recovery_mw)) > TOLERANCE_MW:
        yield f"{contract.id} does not recover what it shifts"
