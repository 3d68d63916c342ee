"""Whether a tender's amounts are its prices times its quantities, and within its budget."""

from collections.abc import Collection, Iterator
from decimal import Decimal
from fractions import Fraction

from flexclear.contracts.flex.tender_clearing import TenderResult
from flexclear.flex.engine.tenders.verifier.answer import MW, WindowAnswer

_HALF_A_UNIT = Fraction(1, 2_000_000)
"""Amounts are rounded to millionths."""
_FLOAT_SHARE = Fraction(1, 10**15)
"""An amount that has been through JSON keeps only the digits of a float."""


def _exact(number: float | Decimal) -> Fraction:
    return Fraction(str(number))


def _differs(stated: Decimal, expected: Fraction) -> bool:
    return abs(_exact(stated) - expected) > _HALF_A_UNIT + _FLOAT_SHARE * abs(expected)


def money_faults(result: TenderResult, answers: Collection[WindowAnswer]) -> Iterator[str]:
    for answer in answers:
        yield from _window_faults(answer)
    availability = sum((_exact(row.availability_cost) for row in result.windows), Fraction())
    use = sum((_exact(row.expected_use_cost) for row in result.windows), Fraction())
    totals = {"availability_cost": availability, "expected_use_cost": use}
    for name, expected in (totals | {"cost": availability + use}).items():
        if _differs(getattr(result, name), expected):
            yield f"{name} is {getattr(result, name)}, and the windows add up to {float(expected)}"


def _window_faults(answer: WindowAnswer) -> Iterator[str]:
    availability = use = Fraction()
    for bid, award in answer.awards:
        mwh = sum(mw * level.hours for mw, level in zip(award.use_mw, answer.curve, strict=False))
        if abs(award.expected_use_mwh - mwh) > MW * 1e-2 + 1e-12 * mwh:
            yield f"{bid.id} is expected to deliver {mwh:g} MWh, not {award.expected_use_mwh:g}"
        owed = _exact(bid.availability_price_per_mwh) * _exact(award.mw) * _exact(answer.hours)
        if _differs(award.availability_amount, owed):
            yield f"{bid.id} is owed {float(owed)} for availability"
        owed = _exact(bid.use_price_per_mwh) * _exact(award.expected_use_mwh)
        if _differs(award.expected_use_amount, owed):
            yield f"the expected use of {bid.id} costs {float(owed)}"
        availability += _exact(award.availability_amount)
        use += _exact(award.expected_use_amount)
    totals = answer.totals
    if _differs(totals.availability_cost, availability) or _differs(totals.expected_use_cost, use):
        yield f"the costs of {totals.window} are not the sums of its awards"


def budget_faults(result: TenderResult, budget: float | None) -> Iterator[str]:
    if budget is not None and _exact(result.cost) > _exact(budget) * (1 + _FLOAT_SHARE):
        yield f"the awards cost {result.cost}, and the budget is {budget:g}"
