"""The resources behind a case's bids, as far as they limit what can be ordered."""

from typing import Annotated

from pydantic import Field

from flexclear.contracts.run_limits import Energy, RunLimits
from flexclear.core.model import NUMERIC, Label, Model
from flexclear.core.time import Period


class LimitedResource(RunLimits):
    """All bids that name this resource keep to its limits together."""

    id: Label
    first_period: Period = 1
    """An order for an earlier period would not leave the resource its notice time."""
    used_up_mwh: Energy = 0.0
    """So much of the day's energy is sold already. `used_down_mwh` is the other direction's."""
    used_down_mwh: Energy = 0.0
    min_run_share: Annotated[float, Field(ge=0.01, le=1), NUMERIC] = 0.1
    """A period that holds a run together is used at least this share as fully as the day's fullest.
    How fully a period is used is the part of the resource's offer in it that is ordered."""


class EarlierRun(Model):
    """The resource runs in this period anyway, for another call or market."""

    resource: Label
    period: Annotated[int, Field(ge=-99, le=200), NUMERIC]
    """Periods count on into the days around. The last one of the day before is 0."""
