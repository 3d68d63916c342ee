"""The Jacobian of a circuit's power flow, on a pattern and an order that are worked out once."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flexclear.core.arrays import Complexes, Integers
from flexclear.core.powerflow.elimination import ON_THE_DIAGONAL, VERY_SPARSE


class Jacobian:
    """Its rows are the nodes' P and then Q mismatches, its columns their angles and magnitudes."""

    def __init__(
        self, admittance: Any, free_angles: Integers, free_magnitudes: Integers, rank: Integers
    ) -> None:
        """Only the pattern of the admittance matrix counts here. `rank` orders the nodes."""
        count = admittance.shape[0]
        nodes = np.arange(count)
        self._rows = np.repeat(nodes, np.diff(admittance.indptr))
        rows, columns = (np.concatenate([ends, nodes]) for ends in (self._rows, admittance.indices))
        free = np.concatenate([free_angles, count + free_magnitudes])
        self.unknowns: Integers = free[np.argsort(rank[free % count], kind="stable")]
        """These are the rows and columns that the factors have, in their order."""
        self.place = np.full(2 * count, -1)
        """This is the inverse of `unknowns`, with -1 for what is held."""
        self.place[self.unknowns] = np.arange(len(free))
        rows = self.place[np.concatenate([rows, rows, count + rows, count + rows])]
        columns = self.place[np.concatenate([columns, count + columns] * 2)]
        self._kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        cells, self._cell = np.unique(
            columns[self._kept] * len(free) + rows[self._kept], return_inverse=True
        )
        self._pattern = sparse.csc_matrix(
            (np.ones(len(cells)), np.divmod(cells, len(free))[::-1]), (len(free), len(free))
        )

    def factors(
        self, admittance: Any, voltage: Complexes, drift: Complexes, transposed: bool = False
    ) -> Any:
        """Factorise it, or raise RuntimeError. `drift` is how injections grow with the voltage."""
        pattern, magnitude = self._pattern, np.abs(voltage)
        terms = voltage[self._rows] * np.conj(admittance.data * voltage[admittance.indices])
        power = voltage * np.conj(admittance @ voltage)
        by_angle = np.concatenate([-1j * terms, 1j * power])
        by_magnitude = np.concatenate(
            [terms / magnitude[admittance.indices], power / magnitude - drift]
        )
        values = np.concatenate(
            [by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        )
        cells = np.bincount(self._cell, values[self._kept])
        matrix = sparse.csc_matrix((cells, pattern.indices, pattern.indptr), pattern.shape)
        # SuperLU's own transposed solve takes twice as long.
        matrix = matrix.T.tocsc() if transposed else matrix
        return splu(matrix, permc_spec="NATURAL", **ON_THE_DIAGONAL, **VERY_SPARSE)
