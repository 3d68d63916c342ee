"""One period's exact coupling, by market splitting.

All zones are crossed as one book. If the links cannot carry what that asks of them, the zones whose
surplus is stuck become one market and the others another, with the links between them full. Each is
then treated alike. Ties are thus shared pro rata across zones, as far as the links allow.
"""

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.orderbook.book import NONE
from flexclear.core.orderbook.crossing import cross
from flexclear.core.orderbook.curves import Curves, Segments
from flexclear.coupling.engine.instance.market import Market
from flexclear.coupling.engine.instance.network import NOISE_MW, Room, push, within

_ROUNDING_MW = 1e-7


def fills_for(curves: Curves, injected_mw: float) -> tuple[Floats, Floats] | None:
    """Return the fills of sell and buy orders that take up this injection, if they can."""
    mw = min(max(injected_mw, -curves.supply[-1]), curves.demand[0])
    crossing = cross(curves, 0.0, max(mw, 0.0), max(-mw, 0.0))
    if crossing is None or abs(mw - injected_mw) > _ROUNDING_MW + curves.noise_mw:
        return None
    return curves.fills(*crossing.volumes(crossing.aim())[:2])


class Period:
    def __init__(self, market: Market, period: int, rows: Integers) -> None:
        """Take the `rows` of the book that are steps and slopes in this period."""
        book, self._limits = market.book, market.limits
        self.rows = rows = rows[np.lexsort((~book.sells[rows], book.start_price[rows]))]
        self._zones, self._sells = book.period[rows] // market.shape[1], book.sells[rows]
        self._signs, self._mw = np.where(self._sells, 1.0, -1.0), book.quantity_mw[rows]
        self._prices = self._signs * book.start_price[rows], self._signs * book.end_price[rows]
        self._has_slopes = bool((self._prices[0] != self._prices[1]).any())
        differs = np.diff([book.start_price[rows], self._signs], prepend=0).any(axis=0)
        self._ties = differs.cumsum()
        self._pairs = market.network.pairs
        self._room = market.network.room(period, market.most_mw[period])
        self._noise_mw = NOISE_MW + 1e-13 * market.most_mw[period]

    def couple(self, fixed_mw: Floats) -> tuple[Floats, Floats] | None:
        """Return the fills and the flows, or None if the blocks' exports cannot be balanced."""
        count, injected = len(fixed_mw), fixed_mw.tolist()
        fills, left = np.zeros(len(self.rows)), within(self._room, self._room)
        markets = [(list(range(count)), np.arange(len(self.rows)))]
        cross_them = self._cross_curves if self._has_slopes else self._cross_steps
        while markets:
            zones, orders = markets.pop()
            if (found := cross_them(orders, sum(injected[zone] for zone in zones))) is None:
                return None
            fills[orders], places = found, self._zones[orders]
            if len(zones) == 1:
                continue
            surplus = np.bincount(places, found * self._signs[orders], count) + injected
            stuck = push(room := within(self._room, zones), surplus.tolist(), self._noise_mw)
            if len(stuck) in (0, len(zones)):
                for zone in zones:
                    left[zone] |= room[zone]
                continue
            _fill_links(left, room, stuck, injected)
            is_stuck = np.zeros(count, bool)
            is_stuck[list(stuck)] = True
            markets.append((sorted(stuck), orders[is_stuck[places]]))
            markets.append(
                ([zone for zone in zones if zone not in stuck], orders[~is_stuck[places]])
            )
        return fills, np.array(
            [max(self._room[start][end] - left[start][end], 0.0) for start, end in self._pairs]
        )

    def by_zone(self, fills: Floats) -> Floats:
        return np.bincount(self._zones, fills, len(self._room)).astype(float)

    def _cross_curves(self, orders: Integers, injected_mw: float) -> Floats | None:
        sells, fills = self._sells[orders], np.zeros(len(orders))
        offers, bids = (
            Segments(*(term[rows] for term in (*self._prices, self._mw)))
            for rows in (orders[sells], orders[~sells])
        )
        if (found := fills_for(Curves(offers, bids, *self._limits), injected_mw)) is None:
            return None
        fills[sells], fills[~sells] = found
        return fills

    def _cross_steps(self, orders: Integers, injected_mw: float) -> Floats | None:
        """Cross a book of steps only, which is fast: as the price rises, offers fill, bids drop."""
        mw, sells, ties = self._mw[orders], self._sells[orders], self._ties[orders]
        totals, needed = np.append(0.0, mw.cumsum()), mw @ ~sells - injected_mw
        slack = _ROUNDING_MW + self._noise_mw
        if not -slack <= needed <= totals[-1] + slack:
            return None
        if not len(orders):
            return mw
        tie = ties[min(int(totals[1:].searchsorted(needed)), len(orders) - 1)]
        first, end = ties.searchsorted((tie, tie + 1))
        given = mw.copy()
        given[first:end] *= min(max((needed - totals[first]) / mw[first:end].sum(), 0.0), 1.0)
        given[end:] = 0.0
        return np.where(sells, given, mw - given)


def periods_of(market: Market) -> list[Period]:
    book, count = market.book, market.shape[1]
    rows = np.flatnonzero((book.block == NONE) & (book.quantity_mw > 0))
    periods = book.period[rows] % count
    ends = np.bincount(periods, None, count).cumsum()
    groups = np.split(rows[periods.argsort(kind="stable")], ends)
    return [Period(market, period, groups[period]) for period in range(count)]


def _fill_links(left: Room, market: Room, cheap: set[int], injected: list[float]) -> None:
    for start in sorted(cheap):
        for end in market[start]:
            if end not in cheap:
                mw, left[start][end] = left[start][end], 0.0
                left[end][start] += mw
                injected[start] -= mw
                injected[end] += mw
