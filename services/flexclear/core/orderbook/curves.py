"""One period's supply and demand, from sorted breakpoints.

Both are polylines over the same *vertices*, two at each breakpoint: one before the steps at that
price and one after them. A *position* is a vertex's number, with a fraction on the way to the next.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.orderbook.book import NONE, Book

_FLAT = 1e-7  # per MWh: a slope that rises by less is a step


@dataclass(frozen=True)
class Segments:
    """These are one side's orders. A buyer's prices are negated, so all fill as prices rise."""

    start: Floats
    end: Floats
    mw: Floats

    @cached_property
    def rise(self) -> Floats:
        """Return how far each segment's price rises, which is zero for a step."""
        rise = self.end - self.start
        return np.asarray(rise * (rise > _FLAT))

    def at(self, price: float, with_steps: bool) -> Floats:
        """Return each segment's MW, with or without the steps at just this price."""
        beyond = price - self.start
        share = (beyond >= 0 if with_steps else beyond > 0).astype(float)
        np.divide(beyond, self.rise, out=share, where=self.rise > 0)
        return np.asarray(self.mw * share.clip(0.0, 1.0))

    def breakpoints(self) -> Floats:
        return np.concatenate([self.start, self.end[self.rise > 0]])

    def totals(self, prices: Floats, places: Integers) -> Floats:
        """Return the MW by vertex. `places` locates the breakpoints among the sorted `prices`."""
        sloped, count = self.rise > 0, len(prices)
        starts, ends = places[: len(sloped)], places[len(sloped) :]
        steepness, first = self.mw[sloped] / self.rise[sloped], starts[sloped]
        # Summed by order of magnitude, or a very flat slope's rounding would outlast it.
        scales = np.log10(steepness, out=np.zeros(len(steepness)), where=steepness > 0)
        sizes, per_price = (scales.max(initial=-np.inf) - scales) // 4, np.zeros(count)
        for size in range(int(sizes.max(initial=-1)) + 1):
            alike = sizes == size
            slopes, edges = steepness[alike], np.append(first[alike], ends[alike])
            under_way = np.bincount(edges, np.repeat([1, -1], len(slopes)), count).cumsum() > 0
            per_price += np.bincount(edges, np.append(slopes, -slopes), count).cumsum() * under_way
        gains = np.zeros(2 * count)
        gains[1::2] = np.bincount(starts, self.mw * ~sloped, count)
        gains[2::2] = per_price[:-1] * np.diff(prices)
        return gains.clip(0).cumsum()

    def fills(self, prices: Floats, totals: Floats, mw: float) -> Floats:
        """Fill the cheapest segments up to `mw`. Those at the margin share pro rata."""
        after = min(max(int(totals.searchsorted(mw)), 1), len(totals) - 1)
        least, most = (
            self.at(prices[vertex // 2], vertex % 2 == 1) for vertex in (after - 1, after)
        )
        margin = most.sum() - least.sum()
        share = min(max((mw - least.sum()) / margin, 0.0), 1.0) if margin > 0 else 0.0
        return np.asarray(least + share * (most - least))


class Curves:
    def __init__(self, sells: Segments, buys: Segments, floor: float, cap: float) -> None:
        self.sells, self.buys = sells, buys
        offered, asked = sells.breakpoints(), -buys.breakpoints()
        every = np.concatenate([offered, asked, [floor, cap]])
        self.prices, places = np.unique(every, return_inverse=True)
        self._sell_places, self._buy_places = places[: len(offered)], places[len(offered) : -2]
        self.supply = sells.totals(self.prices, self._sell_places)
        """The supply is in MW by vertex, and so is the demand."""
        mirrored = len(self.prices) - 1 - self._buy_places
        self.demand = buys.totals(-self.prices[::-1], mirrored)[::-1]
        self.excess = self.supply - self.demand
        self.noise_mw = 1e-10 + 1e-12 * float(self.supply[-1] + self.demand[0])
        """Sums of MW that differ by less count as equal."""

    def span(self, rising: Floats, mw: float) -> tuple[float, float]:
        """Return the first and last position at which a quantity is `mw`, or infinite ones."""
        first = int(rising.searchsorted(mw - self.noise_mw))
        last = int(rising.searchsorted(mw + self.noise_mw, "right")) - 1
        if first <= last:
            return first, last
        if last < 0 or first == len(rising):
            return (-np.inf, -np.inf) if last < 0 else (np.inf, np.inf)
        position = last + float((mw - rising[last]) / (rising[first] - rising[last]))
        return position, position

    def price_at(self, position: float) -> float:
        vertex, part = int(position), position % 1
        price = self.prices[vertex // 2]
        return float(price + part * (self.prices[(vertex + 1) // 2] - price) if part else price)

    def position_of(self, price: float) -> float:
        after = int(self.prices.searchsorted(price))
        if self.prices[after] == price:
            return 2 * after
        below = self.prices[after - 1]
        return 2 * after - 1 + float((price - below) / (self.prices[after] - below))

    def most_mw(self, position: float) -> tuple[float, float]:
        """Return the most that sellers and buyers would trade at this position's price."""
        vertex, part = int(position), position % 1
        if vertex % 2 == 0 or not part:
            return float(self.supply[vertex | 1]), float(self.demand[vertex & ~1])
        supply, demand = (
            mw[vertex] + part * (mw[vertex + 1] - mw[vertex]) for mw in (self.supply, self.demand)
        )
        return float(supply), float(demand)

    def surpluses(self, price: float) -> tuple[float, float]:
        """Return what sellers and buyers gain per hour by trading all they like at this price."""
        position = self.position_of(price)
        vertex, (supply, demand) = int(position), self.most_mw(position)
        past = price - self.prices[vertex // 2]
        below, above = self._areas
        return (
            float(below[vertex] + past * (self.supply[vertex] + supply) / 2),
            float(above[vertex] - past * (self.demand[vertex] + demand) / 2),
        )

    def fills(self, sold_mw: float, bought_mw: float) -> tuple[Floats, Floats]:
        return (
            self.sells.fills(self.prices, self.supply, sold_mw),
            self.buys.fills(-self.prices[::-1], self.demand[::-1], bought_mw),
        )

    def corners(self, selling: bool) -> tuple[Floats, Floats]:
        """Return the prices and MW at which one side's curve bends, from no MW upwards."""
        is_corner = np.zeros(len(self.prices), bool)
        is_corner[self._sell_places if selling else self._buy_places] = True
        mw, kept = self.supply if selling else self.demand, is_corner.repeat(2)
        kept[1::2] &= mw[1::2] != mw[::2]
        vertices = np.flatnonzero(kept)[:: 1 if selling else -1]
        return self.prices[vertices // 2], mw[vertices]

    @cached_property
    def _areas(self) -> tuple[Floats, Floats]:
        widths = np.diff(self.prices.repeat(2))
        supplied, asked = (widths * (mw[1:] + mw[:-1]) / 2 for mw in (self.supply, self.demand))
        return np.append(0.0, supplied.cumsum()), np.append(asked[::-1].cumsum()[::-1], 0.0)


def curves_by_period(
    book: Book, floor: float, cap: float
) -> Iterator[tuple[Curves, Integers, Integers]]:
    """Yield each period's curves, with the rows of its sell orders and of its buy orders."""
    groups = np.where(book.block == NONE, 2 * book.period + ~book.sells, 2 * book.period_count)
    order = np.argsort(groups.astype(np.min_scalar_type(2 * book.period_count)), kind="stable")
    ends = np.bincount(groups, minlength=2 * book.period_count).cumsum()
    rows = np.split(order, ends[: 2 * book.period_count])
    for sells, buys in zip(rows[:-1:2], rows[1::2], strict=True):
        sides = (
            Segments(
                sign * book.start_price[orders],
                sign * book.end_price[orders],
                book.quantity_mw[orders],
            )
            for sign, orders in ((1, sells), (-1, buys))
        )
        yield Curves(next(sides), next(sides), floor, cap), sells, buys
