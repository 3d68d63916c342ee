"""Checking new bids against the positions of their resources, over all markets.

The caller holds the bidder's lock, which is the same in every market. So of two bids that race
for the same MW, exactly one is taken.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from functools import partial

from sqlalchemy.orm import Session

from flexclear.chassis.resources.book import Alternatives, Book, Held, PoolPowers
from flexclear.chassis.resources.energy import PoolDay
from flexclear.chassis.resources.holds import LEG, Hold, Venue
from flexclear.chassis.resources.pools import Pool
from flexclear.chassis.resources.tables import GRID_MARKET, OPPOSITE, ResourceRow
from flexclear.chassis.settlement.spans import Span
from flexclear.core.allocation import Allocation
from flexclear.core.errors import MAX_FAULTS, Fault, listing

_HOW_HELD = {"sold": "sold", "reserved": "reserved", "kept": "reserved", "offered": "on offer"}


def _where(hold: Held) -> str:
    noun = hold.subject_id.partition("_")[0] if hold.market == GRID_MARKET else "auction"
    if hold.kind == LEG:
        return f"{_HOW_HELD[hold.state]} after forwarding from the {noun} {hold.subject_id}"
    return f"{_HOW_HELD[hold.state]} in the {hold.market} {noun} {hold.subject_id}"


class _Account:
    """An account shares out one direction's power in one slice of time, or its energy in a day."""

    def __init__(self, allocation: Allocation[str]) -> None:
        self.allocation, self._alternatives = allocation, Alternatives()
        self.entries: list[tuple[str, Held | None, float]] = []
        """Each has a pool, the hold unless it is being posted, and the amount that counts."""

    def enter(self, pool_id: str, subject_id: str, hold: Hold | Held, amount: float) -> float:
        """Add a hold, and return how much of it does not fit."""
        group = pool_id, subject_id, hold.exclusive_group
        amount = self._alternatives.growth(group, hold.alternative, amount)
        self.entries.append((pool_id, hold if isinstance(hold, Held) else None, amount))
        return self.allocation.add(pool_id, amount)


