"""Everything that a clearing depends on: as one document with one hash, and as a case.json."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, field_validator

from flexclear.contracts.flex.clearing import (
    Battery,
    Block,
    ClearingOptions,
    Commitment,
    EarlierMove,
    EarlierRun,
    LimitedResource,
    Mandate,
    PortfolioMember,
    Profile,
)
from flexclear.contracts.flex.risk import SiteLink
from flexclear.core.cases.sealing import Sealable
from flexclear.core.grid.contingencies import (
    ActionStep,
    Contingency,
    ContingencyStep,
    contingencies_of,
)
from flexclear.core.grid.limits import LimitChanges, Limits
from flexclear.core.grid.model import Grid
from flexclear.core.grid.schedule import Schedule, Unit
from flexclear.core.grid.switching import Switching
from flexclear.core.model import Label, Model
from flexclear.core.series.series_format import TimedFormat
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon, Period
from flexclear.flex.engine.uncertainty import Uncertainty

PRODUCTS = ("blocks", "profiles", "batteries", "resources", "options")
"""The folders of `products`, in the order in which they add their awards to a result."""


def _in_field_order(row: Model) -> list[tuple[bool, object]]:
    """Return the key that sorts rows by their fields, with empty ones first."""
    return [(value is not None, value) for _, value in row]


class GridDay(Model):
    """A grid on one day."""

    horizon: Horizon
    limits: Limits
    grid: Grid
    schedule: Schedule
    switching: list[Switching] = Field(default_factory=list)
    commitments: list[Commitment] = Field(default_factory=list)
    portfolios: list[PortfolioMember] = Field(default_factory=list)
    """Bids and commitments may name these in place of one bus."""
    first_period: Period = 1
    """Those before it are over: they are not checked, and nothing lands in them."""
    contingencies: list[ContingencyStep] = Field(default_factory=list)
    single_outages: bool = False
    """Whether the loss of each line and each transformer is a contingency too."""
    contingency_limits: LimitChanges = LimitChanges()
    switching_actions: list[ActionStep] = Field(default_factory=list)

    @property
    def coming_periods(self) -> range:
        return range(self.first_period, self.horizon.period_count + 1)

    @property
    def has_faults(self) -> bool:
        return bool(self.contingencies) or self.single_outages

    @property
    def limits_after_a_fault(self) -> Limits:
        return self.contingency_limits.applied_to(self.limits)

    def faults(self) -> list[Contingency]:
        return contingencies_of(self.grid, self.contingencies, self.single_outages, self.switching)

    def with_action(self, action: str, periods: Collection[int]) -> Self:
        """Return the day on which the DSO takes one of its switching actions in these periods."""
        taken = [
            Switching(period=period, element=step.element, index=step.index, state=step.state)
            for step in self.switching_actions
            for period in periods
            if step.action == action
        ]
        rows = {(row.period, row.element, row.index): row for row in (*self.switching, *taken)}
        switching = [rows[place] for place in sorted(rows)]
        return self.model_copy(update={"switching": switching, "switching_actions": []})

    @field_validator("switching", "commitments", "portfolios", "contingencies", "switching_actions")
    @classmethod
    def _forget_row_order(cls, rows: list[Model]) -> list[Model]:
        return sorted(rows, key=_in_field_order)


class FlexCase(Mandate, GridDay, Sealable):
    format: Literal[1] = 1
    market: Literal["flex"] = "flex"
    blocks: list[Block]
    profiles: list[Profile] = Field(default_factory=list)
    held_options: list[Block] = Field(default_factory=list)
    """What is left of the options that earlier calls reserved."""
    batteries: list[Battery] = Field(default_factory=list)
    earlier_moves: list[EarlierMove] = Field(default_factory=list)
    resources: list[LimitedResource] = Field(default_factory=list)
    earlier_runs: list[EarlierRun] = Field(default_factory=list)
    uncertainty: Uncertainty | None = None
    options: ClearingOptions = ClearingOptions()

    @field_validator("blocks", "profiles", "held_options", "batteries", "resources")
    @classmethod
    def _forget_arrival_order(cls, bids: list[Block | Profile]) -> list[Block | Profile]:
        return sorted(bids, key=lambda bid: bid.id)

    @field_validator("earlier_moves", "earlier_runs")
    @classmethod
    def _forget_order_of_earlier_awards(cls, rows: list[Model]) -> list[Model]:
        return sorted(rows, key=_in_field_order)

    def duties(self, stand_in: Collection[int] = ()) -> "Duties":
        """Say what is bought in which period, if firm bids stand in for options in these."""
        coming, asked = set(self.coming_periods), self.firm_periods
        firm = coming & {*(coming if asked is None else asked), *stand_in}
        has_faults, in_advance = self.has_faults, self.contingency_cover == "firm"
        guarded = (coming if in_advance else set(stand_in)) if has_faults else set()
        options = coming & set(self.option_periods)
        return Duties(firm, guarded, options, options | (firm - guarded if has_faults else set()))


@dataclass(frozen=True)
class Duties:
    """All four are sets of periods that are to come."""

    firm: set[int]
    """The firm awards are to remove the congestion of these periods."""
    guarded: set[int]
    """In these, the firm awards answer for the grid after each fault as they do for the intact."""
    options: set[int]
    """Options are to make a share of the scenarios safe in these."""
    standby: set[int]
    """Options are to stand by for the faults in these."""

    def answers_for(self, period: int, contingency: str | None) -> bool:
        """Say whether the firm awards are to remove the congestion of this state."""
        return period in self.firm and (contingency is None or period in self.guarded)


class Manifest(Mandate):
    """The content of case.json. File names are relative to it."""

    market: Literal["flex"]
    description: str | None = None
    horizon: Horizon
    network: Label
    infer_tap_changers: bool = False
    """Whether a tap without a `tap_changer_type` gets the one that its steps imply."""
    own_limits: bool = True
    """Whether the grid file's limits of single branches and switches are kept."""
    enforce_q_lims: bool = False
    """Whether generators keep their reactive limits, even if the grid file does not ask for it."""
    tap_controllers: Label | None = None
    fixed_taps: bool = False
    """Whether all taps stay where the grid file has them."""
    ratings: Label | None = None
    contingencies: Label | None = None
    single_outages: bool = False
    contingency_limits: LimitChanges = LimitChanges()
    switching_actions: Label | None = None
    schedule: Label | None = None
    """Without one, the grid's own powers hold all day."""
    schedule_unit: Unit | None = None
    """The unit of the schedule's columns whose titles state none."""
    connections: Label | None = None
    areas: Label | None = None
    bids: Label | None = None
    profiles: Label | None = None
    batteries: Label | None = None
    earlier_moves: Label | None = None
    resources: Label | None = None
    earlier_runs: Label | None = None
    portfolios: Label | None = None
    switching: Label | None = None
    commitments: Label | None = None
    held_options: Label | None = None
    scenarios: Label | None = None
    fresh_scenarios: Label | None = None
    sites: list[SiteLink] | None = None
    first_period: Period = 1
    limits: Limits = Limits()
    options: ClearingOptions = ClearingOptions()
    schedule_format: TimedFormat | None = None
    bids_format: TableFormat | None = None
    scenarios_format: TableFormat | None = None
