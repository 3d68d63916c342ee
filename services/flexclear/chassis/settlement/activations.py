"""When meters were moved away from their baselines, by day and by quarter-hour."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date
from functools import cached_property

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.natures import Nature, natures_of
from flexclear.chassis.settlement.plans import (
    PlannedMove,
    load_moves,
    meters_of_all,
    moves_meters,
)
from flexclear.chassis.settlement.tables import LineRow, MoveRow
from flexclear.chassis.storage.rows import in_batches, insert_new
from flexclear.core.day_kinds import LOOKBACK

_KEY = MoveRow.meter_id, MoveRow.day, MoveRow.location, MoveRow.is_named, MoveRow.payee_id


def index_lines(session: Session, lines: Iterable[LineRow]) -> None:
    """Note on which days these new lines move which meters, and what those are now."""
    alike = {
        (tuple(line.meters), line.day, line.location, bool(line.is_named), line.payee_id)
        for line in lines
        if moves_meters(line)
    }
    natures = natures_of(session, {meter for meters, *_ in alike for meter in meters})
    keys = sorted({(meter, *place) for meters, *place in alike for meter in meters})
    names = [column.key for column in _KEY]
    rows = [dict(zip(names, key, strict=True)) | natures[str(key[0])]._asdict() for key in keys]
    insert_new(session, MoveRow, rows)


def index_again(session: Session, payee_id: str, locations: Collection[str], day: date) -> None:
    """Let the index follow a day's lines at these locations, of which some were cancelled."""
    moves = load_moves(session, payee_id, locations, day, day)
    alike = {(move.meters, move.location, move.is_named) for move in moves}
    left = {(meter, *place) for meters, *place in alike for meter in meters}
    own = select(MoveRow).filter_by(payee_id=payee_id, day=day)
    for batch in in_batches(locations):
        for row in session.scalars(own.where(MoveRow.location.in_(batch))).all():
            if (row.meter_id, row.location, row.is_named) not in left:
                session.delete(row)


def locations_moving(
    session: Session, payee_id: str, meters: Iterable[str], first_day: date, last_day: date
) -> set[str]:
    """Return the locations of a payee's lines that move any of these meters on these days."""
    # As a condition, the payee could make SQLite choose the index by location.
    found = select(MoveRow.location, MoveRow.payee_id).distinct()
    found = found.where(MoveRow.day.between(first_day, last_day))
    return {
        location
        for batch in in_batches(meters)
        for location, payee in session.execute(found.where(MoveRow.meter_id.in_(batch)))
        if payee == payee_id
    }


class Activations:
    """This tells when the meters of some lines were activated. It asks the database on demand."""

    def __init__(self, session: Session, payee_id: str, moves: Sequence[PlannedMove]) -> None:
        self._session, self._payee_id, self._moves = session, payee_id, moves
        self._quarters: dict[str, set[int]] = {}

    def days(self, move: PlannedMove, meter: str) -> Collection[date]:
        """Return the days that cannot serve as this meter's history, for this line.

        A line that names no resources also loses the days of all such lines at its location.
        """
        if move.is_named:
            return self._days_by_meter[meter].keys()
        named = {day for day, is_named in self._days_by_meter[meter].items() if is_named}
        return named | self._days_by_location[move.location]

    def nature(self, meter: str, day: date) -> Nature:
        return self._natures.get((meter, day), Nature())

    @cached_property
    def _natures(self) -> Mapping[tuple[str, date], Nature]:
        days = {move.slot.day for move in self._moves}
        found = select(MoveRow.meter_id, MoveRow.day, MoveRow.technology, MoveRow.power_mw)
        found = found.where(MoveRow.day.between(min(days), max(days))).order_by(*_KEY)
        return {
            (meter, day): Nature(technology, power_mw)
            for batch in in_batches(meters_of_all(self._moves))
            for meter, day, technology, power_mw in self._session.execute(
                found.where(MoveRow.meter_id.in_(batch))
            )
        }

    def quarters(self, meter: str) -> Collection[int]:
        if meter not in self._quarters:
            self._quarters[meter] = set().union(*self._quarters_of_sets[meter])
        return self._quarters[meter]

    @cached_property
    def _days(self) -> tuple[date, date]:
        days = {move.slot.day for move in self._moves}
        return min(days) - LOOKBACK, max(days)

    @cached_property
    def _days_by_meter(self) -> Mapping[str, Mapping[date, bool]]:
        """Return each meter's days, each with whether a bid has named the meter on it."""
        found = select(MoveRow.meter_id, MoveRow.day, MoveRow.is_named)
        found = found.where(MoveRow.day.between(*self._days))
        days: dict[str, dict[date, bool]] = defaultdict(dict)
        for batch in in_batches(meters_of_all(self._moves)):
            for meter, day, is_named in self._session.execute(
                found.where(MoveRow.meter_id.in_(batch))
            ):
                days[meter][day] = is_named or days[meter].get(day, False)
        return days

    @cached_property
    def _days_by_location(self) -> Mapping[str, set[date]]:
        found = select(MoveRow.location, MoveRow.day).distinct()
        found = found.filter_by(payee_id=self._payee_id, is_named=False)
        found = found.where(MoveRow.day.between(*self._days))
        days: dict[str, set[date]] = defaultdict(set)
        for batch in in_batches({move.location for move in self._moves if not move.is_named}):
            for location, day in self._session.execute(found.where(MoveRow.location.in_(batch))):
                days[location].add(day)
        return days

    @cached_property
    def _quarters_of_sets(self) -> Mapping[str, Sequence[set[int]]]:
        by_set: dict[frozenset[str], set[int]] = defaultdict(set)
        for move in self._moves:
            by_set[move.meters].update(move.span.quarters)
        by_meter = defaultdict(list)
        for meters, quarters in by_set.items():
            for meter in meters:
                by_meter[meter].append(quarters)
        return by_meter
