"""Cuts: the linear stand-ins for the AC limits of one operating state, and how bids move them.

Excess over a limit is in *points*: percent of a rating, or percent of nominal voltage.

A limit that cannot be mended comes before any cost, so it would buy every bid that moves it at all,
at any price. A bid therefore gets *credit* only for relief that is strong and large enough. The
rest of its relief is a *trace*. Harm to a limit always counts, however small.
"""

from dataclasses import dataclass, field

import numpy as np

from flexclear.core.arrays import Complexes, Flags, Floats, Integers
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.network.states import OperatingState


@dataclass(frozen=True)
class Effects:
    """How some columns of the book move some cuts."""

    columns: Integers
    per_mw: Floats
    """The points of excess for each MW, by column and cut. Relief is negative."""
    is_trace: Flags
    """Whether each of those cells is relief without credit."""

    @property
    def credited_columns(self) -> Integers:
        """The columns that have credit for any relief."""
        return self.columns[((self.per_mw < 0) & ~self.is_trace).any(axis=1)]


@dataclass(frozen=True)
class Cuts:
    """Each cut says: constant + gradient * injection <= the excess over its limit, in points.

    Where a limit is broken and is not to be mended, only a further excess counts.
    """

    state: OperatingState
    limit: Integers
    """The limit that each cut stands for. A curved limit may have several."""
    constant: Floats
    gradient: Complexes
    """The points per MW (real part) and per Mvar, by cut and by the book's nodes in this state."""
    most_excess: Floats
    """The excess that each cut may be left with, since no violation may appear or grow."""
    least_relief_per_mw: Floats
    """The points per MW from which a bid gets credit for relieving each cut."""
    at_members: Complexes = field(default_factory=lambda: np.zeros((0, 0), complex))
    """The gradient by cut and by the members of the state's portfolios, if a MILP may need it."""

    def effects(
        self, book: Book, is_wanted: Flags | None = None, cuts: Flags | slice = slice(None)
    ) -> Effects:
        """Return the effects of the wanted columns, or of all usable ones, on these cuts."""
        injections = book.injections[self.state]
        columns = injections.columns
        rows = np.flatnonzero(book.most_mw[columns] if is_wanted is None else is_wanted[columns])
        columns = columns[rows]
        per_mw = (injections.per_mw[rows].conj() @ self.gradient[cuts].T).real
        # Payback that relieves a limit is weighed by how much of it each MW that is bought brings.
        payback_weight = np.minimum(book.payback_factor[book.offer_of[columns]], 1.0)
        weight = np.where(columns < book.offer_count, 1.0, payback_weight)
        is_strong = -per_mw * weight[:, None] >= self.least_relief_per_mw[cuts]
        # Bids that are too small for the verifier to see count only if it would see them together.
        points = -per_mw * book.most_mw[columns, None]
        is_small = is_strong & (points < TOLERANCE)
        is_unseen = is_small & (points.sum(axis=0, where=is_small) < TOLERANCE)
        return Effects(columns, per_mw, (per_mw < 0) & (~is_strong | is_unseen))
