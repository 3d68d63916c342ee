"""The published terms on which orders are measured and paid."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from flexclear.core.day_kinds import HolidayCalendar
from flexclear.core.model import NUMERIC, Model, Share
from flexclear.core.technologies import Technology

BaselineMethod = Literal["nominated", "history", "either", "x_of_y", "before_after", "zero"]
_Days = Annotated[int, Field(ge=1, le=20), NUMERIC]
_Hours = Annotated[int, Field(ge=0, le=6), NUMERIC]
DeadlineDays = Annotated[int, Field(ge=1, le=60), NUMERIC]
NominationMargin = Annotated[float, Field(ge=0, le=1000), NUMERIC]

STRICT_DEADLINE_DAYS, STRICT_NOMINATION_MARGIN = 10, 0.0


class CurvePoint(Model):
    delivered: Share
    """This share of the order is delivered."""
    paid: Share
    """This share of the order is then paid."""


def _rising(points: list[CurvePoint]) -> list[CurvePoint]:
    if (points[0].delivered, points[0].paid) != (0, 0):
        raise ValueError("should begin with the point where 0 is delivered and 0 is paid")
    if (points[-1].delivered, points[-1].paid) != (1, 1):
        raise ValueError("should end with the point where 1 is delivered and 1 is paid")
    if any(
        low.delivered > high.delivered or low.paid > high.paid for low, high in pairwise(points)
    ):
        raise ValueError("should never fall: list the points from the least delivery to the most")
    if any(point.paid and not point.delivered for point in points):
        raise ValueError("should pay nothing where nothing is delivered")
    return points


PaymentCurve = Annotated[
    list[CurvePoint], Field(min_length=2, max_length=20), AfterValidator(_rising)
]


class SettlementTerms(Model):
    baseline: BaselineMethod = "either"
    """With `either`, a resource's history counts where nothing was nominated."""
    baseline_days: _Days = 5
    """How many comparable days a baseline from history is the mean of. In X of Y, this is X."""
    tolerance: Annotated[float, Field(ge=0, lt=1), NUMERIC] = 0.0
    """A shortfall of up to this share of the order counts as full delivery."""
    penalty_per_mwh: Annotated[float, Field(ge=0, le=1e6), NUMERIC] = 0.0
    """On the whole shortfall, once it is beyond the tolerance."""
    baseline_by_technology: dict[Technology, BaselineMethod] = Field(default_factory=dict)
    """Resources of these technologies have another method than `baseline`."""
    candidate_days: _Days = 10
    """X of Y chooses among so many comparable days. This is Y."""
    kept_days: Literal["highest", "middle"] = "highest"
    """X of Y keeps these days. For an order down, `highest` keeps those of the lowest net load."""
    adjustment_cap: Share = 0.2
    """The same-day adjustment of X of Y is at most this share of the baseline. 0 turns it off."""
    adjustment_hours: Annotated[int, Field(ge=1, le=6), NUMERIC] = 2
    """The adjustment compares the day with the kept days over so many hours."""
    adjustment_gap_hours: _Hours = 1
    """Those hours end so long before the resource's first order of the day."""
    holidays: HolidayCalendar | None = None
    """The public holidays of this country or region, such as DE or DE-BW, count as weekend days."""
    nomination_margin: NominationMargin | None = None
    """A nomination counts as far as the resource's history bears it out, plus this share of the
    resource's power. So does a baseline from the aggregator's own readings, if the DSO has read the
    order's period. With null, both count as they are."""
    reading_deadline_days: DeadlineDays | None = None
    """So many days after the day of delivery has ended, a line is settled with what is there. With
    null, it waits until its month is closed."""
    missing_readings: Literal["resource_idle", "order_missed"] = "resource_idle"
    """What a missing reading or baseline means at the deadline: that this resource has delivered
    nothing, or that the whole order has not been delivered."""
    payment_curve: PaymentCurve | None = None
    """Straight lines between these points give the share that is paid. With null, it is the share
    that was delivered."""

    @field_validator("baseline_by_technology")
    @classmethod
    def _sorted(cls, methods: dict[Technology, BaselineMethod]) -> dict[Technology, BaselineMethod]:
        return dict(sorted(methods.items()))

    @model_validator(mode="after")
    def _keeps_no_more_days_than_it_has(self) -> Self:
        if "x_of_y" in self.methods and self.baseline_days > self.candidate_days:
            raise ValueError("X of Y cannot keep more baseline_days than it has candidate_days")
        return self

    @property
    def methods(self) -> set[BaselineMethod]:
        return {self.baseline, *self.baseline_by_technology.values()}

    def uses(self, methods: Iterable[BaselineMethod]) -> bool:
        return not self.methods.isdisjoint(methods)

    def method_for(self, technology: str) -> BaselineMethod:
        by_name: dict[str, BaselineMethod] = dict(self.baseline_by_technology.items())
        return by_name.get(technology, self.baseline)

    def made_strict(self) -> "SettlementTerms":
        """Return these terms with the deadline and the margin that a strict market always has."""
        usual = {
            "reading_deadline_days": STRICT_DEADLINE_DAYS,
            "nomination_margin": STRICT_NOMINATION_MARGIN,
        }
        unset = {name: value for name, value in usual.items() if getattr(self, name) is None}
        return self.model_copy(update=unset)

    def paid_share(self, delivered: float) -> float:
        """Read the payment curve. At a step, the higher of its two points holds."""
        if self.payment_curve is None:
            return delivered
        for low, high in pairwise(self.payment_curve):
            if delivered < high.delivered:
                way = (delivered - low.delivered) / (high.delivered - low.delivered)
                return low.paid + way * (high.paid - low.paid)
        return 1.0
