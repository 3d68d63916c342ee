"""Meter values by quarter-hour, so that a reading of any period length fits any market's."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, delete, func, select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.tables import MeterDayRow, UploadRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.rows import in_batches, insert_rows
from flexclear.core.arrays import Flags, Floats
from flexclear.core.time import Horizon

Channel = Literal["operator", "buyer", "owner", "nomination"]
"""A meter has readings by its DSO or operator, by other operators that buy from it, and by its
owner, which count in this order. It also has baselines."""

READINGS: tuple[Channel, ...] = ("operator", "buyer", "owner")
VOUCHED: tuple[Channel, ...] = ("operator", "buyer")
"""The readings in these channels come from somebody who is not paid for them."""

QUARTERS = 96
"""A UTC day has so many quarter-hours."""
CLOCK_SKEW = timedelta(minutes=1)
"""A meter's clock may be ahead by so much, before its reading counts as one for the future."""
_QUARTER_SECONDS = 900
_KEY = MeterDayRow.meter_id, MeterDayRow.channel, MeterDayRow.day_number
_VALUES = MeterDayRow.quarter_hours, MeterDayRow.estimated
_IS_REVISION = MeterDayRow.upload_id.is_(None)
_NO_FLAGS = np.zeros(QUARTERS, bool)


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
    up_mw: float = 0.0
    down_mw: float = 0.0
    """A bare meter has no power in either direction."""
    technology: str = "other"
    scope_ids: tuple[str, ...] = ()
    """The terms of its grid's programme and of its operators' auctions go by these ids."""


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

    def widened(self, before: int, after: int) -> "Span":
        return Span(self.first - before, before + self.length + after)

    @property
    def days(self) -> range:
        """Return the numbers of the UTC days that the span touches."""
        return range(self.first // QUARTERS, (self.first + self.length - 1) // QUARTERS + 1)


class Curve(NamedTuple):
    """These are a meter's mean net loads in quarter-hours that follow each other."""

    first: int
    mw: Floats
    """NaN is a gap."""
    is_estimated: Flags

    @classmethod
    def of(cls, first: int, mw: Floats, is_estimated: Flags | None = None) -> "Curve":
        return cls(first, mw, np.zeros(len(mw), bool) if is_estimated is None else is_estimated)

    @classmethod
    def empty(cls, span: Span) -> "Curve":
        return cls.of(span.first, np.full(span.length, np.nan))

    @property
    def span(self) -> Span:
        return Span(self.first, len(self.mw))

    def mean_mw(self, span: Span) -> float | None:
        """Return the mean over a span, unless a quarter-hour of it is not known."""
        start = span.first - self.first
        if start < 0 or start + span.length > len(self.mw):
            return None
        mean = math.fsum(self.mw[start : start + span.length].tolist()) / span.length
        return None if math.isnan(mean) else mean

    def has_estimate(self, span: Span) -> bool:
        start = span.first - self.first
        return bool(self.is_estimated[start : start + span.length].any())

    def overwrite(self, newer: "Curve") -> None:
        """Take in the values of another curve, as far as the two overlap. A gap changes nothing."""
        first, length = max(self.first, newer.first), self.span.overlap(newer.span)
        own, other = (slice(first - at, first - at + length) for at in (self.first, newer.first))
        is_given = ~np.isnan(newer.mw[other])
        np.copyto(self.mw[own], newer.mw[other], where=is_given)
        np.copyto(self.is_estimated[own], newer.is_estimated[other], where=is_given)

    def by_day(self) -> Iterator["Curve"]:
        """Yield the whole UTC days on which the curve has a value."""
        days = self.span.days
        whole = Curve.empty(Span(days.start * QUARTERS, len(days) * QUARTERS))
        whole.overwrite(self)
        mw, is_estimated = whole.mw.reshape(-1, QUARTERS), whole.is_estimated.reshape(-1, QUARTERS)
        for at in np.flatnonzero(~np.isnan(mw).all(axis=1)).tolist():
            yield Curve(days[at] * QUARTERS, mw[at], is_estimated[at])


class Meters:
    """This holds the latest values of some meters, from one instant to another."""

    def __init__(
        self,
        session: Session,
        ids: Collection[str],
        start: datetime,
        end: datetime,
        upload_id: str | None = None,
    ) -> None:
        """The values of the upload `upload_id` count even if it has not been stored whole yet."""
        self._session, self.span = session, Span.between(start, end)
        self._days: dict[tuple[str, str], dict[int, Curve]] = defaultdict(dict)
        self._last_turns: dict[tuple[str, str, int], int] = {}
        days = self.span.days
        for batch in in_batches(ids):
            wanted = (
                MeterDayRow.meter_id.in_(batch),
                MeterDayRow.day_number.between(days[0], days[-1]),
            )
            self._load_revisions(*wanted)
            self._load_uploads(upload_id, *wanted)

    def _load_revisions(self, *wanted: ColumnElement[bool]) -> None:
        revisions = select(func.max(MeterDayRow.number)).where(*wanted, _IS_REVISION)
        latest = MeterDayRow.number.in_(revisions.group_by(*_KEY))
        rows = self._session.execute(select(*_KEY, *_VALUES, MeterDayRow.last_turn).where(latest))
        for meter, channel, day, mw, estimated, last_turn in rows:
            self._days[meter, channel][day] = stored_curve(day, mw, estimated)
            self._last_turns[meter, channel, day] = last_turn or 0

    def _load_uploads(self, upload_id: str | None, *wanted: ColumnElement[bool]) -> None:
        turn = select(UploadRow.turn).where(UploadRow.id == MeterDayRow.upload_id).scalar_subquery()
        uploaded = select(*_KEY, *_VALUES, MeterDayRow.upload_id, turn).where(
            *wanted, ~_IS_REVISION
        )
        counting = [
            row for row in self._session.execute(uploaded) if row[-1] or row[-2] == upload_id
        ]
        counting.sort(key=lambda row: row[-1] or math.inf)
        taken_in = dict(self._last_turns)
        for meter, channel, day, mw, estimated, _, own_turn in counting:
            if (own_turn or math.inf) > taken_in.get((meter, channel, day), 0):
                self._lay_over(meter, channel, stored_curve(day, mw, estimated))
                self._last_turns[meter, channel, day] = own_turn or 0

    def _lay_over(self, meter: str, channel: str, day: Curve) -> Curve:
        days, number = self._days[meter, channel], day.first // QUARTERS
        if old := days.get(number):
            merged = Curve(old.first, old.mw.copy(), old.is_estimated.copy())
            merged.overwrite(day)
            day = merged
        days[number] = day
        return day

    def curve(self, meter: str, ranking: Sequence[Channel], span: Span | None = None) -> Curve:
        """Return for each quarter-hour the value of the first of these channels that has one."""
        curve = Curve.empty(span := span or self.span)
        for channel in reversed(ranking):
            days = self._days.get((meter, channel), {})
            for day in (days[number] for number in span.days if number in days):
                curve.overwrite(day)
        return curve

    def metered_mw(self, meter: str, span: Span) -> float | None:
        return self.curve(meter, READINGS, span).mean_mw(span)

    def nominated_mw(self, meter: str, span: Span) -> float | None:
        return self.curve(meter, ["nomination"], span).mean_mw(span)

    def news(self, meter: str, channel: Channel, posted: Curve) -> Curve:
        """Return a posted curve with gaps where it repeats what is stored."""
        stored = self.curve(meter, [channel], posted.span)
        is_same = (stored.mw == posted.mw) & (stored.is_estimated == posted.is_estimated)
        return posted._replace(mw=np.where(is_same, np.nan, posted.mw))

    def store(self, curves: Iterable[tuple[str, Channel, Curve]], participant_id: str) -> None:
        """Add a revision for each day of these curves. The caller holds the owners' locks."""
        revised = {
            (meter, channel, day.first // QUARTERS): self._lay_over(meter, channel, day)
            for meter, channel, curve in curves
            for day in curve.by_day()
        }
        rows = [
            day_row(*key[:2], day, participant_id) | {"last_turn": self._last_turns.get(key)}
            for key, day in revised.items()
        ]
        insert_rows(self._session, MeterDayRow, rows)


def day_row(meter: str, channel: str, day: Curve, participant_id: str) -> dict[str, object]:
    """Return the columns that store a whole UTC day."""
    has_estimates = day.is_estimated.any()
    return {
        "meter_id": meter,
        "channel": channel,
        "day_number": day.first // QUARTERS,
        "quarter_hours": day.mw.astype("<f8").tobytes(),
        "estimated": np.packbits(day.is_estimated).tobytes() if has_estimates else None,
        "participant_id": participant_id,
        "created_at": now(),
    }


def stored_curve(day_number: int, quarter_hours: bytes, estimated: bytes | None) -> Curve:
    flags = np.unpackbits(np.frombuffer(estimated, np.uint8)).view(bool) if estimated else _NO_FLAGS
    return Curve(day_number * QUARTERS, np.frombuffer(quarter_hours, "<f8"), flags)


def forget_own_readings(session: Session, meter: str, before: date) -> None:
    """Delete what a meter's owner has posted for the UTC days before this one."""
    earlier = MeterDayRow.day_number < (before - date(1970, 1, 1)).days
    session.execute(delete(MeterDayRow).filter_by(meter_id=meter, channel="owner").where(earlier))
