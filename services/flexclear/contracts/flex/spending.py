"""Limits on what a call may spend, and what more money would buy."""

from typing import Annotated, Literal

from pydantic import Field

from flexclear.core.model import NUMERIC, Model

Amount = Annotated[float, Field(ge=0, le=1e12), NUMERIC]


class Spending(Model):
    """What is left out is not limited."""

    budget: Amount | None = None
    """The most that the call may cost, even if all the options that it reserves are used."""
    price_cap_per_mwh: Amount | None = None
    """No block, profile or option is bought above it. An option's fee counts into its price."""
    relief_worth_per_mwh: Amount | None = None
    """The most that a MWh of relief is worth. A bid that is half as effective may ask half."""
    approval_above: Amount | None = None
    """A result that may cost more binds nobody until the DSO has approved it."""

    @property
    def limits_the_choice(self) -> bool:
        limits = self.budget, self.price_cap_per_mwh, self.relief_worth_per_mwh
        return any(limit is not None for limit in limits)

    def is_above_cap(self, price_per_mwh: float) -> bool:
        cap = self.price_cap_per_mwh
        return cap is not None and price_per_mwh > cap * (1 + 1e-9)


class Missing(Model):
    """About so many more MW, at the buses where they help most, would remove what remains."""

    period: int
    direction: Literal["up", "down"]
    mw: float


class CurvePoint(Model):
    """A step of the merit order of all firm bids, also of those that a spending limit bars."""

    relief_mwh: float
    """The bids up to this step give so much of the relief that the day needs."""
    cost: float
    price_per_mwh: float
    """This is the step's price for a MWh of relief."""
