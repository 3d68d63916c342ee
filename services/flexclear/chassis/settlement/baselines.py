"""What a meter would have shown without an activation."""

from collections.abc import Collection
from datetime import UTC, date, datetime
from itertools import islice
from statistics import fmean
from zoneinfo import ZoneInfo

from flexclear.chassis.settlement.meters import Meters, Span
from flexclear.core.delivery import SettlementTerms, comparable_days
from flexclear.core.time import Horizon


class MissingError(Exception):
    """A line cannot be settled yet. The message says what it waits for."""


class MissingBaselineError(MissingError):
    """The meter has been read, and nothing says what it would have shown."""


def baseline_mw(
    meters: Meters,
    meter: str,
    horizon: Horizon,
    period: int,
    terms: SettlementTerms,
    activated_days: Collection[date],
) -> float:
    start, minutes = horizon.start_of(period), horizon.period_minutes
    nominated = meters.nominated_mw(meter, Span.at(start, minutes))
    if nominated is not None and terms.baseline != "history":
        return nominated
    if terms.baseline == "nominated":
        raise MissingBaselineError(
            f"a baseline of {meter}, which was not nominated before the gate"
        )
    history = [mw for _, mw in history_used(meters, meter, horizon, period, terms, activated_days)]
    if len(history) < terms.baseline_days:
        days = f"{terms.baseline_days} comparable days, of which {len(history)} are there"
        raise MissingBaselineError(f"readings of {meter} on {days}")
    return fmean(history)


def history_used(
    meters: Meters,
    meter: str,
    horizon: Horizon,
    period: int,
    terms: SettlementTerms,
    activated_days: Collection[date],
) -> list[tuple[Span, float]]:
    """Return the readings that a baseline is the mean of, as far as they are there."""
    start, minutes = horizon.start_of(period), horizon.period_minutes
    is_nominated = meters.nominated_mw(meter, Span.at(start, minutes)) is not None
    if terms.baseline == "nominated" or (terms.baseline == "either" and is_nominated):
        return []
    clock = start.astimezone(ZoneInfo(horizon.timezone))
    starts = (_on(day, clock) for day in comparable_days(horizon.day) if day not in activated_days)
    spans = (Span.at(then, minutes) for then in starts if then)
    known = ((span, mw) for span in spans if (mw := meters.metered_mw(meter, span)) is not None)
    return list(islice(known, terms.baseline_days))


def _on(day: date, clock: datetime) -> datetime | None:
    """Return the same time of the clock on another day, unless the clock skips it there."""
    instant = datetime.combine(day, clock.timetz()).astimezone(UTC)
    return instant if instant.astimezone(clock.tzinfo).time() == clock.time() else None
