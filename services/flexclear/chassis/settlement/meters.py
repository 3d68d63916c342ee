"""Meter values by quarter-hour, so that a reading of any period length fits any market's."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, delete, func, select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.spans import QUARTERS, Span
from flexclear.chassis.settlement.tables import MeterDayRow, UploadRow
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.rows import in_batches, insert_rows

Channel = Literal["operator", "buyer", "owner", "nomination"]
"""A meter has readings by its DSO or operator, by other operators that buy from it, and by its
owner, which count in this order. It also has baselines."""

READINGS: tuple[Channel, ...] = ("operator", "buyer", "owner")
VOUCHED: tuple[Channel, ...] = ("operator", "buyer")
"""The readings in these channels come from somebody who is not paid for them."""

CLOCK_SKEW = timedelta(minutes=1)
"""A meter's clock may be ahead by so much, before its reading counts as one for the future."""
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
        uploaded = select(*_KEY, *_VALUES, turn).where(*wanted, ~_IS_REVISION)
        counts = turn.is_not(None) | (MeterDayRow.upload_id == (upload_id or ""))
        taken_in = dict(self._last_turns)
        rows = self._session.execute(uploaded.where(counts).order_by(turn.nulls_last()))
        for meter, channel, day, mw, estimated, own_turn in rows:
            if own_turn is None or own_turn > taken_in.get((meter, channel, day), 0):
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
        self._add_revisions(revised, participant_id)

    def erase(self, meter: str, channel: Channel, participant_id: str) -> None:
        """Add revisions that have gaps in all of the span that was loaded."""
        revised, erased = {}, self.span.quarters
        for number, day in self._days[meter, channel].items():
            is_kept = ~np.isin(day.span.quarters, erased)
            kept = Curve(day.first, np.where(is_kept, day.mw, np.nan), day.is_estimated & is_kept)
            revised[meter, channel, number] = kept
        self._add_revisions(revised, participant_id)

    def _add_revisions(
        self, revised: Mapping[tuple[str, Channel, int], Curve], participant_id: str
    ) -> None:
        rows = [
            day_row(meter, channel, day, participant_id)
            | {"last_turn": self._last_turns.get((meter, channel, number))}
            for (meter, channel, number), day in revised.items()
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
