"""Zones and links, and what their participants post."""

from typing import Annotated

from pydantic import Field

from flexclear.contracts.common import Id, SearchOptions
from flexclear.core.backing import Backing
from flexclear.core.model import NUMERIC, Label, Model, Share
from flexclear.core.orderbook.orders import MAX_PRICE, OrderTerms, Price, PriceLimits, Quantity
from flexclear.core.time import Horizon, Period

MAX_ZONES, MAX_LINKS = 500, 5000

Amount = Annotated[float, Field(ge=0, le=1e7), NUMERIC]
Capacity = Annotated[float, Field(ge=0, le=1e15), NUMERIC]
Fee = Annotated[float, Field(ge=0, le=MAX_PRICE), NUMERIC]


class Zone(Model):
    name: Label
    nemo_id: Id | None = None
    """The participant who posts its demand, forecasts and orders, and is paid for them."""
    dr_potential_share: Share = 1.0
    """Demand response can take off at most this share of all that the zone asks to buy."""


class Link(Model):
    """A link carries power one way. Each capacity is the same all day, or one for each period."""

    from_zone: Label
    to_zone: Label
    capacity_mw: Capacity | list[Capacity]
    capacity_mvar: Capacity | list[Capacity] | None = None
    """The capacity for reactive power is by default as large as that in MW."""


class LinkRow(Model):
    from_zone: Label
    to_zone: Label
    capacity_mw: Capacity
    period: Period | None = None
    """A row without one holds for the periods that have no row of their own."""
    capacity_mvar: Capacity | None = None


class Slack(Model):
    """A large market behind one zone. Each price is the same all day, or one for each period."""

    zone: Label
    price_per_mwh: Price | list[Price]
    """The slack buys and sells at this price."""
    reserve_price_per_mwh: Fee | list[Fee] = 0.0
    """The slack is paid this for holding a MW for an hour, in both directions."""
    up_price_per_mwh: Price | list[Price] | None = None
    """The slack is paid this for upward regulation. The default is its price."""
    down_price_per_mwh: Price | list[Price] | None = None
    """The slack refunds this for energy that it takes back. The default is its price."""
    max_mw: Amount | None = None
    max_reserve_mw: Amount | None = None
    max_mvar: Amount | None = None


class Rules(PriceLimits):
    """Demand that cannot be served is shed at the price cap."""

    horizon: Horizon
    zones: list[Zone] = Field(default_factory=list, max_length=MAX_ZONES)
    slack: Slack | None = None
    spill_per_mwh: Fee = 0.0
    """The cost of wind and PV that are available and not used."""
    reactive: bool = False
    """If this is set, reactive power is balanced too."""
    renewable_mvar_per_mw: Annotated[float, Field(ge=-10, le=10), NUMERIC] = 0.0
    options: SearchOptions = SearchOptions()

    @property
    def rules(self) -> "Rules":
        """Return the rules alone, without the fields that a request or a case adds to them."""
        return Rules(**{name: getattr(self, name) for name in Rules.model_fields})


class ZonalOrder(OrderTerms):
    zone: Label


class ZoneForecast(Model):
    """A zone's demand and forecasts in one period. A period without a row has none."""

    zone: Label
    period: Period
    demand_mw: Amount = 0.0
    wind_mw: Amount = 0.0
    pv_mw: Amount = 0.0
    demand_mvar: Annotated[float, Field(ge=-1e7, le=1e7), NUMERIC] = 0.0
    max_mvar: Amount = 0.0
    """What the zone can supply or absorb itself."""


class _ResponseTerms(Model):
    id: Label
    participant: Label | None = None
    zone: Label
    period: Period
    quantity_mw: Quantity
    price_per_mwh: Price
    inside_share: Share = 1.0
    """At most this share of the quantity is for use in the offer's own zone."""
    outside_share: Share = 1.0
    """At most this share of the quantity is for other zones."""


class ResponseOffer(Backing, _ResponseTerms):
    """Demand response. It lowers the load of its own zone, whichever zone it is used for."""
