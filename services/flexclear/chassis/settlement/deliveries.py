"""How far a payee has delivered its orders, by its meters.

A payee's meters at one location deliver together, and its orders there share a shortfall pro rata.
For a line with a pool, so do all at the pool's locations. A line whose bid named its resources is
measured on those alone, and gets what the orders on a part of them have left. Where orders have
only some meters in common, they are also measured all together, so that no MW is paid for twice.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

from sqlalchemy.orm import Session

from flexclear.chassis.settlement.baselines import MissingError, baseline_mw, history_used
from flexclear.chassis.settlement.meters import Meters, Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.contracts.settlement import Product
from flexclear.core.allocation import are_nested, linked_sets
from flexclear.core.delivery import LOOKBACK, SettlementTerms, Waiver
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
    waiver: Waiver | None = None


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


class _Linked(NamedTuple):
    """These lines of one time share meters, directly or through each other."""

    entries: list[_Entry]
    has_names: bool = False
    is_nested: bool = False
    """Of any two that share a meter, one has all the other's."""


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
        self._activated: dict[str, set[date]] = defaultdict(set)
        """These are the days of activations, by location or by a meter that a bid has named."""
        self._moved: dict[str, set[date]] = defaultdict(set)
        """These are the days of all activations, by meter."""
        for day, location, meters in activations:
            for place in meters if location is None else [location]:
                self._activated[place].add(day)
            for meter in meters:
                self._moved[meter].add(day)
        starts = [horizon.start for horizon in {entry.horizon for entry in self._entries}]
        around = min(starts) - LOOKBACK - timedelta(days=1), max(starts) + timedelta(days=2)
        self._meters = Meters(session, {meter for line in lines for meter in line.meters}, *around)
        self._neighbours: dict[Span, dict[str, _Linked]] = {}
        self._known: dict[str, Measurement] = {}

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
        if entry.line.id not in self._known:
            self._known[entry.line.id] = self._measure(entry)
        return self._known[entry.line.id]

    def _measure(self, entry: _Entry) -> Measurement:
        line, linked = entry.line, self._linked(entry)
        if not linked.has_names:
            places = (
                (pooled, entry.horizon, line.period) for pooled in line.pool or [line.location]
            )
            here = [other for place in places for other in self._at.get(place, ())]
            return self._among(entry, entry.meters, here)
        within = [other for other in linked.entries if other.meters <= entry.meters]
        if linked.is_nested:
            return self._among(entry, entry.meters, within, parts_first=True)
        all_meters = entry.meters.union(*(other.meters for other in linked.entries))
        alone = self._among(entry, entry.meters, within)
        together = self._among(entry, all_meters, linked.entries)
        least = min(alone, together, key=lambda measurement: measurement.moved_mw)
        return least._replace(waiver=together.waiver)

    def _linked(self, entry: _Entry) -> _Linked:
        """Return the lines of the same time that share a meter with this one, or with those."""
        if entry.span not in self._neighbours:
            during = {
                other.line.id: other
                for quarter in entry.span.quarters
                for other in self._during.get(quarter, ())
            }
            self._neighbours[entry.span] = _by_shared_meters(during.values())
        return self._neighbours[entry.span].get(entry.line.id, _Linked([]))

    def _among(
        self,
        entry: _Entry,
        meters: Iterable[str],
        plan: Sequence[_Entry],
        parts_first: bool = False,
    ) -> Measurement:
        """Measure a line on these meters, whose moves the `plan` has.

        With `parts_first`, an order on a part of the meters counts with what it has delivered.
        """
        line, (baseline, metered) = entry.line, self._totals(entry, meters)
        planned_mw = alike_mw = 0.0
        for other in plan:
            is_alike = other.line.direction == line.direction and is_delivered(other.line)
            mw = other.line.ordered_mw
            if is_alike and parts_first and other.meters < entry.meters:
                mw, is_alike = min(max(self._measured(other).moved_mw, 0.0), mw), False
            planned_mw += SIGN[other.line.direction] * mw * _share(entry, other)
            alike_mw += mw * _share(entry, other) if is_alike else 0.0
        # Payback, sales elsewhere and orders the other way are taken as carried out.
        beyond_plan_mw = SIGN[line.direction] * (baseline - metered - planned_mw)
        moved_mw = line.ordered_mw * (1 + beyond_plan_mw / alike_mw)
        return Measurement(baseline, metered, moved_mw, self._waiver(entry, alike_mw))

    def _totals(self, entry: _Entry, meters: Iterable[str]) -> tuple[float, float]:
        """Return the baseline and the reading of these meters together."""
        line, span = entry.line, entry.span
        terms, baseline, metered = SettlementTerms(**line.terms), 0.0, 0.0
        needs_nominations = line.is_named and terms.baseline == "nominated"
        for meter in sorted(meters):
            if (mw := self._meters.metered_mw(meter, span)) is None:
                raise MissingError(f"a reading of {meter}")
            metered += mw
            if needs_nominations and self._meters.nominated_mw(meter, span) is None:
                baseline += mw  # It can no longer get one, and so has delivered nothing.
                continue
            days = self._activated_days(line, meter)
            baseline += baseline_mw(self._meters, meter, entry.horizon, line.period, terms, days)
        return baseline, metered

    def _waiver(self, entry: _Entry, alike_mw: float) -> Waiver | None:
        """Find the part of an order that only undoes the payback of another call's order."""
        line, linked = entry.line, self._linked(entry)
        undone = [
            other
            for other in (linked.entries if linked.has_names else ())
            if other.line.product == "payback"
            and other.line.direction != line.direction
            and other.line.subject_id != line.subject_id
            and not other.meters.isdisjoint(entry.meters)
        ]
        parts = [(other.line.ordered_mw * _share(entry, other), other.line) for other in undone]
        if not (total_mw := sum(mw for mw, _ in parts)):
            return None
        earned = sum(mw * self._earned[payback.subject_id, payback.bid] for mw, payback in parts)
        return Waiver(total_mw * line.ordered_mw / alike_mw, earned / total_mw)

    @cached_property
    def _earned(self) -> dict[tuple[str, str], float]:
        """Return what each bid was awarded for each MWh of its payback, by subject and id."""
        awarded, payback_mwh = (defaultdict[tuple[str, str], float](float) for _ in range(2))
        for line, _, span, _ in self._entries:
            awarded[line.subject_id, line.bid] += float(line.awarded)
            if line.product == "payback":
                payback_mwh[line.subject_id, line.bid] += line.ordered_mw * span.hours
        return {bid: max(awarded[bid], 0.0) / (mwh or 1.0) for bid, mwh in payback_mwh.items()}

    def _activated_days(self, line: LineRow, meter: str) -> set[date]:
        if line.is_named:
            return self._moved[meter]
        return self._activated[meter] | self._activated[line.location]


def _share(entry: _Entry, other: _Entry) -> float:
    """Return the share of a line's period that another line covers."""
    return entry.span.overlap(other.span) / entry.span.length


def _by_shared_meters(entries: Iterable[_Entry]) -> dict[str, _Linked]:
    """Group lines that are linked by their meters, and return each line's group by its id."""
    alike: dict[frozenset[str], list[_Entry]] = defaultdict(list)
    for entry in entries:
        alike[entry.meters].append(entry)
    groups: dict[str, _Linked] = {}
    for sets in linked_sets(alike):
        linked = [entry for meters in sets for entry in alike[meters]]
        group = _Linked(linked, any(entry.line.is_named for entry in linked), are_nested(sets))
        groups |= {entry.line.id: group for entry in linked}
    return groups
