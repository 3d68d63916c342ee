"""How far a payee has delivered its orders, by its meters.

A payee's meters at one location deliver together, and its orders there share a shortfall pro rata.
For a line with a pool, so do all at the pool's locations. A line whose bid named its resources is
measured on those alone. Where orders of any markets have meters in common, they are also measured
all together, so that no MW is paid for twice.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from typing import NamedTuple

from sqlalchemy.orm import Session

from flexclear.chassis.settlement.baselines import MissingError, baseline_mw, history_used
from flexclear.chassis.settlement.meters import Meters, Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.contracts.settlement import Product
from flexclear.core.allocation import linked_sets
from flexclear.core.delivery import LOOKBACK, SettlementTerms
from flexclear.core.time import Horizon

DELIVERED: tuple[Product, ...] = ("firm", "option", "real_time", "sale")
SIGN = {"up": 1, "down": -1}


def is_delivered(line: LineRow) -> bool:
    """Tell whether a line is paid as delivered. Others are paid as they were awarded."""
    is_response = line.is_named and line.product in ("energy", "balancing")
    return line.product in DELIVERED or (bool(is_response) and line.direction == "up")


class Measurement(NamedTuple):
    baseline_mw: float
    metered_mw: float
    moved_mw: float
    """So much of the move in the line's direction counts for it."""


class Activation(NamedTuple):
    """On this day, an order has moved these meters away from their baselines."""

    day: date
    location: str | None
    meters: Sequence[str]


class _Entry(NamedTuple):
    line: LineRow
    horizon: Horizon
    span: Span
    meters: frozenset[str]


class Deliveries:
    """This measures one payee's lines, which all move meters."""

    def __init__(
        self, session: Session, lines: Sequence[LineRow], activations: Iterable[Activation]
    ) -> None:
        self._entries: list[_Entry] = []
        self._at: dict[tuple[str, Horizon, int], list[_Entry]] = defaultdict(list)
        self._during: dict[int, list[_Entry]] = defaultdict(list)
        has_names = any(line.is_named for line in lines)
        for line in lines:
            horizon = line.horizon
            entry = _Entry(line, horizon, Span.of(horizon, line.period), frozenset(line.meters))
            self._entries.append(entry)
            if not line.is_named:
                self._at[line.location, horizon, line.period].append(entry)
            for quarter in entry.span.quarters if has_names else ():
                self._during[quarter].append(entry)
        self._activated: dict[str | None, set[date]] = defaultdict(set)
        for day, location, meters in activations:
            for place in (location, *meters):
                self._activated[place].add(day)
        starts = [horizon.start for horizon in {entry.horizon for entry in self._entries}]
        around = min(starts) - LOOKBACK - timedelta(days=1), max(starts) + timedelta(days=2)
        self._meters = Meters(session, {meter for line in lines for meter in line.meters}, *around)
        self._neighbours: dict[Span, dict[str, list[_Entry]]] = {}

    def history(self) -> Iterator[tuple[str, Span]]:
        """Yield each reading that a baseline is the mean of."""
        for line, horizon, _, meters in (
            entry for entry in self._entries if is_delivered(entry.line)
        ):
            terms = SettlementTerms(**line.terms)
            for meter in meters:
                days = self._activated_days(line, meter)
                used = history_used(self._meters, meter, horizon, line.period, terms, days)
                yield from ((meter, span) for span, _ in used)

    def measurements(self) -> Iterator[tuple[LineRow, Measurement | MissingError]]:
        """Yield each order with its measurement, or with what that waits for."""
        for entry in (entry for entry in self._entries if is_delivered(entry.line)):
            try:
                yield entry.line, self._measured(entry)
            except MissingError as missing:
                yield entry.line, missing

    def _measured(self, entry: _Entry) -> Measurement:
        line, linked = entry.line, self._linked(entry)
        if not any(other.line.is_named for other in linked):
            places = (
                (pooled, entry.horizon, line.period) for pooled in line.pool or [line.location]
            )
            here = [other for place in places for other in self._at.get(place, ())]
            return self._among(entry, entry.meters, here)
        within = [other for other in linked if other.meters <= entry.meters]
        alone = self._among(entry, entry.meters, within)
        if len(within) == len(linked):
            return alone
        all_meters = entry.meters.union(*(other.meters for other in linked))
        together = self._among(entry, all_meters, linked)
        return min(alone, together, key=lambda measurement: measurement.moved_mw)

    def _linked(self, entry: _Entry) -> list[_Entry]:
        """Return the lines of the same time that share a meter with this one, or with those."""
        if entry.span not in self._neighbours:
            during = {
                other.line.id: other
                for quarter in entry.span.quarters
                for other in self._during.get(quarter, ())
            }
            self._neighbours[entry.span] = _by_shared_meters(during.values())
        return self._neighbours[entry.span].get(entry.line.id, [])

    def _among(self, entry: _Entry, meters: Iterable[str], plan: Sequence[_Entry]) -> Measurement:
        """Measure a line on these meters, whose moves the `plan` has."""
        line, span = entry.line, entry.span
        terms, baseline, metered = SettlementTerms(**line.terms), 0.0, 0.0
        for meter in sorted(meters):
            if (mw := self._meters.metered_mw(meter, span)) is None:
                raise MissingError(f"a reading of {meter}")
            days = self._activated_days(line, meter)
            baseline += baseline_mw(self._meters, meter, entry.horizon, line.period, terms, days)
            metered += mw
        planned_mw = alike_mw = 0.0
        for other in plan:
            mean_mw = other.line.ordered_mw * (span.overlap(other.span) / span.length)
            planned_mw += SIGN[other.line.direction] * mean_mw
            if other.line.direction == line.direction and is_delivered(other.line):
                alike_mw += mean_mw
        # Payback, sales elsewhere and orders the other way are taken as carried out.
        beyond_plan_mw = SIGN[line.direction] * (baseline - metered - planned_mw)
        return Measurement(baseline, metered, line.ordered_mw * (1 + beyond_plan_mw / alike_mw))

    def _activated_days(self, line: LineRow, meter: str) -> set[date]:
        days = self._activated[meter]
        return days if line.is_named else days | self._activated[line.location]


def _by_shared_meters(entries: Iterable[_Entry]) -> dict[str, list[_Entry]]:
    """Group lines that are linked by their meters, and return each line's group by its id."""
    alike: dict[frozenset[str], list[_Entry]] = defaultdict(list)
    for entry in entries:
        alike[entry.meters].append(entry)
    return {
        entry.line.id: group
        for linked in linked_sets(alike)
        for group in [[entry for meters in linked for entry in alike[meters]]]
        for entry in group
    }
