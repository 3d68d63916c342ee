"""The market's clock."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from flexclear.contracts.common import Instant
from flexclear.core.model import Model

MAX_MOVE_DAYS = 400


class Clock(Model):
    now: datetime
    is_rehearsal: bool
    status: Literal["running", "moving", "stopped"]
    """A real platform's clock is `running`. A rehearsal's is `stopped` until an admin moves it."""
    moving_to: datetime | None


class ClockMove(Model):
    to: Instant | None = Field(None, examples=["2027-01-14T12:00:00Z"])
    """Without a time, the clock stays where it is, and is `moving` until all work has ended."""
    as_outage: bool = False
    """Jump there at once, as if the platform had been down in between."""