class Positions:
    """Every hold that is checked stays in the positions, so that the rows of a table add up."""

    def __init__(
        self,
        session: Session,
        venue: Venue,
        periods: Mapping[str, Collection[int]],
        pools: Iterable[Pool],
        known: Mapping[str, ResourceRow],
        approved_mw: PoolPowers | None = None,
        as_if_available: bool = False,
    ) -> None:
        """The new bids rest on `pools`, and lie in these periods, by aggregator.

        No periods stand for the whole day, which a check of energy needs.
        """
        self._venue, horizon = venue, venue.horizon
        self._first, day = Span.of(horizon, 1), Span.between(horizon.start, horizon.end)
        times = [
            (
                aggregator,
                Span(self._first.first + (period - 1) * self._first.length, self._first.length),
            )
            for aggregator, own in periods.items()
            for period in own
        ]
        self._book = book = Book(
            session, list(periods), day, pools, known, times if all(periods.values()) else None
        )
        if as_if_available:
            book.unavailable = {}
        self._slice = book.slice_length(self._first)
        self._part_mw = book.part_mw(
            lambda row, way: row.approved_mw(way, horizon.day), approved_mw
        )
        self._counted = [hold for hold in book.held if hold.state != "covered"]
        self._held_in: dict[tuple[str, int], list[Held]] = defaultdict(list)
        self._against: dict[tuple[str, int], list[Held]] = defaultdict(list)
        for hold in self._counted:
            is_across = (hold.market == GRID_MARKET) != (venue.market == GRID_MARKET)
            for quarter in hold.span.quarters[:: self._slice]:
                self._held_in[hold.direction, quarter].append(hold)
                if is_across:
                    self._against[OPPOSITE[hold.direction], quarter].append(hold)
        self._power: dict[tuple[str, int], _Account] = {}
        self._energy: dict[str, _Account] = {}

    def power_faults(self, holds: Iterable[Hold], column: str) -> Iterator[Fault]:
        """Find the rows that would sell the same MW twice. Each is named once for a direction."""
        named: set[tuple[int | None, str]] = set()
        for hold in holds:
            if hold.state == "covered" or (hold.row, hold.direction) in named:
                continue
            if message := self._power_problem(hold):
                named.add((hold.row, hold.direction))
                yield Fault(row=hold.row, column=column, message=message)
            if len(named) >= MAX_FAULTS:
                return

    def fitted(self, hold: Hold) -> Hold:
        """Take as much of a hold as there is room for, which may be nothing."""
        mw = hold.mw
        for quarter in self._slices(hold):
            if self._opposed(hold, quarter):
                return hold._replace(mw=0.0)
            account = self._power_account(hold.direction, quarter)
            mw -= account.enter(hold.pool.id, self._venue.subject_id, hold, mw)
        return hold._replace(mw=round(mw, 9))

    def energy_faults(self, holds: Iterable[Hold], column: str) -> Iterator[Fault]:
        """Find the first row of each pool that would sell more energy than the pool has."""
        days: dict[tuple[str, str], PoolDay | None] = {}
        for hold in holds:
            if (place := (hold.pool.id, hold.direction)) not in days:
                day = PoolDay(self._book, hold.pool, hold.direction, self._counted)
                days[place] = day if day.is_limited else None
            limited = None if hold.state == "covered" else days[place]
            if limited and (message := self._energy_problem(hold, limited)):
                days[place] = None
                yield Fault(row=hold.row, column=column, message=message)

    def _energy_problem(self, hold: Hold, day: PoolDay) -> str | None:
        horizon, account = self._venue.horizon, self._energy_account(hold.direction)
        bids = f"your {hold.direction} bids {hold.pool.label} could take"
        mwh = hold.mw * horizon.period_hours * hold.energy_share
        if account.enter(hold.pool.id, self._venue.subject_id, hold, mwh):
            total, parts, elsewhere = self._conflict(account, hold, "MWh")
            most = sum(self._part_mwh(hold.direction, part) for part in parts)
            return (
                f"{bids} {total:.9g} MWh on {horizon.day}, and the resources have {most:.9g} MWh"
                f"{elsewhere}"
            )
        if hold.alternative is not None or hold.energy_share < 1:
            return None
        if over := day.overdraft_with(span := Span.of(horizon, hold.period), hold.mw):
            return (
                f"{bids} {over.asked_mwh:.9g} MWh within {over.hours:g} hours, in which the "
                f"resources can give {over.most_mwh:.9g} MWh"
            )
        day.add(span, hold.mw)
        return None

    def _slices(self, hold: Hold) -> range:
        first = self._first.first + (hold.period - 1) * self._first.length
        return range(first, first + self._first.length, self._slice)

    def _power_problem(self, hold: Hold) -> str | None:
        for quarter in self._slices(hold):
            if other := self._opposed(hold, quarter):
                return (
                    f"your {hold.direction} bid {hold.pool.label} in period {hold.period} would "
                    f"undo the {other.mw:.9g} MW {other.direction} that are {_where(other)}"
                )
            account = self._power_account(hold.direction, quarter)
            if account.enter(hold.pool.id, self._venue.subject_id, hold, hold.mw):
                return self._power_conflict(account, hold, Span(quarter, self._slice))
        return None

    def _opposed(self, hold: Hold, quarter: int) -> Held | None:
        """Find a hold the other way on the same resources, if one of the two is for a DSO.

        Both would be paid if the resources did nothing, and the grid would get no relief.
        """
        for other in self._against.get((hold.direction, quarter), ()):
            parts_of = self._book.parts_of
            if not set(parts_of[other.pool_id]).isdisjoint(parts_of[hold.pool.id]):
                return other
        return None

    def _power_account(self, direction: str, quarter: int) -> _Account:
        if (direction, quarter) not in self._power:
            capacity_of = partial(self._part_mw, direction, Span(quarter, self._slice))
            account = _Account(Allocation(capacity_of, self._book.parts_of.__getitem__))
            for hold in self._held_in.get((direction, quarter), ()):
                account.enter(hold.pool_id, hold.subject_id, hold, hold.mw)
            self._power[direction, quarter] = account
        return self._power[direction, quarter]

    def _energy_account(self, direction: str) -> _Account:
        if direction not in self._energy:
            capacity_of = partial(self._part_mwh, direction)
            account = _Account(Allocation(capacity_of, self._book.parts_of.__getitem__))
            for hold in self._counted:
                if hold.direction == direction:
                    account.enter(hold.pool_id, hold.subject_id, hold, hold.mwh)
            self._energy[direction] = account
        return self._energy[direction]

    def _part_mwh(self, direction: str, part: int) -> float:
        return self._book.part_mwh(direction, self._book.span.hours, part)

    def _power_conflict(self, account: _Account, hold: Hold, span: Span) -> str:
        total, parts, elsewhere = self._conflict(account, hold, "MW")
        day, direction = self._venue.horizon.day, hold.direction
        available = sum(self._part_mw(direction, span, part) for part in parts)
        members = (row for part in parts for row in self._book.parts[part])
        approved = sum(row.approved_mw(direction, day) for row in members)
        message = (
            f"your {direction} bids {hold.pool.label} in period {hold.period} come to "
            f"{total:.9g} MW, and {approved:.9g} MW is approved"
        )
        if round(available - approved, 9):
            message += f", of which you have declared {approved - available:.9g} MW unavailable"
        return message + elsewhere

    def _conflict(self, account: _Account, hold: Hold, unit: str) -> tuple[float, set[int], str]:
        """Return all that competes with a hold, the parts at stake, and where the rest is held."""
        rivals = account.allocation.rivals(hold.pool.id)
        total, elsewhere = 0.0, defaultdict[str, float](float)
        for pool_id, held, amount in account.entries:
            if pool_id in rivals:
                total += amount
                if held and held.subject_id != self._venue.subject_id:
                    elsewhere[_where(held)] += amount
        parts = {part for pool_id in rivals for part in self._book.parts_of[pool_id]}
        if not elsewhere:
            return total, parts, ""
        each = listing(f"{amount:.9g} {unit} {where}" for where, amount in elsewhere.items())
        others = f"{sum(elsewhere.values()):.9g} {unit}"
        return total, parts, f"; {others} of it is sold or bid in other calls or markets: {each}"
