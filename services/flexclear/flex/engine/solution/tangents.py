"""Tangents to the curved AC limits of one operating state.

Excess over a limit is in *points*: percent of a rating, or percent of nominal voltage.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers

NEGLIGIBLE_POINTS = 1e-6


@dataclass(frozen=True)
class Tangents:
    """Each tangent says: the excess over its limit = constant + gradient * injection."""

    limit: Integers
    constant: Floats
    gradient: Complexes
    """The points per MW (real part) and per Mvar, by tangent and by the book's nodes."""
    best_effect: Floats
    """The points per MW of the bus that moves the limit most, whether or not it has a bid."""
    at_members: Complexes
    """The gradient at each member of a portfolio. It has no columns unless a MILP needs them."""

    def excess_at(self, injection: Complexes) -> Floats:
        return np.asarray(self.constant + (self.gradient @ injection.conj()).real)

    def highest_excess(self, most: Complexes, least: Complexes) -> Floats:
        """Return how far injections between these bounds could raise each tangent."""
        highest = self.constant.copy()
        for part in (np.real, np.imag):
            slope = part(self.gradient)
            highest += slope @ part(least) + np.maximum(slope, 0) @ part(most - least)
        return highest

    def where(self, is_kept: Flags) -> Self:
        return type(self)(*(getattr(self, array.name)[is_kept] for array in fields(self)))

    def joined(self, other: Self) -> Self:
        pairs = ((getattr(self, array.name), getattr(other, array.name)) for array in fields(self))
        return type(self)(*map(np.concatenate, pairs))

    def as_secants(self, injection: Complexes, most_excess: Floats) -> Self:
        """Turn each tangent that forbids buying nothing into a secant, by Broyden's update.

        Buying nothing leaves at most `most_excess`. But where a limit is concave, its
        tangent at `injection` says otherwise, and then the model may have no solution at all.
        """
        too_high = np.maximum(self.constant - most_excess, 0.0)
        if not too_high.any() or not injection.any():
            return self
        # Mere noise would turn a tangent wildly where next to nothing is injected.
        beyond_noise = too_high * (too_high > NEGLIGIBLE_POINTS)
        turn: Complexes = np.outer(beyond_noise, injection / np.vdot(injection, injection).real)
        gradient = (self.gradient + turn).astype(self.gradient.dtype)
        return replace(self, constant=self.constant - too_high, gradient=gradient)
