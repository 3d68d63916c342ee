"""The run limits of the resources behind a call's bids, as the sealed case states them.

Bids whose resources overlap share one entry, with the strictest limits of all those resources.
A contract's pool has an entry of its own, or its holder could disable it with one more bid.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import accumulate
from typing import NamedTuple

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.resources.book import Alternatives, Book, Held
from flexclear.chassis.resources.holds import CONTRACT
from flexclear.chassis.resources.pools import Pool, load_pools
from flexclear.chassis.resources.tables import DIRECTIONS, GRID_MARKET, HoldRow, ResourceRow
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.clearing import EarlierRun, LimitedResource
from flexclear.contracts.run_limits import MOST_ENERGY_MWH
from flexclear.core.allocation import linked_sets
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.contracts.tables import running_from
from flexclear.flex.products.catalogue import PRODUCTS
from flexclear.flex.products.interface import Product

_DECIMALS = 9
_AROUND = timedelta(hours=24)
"""Runs so long before and after a day can bear on it."""

_Members = frozenset[str]


class _Offer(NamedTuple):
    product: Product
    case_id: str
    hold: HoldRow


@dataclass
class CaseLimits:
    resources: list[LimitedResource] = field(default_factory=list)
    earlier_runs: list[EarlierRun] = field(default_factory=list)
    of_bids: dict[tuple[Product, str], str] = field(default_factory=dict)
    """These are the ids of the entries, by product and by the bid's id in the case."""

    def named_in(self, product: Product, bid: BaseModel) -> BaseModel:
        """Return a row of a product's part of the case, with the entry that limits it."""
        entry = self.of_bids.get((product, getattr(bid, "id", "")))
        return bid.model_copy(update={"resource": entry}) if entry else bid


def limits_of(session: Session, call: CallRow) -> CaseLimits:
    """Return one entry for each group of a call's bids that have limited resources in common."""
    on_grid = select(ResourceRow.id).filter_by(grid_id=call.schedule.grid_id)
    if not (limited := set(session.scalars(on_grid.where(ResourceRow.has_run_limits())))):
        return CaseLimits()
    offers = [
        _Offer(product, *bid)
        for product in PRODUCTS
        for bid in product.limited_holds(session, call)
    ]
    pools = {
        pool.id: pool
        for pool in load_pools(session, {offer.hold.pool_id for offer in offers}).values()
        if not limited.isdisjoint(pool.members)
    }
    members = {pool.id: frozenset(pool.members) for pool in pools.values()}
    by_pool: dict[_Members, list[_Offer]] = defaultdict(list)
    for offer in (offer for offer in offers if offer.hold.pool_id in pools):
        by_pool[members[offer.hold.pool_id]].append(offer)
    owners = {offer.hold.aggregator_id for offer in offers}
    around = Span.between(call.horizon.start - _AROUND, call.horizon.end + _AROUND)
    day = _Day(call, Book(session, owners, around, pools.values()))
    found = CaseLimits()
    contracts = session.scalars(running_from(call.schedule.grid_id, call.schedule.day))
    contracted = {members[row.pool_id] for row in contracts if row.pool_id in members}
    others = [pool for pool in by_pool if pool not in contracted]
    for linked in (*linked_sets(others), *([pool] for pool in by_pool if pool in contracted)):
        entry = day.entry(together := {pool: by_pool[pool] for pool in linked})
        if not contracted.isdisjoint(linked):
            entry = entry.model_copy(update={"id": f"{entry.id}/contracted"})
        found.resources.append(entry)
        runs = day.periods_sold(frozenset().union(*linked), entry)
        found.earlier_runs += (EarlierRun(resource=entry.id, period=period) for period in runs)
        for offer in (offer for own in together.values() for offer in own):
            found.of_bids[offer.product, offer.case_id] = entry.id
    return found


