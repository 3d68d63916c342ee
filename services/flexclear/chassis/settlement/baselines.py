"""What a meter would have shown without an activation: which method, and whose readings."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from datetime import timedelta
from functools import cached_property

from sqlalchemy.orm import Session

from flexclear.chassis.settlement.baseline_methods import (
    FROM_READINGS,
    SIGN,
    Baseline,
    MissingBaselineError,
    Question,
    earlier_spans_used,
)
from flexclear.chassis.settlement.credibility import TIMES_ITS_POWER, Bounds, bounds_on_day
from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.meters import READINGS, VOUCHED, Channel, Meters
from flexclear.chassis.settlement.natures import names_of
from flexclear.chassis.settlement.spans import QUARTERS, Span
from flexclear.contracts.settlement import UsedMethod
from flexclear.core.day_kinds import LOOKBACK

DAYS_AROUND = 2
"""A baseline looks so many days to each side of the day of delivery, and of an earlier day."""


class Baselines:
    """This works out the baselines of some meters on the days of a span.

    Earlier days are only loaded once a method needs them.
    """

    def __init__(
        self, session: Session, ids: Collection[str], days: Span, upload_id: str | None = None
    ) -> None:
        self._session, self._ids, self._upload_id = session, ids, upload_id
        self._span = days.widened(DAYS_AROUND * QUARTERS, DAYS_AROUND * QUARTERS)
        self._recent = Meters(session, ids, self._span.start, self._span.end, upload_id)
        self._curves: dict[tuple[str, tuple[Channel, ...], bool], Curve] = {}
        self._bounds: dict[tuple[object, ...], Bounds] = {}

    @cached_property
    def _all(self) -> Meters:
        start = self._span.start - LOOKBACK - timedelta(days=1)
        return Meters(self._session, self._ids, start, self._span.end, self._upload_id)

    @cached_property
    def names(self) -> Mapping[str, str]:
        return names_of(self._session, self._ids)

    def _curve(self, meter: str, ranking: tuple[Channel, ...], looks_back: bool = False) -> Curve:
        if (key := (meter, ranking, looks_back)) not in self._curves:
            self._curves[key] = (self._all if looks_back else self._recent).curve(meter, ranking)
        return self._curves[key]

    def readings(self, meter: str) -> Curve:
        return self._curve(meter, READINGS)

    def is_vouched(self, meter: str, span: Span) -> bool:
        """Tell whether the DSO or an operator has posted this reading."""
        return self._curve(meter, VOUCHED).mean_mw(span) is not None

    def nominated_mw(self, meter: str, span: Span) -> float | None:
        return self._curve(meter, ("nomination",)).mean_mw(span)

    def method_of(self, asked: Question) -> UsedMethod:
        if (method := asked.terms.method_for(asked.nature.technology)) != "either":
            return method
        return "history" if self.nominated_mw(asked.meter, asked.slot.span) is None else "nominated"

    def baseline(self, asked: Question) -> Baseline:
        """Return the baseline, or raise a `MissingBaselineError`."""
        match method := self.method_of(asked):
            case "zero":
                return Baseline(0.0, "zero")
            case "nominated":
                return self._nominated(asked)
            case _:
                return self._from_readings(asked, method)

    def history_used(self, asked: Question) -> Iterator[Span]:
        if (method := self.method_of(asked)) in ("history", "x_of_y"):
            yield from earlier_spans_used(asked, self._curve(asked.meter, READINGS, True), method)

    def _nominated(self, asked: Question) -> Baseline:
        if (mw := self.nominated_mw(asked.meter, asked.slot.span)) is None:
            raise MissingBaselineError(
                f"a baseline of {asked.meter}, which was not nominated before the gate"
            )
        return self._held_to_history(asked, Baseline(mw, "nominated"))

    def _from_readings(self, asked: Question, method: UsedMethod) -> Baseline:
        """On strict terms, a reading by the DSO is compared with the DSO's own, if they suffice.

        Otherwise an aggregator could choose its baseline, by inventing the days in between.
        """
        work_out, looks_back = FROM_READINGS[method], method != "before_after"
        is_strict = asked.terms.nomination_margin is not None
        if not (is_strict and self.is_vouched(asked.meter, asked.slot.span)):
            return work_out(asked, self._curve(asked.meter, READINGS, looks_back))
        vouched, everybodys = (
            self._curve(asked.meter, whose, looks_back) for whose in (VOUCHED, READINGS)
        )
        with suppress(MissingBaselineError):
            return work_out(asked._replace(is_final=False), vouched)
        baseline = work_out(asked, everybodys)
        with suppress(MissingBaselineError):
            if work_out(asked, vouched) == baseline:  # The aggregator's readings add nothing.
                return baseline
        return self._held_to_history(asked, baseline._replace(is_self_reported=True))

    def _held_to_history(self, asked: Question, baseline: Baseline) -> Baseline:
        """A baseline is only ever cut in the direction that lowers the delivery."""
        margin, power_mw = asked.terms.nomination_margin, asked.nature.power_mw
        if margin is None or power_mw is None:
            return baseline
        day, timezone, is_nominated = (
            asked.slot.day,
            asked.slot.timezone,
            baseline.method == "nominated",
        )
        if (
            key := (asked.meter, day, timezone, power_mw, margin, is_nominated)
        ) not in self._bounds:
            rankings = (READINGS, VOUCHED) if is_nominated else (VOUCHED,)
            sources = [self._curve(asked.meter, ranking, True) for ranking in rankings]
            most_mw = TIMES_ITS_POWER * power_mw if is_nominated else math.inf
            self._bounds[key] = bounds_on_day(sources, day, timezone, margin * power_mw, most_mw)
        bounds = self._bounds[key]
        bound_mw = (bounds.highest if asked.direction == "up" else bounds.lowest).mean_mw(
            asked.slot.span
        )
        if bound_mw is None or SIGN[asked.direction] * round(baseline.mw - bound_mw, 9) <= 0:
            return baseline
        return baseline._replace(mw=bound_mw, uncut_mw=baseline.mw)
