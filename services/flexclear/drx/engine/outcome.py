"""A clearing's answer as arrays, in the form in which it is verified."""

from dataclasses import dataclass
from decimal import Decimal

from flexclear.contracts.drx.clearing import PeriodResult
from flexclear.core.arrays import Flags, Floats, Integers


@dataclass(frozen=True)
class Positions:
    """A position is what one participant sells, or buys, in one period."""

    owner: Integers
    period: Integers
    """Periods count from 0."""
    sells: Flags
    mw: Floats


@dataclass(frozen=True)
class Outcome:
    periods: list[PeriodResult]
    fill_mw: Floats
    """The fills are by order."""
    accepted: Flags
    """The flags are by block."""
    positions: Positions
    payments: list[Decimal]
    """The payments are by participant, and the operator's is last. One that is owed is positive."""
    curves: list[tuple[Floats, Floats]]
    """Each period has the prices and MW of its supply, and then those of its demand."""
