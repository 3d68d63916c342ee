"""Arrays of linear expressions that broadcast like numpy's: the fast path for writing a model.

An operation on linopy's expressions takes milliseconds whatever their size. That is too slow for a
model that is built again in every round of a search, or that has dozens of families of constraints.
"Writing a model" in docs/architecture.md has the rule and the measurements.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flexclear.core.arrays import Floats, Integers

Shape = tuple[int, ...]


class Linear:
    """Term k adds `factors[k]` times the variable `columns[k]` to the flat cell `cells[k]`."""

    __array_ufunc__ = None  # so that numpy leaves `array * linear` to this class

    def __init__(
        self, cells: Integers, columns: Integers, factors: Floats, constant: Floats
    ) -> None:
        self.cells, self.columns, self.factors, self.constant = cells, columns, factors, constant

    @property
    def shape(self) -> Shape:
        return self.constant.shape

    def __add__(self, other: "Linear | ArrayLike") -> "Linear":
        other = other if isinstance(other, Linear) else constant(other)
        shape = np.broadcast_shapes(self.shape, other.shape)
        left, right = self._spread(shape), other._spread(shape)
        return Linear(
            np.concatenate([left.cells, right.cells]),
            np.concatenate([left.columns, right.columns]),
            np.concatenate([left.factors, right.factors]),
            left.constant + right.constant,
        )

    def __mul__(self, weights: ArrayLike) -> "Linear":
        weights = np.asarray(weights, float)
        terms = self._spread(np.broadcast_shapes(self.shape, weights.shape))
        factors = terms.factors * np.broadcast_to(weights, terms.shape).ravel()[terms.cells]
        kept = factors != 0
        return Linear(
            terms.cells[kept], terms.columns[kept], factors[kept], terms.constant * weights
        )

    __radd__, __rmul__ = __add__, __mul__

    def __rmatmul__(self, weights: Any) -> "Linear":
        """Multiply a sparse matrix with this one-dimensional array of expressions."""
        terms = (sparse.csr_array(weights) @ self.matrix()).tocoo()
        cells, columns = terms.row.astype(np.intp), terms.col.astype(np.intp)
        return Linear(cells, columns, terms.data, np.asarray(weights @ self.constant))

    def __neg__(self) -> "Linear":
        return self * -1

    def __sub__(self, other: "Linear | ArrayLike") -> "Linear":
        return self + (-other if isinstance(other, Linear) else -np.asarray(other, float))

    def __rsub__(self, other: ArrayLike) -> "Linear":
        return -self + other

    def __le__(self, other: "Linear | ArrayLike") -> "Relation":
        return Relation(self - other, "<=")

    def __ge__(self, other: "Linear | ArrayLike") -> "Relation":
        return Relation(self - other, ">=")

    def equals(self, other: "Linear | ArrayLike") -> "Relation":
        return Relation(self - other, "=")

    def __getitem__(self, index: Any) -> "Linear":
        return self._gathered(self._positions()[index])

    def sum(self, dimension: int) -> "Linear":
        total = self.grouped(dimension, np.zeros(self.shape[dimension], int), 1)
        return Linear(total.cells, total.columns, total.factors, total.constant.squeeze(dimension))

    def grouped(self, dimension: int, groups: Integers, count: int) -> "Linear":
        """Entry i along the dimension is added to entry `groups[i]` of `count`."""
        shape = list(self.shape)
        shape[dimension] = count
        targets = np.arange(math.prod(shape)).reshape(shape).take(groups, dimension).ravel()
        constant = np.bincount(targets, self.constant.ravel(), math.prod(shape)).astype(float)
        return Linear(targets[self.cells], self.columns, self.factors, constant.reshape(shape))

    def lagged(self, weights: ArrayLike = 1.0, first: int = 1) -> "Linear":
        """Sum, at t along the last dimension, `weights[..., k]` times the entry `t - first - k`.

        Entries beyond either end count as zero. By default the result is the previous period's.
        """
        weights, length = np.atleast_1d(np.asarray(weights, float)), self.shape[-1]
        weights = np.broadcast_to(weights, (*self.shape[:-1], weights.shape[-1]))
        lags = first + np.arange(weights.shape[-1])
        landing = (self.cells % length)[:, None] + lags
        factors = self.factors[:, None] * weights.reshape(-1, len(lags))[self.cells // length]
        term, lag = np.nonzero((factors != 0) & (landing >= 0) & (landing < length))
        cells = self.cells[term] + lags[lag]
        constant = np.zeros(self.shape)
        if self.constant.any():
            sources = np.arange(length)[:, None] - lags
            inside = self.constant[..., sources % length] * ((sources >= 0) & (sources < length))
            constant = (inside * weights[..., None, :]).sum(axis=-1)
        return Linear(cells, self.columns[term], factors[term, lag], constant)

    def latest(self, counts: Integers) -> "Linear":
        """Sum in each period the last `counts` periods of its row, with that period itself."""
        longest = np.clip(counts.max(initial=1), 1, self.shape[-1])
        return self.lagged(np.arange(longest) < counts[:, None], first=0)

    def at(self, point: Floats) -> Floats:
        terms = np.bincount(self.cells, self.factors * point[self.columns], self.constant.size)
        return self.constant + terms.reshape(self.shape)

    def matrix(self) -> Any:
        """Return the factors as a sparse matrix, with a row for each cell."""
        shape = self.constant.size, self.columns.max(initial=0) + 1
        return sparse.csr_array((self.factors, (self.cells, self.columns)), shape)

    def _positions(self) -> Integers:
        return np.arange(self.constant.size).reshape(self.shape)

    def _spread(self, shape: Shape) -> "Linear":
        if shape == self.shape:
            return self
        return self._gathered(np.broadcast_to(self._positions(), shape))

    def _gathered(self, sources: Integers) -> "Linear":
        terms = self.matrix()[sources.ravel()].tocoo()
        cells, columns = terms.row.astype(np.intp), terms.col.astype(np.intp)
        return Linear(cells, columns, terms.data, np.asarray(self.constant.ravel()[sources]))


class Variables(Linear):
    """An array of variables. One that its bounds hold at zero has no term in any expression."""

    def __init__(self, labels: Integers, lower: Floats, upper: Floats) -> None:
        self.labels, self.upper = labels, upper
        cells = np.flatnonzero((lower != 0) | (upper != 0))
        super().__init__(cells, labels.ravel()[cells], np.ones(len(cells)), np.zeros(labels.shape))


def constant(values: ArrayLike) -> Linear:
    nothing = np.zeros(0, np.intp)
    return Linear(nothing, nothing, np.zeros(0), np.asarray(values, float))


@dataclass(frozen=True)
class Relation:
    """A relation compares each cell of an expression with zero."""

    left: Linear
    sign: Literal["<=", ">=", "="]
