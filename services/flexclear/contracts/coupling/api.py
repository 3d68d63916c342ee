"""Auctions, and the rows of a result that a participant reads."""

from datetime import datetime

from pydantic import Field

from flexclear.contracts.common import GateStatus, Id, Instant
from flexclear.contracts.coupling.market import MAX_LINKS, MAX_ZONES, Link, Rules, Zone
from flexclear.contracts.resources import MeteredTerms
from flexclear.core.model import Model
from flexclear.core.orderbook.orders import Price, Side
from flexclear.core.time import Horizon

_ZONES = [{"name": "north", "nemo_id": "nordic-spot"}, {"name": "south", "nemo_id": "iberian-pool"}]


class _Terms(Rules):
    horizon: Horizon = Field(examples=[{"day": "2027-01-14", "timezone": "Europe/Berlin"}])
    gate_at: Instant = Field(examples=["2099-01-13T11:00:00Z"])
    """Forecasts, orders and offers are taken until this time."""
    price_floor_per_mwh: Price = Field(examples=[-500])
    price_cap_per_mwh: Price = Field(examples=[3000])
    zones: list[Zone] = Field(max_length=MAX_ZONES, examples=[_ZONES])
    links: list[Link] = Field(default_factory=list, max_length=MAX_LINKS)
    scenario_set_id: Id | None = None
    """A set in MW whose sites are named `zone/wind` and `zone/pv`."""


class _Opened(_Terms):
    id: str
    operator_id: str
    status: GateStatus
    closed_at: datetime | None
    input_hash: str | None
    """The SHA-256 of everything that was sealed at the gate."""
    job_id: str | None
    created_at: datetime


class NewAuction(MeteredTerms, _Terms):
    """The request that opens an auction."""


class Auction(NewAuction, _Opened):
    """An auction as it stands. Later fields come last, so that CSV columns stay put."""


class ZonalFill(Model):
    """What became of one order."""

    participant: str
    order: str
    zone: str
    side: Side
    period: int
    to_period: int | None
    block: str | None
    quantity_mw: float
    mw: float
    """So many MW are traded. For a block's row, that holds in each of its periods."""


class ResponseAward(Model):
    """What became of one offer of demand response."""

    participant: str
    offer: str
    zone: str
    period: int
    quantity_mw: float
    inside_mw: float
    outside_mw: float
