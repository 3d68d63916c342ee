"""The order in which a circuit's nodes are eliminated, and the cells that its factors then have."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flexclear.core.arrays import Flags, Integers

ON_THE_DIAGONAL = {"diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
VERY_SPARSE = {"relax": 1, "panel_size": 1}
"""These are SuperLU's settings for the matrices of a grid."""


class FactorCells(NamedTuple):
    """The cells of both triangular factors, row by row. Rows are nodes in their new order."""

    starts: Any
    diagonals: Any
    columns: Any


class Elimination:
    """It depends on the pattern of the admittance matrix alone, so taps and outages share it."""

    def __init__(self, pattern: Any) -> None:
        self.pattern = pattern

    @cached_property
    def rank(self) -> Integers:
        """Each node's place in an order that adds no cell to the factors of a radial grid."""
        return np.asarray(self._factors.perm_c, np.intp)

    @cached_property
    def nodes(self) -> Integers:
        return np.argsort(self.rank)

    @cached_property
    def cells(self) -> FactorCells:
        count = len(self.rank)
        firsts = np.arange(count + 1) * count
        starts, diagonals = np.searchsorted(self._keys, [firsts, firsts + np.arange(count + 1)])
        return FactorCells(
            *(at.astype(np.uint32) for at in (starts, diagonals, self._keys % count))
        )

    @cached_property
    def is_lower(self) -> Flags:
        """Whether each cell belongs to the lower factor."""
        rows, columns = np.divmod(self._keys, len(self.rank))
        return np.asarray(columns < rows)

    @cached_property
    def rows(self) -> Integers:
        """The node in whose row each cell of the admittance matrix lies."""
        return np.repeat(np.arange(len(self.rank)), np.diff(self.pattern.indptr))

    @cached_property
    def places(self) -> Integers:
        """The cell of the factors that each cell of the admittance matrix starts in."""
        keys = self.rank[self.rows] * len(self.rank) + self.rank[self.pattern.indices]
        return np.asarray(np.searchsorted(self._keys, keys))

    @cached_property
    def transposed_places(self) -> Integers:
        """The same for the transposed matrix."""
        keys = self.rank[self.pattern.indices] * len(self.rank) + self.rank[self.rows]
        return np.asarray(np.searchsorted(self._keys, keys))

    @cached_property
    def _keys(self) -> Integers:
        lower, count = self._factors.L.tocoo(), len(self.rank)
        rows, columns = lower.row.astype(np.intp), lower.col.astype(np.intp)
        return np.sort(np.append(rows * count + columns, (columns * count + rows)[rows != columns]))

    @cached_property
    def _factors(self) -> Any:
        """Factorise a grid of equal resistors, in which no cell can cancel out."""
        matrix = sparse.diags(np.diff(self.pattern.indptr) + 1e-6) - self.pattern
        return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", **ON_THE_DIAGONAL, **VERY_SPARSE)