class _Day:
    """This is what the resources have used of their day, in other calls and markets."""

    def __init__(self, call: CallRow, book: Book) -> None:
        self._call, self._horizon, self._book = call, call.horizon, book
        self._sold: dict[str, set[int]] = defaultdict(set)
        by_pool: dict[tuple[str, str], float] = defaultdict(float)
        sold, alternatives = defaultdict[str, set[int]](set), Alternatives()
        today = Span.between(call.horizon.start, call.horizon.end)
        for hold in filter(self._counts, book.held):
            group = hold.subject_id, hold.pool_id, hold.direction, hold.exclusive_group
            mwh = hold.mwh if hold.span.overlap(today) else 0.0
            by_pool[hold.pool_id, hold.direction] += alternatives.growth(
                group, hold.alternative, mwh
            )
            if hold.state == "sold":
                sold[hold.pool_id].update(map(self._period_of, hold.span.quarters))
        self._used_mwh: dict[tuple[str, str], float] = defaultdict(float)
        for (pool_id, direction), mwh in by_pool.items():  # Members share it by their power.
            powers = {
                name: book.resources[name].power_mw(direction)
                for name in book.pools[pool_id].members
            }
            total_mw = sum(powers.values()) or 1.0
            for name, mw in powers.items():
                self._used_mwh[name, direction] += mwh * mw / total_mw
                self._sold[name] |= sold[pool_id]

    def periods_sold(self, members: Iterable[str], limits: LimitedResource) -> list[int]:
        """Return the day's periods in which members run, and those beyond it that bear on them."""
        sold = set[int]().union(*(self._sold[name] for name in members))
        last, minutes = self._horizon.period_count, self._horizon.period_minutes
        run = max(limits.min_run_minutes, limits.max_run_minutes or 0)
        reach = math.ceil(max(limits.rest_minutes, run, 1) / minutes)
        return [period for period in sorted(sold) if 1 - reach <= period <= last + reach]

    def entry(self, offers: Mapping[_Members, Sequence[_Offer]]) -> LimitedResource:
        """Return the strictest limits of the resources behind these offers, which are by pool.

        A case has one energy for both directions. So that is the larger one that is left, and the
        difference counts as used in the other direction.
        """
        rows = [self._book.resources[name] for name in frozenset().union(*offers)]
        left = {
            direction: min(self._safe_mwh(pool, own, direction) for pool, own in offers.items())
            for direction in DIRECTIONS
        }
        energy = {}
        if min(left.values()) < math.inf:
            left = {
                direction: round(min(mwh, MOST_ENERGY_MWH), _DECIMALS)
                for direction, mwh in left.items()
            }
            offered = {offer.hold.direction for own in offers.values() for offer in own}
            most = max(left[direction] for direction in offered)
            used = {f"used_{way}_mwh": round(most - left[way], _DECIMALS) for way in offered}
            energy = {"daily_energy_mwh": most, **used}
        shortest = max(row.min_run_minutes for row in rows)
        longest = min((row.max_run_minutes for row in rows if row.max_run_minutes), default=None)
        return LimitedResource(
            id=Pool.of(row.id for row in rows).id,
            **energy,
            min_run_minutes=shortest,
            # Where members contradict each other, the aggregator has to let them take turns.
            max_run_minutes=longest and max(longest, shortest),
            rest_minutes=max(row.rest_minutes for row in rows),
            max_runs=min((row.max_runs for row in rows if row.max_runs), default=None),
            first_period=self._first_period(max(row.notice_minutes for row in rows)),
        )

    def _safe_mwh(self, pool: _Members, offers: Sequence[_Offer], direction: str) -> float:
        """Return the energy up to which a pool can deliver any order of these bids.

        In k periods, each member gives its power for that long, or the energy that it has left. The
        limit is that sum for the least k in which the k largest periods offer more.
        """
        by_period: dict[int, float] = defaultdict(float)
        for hold in (offer.hold for offer in offers if offer.hold.direction == direction):
            by_period[hold.first_quarter] += hold.mw * hold.span.hours
        recharges = all(offer.product.recharges for offer in offers)
        members = [
            (
                row.power_mw(direction),
                math.inf if most is None else max(most - self._used_mwh[row.id, direction], 0.0),
            )
            for row in (self._book.resources[name] for name in sorted(pool))
            for most in [row.daily_energy_mwh if recharges else row.most_mwh]
        ]
        if all(mwh == math.inf for _, mwh in members):
            return math.inf
        largest_first = sorted(by_period.values(), reverse=True)
        for count, offered_mwh in enumerate(accumulate(largest_first), 1):
            hours = count * self._horizon.period_hours
            possible_mwh = sum(min(mw * hours, mwh) for mw, mwh in members)
            if round(offered_mwh - possible_mwh, _DECIMALS) > 0:
                return possible_mwh
        return sum(mwh for _, mwh in members) if by_period else math.inf

    def _counts(self, hold: Held) -> bool:
        """Tell whether a hold uses energy. An open bid that keeps to the limits does not yet.

        An option does, except in an exercise, where the DSO's options are themselves the bids. A
        contract keeps its energy for the DSO's calls, and so does not count against them.
        """
        if hold.kind == CONTRACT:
            return False
        if hold.state == "offered":
            return not any(
                product.kind == hold.kind and product.keeps_run_limits for product in PRODUCTS
            )
        return hold.state == "sold" or (
            hold.state == "reserved" and (self._call.takes_bids or hold.market != GRID_MARKET)
        )

    def _period_of(self, quarter: int) -> int:
        return self._horizon.period_at(Span(quarter, 0).start)

    def _first_period(self, notice_minutes: int) -> int:
        """Return the first period that leaves this notice, however long the clearing takes."""
        horizon, call = self._horizon, self._call
        if not notice_minutes or call.created_at >= horizon.end:  # The latter studies the past.
            return 1
        wait = timedelta(minutes=notice_minutes, seconds=call.options["time_limit_seconds"])
        return min(max(horizon.period_at(now() + wait) + 1, 1), horizon.period_count + 1)
