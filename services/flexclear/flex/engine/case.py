"""Everything that a clearing depends on: as one document with one hash, and as a case.json."""

from typing import Literal

from pydantic import Field, field_validator

from flexclear.contracts.flex.clearing import Block, ClearingOptions, Commitment, Mandate, Profile
from flexclear.contracts.flex.risk import SiteLink
from flexclear.core.cases.sealing import Sealable
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import Schedule, Unit
from flexclear.core.grid.switching import Switching
from flexclear.core.model import Label, Model
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon, Period
from flexclear.flex.engine.uncertainty import Uncertainty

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


class Manifest(Mandate):
    """The content of case.json. File names are relative to it."""

    market: Literal["flex"]
    description: str | None = None
    horizon: Horizon
    network: Label
    infer_tap_changers: bool = False
    """Whether a tap without a `tap_changer_type` gets the one that its steps imply."""
    schedule: Label | None = None
    """Without one, the grid's own powers hold all day."""
    schedule_unit: Unit | None = None
    """The unit of the schedule's columns whose titles state none."""
    connections: Label | None = None
    areas: Label | None = None
    bids: Label | None = None
    profiles: Label | None = None
    switching: Label | None = None
    commitments: Label | None = None
    held_options: Label | None = None
    scenarios: Label | None = None
    fresh_scenarios: Label | None = None
    sites: list[SiteLink] | None = None
    first_period: Period = 1
    limits: Limits = Limits()
    options: ClearingOptions = ClearingOptions()
    schedule_format: TableFormat | None = None
    bids_format: TableFormat | None = None
    scenarios_format: TableFormat | None = None
