"""Batteries as they are posted to a call, and what becomes of them."""

from typing import Annotated

from pydantic import Field

from flexclear.contracts.flex.api import BidId
from flexclear.contracts.flex.backing import GridBacking
from flexclear.contracts.flex.clearing import BatteryTerms, Quantity, Reason
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.money import Money
from flexclear.core.tables.ids import ConnectionId


class _BatteryAtSite(BatteryTerms):
    id: BidId
    """A battery that an earlier call of the day has moved is offered again under the same id."""
    aggregator: Label | None = None
    """If an aggregator is given, it must be the caller."""
    bus: Index | None = None  # type: ignore[assignment]
    connection: ConnectionId | None = None
    power_mw: Quantity | None = None  # type: ignore[assignment]
    """The default is the power that its resources may use upwards."""
    charge_mw: Quantity | None = None
    """The default is `power_mw`, as far as its resources may use that downwards."""
    energy_mwh: Annotated[float, Field(ge=1e-6, le=1e7), NUMERIC] | None = None  # type: ignore[assignment]
    """The default is what its resources store, by the register."""


class BatteryBid(GridBacking, _BatteryAtSite):
    """A battery names its resources, which lie at one bus, a `connection`, or else a `bus`."""


class ScheduledMove(Model):
    period: int
    mw: float
    """The power is positive when the battery discharges, and negative when it charges."""


class BatteryAward(Model):
    """What became of one battery. Its moves come on top of those of earlier calls."""

    aggregator: str
    battery: str
    discharged_mwh: float
    amount: Money
    moves: list[ScheduledMove]
    reason: Reason | None
    explanation: str | None
