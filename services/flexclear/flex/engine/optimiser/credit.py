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
    """Points of excess for each MW, in sparse matrices by cut and by offer or slot."""

    credited: Any
    traces: Any
    """The relief that is too weak or too small to be a reason for buying."""

    def relieving(self) -> Flags:
        """By column, whether it has credit for any relief."""
        columns = self.credited.indices[self.credited.data < 0]
        return np.asarray(np.bincount(columns, minlength=self.credited.shape[1]) > 0)

    def with_traces_held(self, held: Flags, mw: Floats) -> tuple[Any, Floats]:
        """The effects, and by cut a constant: the traces of the `held` columns at these MW."""
        return self.credited + self.traces @ sparse.diags(1.0 * ~held), self.traces @ (held * mw)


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
    credited, traces = (
        sparse.csr_matrix((effects.data[kept], (cut[kept], column[kept])), effects.shape)
        for kept in (~is_trace, is_trace)
    )
    return Effects(credited, traces)
