"""Profiles as the rows of a table, and what becomes of them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from flexclear.contracts.common import LONGEST_BID_ID
from flexclear.contracts.flex.backing import GridBacking
from flexclear.contracts.flex.clearing import (
    Direction,
    Factor,
    Move,
    Price,
    ProfileOutcome,
    Quantity,
)
from flexclear.core.grid.limits import Violation
from flexclear.core.model import Index, Label, Model
from flexclear.core.tables.ids import ConnectionId
from flexclear.core.time import Period

Cause = Literal["revoked", "rejected", "undelivered"]


class ProfileRow(Model):
    """Rows with one id make a profile, and those of one option are ordered together."""

    id: Label
    aggregator: Label | None = None
    """A case needs the aggregator. In a request, it must be the caller if it is given."""
    option: Annotated[Label, Field(max_length=LONGEST_BID_ID)] = "1"
    bus: Index
    period: Period
    direction: Direction
    quantity_mw: Quantity
    price: Price | None = None
    """This is the price of the whole option. One of its rows gives it, and others may repeat it."""
    min_activation_factor: Factor | None = None
    """One row gives this for its option. Without it, the option is ordered whole or not at all."""


class _RowAtSite(ProfileRow):
    bus: Index | None = None  # type: ignore[assignment]
    connection: ConnectionId | None = None


class ProfileBid(GridBacking, _RowAtSite):
    """A row of a profile that is posted to a call. It names a `connection`, or else a `bus`.

    In their place, any one row may name the resources that stand behind the whole profile.
    """


class BidMove(Move):
    """A move at the place that the profile named."""

    connection: str | None = Field(None, exclude_if=lambda connection: connection is None)


class Cancellation(Model):
    """An order that fell away after the result, which stays as it was published."""

    cause: Cause
    created_at: datetime
    congestions: list[Violation] | None
    """The day has these congestions without the order. Only the DSO sees them, once found."""


class ProfileAward(ProfileOutcome):
    moves: list[BidMove]  # type: ignore[assignment]
    explanation: str | None
    cancellation: Cancellation | None
