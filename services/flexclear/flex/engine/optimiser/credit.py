"""Which relief a bid gets credit for. The rest of its relief is a *trace*.

A limit that cannot be mended comes before any cost, so it would otherwise buy every bid that moves
it at all, at any price. Harm to a limit always counts, however small.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Flags, Floats
from flexclear.flex.engine.optimiser.book import Book
from flexclear.flex.engine.optimiser.network import TOLERANCE


@dataclass(frozen=True)
class Effects:
    cells: Any
    """Points of excess for each MW, in a sparse matrix of coordinates, by cut and offer or slot."""
    is_trace: Flags
    """By cell, whether it is relief that is too weak or too small to be a reason for buying."""

    def relieving(self) -> Flags:
        """By column, whether it has credit for any relief."""
        columns = self.cells.col[(self.cells.data < 0) & ~self.is_trace]
        return np.asarray(np.bincount(columns, minlength=self.cells.shape[1]) > 0)

    def charges(self, prices: Floats) -> tuple[Floats, Floats]:
        """By column, what a MW costs at these prices by cut: without its traces, and for them."""
        cells, count = self.cells, self.cells.shape[1]
        sums = np.bincount(
            cells.col + count * self.is_trace, prices[cells.row] * cells.data, 2 * count
        )
        return sums[:count].astype(float), sums[count:].astype(float)

    def with_traces_held(self, held: Flags, mw: Floats) -> tuple[Any, Floats]:
        """The effects, and by cut a constant: the traces of the `held` columns at these MW."""
        cells = self.cells
        is_held = self.is_trace & held[cells.col]
        constants = np.bincount(cells.row, is_held * cells.data * mw[cells.col], cells.shape[0])
        rest = cells.data[~is_held], (cells.row[~is_held], cells.col[~is_held])
        return sparse.csr_matrix(rest, cells.shape), constants.astype(float)


def activation_effects(by_site: Any, least_relief: Floats, book: Book) -> Effects:
    """`by_site` holds the cuts' gradients, and `least_relief` their thresholds per MW."""
    ones = np.ones(len(book.quantity_mw))
    return _split(_per_mw(by_site, book.activation_mva), least_relief, ones, book.quantity_mw)


def payback_effects(by_site: Any, least_relief: Floats, book: Book) -> Effects:
    """Payback that relieves a limit is weighed by how much of it each MW bought brings."""
    per_mw_bought = np.minimum(book.payback_factor, 1.0)[book.slot_offer]
    return _split(_per_mw(by_site, book.payback_mva), least_relief, per_mw_bought, book.slot_cap_mw)


def _per_mw(by_site: Any, mva: Any) -> Any:
    return (by_site @ mva.conj()).real.tocoo()


def _split(effects: Any, least_relief: Floats, weight: Floats, most_mw: Floats) -> Effects:
    """Bids too small for the verifier to see get credit only if it would see them together."""
    cut, column, relief = effects.row, effects.col, -effects.data
    is_strong = relief * weight[column] >= least_relief[cut]
    points = relief * most_mw[column]
    is_small = is_strong & (points < TOLERANCE)
    together = np.bincount(cut[is_small], points[is_small], effects.shape[0])
    is_trace = (relief > 0) & (~is_strong | (is_small & (together[cut] < TOLERANCE)))
    return Effects(effects, is_trace)
