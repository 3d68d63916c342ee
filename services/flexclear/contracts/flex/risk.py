"""How likely congestion is, and what a DSO does about it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flexclear.contracts.common import Verification
from flexclear.contracts.flex.security import CutOff, WorstCase
from flexclear.contracts.scenarios import Count, Mape, Seed
from flexclear.core.grid.limits import ViolationKind
from flexclear.core.grid.schedule import Element
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.time import Period

Probability = Annotated[float, Field(ge=0, le=1), NUMERIC]
Action = Literal["firm", "option", "firm_and_option", "wait"]


class ForecastErrors(Model):
    """Scenarios with one error common to all loads, and another to all static generators."""

    scenarios: Count = 1000
    seed: Seed = 0
    mape: Mape = 0.05
    generation_mape: Mape = 0.0


class SiteLink(Model):
    """The elements of a grid that one site of a scenario set stands for."""

    site: Label
    element: Element
    indices: list[Index] | None = Field(None, min_length=1)
    """Without indices, the site stands for every row of the table that no other site names."""
    values: Literal["mw", "factor"] = "mw"
    """The elements' power in all, or a factor on their schedule."""


class Strategy(Model):
    """What to buy in a period, by its probability and by whether the schedule itself congests."""

    min_probability: Probability = 0.4
    """Below this probability a congestion is unlikely."""
    max_probability: Probability = 0.9
    """Above this probability a congestion is sure."""
    sure_congested: Action = "firm"
    sure_uncongested: Action = "option"
    unsure_congested: Action = "option"
    unsure_uncongested: Action = "option"
    unlikely_congested: Action = "option"
    unlikely_uncongested: Action = "wait"
    insecure: Action = "firm"
    """This takes the place of `wait` where a contingency would congest the schedule."""
    periods: dict[Period, Action] = Field(default_factory=dict, examples=[{}])
    """These periods get the action that is named, whatever their probability."""

    @model_validator(mode="after")
    def _thresholds_rise(self) -> Self:
        if self.min_probability > self.max_probability:
            raise ValueError("min_probability should not be above max_probability")
        return self

    def action(
        self, period: int, probability: float, congested: bool, insecure: bool = False
    ) -> Action:
        if probability > self.max_probability:
            row = self.sure_congested, self.sure_uncongested
        elif probability >= self.min_probability:
            row = self.unsure_congested, self.unsure_uncongested
        else:
            row = self.unlikely_congested, self.unlikely_uncongested
        action = row[0] if congested else row[1]
        return self.periods.get(period, self.insecure if insecure and action == "wait" else action)


class PeriodRisk(Model):
    period: int
    probability: float
    """It is this likely that a limit is broken, a load is unsupplied, or the flow diverges."""
    diverged: float
    """This is the part of the probability in which the power flow diverges."""
    congested: bool
    """This says whether the schedule itself is congested."""
    action: Action
    """The strategy chooses this from the probability and from whether the schedule is congested."""
    insecure: bool = False
    """This says whether a contingency would congest the schedule."""


class ElementRisk(Model):
    period: int
    kind: ViolationKind
    element: str
    index: int
    name: str | None
    probability: float


class Risk(Model):
    scenarios: int
    power_flows: int
    seconds: float
    """The power flows took so long, set-up included."""
    periods: list[PeriodRisk]
    elements: list[ElementRisk]
    """The elements that have any risk are listed."""
    verification: Verification
    worst_cases: list[WorstCase] = Field(default_factory=list)
    """With contingencies, each limit of each element has its worst case on the schedule."""
    cut_off: list[CutOff] = Field(default_factory=list)
