"""All-or-nothing blocks, and prices at which none of the accepted ones loses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from flexclear.core.arrays import Flags, Floats, Integers, rounded
from flexclear.core.orderbook.book import NONE, Book
from flexclear.core.orderbook.results import BlockResult

NO_LOSS = 1e-7
"""A block that misses its price by less than this per MWh breaks even."""
MOST_EXACT_BLOCKS = 12
"""Up to so many blocks, the best set is found whatever the gap."""

_NOWHERE = np.zeros(0, np.intp)


@dataclass(frozen=True)
class Blocks:
    """Each array has a row for each block."""

    mw: Floats
    """The MW have a column for each period."""
    sign: Floats
    """The sign is 1 for a block that sells, and -1 for one that buys."""
    worth: Floats
    """This is a block's quantities times its prices, per hour of a period."""
    parent: Integers
    group: Integers

    @classmethod
    def of(cls, book: Book) -> "Blocks":
        count = len(book.block_names)
        mw, sign, worth = np.zeros((count, book.period_count)), np.ones(count), np.zeros(count)
        for row in book.block_rows.tolist():
            block, periods = book.block[row], range(book.period[row], book.last_period[row] + 1)
            mw[block, periods] += book.quantity_mw[row]
            worth[block] += book.quantity_mw[row] * book.start_price[row] * len(periods)
            sign[block] = 1 if book.sells[row] else -1
        return cls(mw, sign, worth, book.parent, book.group)

    @cached_property
    def size(self) -> Floats:
        return np.asarray(self.mw.sum(axis=1))

    def volumes(self, accepted: Flags | Floats) -> tuple[Floats, Floats]:
        """Return the MW that these blocks sell, and those that they buy, by period."""
        return (accepted * (self.sign > 0)) @ self.mw, (accepted * (self.sign < 0)) @ self.mw

    def margins(self, prices: Floats) -> Floats:
        """Return what each block gains per MWh at these prices."""
        return np.asarray(self.sign * (self.mw @ prices - self.worth) / self.size)

    def best_margins(self, lowest: Floats, highest: Floats) -> Floats:
        return np.where(self.sign > 0, self.margins(highest), self.margins(lowest))

    def must_lose(self, lowest: Floats, highest: Floats) -> Flags:
        """Mark the blocks that lose at all prices between these bounds."""
        return self.best_margins(lowest, highest) < -NO_LOSS

    def without(self, accepted: Flags, dropped: Flags | int) -> Flags:
        """Drop blocks from those accepted, together with their descendants."""
        kept = accepted.copy()
        kept[dropped] = False
        while (orphans := kept & (self.parent != NONE) & ~kept[self.parent]).any():
            kept &= ~orphans
        return kept

    def may_join(self, accepted: Flags) -> Flags:
        """Mark the rejected blocks whose parent is accepted, and none of whose group is."""
        is_excluded = (self.group != NONE) & np.isin(self.group, self.group[accepted])
        has_parent = (self.parent == NONE) | accepted[self.parent]
        return np.asarray(~accepted & ~is_excluded & has_parent)

    def results(
        self, names: list[tuple[str, str]], accepted: Flags, prices: Floats, hours: float
    ) -> list[BlockResult]:
        """Describe what became of each block. A period without a price has NaN."""
        is_priced, margins = self.mw @ np.isnan(prices) == 0, self.margins(np.nan_to_num(prices))
        would_gain = self.may_join(accepted) & is_priced & (margins > 2 * NO_LOSS)
        surpluses = rounded(hours * margins * self.size, 6)
        return [
            BlockResult(
                participant=participant,
                block=name,
                accepted=bool(accepted[at]),
                surplus=surpluses[at] if is_priced[at] else None,
                paradoxically_rejected=bool(would_gain[at]),
            )
            for at, (participant, name) in enumerate(names)
        ]

    def fair_prices(
        self,
        accepted: Flags,
        aims: Floats,
        lowest: Floats,
        highest: Floats,
        order: tuple[Integers, Integers] = (_NOWHERE, _NOWHERE),
    ) -> Floats | None:
        """Find the prices within the bounds, nearest the aims, at which no accepted block loses.

        No price in the first of `order` may exceed its partner in the second.
        """
        margins = self.margins(aims)[accepted]
        if (margins >= -NO_LOSS).all():
            return aims
        if self.must_lose(lowest, highest)[accepted].any():
            return None
        is_open = lowest < highest
        below, above = (side[is_open[order[0]] & is_open[order[1]]] for side in order)
        ties = sparse.coo_array((np.ones(len(below)), (below, above)), (len(aims),) * 2)
        tied = connected_components(ties)[1]
        is_free = is_open & np.isin(tied, tied[self.mw[accepted].any(axis=0)])
        free, below, above = np.flatnonzero(is_free), below[is_free[below]], above[is_free[below]]
        effects = ((self.sign / self.size)[:, None] * self.mw)[accepted][:, free]
        identity = np.eye(len(free))
        rises = identity[free.searchsorted(above)] - identity[free.searchsorted(below)]
        least = (
            -margins - NO_LOSS / 10,
            (lowest - aims)[free],
            (aims - highest)[free],
            aims[below] - aims[above],
        )
        prices = aims.copy()
        prices[free] += _shortest(
            np.vstack([effects, identity, -identity, rises]),
            np.concatenate(least),
            scale=-margins.min(),
        )
        prices = prices.clip(lowest, highest)
        is_fair = (self.margins(prices)[accepted] >= -NO_LOSS).all()
        return prices if is_fair and (prices[below] <= prices[above] + NO_LOSS).all() else None


def _shortest(matrix: Floats, least: Floats, scale: float) -> Floats:
    """Find the shortest x with `matrix @ x >= least`, by least distance programming."""
    columns = np.vstack([matrix.T, least / scale])
    columns /= np.maximum(np.linalg.norm(columns, axis=0), 1e-12)
    unit = np.eye(len(columns))[-1]
    binding = nnls(columns, unit, maxiter=50 * len(least))[0] > 0
    return np.asarray(np.linalg.lstsq(matrix[binding], least[binding])[0])
