"""A model in the making: its variables, its named families of constraints, and its cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.optimisation.algebra import Linear, Relation, Variables

TOLERANCE = 1e-6
"""A row counts as met if it is missed by no more than this."""


@dataclass(frozen=True)
class Constraints:
    """One family of constraints, such as the ramp limits of all units."""

    name: str
    labels: Integers
    """Each cell has its row in the model, or -1 where the constraint does not apply."""


class Formulation:
    """The arrays by column and by row are those of the matrix that goes to HiGHS."""

    def __init__(self) -> None:
        self.lower: Floats = np.zeros(0)
        self.upper: Floats = np.zeros(0)
        self.is_whole: Flags = np.zeros(0, bool)
        self.row_lower: Floats = np.zeros(0)
        self.row_upper: Floats = np.zeros(0)
        self.constraints: list[Constraints] = []
        self.is_contradictory = False
        """This is set if a constraint without variables is broken, so that nothing is feasible."""
        self._matrices: list[Any] = []
        self._costs: list[Linear] = []

    def variables(
        self, name: str, upper: ArrayLike, lower: ArrayLike = 0.0, whole: bool = False
    ) -> Variables:
        """Add an array of variables, in the shape of their bounds."""
        least, most = np.broadcast_arrays(np.asarray(lower, float), np.asarray(upper, float))
        if np.isnan(least).any() or np.isnan(most).any():
            raise ValueError(f"a bound of the variables {name} is not a number")
        labels = len(self.lower) + np.arange(most.size).reshape(most.shape)
        self.lower, self.upper = np.append(self.lower, least), np.append(self.upper, most)
        self.is_whole = np.append(self.is_whole, np.full(most.size, whole))
        return Variables(labels, least, most)

    def require(self, name: str, relation: Relation, where: ArrayLike = True) -> Constraints:
        """Add a row for each cell of the relation that `where` selects."""
        left, labels = relation.left, np.full(relation.left.shape, -1)
        matrix, limits = left.matrix(), -left.constant.ravel()
        matrix.eliminate_zeros()
        least = np.where(relation.sign == "<=", -np.inf, limits)
        most = np.where(relation.sign == ">=", np.inf, limits)
        applies, has_terms = np.broadcast_to(where, left.shape).ravel(), np.diff(matrix.indptr) > 0
        excludes_zero = (least > TOLERANCE) | (most < -TOLERANCE)
        self.is_contradictory |= bool((applies & ~has_terms & excludes_zero).any())
        rows = np.flatnonzero(applies & has_terms)
        labels.flat[rows] = len(self.row_lower) + np.arange(len(rows))
        self.row_lower = np.append(self.row_lower, least[rows])
        self.row_upper = np.append(self.row_upper, most[rows])
        self._matrices.append(matrix[rows])
        self.constraints.append(Constraints(name, labels))
        return self.constraints[-1]

    def pay(self, *costs: Linear) -> None:
        """Add all cells of these expressions to the cost that is minimised."""
        self._costs += costs

    def cost(self) -> tuple[Floats, float]:
        """Return the cost of a unit of each variable, and the cost that is fixed."""
        columns = np.concatenate([cost.columns for cost in self._costs])
        factors = np.concatenate([cost.factors for cost in self._costs])
        fixed = sum(cost.constant.sum() for cost in self._costs)
        return np.bincount(columns, factors, len(self.lower)).astype(float), float(fixed)

    def matrix(self) -> Any:
        """Return the factors of all rows, as a sparse matrix with a column for each variable."""
        for matrix in self._matrices:
            matrix.resize(matrix.shape[0], len(self.lower))
        return sparse.vstack([sparse.csr_array((0, len(self.lower))), *self._matrices], "csr")
