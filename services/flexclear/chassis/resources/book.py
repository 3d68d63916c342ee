"""Reading holds: all that bears on some pools for some time, and what their resources can give."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from datetime import date
from functools import cached_property
from typing import NamedTuple

from sqlalchemy import ColumnElement, func, select, true
from sqlalchemy.orm import Session

from flexclear.chassis.resources.holds import at_times, overlapping
from flexclear.chassis.resources.pools import PREFIX, Pool, load_pools, load_resources, members_of
from flexclear.chassis.resources.tables import HoldRow, ResourceRow, UnavailabilityRow
from flexclear.chassis.settlement.spans import Span

PowerOf = Callable[[ResourceRow, str], float]
"""This returns the MW that count for a resource in a direction."""
PoolPowers = Mapping[str, Mapping[str, float]]
"""These are the MW of pools, by id and direction."""

_FIRMNESS = {"sold": 0, "reserved": 1, "kept": 2, "offered": 3, "covered": 4}
_MOST_LISTED = 100
"""It takes longer to list more times or resources in a query than to read some in vain."""


class Held(NamedTuple):
    """This adds up the holds that differ only in their bids."""

    subject_id: str
    market: str
    kind: str
    pool_id: str
    state: str
    day: date
    first_quarter: int
    quarters: int
    direction: str
    exclusive_group: str | None
    alternative: str | None
    mw: float
    mwh: float

    @property
    def span(self) -> Span:
        return Span(self.first_quarter, self.quarters)


class Cell(NamedTuple):
    """A cell gathers the holds that are served together, and share a shortfall pro rata."""

    subject_id: str
    pool_id: str
    state: str
    span: Span
    direction: str

    @classmethod
    def of(cls, hold: HoldRow) -> "Cell":
        return cls(hold.subject_id, hold.pool_id, hold.state, hold.span, hold.direction)


class Alternatives:
    """Only one alternative of an exclusive group can win, so the group holds its largest."""

    def __init__(self) -> None:
        self._sums: dict[Hashable, dict[str | None, float]] = defaultdict(dict)

    def growth(self, group: Hashable, alternative: str | None, amount: float) -> float:
        """Add an amount to an alternative, and return by how much its group grows with that."""
        if alternative is None:
            return amount
        sums = self._sums[group]
        before = max(sums.values(), default=0.0)
        sums[alternative] = sums.get(alternative, 0.0) + amount
        return max(sums.values()) - before


class Book:
    """A book has the holds that compete with some pools, the firmest first.

    Resources that belong to just the same pools are interchangeable, and make one *part*.
    """

    def __init__(
        self,
        session: Session,
        aggregators: Collection[str],
        span: Span,
        pools: Iterable[Pool] | None = None,
        known: Mapping[str, ResourceRow] | None = None,
        times: Collection[tuple[str, Span]] | None = None,
    ) -> None:
        """Without `pools`, the book has all holds of these aggregators in the span.

        With `times`, it need only have those of each aggregator in its own parts of the span.
        """
        if times is not None and len(times) <= _MOST_LISTED:
            self._when = at_times(times)
        else:
            self._when = overlapping(aggregators, span)
        self._session, self._aggregators, self.span = session, aggregators, span
        self.pools = {pool.id: pool for pool in pools or ()}
        held = self._read(true()) if pools is None else self._read_near(self.pools.values())
        self.held = sorted(held, key=lambda hold: (_FIRMNESS[hold.state], hold.subject_id))
        if missing := {hold.pool_id for hold in held} - self.pools.keys():
            self.pools |= load_pools(session, missing)
        self.resources = load_resources(session, members_of(self.pools.values()), known)
        pools_of: dict[str, list[str]] = defaultdict(list)
        for pool in self.pools.values():
            for member in pool.members:
                pools_of[member].append(pool.id)
        alike: dict[tuple[str, ...], list[ResourceRow]] = defaultdict(list)
        for member, pool_ids in pools_of.items():
            alike[tuple(pool_ids)].append(self.resources[member])
        self.parts = list(alike.values())
        self._whole_pools = {
            part: pool_id
            for part, (pool_id, *others) in enumerate(alike)
            if not others and len(self.parts[part]) == len(self.pools[pool_id].members)
        }
        """These parts are each a whole pool, which shares no resource with another."""
        self.parts_of: dict[str, list[int]] = defaultdict(list)
        for part, shared_by in enumerate(alike):
            for pool_id in shared_by:
                self.parts_of[pool_id].append(part)

    def demands(self) -> list[tuple[Cell, float]]:
        """Return the MW that count in each cell, the firmest first."""
        alternatives, demands = Alternatives(), defaultdict[Cell, float](float)
        for hold in self.held:
            cell = Cell(hold.subject_id, hold.pool_id, hold.state, hold.span, hold.direction)
            group = cell, hold.exclusive_group
            demands[cell] += alternatives.growth(group, hold.alternative, hold.mw)
        return list(demands.items())

    def slice_length(self, period: Span) -> int:
        """Return the most quarter-hours into which both this period and all holds divide."""
        edges = {hold.first_quarter - period.first for hold in self.held}
        return math.gcd(period.length, *edges, *{hold.quarters for hold in self.held})

    def available_mw(self, resource: ResourceRow, mw: float, span: Span) -> float:
        """Reduce a resource's MW to what it has declared for any of a span."""
        declared = self.unavailable.get(resource.id, ())
        return min([mw, *(left for during, left in declared if during.overlap(span))])

    def part_mw(
        self, power_of: PowerOf, pool_mw: PoolPowers | None = None
    ) -> Callable[[str, Span, int], float]:
        """Return the function that gives a part's MW for a direction and a span.

        `pool_mw` may have the sums for some pools, which saves adding up their members.
        """
        totals = {
            (direction, part): mw
            for part, pool_id in self._whole_pools.items()
            for direction, mw in (pool_mw or {}).get(pool_id, {}).items()
        }
        declared = self.unavailable
        impaired = [
            [row for row in part if row.id in declared] if declared else [] for part in self.parts
        ]

        def part_mw(direction: str, span: Span, part: int) -> float:
            if (direction, part) not in totals:
                totals[direction, part] = sum(power_of(row, direction) for row in self.parts[part])
            powers = ((row, power_of(row, direction)) for row in impaired[part])
            lost = sum(mw - self.available_mw(row, mw, span) for row, mw in powers)
            return max(totals[direction, part] - lost, 0.0)

        return part_mw

    def part_mwh(self, direction: str, hours: float, part: int) -> float:
        """Return the energy that a part can move in so many hours of a day."""
        return sum(
            min(row.limited_mw(direction) * hours, math.inf if most is None else most)
            for row in self.parts[part]
            for most in [row.most_mwh]
        )

    @cached_property
    def unavailable(self) -> dict[str, list[tuple[Span, float]]]:
        """Return by resource each declared span, with the MW that are left in it."""
        row = UnavailabilityRow
        query = select(row.resource_id, row.start, row.end, row.available_mw).where(
            row.aggregator_id.in_(self._aggregators),
            row.end > self.span.start,
            row.start < self.span.end,
        )
        declared = defaultdict(list)
        for resource_id, start, end, available_mw in self._session.execute(query):
            declared[resource_id].append((Span.between(start, end), available_mw))
        return dict(declared)

    def _read_near(self, pools: Collection[Pool]) -> list[Held]:
        """Read the holds on these pools' resources, and more only if other pools reach further."""
        wanted = members_of(pools)
        is_near = HoldRow.pool_id.in_(wanted) | HoldRow.pool_id.startswith(PREFIX)
        held = self._read(is_near if len(wanted) <= _MOST_LISTED else true())
        others = load_pools(self._session, {hold.pool_id for hold in held} - self.pools.keys())
        near = {name: pool for name, pool in others.items() if not wanted.isdisjoint(pool.members)}
        if not members_of(near.values()) <= wanted:
            return self._read(true())
        self.pools = self.pools | near
        return [hold for hold in held if hold.pool_id in self.pools]

    def _read(self, only: ColumnElement[bool]) -> list[Held]:
        """One statement reads them all, so that a result cannot be seen half published."""
        key = [getattr(HoldRow, name) for name in Held._fields[:-2]]
        query = select(*key, func.sum(HoldRow.mw), func.sum(HoldRow.mwh)).group_by(*key)
        found = query.where(self._when, HoldRow.mw > 0, only)
        return [Held._make(row) for row in self._session.execute(found)]
