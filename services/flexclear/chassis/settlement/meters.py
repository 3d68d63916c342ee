"""Meter values by quarter-hour, so that a reading of any period length fits any market's."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import delete, func, insert, select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.tables import MeterDayRow
from flexclear.chassis.storage.rows import in_batches
from flexclear.core.time import Horizon

Channel = Literal["operator", "buyer", "owner", "nomination"]
"""A meter has readings by its DSO or operator, by other operators that buy from it, and by its
owner, which count in this order. It also has baselines."""

_QUARTER_SECONDS, _QUARTERS = 900, 96


class Resource(NamedTuple):
    """This is what metering needs to know of a resource."""

    id: str
    name: str
    aggregator_id: str
    operator_id: str | None
    """This is the DSO or operator whose readings count first."""
    location: str
    connection: str | None = None
    """A table may name the resource by this, the DSO's id for its meter point."""
    submeter: str | None = None
    valid_from: date = date.min
    valid_until: date = date.max
    """From this day on, the resource is retired or has gone to another aggregator."""
    was_approved: bool = True
    is_rejected: bool = False


class Span(NamedTuple):
    """A span is a run of quarter-hours, which are counted from 1970."""

    first: int
    length: int

    @classmethod
    def at(cls, start: datetime, minutes: int) -> "Span":
        return cls(int(start.timestamp()) // _QUARTER_SECONDS, minutes * 60 // _QUARTER_SECONDS)

    @classmethod
    def of(cls, horizon: Horizon, period: int) -> "Span":
        return cls.at(horizon.start_of(period), horizon.period_minutes)

    @classmethod
    def between(cls, start: datetime, end: datetime) -> "Span":
        """Return the quarter-hours that the time from one instant to another touches."""
        first = cls.at(start, 0).first
        return cls(first, math.ceil(end.timestamp() / _QUARTER_SECONDS) - first)

    @property
    def start(self) -> datetime:
        return datetime.fromtimestamp(self.first * _QUARTER_SECONDS, UTC)

    @property
    def end(self) -> datetime:
        return Span(self.first + self.length, 0).start

    @property
    def hours(self) -> float:
        return self.length * _QUARTER_SECONDS / 3600

    def overlap(self, other: "Span") -> int:
        """Count the quarter-hours that two spans have in common."""
        end = min(self.first + self.length, other.first + other.length)
        return max(end - max(self.first, other.first), 0)

    @property
    def quarters(self) -> range:
        return range(self.first, self.first + self.length)

    def cells(self) -> Iterator[tuple[int, int]]:
        """Yield each quarter-hour as the number of its UTC day and its place in that day."""
        return (divmod(quarter, _QUARTERS) for quarter in self.quarters)


class Meters:
    """This holds the latest values of some meters, from one instant to another."""

    def __init__(
        self, session: Session, ids: Collection[str], start: datetime, end: datetime
    ) -> None:
        self._session = session
        self._days: dict[tuple[str, str, int], NDArray[np.float64]] = {}
        first, last = (Span.at(instant, 0).first // _QUARTERS for instant in (start, end))
        key = (MeterDayRow.meter_id, MeterDayRow.channel, MeterDayRow.day_number)
        for batch in in_batches(ids):
            wanted = MeterDayRow.meter_id.in_(batch), MeterDayRow.day_number.between(first, last)
            latest = select(func.max(MeterDayRow.number)).where(*wanted).group_by(*key)
            rows = select(*key, MeterDayRow.quarter_hours).where(MeterDayRow.number.in_(latest))
            for meter, channel, day, content in session.execute(rows):
                self._days[meter, channel, day] = np.frombuffer(content, "<f8")

    def metered_mw(self, meter: str, span: Span) -> float | None:
        return _mean(self.first_values(meter, ("operator", "buyer", "owner"), span))

    def first_values(self, meter: str, ranking: Sequence[Channel], span: Span) -> list[float]:
        """Return for each quarter-hour the value of the first of these channels that has one."""
        values = [math.nan] * span.length
        for channel in ranking:
            if any(map(math.isnan, values)):
                pairs = zip(values, self.values(meter, channel, span), strict=True)
                values = [second if math.isnan(first) else first for first, second in pairs]
        return values

    def nominated_mw(self, meter: str, span: Span) -> float | None:
        return _mean(self.values(meter, "nomination", span))

    def values(self, meter: str, channel: Channel, span: Span) -> list[float]:
        days = ((self._days.get((meter, channel, day)), at) for day, at in span.cells())
        return [math.nan if day is None else float(day[at]) for day, at in days]

    def store(
        self, channel: Channel, values: Iterable[tuple[str, Span, float]], participant_id: str
    ) -> None:
        """Add a revision for each day that changes. The caller holds the owners' locks."""
        revised: dict[tuple[str, int], NDArray[np.float64]] = {}
        for meter, span, mw in values:
            for day, at in span.cells():
                if (meter, day) not in revised:
                    revised[meter, day] = self._day(meter, channel, day).copy()
                revised[meter, day][at] = mw
        rows: list[Mapping[str, object]] = []
        for (meter, day), new in revised.items():
            if not np.array_equal(new, self._day(meter, channel, day), equal_nan=True):
                self._days[meter, channel, day] = new
                place = {"meter_id": meter, "channel": channel, "day_number": day}
                revision = {"quarter_hours": new.tobytes(), "participant_id": participant_id}
                rows.append(place | revision)
        if rows:
            self._session.execute(insert(MeterDayRow), rows)

    def _day(self, meter: str, channel: Channel, day: int) -> NDArray[np.float64]:
        return self._days.get((meter, channel, day), np.full(_QUARTERS, np.nan, "<f8"))


def forget_own_readings(session: Session, meter: str, before: date) -> None:
    """Delete what a meter's owner has posted for the UTC days before this one."""
    earlier = MeterDayRow.day_number < (before - date(1970, 1, 1)).days
    session.execute(delete(MeterDayRow).filter_by(meter_id=meter, channel="owner").where(earlier))


def _mean(values: list[float]) -> float | None:
    mean = math.fsum(values) / len(values)
    return None if math.isnan(mean) else mean
