"""What a meter would have shown without an activation, by each of the methods."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import date, timedelta
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

from sqlalchemy.orm import Session

from flexclear.chassis.settlement.credibility import Bounds, Credibility
from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.meters import READINGS, Meters
from flexclear.chassis.settlement.natures import Nature, names_of
from flexclear.chassis.settlement.slots import Slot, comparable_spans, whole_day
from flexclear.chassis.settlement.spans import QUARTERS, Span
from flexclear.contracts.settlement import UsedMethod
from flexclear.core.day_kinds import LOOKBACK
from flexclear.core.settlement_terms import SettlementTerms

SIGN = {"up": 1, "down": -1}
DAYS_AROUND = 2
"""A baseline looks so many days to each side of the day of delivery, and of an earlier day."""


class MissingError(Exception):
    """A line cannot be settled yet. The message says what it waits for."""


class MissingBaselineError(MissingError):
    """The meter has been read, and nothing says what it would have shown."""


class Baseline(NamedTuple):
    mw: float
    method: UsedMethod
    days: Sequence[date] = ()
    """The baseline is the mean of these days' readings, before any adjustment."""
    adjustment_mw: float | None = None
    nominated_mw: float | None = None
    """So much was nominated, which is more than can be believed."""


class Question(NamedTuple):
    """What would this meter have shown, for an order in this slot and direction?"""

    meter: str
    nature: Nature
    slot: Slot
    direction: str
    terms: SettlementTerms
    activated_days: Callable[[], Collection[date]]
    moved_quarters: Callable[[], Collection[int]]
    """Orders and their payback move the meter in these quarter-hours, around the slot's day."""
    is_final: bool = False
    """The deadline has passed, so no reading is waited for."""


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
        self._readings: dict[str, Curve] = {}
        self._nominations: dict[str, Curve] = {}
        self._histories: dict[str, Curve] = {}
        self._credibility: dict[str, Credibility] = {}
        self._bounds_of = cache(self._work_out_bounds)

    @cached_property
    def _all(self) -> Meters:
        start = self._span.start - LOOKBACK - timedelta(days=1)
        return Meters(self._session, self._ids, start, self._span.end, self._upload_id)

    @cached_property
    def names(self) -> Mapping[str, str]:
        return names_of(self._session, self._ids)

    def readings(self, meter: str) -> Curve:
        if meter not in self._readings:
            self._readings[meter] = self._recent.curve(meter, READINGS)
        return self._readings[meter]

    def nominated_mw(self, meter: str, span: Span) -> float | None:
        if meter not in self._nominations:
            self._nominations[meter] = self._recent.curve(meter, ["nomination"])
        return self._nominations[meter].mean_mw(span)

    def method_of(self, asked: Question) -> UsedMethod:
        if (method := asked.terms.method_for(asked.nature.technology)) != "either":
            return method
        return "history" if self.nominated_mw(asked.meter, asked.slot.span) is None else "nominated"

    def baseline(self, asked: Question) -> Baseline:
        """Return the baseline, or raise a `MissingBaselineError`."""
        match self.method_of(asked):
            case "nominated":
                return self._nominated(asked)
            case "history":
                return _mean_of("history", self._enough_days(asked, asked.terms.baseline_days))
            case "x_of_y":
                return self._x_of_y(asked)
            case "before_after":
                return self._before_and_after(asked)
            case "zero":
                return Baseline(0.0, "zero")

    def history_used(self, asked: Question) -> Iterator[Span]:
        """Yield the readings of earlier days that a baseline rests on, as far as they are there."""
        method, terms = self.method_of(asked), asked.terms
        if method in ("history", "x_of_y"):
            count = terms.baseline_days if method == "history" else terms.candidate_days
            for earlier in self._quiet_days(asked, count):
                yield earlier.span
                if method == "x_of_y" and terms.adjustment_cap:
                    yield _shifted(_adjustment_window(asked), asked.slot.span, earlier.span)

    def _nominated(self, asked: Question) -> Baseline:
        """A nomination is only ever cut in the direction that lowers the delivery."""
        if (mw := self.nominated_mw(asked.meter, asked.slot.span)) is None:
            raise MissingBaselineError(
                f"a baseline of {asked.meter}, which was not nominated before the gate"
            )
        margin, power_mw = asked.terms.nomination_margin, asked.nature.power_mw
        if margin is None or power_mw is None:
            return Baseline(mw, "nominated")
        bounds = self._bounds_of(asked.meter, asked.slot.day, asked.slot.timezone, power_mw, margin)
        bound_mw = (bounds.highest if asked.direction == "up" else bounds.lowest).mean_mw(
            asked.slot.span
        )
        if bound_mw is None or SIGN[asked.direction] * round(mw - bound_mw, 9) <= 0:
            return Baseline(mw, "nominated")
        return Baseline(bound_mw, "nominated", nominated_mw=mw)

    def _work_out_bounds(
        self, meter: str, day: date, timezone: str, power_mw: float, margin: float
    ) -> Bounds:
        if meter not in self._credibility:
            self._credibility[meter] = Credibility(self._all, meter)
        return self._credibility[meter].on_day(day, timezone, power_mw, margin)

    def _x_of_y(self, asked: Question) -> Baseline:
        """Keep X of the last Y quiet days, and shift their mean by how this day has begun."""
        terms, sign = asked.terms, SIGN[asked.direction]
        ranked = self._enough_days(asked, terms.candidate_days)
        ranked.sort(key=lambda earlier: -sign * earlier.mw)  # Of equal days the later comes first.
        dropped = (len(ranked) - terms.baseline_days + 1) // 2 if terms.kept_days == "middle" else 0
        kept = ranked[dropped : dropped + terms.baseline_days]
        mean = _mean_of("x_of_y", kept)
        if not (cap_mw := terms.adjustment_cap * abs(mean.mw)):
            return mean
        window, history = _adjustment_window(asked), self._history(asked.meter)
        today_mw = history.mean_mw(window)
        usual = [history.mean_mw(_shifted(window, asked.slot.span, day.span)) for day in kept]
        known = [mw for mw in usual if mw is not None]
        if today_mw is not None and len(known) == len(usual):
            adjustment_mw = min(max(today_mw - math.fsum(known) / len(known), -cap_mw), cap_mw)
        elif asked.is_final:  # Otherwise it would pay to hold back the readings of a low morning.
            adjustment_mw = -sign * cap_mw
        else:
            raise MissingBaselineError(
                f"readings of {asked.meter} in the hours before its first order, on the day "
                "and on the days that it is compared with"
            )
        return mean._replace(mw=mean.mw + adjustment_mw, adjustment_mw=adjustment_mw)

    def _before_and_after(self, asked: Question) -> Baseline:
        """Draw a straight line from the period before a run of orders to the one after it."""
        span, moved = asked.slot.span, asked.moved_quarters()
        first, after = span.first, span.first + span.length
        while first > span.first - QUARTERS and not _is_quiet(moved, first - span.length, span):
            first -= 1
        while after < span.first + QUARTERS and not _is_quiet(moved, after, span):
            after += 1
        readings = self.readings(asked.meter)
        ends = first - span.length, after
        before_mw, after_mw = (readings.mean_mw(Span(end, span.length)) for end in ends)
        if (
            before_mw is None
            or after_mw is None
            or not all(_is_quiet(moved, end, span) for end in ends)
        ):
            raise MissingBaselineError(
                f"readings of {asked.meter} before and after its run of orders, within a day"
            )
        way = (span.first - ends[0]) / (ends[1] - ends[0])
        return Baseline(before_mw + way * (after_mw - before_mw), "before_after")

    def _history(self, meter: str) -> Curve:
        if meter not in self._histories:
            self._histories[meter] = self._all.curve(meter, READINGS)
        return self._histories[meter]

    def _quiet_days(self, asked: Question, count: int) -> list["_EarlierDay"]:
        history, activated = self._history(asked.meter), asked.activated_days()
        known = (
            _EarlierDay(day, span, mw)
            for day, span in comparable_spans(asked.slot, asked.terms.holidays)
            if day not in activated and (mw := history.mean_mw(span)) is not None
        )
        return list(islice(known, count))

    def _enough_days(self, asked: Question, count: int) -> list["_EarlierDay"]:
        if len(found := self._quiet_days(asked, count)) < count:
            days = f"{count} comparable days, of which {len(found)} are there"
            raise MissingBaselineError(f"readings of {asked.meter} on {days}")
        return found


class _EarlierDay(NamedTuple):
    day: date
    span: Span
    mw: float


def _mean_of(method: UsedMethod, days: Sequence[_EarlierDay]) -> Baseline:
    mean_mw = math.fsum(earlier.mw for earlier in days) / len(days)
    return Baseline(mean_mw, method, sorted(earlier.day for earlier in days))


def _adjustment_window(asked: Question) -> Span:
    """Return the hours before the first order or payback of the day, less the gap."""
    terms, moved = asked.terms, asked.moved_quarters()
    so_far = range(whole_day(asked.slot.day, asked.slot.timezone).first, asked.slot.span.first)
    first_move = next((quarter for quarter in so_far if quarter in moved), asked.slot.span.first)
    length = 4 * terms.adjustment_hours
    return Span(first_move - 4 * terms.adjustment_gap_hours - length, length)


def _shifted(window: Span, own: Span, earlier: Span) -> Span:
    """Move a window as far back as the earlier span lies before the own one."""
    return Span(window.first + earlier.first - own.first, window.length)


def _is_quiet(moved: Collection[int], first: int, like: Span) -> bool:
    return not any(quarter in moved for quarter in range(first, first + like.length))
