"""The methods that work out a baseline from a meter's readings."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from datetime import date
from itertools import islice
from typing import NamedTuple

from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.natures import Nature
from flexclear.chassis.settlement.slots import Slot, comparable_spans, whole_day
from flexclear.chassis.settlement.spans import QUARTERS, Span
from flexclear.contracts.settlement import UsedMethod
from flexclear.core.settlement_terms import SettlementTerms

SIGN = {"up": 1, "down": -1}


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
    uncut_mw: float | None = None
    """The method gave so much, which is more than can be believed."""
    is_self_reported: bool = False
    """The DSO or operator has read the order's period, but too little for its baseline."""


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


def history(asked: Question, readings: Curve) -> Baseline:
    return _mean_of("history", _enough_days(asked, readings, asked.terms.baseline_days))


def x_of_y(asked: Question, readings: Curve) -> Baseline:
    """Keep X of the last Y quiet days, and shift their mean by how this day has begun."""
    terms, sign = asked.terms, SIGN[asked.direction]
    ranked = _enough_days(asked, readings, terms.candidate_days)
    ranked.sort(key=lambda earlier: -sign * earlier.mw)  # Of equal days the later comes first.
    dropped = (len(ranked) - terms.baseline_days + 1) // 2 if terms.kept_days == "middle" else 0
    kept = ranked[dropped : dropped + terms.baseline_days]
    mean = _mean_of("x_of_y", kept)
    if not (cap_mw := terms.adjustment_cap * abs(mean.mw)):
        return mean
    window = _adjustment_window(asked)
    today_mw = readings.mean_mw(window)
    usual = [readings.mean_mw(_shifted(window, asked.slot.span, day.span)) for day in kept]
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


def before_and_after(asked: Question, readings: Curve) -> Baseline:
    """Draw a straight line from the period before a run of orders to the one after it."""
    span, moved = asked.slot.span, asked.moved_quarters()
    before, after = span.first - span.length, span.first + span.length
    while before > span.first - span.length - QUARTERS and not _is_quiet(moved, before, span):
        before -= 1
    while after < span.first + QUARTERS and not _is_quiet(moved, after, span):
        after += 1
    before_mw, after_mw = (
        readings.mean_mw(Span(end, span.length)) if _is_quiet(moved, end, span) else None
        for end in (before, after)
    )
    if before_mw is None or after_mw is None:
        raise MissingBaselineError(
            f"readings of {asked.meter} before and after its run of orders, within a day"
        )
    way = (span.first - before) / (after - before)
    return Baseline(before_mw + way * (after_mw - before_mw), "before_after")


FROM_READINGS = {"history": history, "x_of_y": x_of_y, "before_after": before_and_after}


def earlier_spans_used(asked: Question, readings: Curve, method: UsedMethod) -> Iterator[Span]:
    """Yield the readings of earlier days that a baseline rests on, as far as they are there."""
    terms = asked.terms
    count = terms.baseline_days if method == "history" else terms.candidate_days
    for earlier in _quiet_days(asked, readings, count):
        yield earlier.span
        if method == "x_of_y" and terms.adjustment_cap:
            yield _shifted(_adjustment_window(asked), asked.slot.span, earlier.span)


class _EarlierDay(NamedTuple):
    day: date
    span: Span
    mw: float


def _quiet_days(asked: Question, readings: Curve, count: int) -> list[_EarlierDay]:
    activated = asked.activated_days()
    known = (
        _EarlierDay(day, span, mw)
        for day, span in comparable_spans(asked.slot, asked.terms.holidays)
        if day not in activated and (mw := readings.mean_mw(span)) is not None
    )
    return list(islice(known, count))


def _enough_days(asked: Question, readings: Curve, count: int) -> list[_EarlierDay]:
    if len(found := _quiet_days(asked, readings, count)) < count:
        days = f"{count} comparable days, of which {len(found)} are there"
        raise MissingBaselineError(f"readings of {asked.meter} on {days}")
    return found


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
