"""Which orders a change of readings or of awards can alter, and which lines bear on those."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.activations import locations_moving
from flexclear.chassis.settlement.credibility import NEAR_QUARTERS
from flexclear.chassis.settlement.plans import (
    ZONE_MARGIN,
    PlannedMove,
    is_delivered,
    load_moves,
    meters_of_all,
)
from flexclear.chassis.settlement.slots import Slot, comparable_spans, quarters_back
from flexclear.chassis.settlement.spans import QUARTERS, Span
from flexclear.core.allocation import linked_sets
from flexclear.core.day_kinds import LOOKBACK
from flexclear.core.settlement_terms import SettlementTerms

Quarters = NDArray[np.signedinteger[Any]]
News = Mapping[str, Quarters]
"""By meter or location, these are the quarter-hours in which something has changed, in order."""

_METERS_AT_ONCE = 200
"""Groups of lines are measured together up to so many meters, whose history is held in memory."""
_ORDERS_AT_ONCE, _DAYS_AT_ONCE = 5000, 62
_BEFORE_A_SLOT = QUARTERS + 4 + 48
"""The same-day adjustment begins at most so many quarter-hours earlier: a long day and 12 hours."""


@dataclass(frozen=True)
class Reached:
    """These orders of one payee are to be measured, among these lines."""

    payee_id: str
    orders: Sequence[PlannedMove]
    moves: Sequence[PlannedMove]


def reached_by(session: Session, payee_id: str, news: News) -> Iterator[Reached]:
    """Yield the orders whose readings or baselines can have changed."""
    if not (changed := [quarters for quarters in news.values() if len(quarters)]):
        return
    first_day = Span(min(int(quarters[0]) for quarters in changed), 0).start.date()
    last_day = Span(max(int(quarters[-1]) for quarters in changed), 0).start.date()
    days = first_day - 2 * ZONE_MARGIN, last_day + LOOKBACK + 2 * ZONE_MARGIN

    def groups() -> Iterator[tuple[list[PlannedMove], list[PlannedMove]]]:
        for places, moves in _linked_groups(_around(session, payee_id, news.keys(), *days)):
            if own := [news[place] for place in places if place in news]:
                yield _altered(moves, _union(own)), moves

    yield from _packed(payee_id, groups())


def with_their_neighbours(
    session: Session,
    payee_id: str,
    line_ids: Collection[str],
    locations: Collection[str],
    day: date,
) -> Iterator[Reached]:
    """Yield these orders, which lie at these locations on this day."""
    moves = _around(session, payee_id, locations, day - ZONE_MARGIN, day + ZONE_MARGIN)
    groups = (
        ([move for move in linked if move.id in line_ids and is_delivered(move)], linked)
        for _, linked in _linked_groups(moves)
    )
    yield from _packed(payee_id, groups)


def _around(
    session: Session, payee_id: str, places: Iterable[str], first_day: date, last_day: date
) -> list[PlannedMove]:
    """Load the lines at these meters and locations, and all that are tied to them."""
    moves: list[PlannedMove] = []
    locations, meters = set(places), set(places)
    seen_locations, seen_meters = set[str](), set[str]()
    while meters or locations:
        seen_meters |= meters
        locations |= locations_moving(session, payee_id, meters, first_day, last_day)
        found = load_moves(session, payee_id, locations - seen_locations, first_day, last_day)
        seen_locations |= locations
        moves += found
        meters = set(meters_of_all(found)) - seen_meters
        locations = {pooled for move in found for pooled in move.pool or ()} - seen_locations
    return sorted(moves, key=lambda move: move.id)


def _linked_groups(moves: Iterable[PlannedMove]) -> Iterator[tuple[set[str], list[PlannedMove]]]:
    """Yield the lines that are tied to each other at any time, with their meters and locations."""
    alike = defaultdict(list)
    for move in moves:
        alike[move.meters, move.is_named, move.location, move.pool].append(move)
    by_places: dict[frozenset[str], list[PlannedMove]] = defaultdict(list)
    for group in alike.values():
        by_places[frozenset(group[0].places)] += group
    for sets in linked_sets(by_places):
        linked = [move for places in sets for move in by_places[places]]
        yield set().union(*sets, {move.location for move in linked}), linked


def _altered(moves: Sequence[PlannedMove], changed: Quarters) -> list[PlannedMove]:
    """Return the orders that rest on a changed quarter-hour.

    What is left for one order depends on others of the same time, so it goes by the terms of all.
    """
    orders = [move for move in moves if is_delivered(move)]
    terms_during: dict[int, dict[str, SettlementTerms]] = defaultdict(dict)
    for order in orders:
        for quarter in order.span.quarters:
            terms_during[quarter][order.terms_text] = order.terms
    # An order of a quarter-hour can be a part of one that lasts the hour.
    margin = 3 if len({move.span.length for move in moves}) > 1 else 0

    @cache
    def is_altered(slot: Slot) -> bool:
        own = slot.span.widened(margin, margin)
        all_terms = {key: terms for at in own.quarters for key, terms in terms_during[at].items()}
        others = (span for terms in all_terms.values() for span in _rested_on(slot, terms))
        firsts, lengths = np.array([slot.span, *others]).T
        before, after = firsts - margin, firsts + lengths + margin
        return bool((changed.searchsorted(after) > changed.searchsorted(before)).any())

    return [order for order in orders if is_altered(order.slot)]


def _rested_on(slot: Slot, terms: SettlementTerms) -> Iterator[Span]:
    """Yield the other spans whose readings or orders a slot's baseline can depend on."""
    if terms.uses(["history", "either"]):
        yield from (span for _, span in comparable_spans(slot, terms.holidays))
    if terms.uses(["x_of_y"]):
        earlier = (span for _, span in comparable_spans(slot, terms.holidays))
        yield from (span.widened(_BEFORE_A_SLOT, 0) for span in (slot.span, *earlier))
    if terms.uses(["before_after"]):
        yield slot.span.widened(QUARTERS + slot.span.length, QUARTERS + slot.span.length)
    if terms.nomination_margin is not None and terms.methods != {"zero"}:
        near = slot.span.widened(NEAR_QUARTERS, NEAR_QUARTERS)
        for back in quarters_back(slot.day, slot.timezone).tolist():
            yield Span(near.first - back, near.length)


