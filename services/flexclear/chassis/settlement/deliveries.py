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
from flexclear.chassis.settlement.overlaps import Entry, Linked, by_shared_meters
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.settlement.waivers import Waivers
from flexclear.contracts.settlement import Product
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
    waivers: Sequence[Waiver] = ()


class Activation(NamedTuple):
    """On this day, an order has moved these meters away from their baselines."""

    day: date
    location: str | None
    meters: Sequence[str]


class Deliveries:
    """This measures one payee's lines, which all move meters."""

    def __init__(
        self, session: Session, lines: Sequence[LineRow], activations: Iterable[Activation]
    ) -> None:
        self._entries: list[Entry] = []
        self._at: dict[tuple[str, Horizon, int], list[Entry]] = defaultdict(list)
        self._during: dict[int, list[Entry]] = defaultdict(list)
        has_names = any(line.is_named for line in lines)
        for line in lines:
            horizon = line.horizon
            entry = Entry(line, horizon, Span.of(horizon, line.period), frozenset(line.meters))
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
        self._neighbours: dict[Span, dict[str, Linked]] = {}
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

    def _measured(self, entry: Entry) -> Measurement:
        if entry.line.id not in self._known:
            self._known[entry.line.id] = self._measure(entry)
        return self._known[entry.line.id]

    def _measure(self, entry: Entry) -> Measurement:
        line, linked = entry.line, self._linked(entry)
        if not linked.has_names:
            places = (
                (pooled, entry.horizon, line.period) for pooled in line.pool or [line.location]
            )
            here = [other for place in places for other in self._at.get(place, ())]
            return self._among(entry, entry.meters, here)
        within = [other for other in linked.entries if other.meters <= entry.meters]
        measured = self._among(entry, entry.meters, within, parts_first=linked.is_nested)
        if not linked.is_nested:
            all_meters = entry.meters.union(*(other.meters for other in linked.entries))
            together = self._among(entry, all_meters, linked.entries)
            measured = min(measured, together, key=lambda measurement: measurement.moved_mw)
        elif any(
            entry.meters < other.meters and _are_alike(entry, other) for other in linked.entries
        ):
            # A move the wrong way counts against the larger order, and must not count twice.
            measured = measured._replace(moved_mw=max(measured.moved_mw, 0.0))
        return measured._replace(waivers=self._waivers_of(entry, linked.entries))

    def _linked(self, entry: Entry) -> Linked:
        """Return the lines of the same time that share a meter with this one, or with those."""
        if entry.span not in self._neighbours:
            during = {
                other.line.id: other
                for quarter in entry.span.quarters
                for other in self._during.get(quarter, ())
            }
            self._neighbours[entry.span] = by_shared_meters(during.values())
        return self._neighbours[entry.span].get(entry.line.id, Linked([]))

    def _among(
        self,
        entry: Entry,
        meters: Iterable[str],
        plan: Sequence[Entry],
        parts_first: bool = False,
    ) -> Measurement:
        """Measure an order on these meters. The `plan` has all lines that are to move them.

        What the meters move beyond the plan, or fall short of it, is shared pro rata by the orders
        in this one's direction. With `parts_first`, an order on only a part of the meters takes no
        share, and is in the plan with what it has delivered.
        """
        line, readings = entry.line, self._readings(entry, meters)
        baseline, metered = sum(mw for mw, _ in readings), sum(mw for _, mw in readings)
        planned_mw = alike_mw = 0.0
        for other in plan:
            mw, is_alike = other.line.ordered_mw, _are_alike(entry, other)
            if is_alike and parts_first and other.meters < entry.meters:
                mw, is_alike = min(self._measured(other).moved_mw, mw), False
            planned_mw += SIGN[other.line.direction] * mw * entry.share_covered_by(other)
            alike_mw += mw * entry.share_covered_by(other) if is_alike else 0.0
        # Payback, sales elsewhere and orders the other way are taken as carried out.
        beyond_plan_mw = SIGN[line.direction] * (baseline - metered - planned_mw)
        return Measurement(baseline, metered, line.ordered_mw * (1 + beyond_plan_mw / alike_mw))

    def _readings(self, entry: Entry, meters: Iterable[str]) -> list[tuple[float, float]]:
        """Return the baseline and the reading of each of these meters, in a line's period."""
        line, span, readings = entry.line, entry.span, []
        terms = SettlementTerms(**line.terms)
        needs_nominations = line.is_named and terms.baseline == "nominated"
        for meter in sorted(meters):
            if (mw := self._meters.metered_mw(meter, span)) is None:
                raise MissingError(f"a reading of {meter}")
            if needs_nominations and self._meters.nominated_mw(meter, span) is None:
                readings.append((mw, mw))  # It can no longer get one, and has delivered nothing.
                continue
            days = self._activated_days(line, meter)
            baseline = baseline_mw(self._meters, meter, entry.horizon, line.period, terms, days)
            readings.append((baseline, mw))
        return readings

    def _waivers_of(self, entry: Entry, linked: Sequence[Entry]) -> Sequence[Waiver]:
        line = entry.line
        if all(other.line.direction == line.direction for other in linked):
            return ()
        alike_mw = sum(
            other.line.ordered_mw * entry.share_covered_by(other)
            for other in linked
            if _are_alike(entry, other) and other.meters == entry.meters
        )
        moves = (baseline - mw for baseline, mw in self._readings(entry, entry.meters))
        real_mw = sum(max(SIGN[line.direction] * mw, 0.0) for mw in moves)
        return list(self._waivers.of(entry, linked, line.ordered_mw / alike_mw, real_mw))

    @cached_property
    def _waivers(self) -> Waivers:
        return Waivers(self._entries)

    def _activated_days(self, line: LineRow, meter: str) -> set[date]:
        if line.is_named:
            return self._moved[meter]
        return self._activated[meter] | self._activated[line.location]


def _are_alike(entry: Entry, other: Entry) -> bool:
    """Tell whether another line is an order in the same direction."""
    return other.line.direction == entry.line.direction and is_delivered(other.line)
