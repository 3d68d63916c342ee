"""What a DSO learns during the day, and the options that it holds for that."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from flexclear.contracts.flex.api import ContingencyCover
from flexclear.contracts.flex.clearing import Direction
from flexclear.contracts.flex.risk import Probability
from flexclear.contracts.flex.spending import Spending
from flexclear.core.grid.schedule import Power
from flexclear.core.grid.switching import State, Switchable
from flexclear.core.model import NUMERIC, Index, Model, Share
from flexclear.core.money import Money
from flexclear.core.tables import TableFormat
from flexclear.core.time import Period


class Change(Model):
    """An element's new forecast, its new state, or both. What is left empty stays as it was."""

    period: Period
    to_period: Period | None = None
    """A change that holds for several periods ends with this one."""
    element: Switchable
    index: Index
    p_mw: Power | None = None
    q_mvar: Power | None = None
    state: State | None = None


class NewUpdate(Spending, TableFormat):
    """The query parameters that go with a table of changes.

    The spending limits and the terms for faults are those of the real-time call that may follow.
    Each that is left out is as in the day's last call or update.
    """

    first_period: Period | None = None
    """The periods before this one are over. It defaults to the next that begins."""
    last_period: Period | None = None
    """This is the last period to act on now. It defaults to the day's last."""
    gate_seconds: Annotated[int, Field(ge=1, le=3600), NUMERIC] = 300
    """How long a real-time call takes bids, unless its first period is sooner."""
    contingency_cover: ContingencyCover | None = None
    fault_probability: Probability | None = None
    min_effectiveness: Share | None = None
    """This takes the place of the day-ahead call's, for this update's exercise and call."""


class Update(Model):
    id: str
    schedule_id: str
    first_period: int
    last_period: int
    status: Literal["checking", "checked", "failed"]
    error: str | None
    job_id: str
    exercise_id: str
    """The call whose result has the congestions that were found and the options that were used."""
    congested_periods: list[int] | None
    """These periods are congested with every earlier commitment, before options are used."""
    remaining_periods: list[int] | None
    """Options did not relieve these of the congested periods, up to the last period."""
    call_id: str | None
    """The real-time call for what is missing."""
    created_at: datetime
    warnings: list[str]
    insecure_periods: list[int] | None = None
    """A contingency would congest these periods, and no options stand by to mend that."""


class Option(Model):
    aggregator: str
    bid: str
    bus: int
    period: int
    direction: Direction
    reserved_mw: float
    activated_mw: float
    activation_price_per_mwh: float
    fee: Money
    status: Literal["reserved", "activated", "lapsed"]
    connection: str | None
