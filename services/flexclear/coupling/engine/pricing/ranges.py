"""The prices that fills and flows leave possible, and the exchange's rule for choosing one."""

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.orderbook.book import NONE
from flexclear.coupling.engine.instance.market import Market
from flexclear.coupling.engine.instance.network import NOISE_MW


class Ranges:
    """A cell's price cannot rise along a link that has room, nor fall along one that is used."""

    def __init__(self, market: Market, fills: Floats, flows: Floats) -> None:
        book, network, periods = market.book, market.network, market.shape[1]
        self._market, noise = market, NOISE_MW + 1e-12 * market.most_mw
        starts, ends = (
            zones[:, None] * periods + np.arange(periods)
            for zones in (network.starts, network.ends)
        )
        has_room, is_used = flows < network.capacity - 4 * noise, flows > 4 * noise
        self.below: Integers = np.r_[ends[has_room], starts[is_used]]
        self.above: Integers = np.r_[starts[has_room], ends[is_used]]
        """No price `below` may exceed its partner here."""
        margin, slack = market.marginal_prices(fills), noise[book.period % periods]
        has_some, has_more = fills > slack, fills < book.quantity_mw - slack
        least, most = np.full(book.period_count, np.inf), np.full(book.period_count, np.inf)
        for bound, sign, if_sale, if_purchase in (
            (least, -1, has_some, has_more),
            (most, 1, has_more, has_some),
        ):
            binds = np.where(book.sells, if_sale, if_purchase) & (book.block == NONE)
            np.minimum.at(bound, book.period[binds], sign * margin[binds])
        self._least, self._most = self._raised(-least), self._lowered(most)
        self.lowest = self._least.clip(*market.limits)
        self.highest = self._most.clip(*market.limits)

    def is_priced(self, is_active: Flags) -> Flags:
        """Mark the cells whose price offers and bids both bound, or that are tied to trade."""
        marks = is_active.ravel().astype(float)
        is_tied = (self._raised(marks) > 0) & (self._lowered(-marks) < 0)
        return np.asarray(is_tied | np.isfinite(self._least) & np.isfinite(self._most))

    def aims(self, otherwise: Floats) -> Floats:
        """Pick the middle of each range, or its one end that is not the floor or the cap."""
        (floor, cap), lowest, highest = self._market.limits, self.lowest, self.highest
        has_low, has_high = lowest > floor, highest < cap
        for is_next, pick in (
            ((has_low & has_high) | (lowest >= highest), lambda low, high: (low + high) / 2),
            (has_low, lambda low, _: low),
            (has_high, lambda _, high: high),
            (True, lambda low, high: otherwise.clip(low, high)),
        ):
            # Each choice narrows what the zones after it may have.
            chosen = pick(lowest, highest)
            lowest = self._raised(np.where(is_next, chosen, lowest))
            highest = self._lowered(np.where(is_next, chosen, highest))
        return np.asarray((lowest + highest) / 2)

    def _raised(self, values: Floats) -> Floats:
        return _spread(values, self.below, self.above)

    def _lowered(self, values: Floats) -> Floats:
        return -_spread(-values, self.above, self.below)


def _spread(values: Floats, sources: Integers, targets: Integers) -> Floats:
    values = values.copy()
    while (rises := values[sources] > values[targets]).any():
        np.maximum.at(values, targets[rises], values[sources[rises]])
    return values
