"""What faults would do to a grid, and what its DSO can do about congestion without buying."""

from typing import Literal

from flexclear.core.grid.limits import Violation, ViolationKind
from flexclear.core.model import Model
from flexclear.core.money import Money

MOST_NAMED_CONSUMERS = 100

Safety = Literal["safe", "safe_with_options", "not_safe"]
"""Whether the grid keeps its limits as it is, only if options are used, or not even then."""


class CutOff(Model):
    """The consumers that a fault leaves without supply. No purchase can help them."""

    contingency: str
    period: int
    """The fault would cut off most power in this period."""
    mw: float
    consumer_count: int
    consumers: list[Violation]
    """The largest 100 are listed."""


class WorstCase(Model):
    """The fault and the period that bring one element nearest to a limit, or furthest past it."""

    kind: ViolationKind
    element: str
    index: int
    name: str | None
    contingency: str
    period: int
    value: float
    limit: float
    unit: Literal["percent", "pu"]
    is_broken: bool


class Standby(Model):
    """The options to use if a fault happens. Without a fault, they mend the schedule itself."""

    period: int
    contingency: str | None
    dispatch: dict[str, float]
    """These are the MW by block."""
    safe: bool
    sized_for: bool
    """Otherwise the options were chosen for other states, and were then tried on this one."""


class Remedy(Model):
    """A switching action that would remove congestion, and would make nothing worse."""

    action: str
    periods: list[int]
    """It removes at least one violation in each of these periods."""
    cleared_periods: list[int]
    """In these it leaves none."""
    cost: Money | None = None
    """The same bids would clear at this cost with the action. Null where none were cleared."""
    saving: Money | None = None
    status: Literal["cleared", "partial"] | None = None
