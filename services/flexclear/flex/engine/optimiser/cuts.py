"""Linear stand-ins for the AC limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.flex.engine.optimiser.book import Book
from flexclear.flex.engine.optimiser.credit import activation_effects, payback_effects


@dataclass(frozen=True)
class Charges:
    """What a MW costs at some prices for headroom. Relief makes it negative."""

    by_offer: Floats
    by_slot: Floats
    """Both leave out traces."""
    traces_by_offer: Floats
    traces_by_slot: Floats


@dataclass(frozen=True)
class Cuts:
    """Each row says `constant + per_mva . injection <= excess[limit]`, in points."""

    period: Integers
    """Sorted."""
    limit: Integers
    constant: Floats
    per_mva: dict[int, Complexes]
    """By period, its rows by its sites. The real part is per MW and the imaginary per Mvar."""
    most_excess: Floats
    """What the schedule itself exceeds the limit by, since no violation may appear or grow."""
    least_relief: Floats
    """The points per MW from which a bid gets credit for relieving the limit."""
    penalty: Floats | None = None
    """The price of a point of excess. Without one, excess comes before any cost."""

    def rows(self, period: int) -> slice:
        return slice(*np.searchsorted(self.period, [period, period + 1]))

    def matrix(self, book: Book, sites: Integers) -> Any:
        """Sparse, row by each of these sites, which lie in periods that have rows."""
        blocks = [sparse.csr_matrix((0, 0), dtype=complex)]
        for period, per_mva in self.per_mva.items():
            columns = sites[book.site_period[sites] == period] - book.sites(period).start
            blocks.append(sparse.csr_matrix(per_mva[:, columns], dtype=complex))
        return sparse.block_diag(blocks, format="csr")

    def over_all_sites(self, book: Book, rows: Integers) -> Any:
        """Sparse, each of these sorted rows by every site of the book."""
        cells, sites, lengths = [np.zeros(0, complex)], [np.zeros(0, np.intp)], [0]
        for row in rows.tolist():
            period = int(self.period[row])
            gradient = self.per_mva[period][row - self.rows(period).start]
            moved = np.flatnonzero(gradient)
            cells.append(gradient[moved])
            sites.append(book.sites(period).start + moved)
            lengths.append(len(moved))
        parts = np.concatenate(cells), np.concatenate(sites), np.cumsum(lengths)
        return sparse.csr_matrix(parts, (len(rows), len(book.site_node)))

    def gives_credit(self, book: Book) -> Flags:
        """By offer, whether its activation does more for any row than a trace."""
        by_site = self.over_all_sites(book, np.arange(len(self.limit)))
        return activation_effects(by_site, self.least_relief, book).relieving()

    def charges(self, book: Book, prices: Floats) -> Charges:
        """`prices` is by row."""
        priced = np.flatnonzero(prices)
        by_site, least = self.over_all_sites(book, priced), self.least_relief[priced]
        by_offer, traces_by_offer = activation_effects(by_site, least, book).charges(prices[priced])
        by_slot, traces_by_slot = payback_effects(by_site, least, book).charges(prices[priced])
        return Charges(by_offer, by_slot, traces_by_offer, traces_by_slot)


@dataclass(frozen=True)
class Tangents:
    """One period's."""

    limit: Integers
    constant: Floats
    per_mva: Complexes
    best_effect: Floats
    """The points per MW of the bus that moves the limit most, whether or not it has a bid."""

    def values(self, injections: Complexes) -> Floats:
        return np.asarray(self.constant + (self.per_mva @ injections.conj()).real)

    def where(self, kept: Flags) -> "Tangents":
        return Tangents(
            self.limit[kept], self.constant[kept], self.per_mva[kept], self.best_effect[kept]
        )

    def joined(self, other: "Tangents") -> "Tangents":
        return Tangents(
            np.concatenate([self.limit, other.limit]),
            np.concatenate([self.constant, other.constant]),
            np.concatenate([self.per_mva, other.per_mva]),
            np.concatenate([self.best_effect, other.best_effect]),
        )


def reach(per_mva: Complexes, most: Complexes, least: Complexes) -> Floats:
    """How far injections between these bounds could raise each row."""
    parts = ((part(per_mva), part(most), part(least)) for part in (np.real, np.imag))
    return np.asarray(sum(np.maximum(g, 0) @ (top - low) + g @ low for g, top, low in parts))