def _union(changes: Sequence[Quarters]) -> Quarters:
    return changes[0] if len(changes) == 1 else np.unique(np.concatenate(changes))


def _packed(
    payee_id: str, groups: Iterable[tuple[list[PlannedMove], list[PlannedMove]]]
) -> Iterator[Reached]:
    """Join small groups, which then share their queries."""
    orders, moves, meters = list[PlannedMove](), list[PlannedMove](), 0
    for own, linked in (group for group in groups if group[0]):
        orders += own
        moves += linked
        meters += len(meters_of_all(linked))
        if meters >= _METERS_AT_ONCE or len(orders) >= _ORDERS_AT_ONCE:
            yield from _by_season(payee_id, orders, moves)
            orders, moves, meters = [], [], 0
    yield from _by_season(payee_id, orders, moves)


def _by_season(
    payee_id: str, orders: Sequence[PlannedMove], moves: Sequence[PlannedMove]
) -> Iterator[Reached]:
    """Part orders that lie far apart in time, and keep only the lines that are near each part."""
    parts, first_day = (
        defaultdict(list),
        min((order.slot.day for order in orders), default=date.min),
    )
    for order in orders:
        parts[(order.slot.day - first_day).days // _DAYS_AT_ONCE].append(order)
    margin = [timedelta(days) for days in range(-ZONE_MARGIN.days, ZONE_MARGIN.days + 1)]
    for _, own in sorted(parts.items()):
        near = {day + shift for day in {order.slot.day for order in own} for shift in margin}
        yield Reached(payee_id, own, [move for move in moves if move.slot.day in near])
