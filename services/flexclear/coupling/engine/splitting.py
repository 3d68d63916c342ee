"""One period's exact coupling.

All zones are crossed as one book. If the links cannot carry what that asks of them, the zones whose
surplus is stuck become one market and the others another, with the links between them full. Each is
then treated alike. Ties are thus shared pro rata across zones, as far as the links allow.
"""

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.orderbook.book import NONE
from flexclear.core.orderbook.crossing import cross
from flexclear.core.orderbook.curves import Curves, Segments
from flexclear.coupling.engine.market import Market
from flexclear.coupling.engine.network import NOISE_MW, Room, push, within

_ROUNDING_MW = 1e-7


def fills_for(curves: Curves, injected_mw: float) -> tuple[Floats, Floats] | None:
    """Of the sells and the buys that take up this much, if they can."""
    mw = min(max(injected_mw, -curves.supply[-1]), curves.demand[0])
    crossing = cross(curves, 0.0, max(mw, 0.0), max(-mw, 0.0))
    if crossing is None or abs(mw - injected_mw) > _ROUNDING_MW + curves.noise_mw:
        return None
    return curves.fills(*crossing.volumes(crossing.aim())[:2])


class Period:
    def __init__(self, market: Market, period: int, rows: Integers) -> None:
        """`rows` are the book's curves in this period."""
        book, self._limits = market.book, market.limits
        self.rows, self._pairs = rows, market.network.pairs
        self._zones, self._sells = book.period[rows] // market.shape[1], book.sells[rows]
        signs = np.where(self._sells, 1.0, -1.0)
        self._terms = (
            signs * book.start_price[rows],
            signs * book.end_price[rows],
            book.quantity_mw[rows],
        )
        self._room = market.network.room(period, market.most_mw[period])
        self._noise_mw = NOISE_MW + 1e-13 * market.most_mw[period]

    def couple(self, fixed_mw: Floats) -> tuple[Floats, Floats] | None:
        """The fills and the flows, if these exports of the zones' blocks can be balanced."""
        count, injected = len(fixed_mw), fixed_mw.tolist()
        fills, left = np.zeros(len(self.rows)), within(self._room, self._room)
        markets = [(list(range(count)), np.flatnonzero(self._sells), np.flatnonzero(~self._sells))]
        while markets:
            zones, sells, buys = markets.pop()
            sides = (Segments(*(term[own] for term in self._terms)) for own in (sells, buys))
            curves = Curves(next(sides), next(sides), *self._limits)
            if (found := fills_for(curves, sum(injected[zone] for zone in zones))) is None:
                return None
            fills[sells], fills[buys] = found
            sold, bought = (
                np.bincount(self._zones[own], fills[own], count) for own in (sells, buys)
            )
            room = within(self._room, zones)
            stuck = push(room, (sold - bought + injected).tolist(), self._noise_mw)
            if len(stuck) in (0, len(zones)):
                for zone in zones:
                    left[zone] |= room[zone]
                continue
            _fill_links(left, room, stuck, injected)
            is_stuck = np.zeros(count, bool)
            is_stuck[list(stuck)] = True
            for side in (is_stuck, ~is_stuck):
                own_zones = [zone for zone in zones if side[zone]]
                markets.append(
                    (own_zones, sells[side[self._zones[sells]]], buys[side[self._zones[buys]]])
                )
        return fills, np.array([max(self._room[a][b] - left[a][b], 0.0) for a, b in self._pairs])


def periods_of(market: Market) -> list[Period]:
    book, count = market.book, market.shape[1]
    rows = np.flatnonzero((book.block == NONE) & (book.quantity_mw > 0))
    periods = book.period[rows] % count
    groups = np.split(
        rows[periods.argsort(kind="stable")], np.bincount(periods, None, count).cumsum()
    )
    return [Period(market, period, groups[period]) for period in range(count)]


def _fill_links(left: Room, market: Room, cheap: set[int], injected: list[float]) -> None:
    for start in sorted(cheap):
        for end in market[start]:
            if end not in cheap:
                mw, left[start][end] = left[start][end], 0.0
                left[end][start] += mw
                injected[start] -= mw
                injected[end] += mw
