"""Quadratic costs as tangents, added where a point lies. HiGHS has no mixed-integer QP."""

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.optimisation.algebra import Linear, Variables
from flexclear.core.optimisation.formulation import Formulation
from flexclear.core.optimisation.program import Rows
from flexclear.iso.engine.model.fleet import Fleet

_TOLERANCE_MW2 = 4e-7


class Tangents:
    """The tangents keep a variable above the square of each unit's output above its minimum."""

    def __init__(self, model: Formulation, fleet: Fleet, on: Variables, above_min: Linear) -> None:
        assert isinstance(above_min, Variables)
        factors = fleet.hours * fleet.by_unit(lambda unit: unit.quadratic_per_mw2h)
        square = model.variables("square", fleet.by_period((factors > 0) * fleet.span**2))
        model.pay(factors * (square + 2 * fleet.min_mw * above_min + fleet.min_mw**2 * on))
        labels = np.stack([above_min.labels, on.labels, square.labels], axis=-1)
        self._columns = labels[square.upper > 0]
        self._written: set[tuple[int, float]] = set()

    def __call__(self, point: Floats) -> Rows | None:
        """Return `2 * at * mw - at**2 * on <= square` wherever the point breaks it."""
        mw, on, square = point[self._columns].T
        at = (mw / np.maximum(on, 1e-6)).round(4)
        missed = 2 * at * mw - at**2 * on - square
        # A fractional commitment is only a step on the way, and needs no close fit.
        is_whole = abs(on - on.round()) < 1e-6
        short = missed > np.where(is_whole, _TOLERANCE_MW2, 1e-3 * at**2 + 1e-3)
        new = [
            cell for cell in np.flatnonzero(short).tolist() if (cell, at[cell]) not in self._written
        ]
        if not new:
            return None
        self._written.update((cell, at[cell]) for cell in new)
        factors = np.c_[2 * at[new], -(at[new] ** 2), -np.ones(len(new))]
        return Rows(factors, self._columns[new], np.zeros(len(new)))
