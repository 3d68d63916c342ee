"""A clearing's answer as arrays, in the form in which it is verified."""

from dataclasses import dataclass
from decimal import Decimal

from flexclear.contracts.drx.clearing import PeriodResult
from flexclear.core.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Positions:
    """What each participant sells, or buys, in a period in which it does."""

    owner: Integers
    period: Integers
    """From 0."""
    sells: Flags
    mw: Floats


@dataclass(frozen=True)
class Outcome:
    periods: list[PeriodResult]
    fill_mw: Floats
    """By order."""
    accepted: Flags
    """By block."""
    positions: Positions
    payments: list[Decimal]
    """By participant, and last the operator's. Positive if it is owed."""
    curves: list[tuple[Floats, Floats]]
    """The prices and MW of each period's supply, and then of its demand."""
