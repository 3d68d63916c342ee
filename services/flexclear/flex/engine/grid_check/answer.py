"""What a grid check is asked and what it answers, as plain data without any numerics.

A *site* is all resources that lie at the same bus on each of the days, in one direction.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Literal

from flexclear.contracts.common import Verification
from flexclear.contracts.flex.grid_check import Breach, JointLimit
from flexclear.contracts.resources import Way
from flexclear.core.model import Model

NOTICEABLE_PERCENT, NOTICEABLE_PU = 0.5, 0.001
"""A limit that is broken already may get worse by so much of its rating, or of nominal voltage.

Without a margin, one overload would stop every resource in the grid, since each moves it a little.
"""
MW_DECIMALS = 6
"""Safe powers are whole watts."""

Buses = tuple[int | None, ...]
"""The bus on each day of the check, or None where that day's version has no place for it."""
SiteKey = tuple[Buses, Way]


class Applicant(Model):
    id: str
    name: str
    connection: str | None
    buses: Buses
    up_mw: float
    down_mw: float

    @property
    def powers_mw(self) -> dict[Way, float]:
        """The power in each direction in which it has any."""
        both: dict[Way, float] = {"up": self.up_mw, "down": self.down_mw}
        return {direction: mw for direction, mw in both.items() if mw > 0}


class Moment(Model):
    day: int
    """This is the position among the days of the check."""
    period: int
    contingency: str | None = None


class SiteAnswer(Model):
    buses: Buses
    direction: Way
    safe_by_period: list[list[float | Literal["not_in_grid", "unsupplied", "unsolved"]]]
    """By day and period: the safe MW up to the site's largest resource, or why it is not known."""
    safe_mw: float
    """This is the least of those, or 0 if none is known."""
    tightest: Moment | None
    """The site has least room in this state."""
    unsafe_mw: float | None
    """In that state, this power just above the safe one is unsafe."""
    breaches: list[tuple[float, Breach]]
    """Each power of a resource that is not safe comes with what it breaks in that state."""
    share: float
    """With all sites moving at once, its resources may use this share of their safe power."""
    joint_limit: int | None
    """This is the position of the joint limit that sets the share."""

    def alone_mw(self, power_mw: float) -> float:
        return min(power_mw, self.safe_mw)

    def joint_mw(self, power_mw: float) -> float:
        if self.share == 1:
            return self.alone_mw(power_mw)
        watts = int(self.alone_mw(power_mw) * self.share * 10**MW_DECIMALS)
        return float(watts / 10**MW_DECIMALS)


class Answer(Model):
    applicants: list[Applicant]
    sites: list[SiteAnswer]
    joint_limits: list[JointLimit]
    unsolved: list[Moment]
    """These states have no power flow even without the resources, and were not judged."""
    verification: Verification


def powers_by_site(applicants: Iterable[Applicant]) -> dict[SiteKey, list[float]]:
    by_site = defaultdict(list)
    for applicant in applicants:
        for direction, mw in applicant.powers_mw.items():
            by_site[applicant.buses, direction].append(mw)
    return dict(by_site)
