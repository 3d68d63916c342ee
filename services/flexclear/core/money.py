"""Amounts of money, exact from the award onward."""

from decimal import ROUND_HALF_EVEN, Decimal
from typing import Annotated

from pydantic import PlainSerializer

# Finer than a cent: a household's quarter-hour is worth less than one, and must not round to zero.
PRECISION = Decimal("0.000001")

Money = Annotated[Decimal, PlainSerializer(float, return_type=float, when_used="json")]


def payment(mw: float, hours: float, price_per_mwh: float) -> Decimal:
    """Multiply power, duration and price, each taken as the decimal that it prints as."""
    exact = Decimal(str(mw)) * Decimal(str(hours)) * Decimal(str(price_per_mwh))
    return exact.quantize(PRECISION, ROUND_HALF_EVEN) + 0  # adding 0 turns -0 into 0
