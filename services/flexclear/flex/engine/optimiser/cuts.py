"""Linear stand-ins for the AC limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.flex.engine.optimiser.book import Book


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
    penalty: Floats | None = None
    """The price of a point of excess. Without one, excess comes before any cost."""

    def rows(self, period: int) -> slice:
        return slice(*np.searchsorted(self.period, [period, period + 1]))

    def matrix(self, book: Book, sites: Integers) -> Any:
        """Sparse, row by each of these sites, which lie in periods that have rows."""
        blocks = [sparse.csr_matrix((0, 0))]
        for period, per_mva in self.per_mva.items():
            own = sites[book.site_period[sites] == period] - book.sites(period).start
            blocks.append(sparse.csr_matrix(per_mva[:, own], dtype=complex))
        return sparse.block_diag(blocks, format="csr")

    def charges(self, book: Book, prices: Floats) -> Complexes:
        """By site, what an injection costs at these prices for each row's headroom."""
        charges = np.zeros(len(book.site_node), complex)
        for period, per_mva in self.per_mva.items():
            charges[book.sites(period)] = prices[self.rows(period)] @ per_mva
        return charges


@dataclass(frozen=True)
class Tangents:
    """One period's."""

    limit: Integers
    constant: Floats
    per_mva: Complexes

    def values(self, injections: Complexes) -> Floats:
        return np.asarray(self.constant + (self.per_mva @ injections.conj()).real)

    def where(self, kept: Flags) -> "Tangents":
        return Tangents(self.limit[kept], self.constant[kept], self.per_mva[kept])

    def joined(self, other: "Tangents") -> "Tangents":
        return Tangents(
            np.concatenate([self.limit, other.limit]),
            np.concatenate([self.constant, other.constant]),
            np.concatenate([self.per_mva, other.per_mva]),
        )


def reach(per_mva: Complexes, most: Complexes, least: Complexes) -> Floats:
    """How far injections between these bounds could raise each row."""
    parts = ((part(per_mva), part(most), part(least)) for part in (np.real, np.imag))
    return np.asarray(sum(np.maximum(g, 0) @ (top - low) + g @ low for g, top, low in parts))
