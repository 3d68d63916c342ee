"""Bids that go on to another market, and what becomes of them there."""

from typing import Annotated, Literal

from pydantic import Field

from flexclear.contracts.common import Id, example_id
from flexclear.core.model import Index, Label, Model, Share

LegStatus = Literal["kept", "checking", "sending", "offered", "sold", "unsold", "refused"]
OPEN: tuple[LegStatus, ...] = ("checking", "sending", "offered")


class Forwarding(Model):
    """A bidder's consent that what is not bought goes on, at the same price."""

    auction_id: Annotated[Id, example_id("auction")]
    """The unsold bids go to this auction."""
    bids: list[Label] | None = None
    """These bids may be forwarded. By default, all of the bidder's may."""


class OnwardForwarding(Forwarding):
    """This consent forwards bids from the exchange to a coupling or an ISO auction."""

    zone: Label | None = Field(None, examples=["north"])
    """A coupling needs the zone."""
    bus: Index | None = None
    """An ISO auction that has a grid needs the bus."""
    inside_share: Share = 1.0
    outside_share: Share = 1.0


class Leg(Model):
    """What was left of one bid, in the next market."""

    id: str
    """The bid has this id in the next market too."""
    bid: str
    period: int
    mw: float
    price_per_mwh: float
    auction_id: str
    status: LegStatus
    reason: str | None
    """Why it was kept back, refused or not sold."""
    sold_mw: float
    onward: "Leg | None"
    """The next market passed these legs on in its turn."""

    @property
    def all_sold_mw(self) -> float:
        return self.sold_mw + (self.onward.all_sold_mw if self.onward else 0.0)

    @property
    def open_mw(self) -> float:
        """Return the MW that may still be sold."""
        return self.mw if self.status in OPEN else self.onward.open_mw if self.onward else 0.0
