"""Everything that a clearing depends on, as one document with one hash."""

from typing import Literal

from pydantic import Field, field_validator

from flexclear.contracts.flex.clearing import (
    Block,
    ClearingOptions,
    Commitment,
    Mandate,
    Profile,
)
from flexclear.core.cases.sealing import Sealable
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.grid.switching import Switching
from flexclear.core.model import Model
from flexclear.core.time import Horizon, Period
from flexclear.flex.engine.instance.uncertainty import Uncertainty

PRODUCTS = ("blocks", "profiles", "options")
"""The folders of `products`, in the order in which they add their awards to a result."""


class GridDay(Model):
    """A grid on one day."""

    horizon: Horizon
    limits: Limits
    grid: Grid
    schedule: Schedule
    switching: list[Switching] = Field(default_factory=list)
    commitments: list[Commitment] = Field(default_factory=list)
    first_period: Period = 1
    """Those before it are over: they are not checked, and nothing lands in them."""

    @field_validator("switching", "commitments")
    @classmethod
    def _forget_row_order(cls, rows: list[Model]) -> list[Model]:
        return sorted(rows, key=lambda row: [value for _, value in row])


class FlexCase(Mandate, GridDay, Sealable):
    format: Literal[1] = 1
    market: Literal["flex"] = "flex"
    blocks: list[Block]
    profiles: list[Profile] = Field(default_factory=list)
    held_options: list[Block] = Field(default_factory=list)
    """What is left of the options that earlier calls reserved."""
    uncertainty: Uncertainty | None = None
    options: ClearingOptions = ClearingOptions()

    @field_validator("blocks", "profiles", "held_options")
    @classmethod
    def _forget_arrival_order(cls, bids: list[Block | Profile]) -> list[Block | Profile]:
        return sorted(bids, key=lambda bid: bid.id)
