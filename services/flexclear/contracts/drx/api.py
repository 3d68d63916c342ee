"""Auctions, resources, orders and awards."""

from datetime import datetime

from pydantic import Field

from flexclear.contracts.common import GateStatus, Id, Instant
from flexclear.contracts.drx.clearing import Rules
from flexclear.contracts.resources import RequiresResources
from flexclear.core.delivery import SettlementTerms
from flexclear.core.model import Label, Model
from flexclear.core.orderbook.orders import Price, Side
from flexclear.core.time import Horizon


class _Terms(Rules):
    horizon: Horizon = Field(examples=[{"day": "2027-01-14", "timezone": "Europe/Berlin"}])
    gate_at: Instant = Field(examples=["2099-01-13T11:00:00Z"])
    """Orders are taken until this time."""
    price_floor_per_mwh: Price = Field(examples=[-500])
    price_cap_per_mwh: Price = Field(examples=[3000])
    settlement: SettlementTerms = SettlementTerms()


class _Opened(_Terms):
    id: str
    operator_id: str
    status: GateStatus
    closed_at: datetime | None
    input_hash: str | None
    """The SHA-256 of everything that was sealed at the gate."""
    job_id: str | None
    created_at: datetime


class NewAuction(RequiresResources, _Terms):
    """The request that opens an auction."""


class Auction(NewAuction, _Opened):
    """An auction as it stands. Later fields come last, so that CSV columns stay put."""


class NewResource(Model):
    """A resource is a meter. An aggregator's meters with one operator deliver sales together."""

    operator_id: Id = Field(examples=["exchange"])
    name: Label = Field(examples=["Cold store"])


class Resource(NewResource):
    id: str
    aggregator_id: str
    created_at: datetime


class OwnFill(Model):
    """What became of one order."""

    participant: str
    order: str
    side: Side
    period: int
    to_period: int | None
    block: str | None
    quantity_mw: float
    mw: float
    """So many MW are traded. For a block's row, that holds in each of its periods."""


class CurvePoint(Model):
    period: int
    side: Side
    price_per_mwh: float
    mw: float
