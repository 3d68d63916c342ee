"""Batteries, which move either way and end the day as full as they began it."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from flexclear.contracts.flex.clearing.bids import MOST_PRICE_PER_MWH, Quantity
from flexclear.contracts.run_limits import Energy
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.time import Period


def _not_in_percent(efficiency: object) -> object:
    if isinstance(efficiency, int | float) and 10 <= efficiency <= 100:
        raise ValueError(f"is a share: write {efficiency / 100:g} for {efficiency:g} %")
    return efficiency


class BatteryTerms(Model):
    """What an aggregator offers with one battery for a day."""

    bus: Index
    power_mw: Quantity
    energy_mwh: Annotated[float, Field(ge=1e-6, le=1e7), NUMERIC]
    start_mwh: Energy
    """The battery holds this when the day begins, and again when it ends."""
    efficiency: Annotated[float, Field(ge=0.1, le=1), NUMERIC, BeforeValidator(_not_in_percent)]
    """This share of the energy that it takes from the grid is stored."""
    price_per_mwh: Annotated[float, Field(ge=-MOST_PRICE_PER_MWH, le=MOST_PRICE_PER_MWH), NUMERIC]
    """This is paid for each MWh that it discharges."""
    from_period: Period | None = None
    """It moves only from this period to `to_period`. By default it may move all day."""
    to_period: Period | None = None
    charge_mw: Quantity | None = None
    """It takes at most so much from the grid. The default is `power_mw`."""

    def most_mw(self, direction: str) -> float:
        """Return the power for discharging, which is `up`, or for charging."""
        return self.power_mw if direction == "up" else self.charge_mw or self.power_mw

    def periods(self, period_count: int) -> range:
        """Return the periods in which it is offered."""
        return range(self.from_period or 1, (self.to_period or period_count) + 1)


class Battery(BatteryTerms):
    """A row of a case's batteries."""

    id: Label
    aggregator: Label
    resource: Label | None = None
    """The battery keeps to the limits of this one of the case's `resources`."""


class EarlierMove(Model):
    """An earlier call has ordered this move, which is positive when the battery discharges."""

    battery: Label
    period: Period
    mw: Annotated[float, Field(ge=-1e6, le=1e6), NUMERIC]
