"""Meter values by quarter-hour, so that a reading of any period length fits any market's."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import datetime
from itertools import islice
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import func, insert, select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.tables import MeterDayRow
from flexclear.core.time import Horizon

Channel = Literal["operator", "owner", "nomination"]
"""A meter has readings by the operator, which count first, by its owner, and baselines."""

_QUARTER_SECONDS, _QUARTERS = 900, 96
_BATCH = 5000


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
        remaining = iter(ids)
        while batch := list(islice(remaining, _BATCH)):
            wanted = MeterDayRow.meter_id.in_(batch), MeterDayRow.day_number.between(first, last)
            latest = select(func.max(MeterDayRow.number)).where(*wanted).group_by(*key)
            rows = select(*key, MeterDayRow.quarter_hours).where(MeterDayRow.number.in_(latest))
            for meter, channel, day, content in session.execute(rows):
                self._days[meter, channel, day] = np.frombuffer(content, "<f8")

    def metered_mw(self, meter: str, span: Span) -> float | None:
        official, fallback = self.values(meter, "operator", span), self.values(meter, "owner", span)
        pairs = zip(official, fallback, strict=True)
        return _mean([second if math.isnan(first) else first for first, second in pairs])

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
                rows.append(
                    place | {"quarter_hours": new.tobytes(), "participant_id": participant_id}
                )
        if rows:
            self._session.execute(insert(MeterDayRow), rows)

    def _day(self, meter: str, channel: Channel, day: int) -> NDArray[np.float64]:
        return self._days.get((meter, channel, day), np.full(_QUARTERS, np.nan, "<f8"))


def _mean(values: list[float]) -> float | None:
    mean = math.fsum(values) / len(values)
    return None if math.isnan(mean) else mean
