"""What a result says of its own origin and quality."""

from collections.abc import Iterable, Iterator
from decimal import Decimal

import numpy as np

TOO_LARGE = "the result holds a number that is too large to calculate with"

_JSON_PRECISION = Decimal("4e-16")
"""JSON carries money as a double, which drops the last decimals of a billion or more."""


def raising_on_overflow() -> np.errstate:
    """An overflow becomes an `ArithmeticError`, since infinite tolerances would pass anything."""
    return np.errstate(over="raise", invalid="ignore", divide="ignore")


def seal_faults(stated_hash: str, case_hash: str) -> Iterator[str]:
    if stated_hash != case_hash:
        yield f"the result is for the input {stated_hash[:64]}, but this case is {case_hash}"


def gap_faults(gap: float, converged: bool, allowed_gap: float) -> Iterator[str]:
    if gap < 0:
        yield f"the gap of {gap:g} is below zero"
    if converged and gap > allowed_gap:
        yield f"it claims to have converged at a gap of {gap:g}, but may have {allowed_gap:g}"


def imbalance(amounts: Iterable[Decimal]) -> Decimal:
    """Return the sum of amounts that should cancel, or zero if JSON's rounding explains it."""
    amounts = list(amounts)
    total, turnover = sum(amounts, Decimal(0)), sum(map(abs, amounts), Decimal(0))
    return total if abs(total) > _JSON_PRECISION * turnover else Decimal(0)
