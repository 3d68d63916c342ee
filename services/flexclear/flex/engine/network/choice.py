"""The ways in which aggregators may deliver what is ordered or on offer in one operating state.

A *group* is a portfolio in one direction, or an open offer at one node. It delivers any total from
its least to its most MW, from its members and up to the capacity of each. A *split* gives the MW
of every member. Arrays of several splits have a row for each.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from flexclear.core.arrays import Complexes, Floats, Integers

NO_MW = 1e-9
_RANKS = 2**24
"""Members are ranked in so many steps, so that rounding errors do not part equal ones."""
_MOST_LISTED_MEMBERS = 8
"""A larger group has too many vertices to list."""


@dataclass(frozen=True, eq=False)
class Choice:
    group: Integers
    node: Integers
    capacity_mw: Floats
    """These three are by member, sorted by group. Every group has a member."""
    least_mw: Floats
    most_mw: Floats
    mva_per_mw: Complexes
    """These three are by group."""

    def even(self, open_share: float = 0.0) -> Floats:
        """Return the split in proportion to capacity, with this share of the open offers taken."""
        total = self.least_mw + open_share * (self.most_mw - self.least_mw)
        return np.asarray(self.capacity_mw * (total / self.by_group(self.capacity_mw))[self.group])

    def harm(self, gradients: Complexes) -> Complexes:
        """Turn gradients by limit and node into the points for a MW of each member.

        The real part moves the limit. The imaginary part turns a branch's current aside.
        """
        return np.asarray(gradients[:, self.node] * self.mva_per_mw.conj()[self.group])

    def worst(self, harm: Floats) -> Floats:
        """Return for each row of harm the split that fills the most harmful members first."""
        order, filled_before = self._ranked(harm)
        harmful_mw = self.by_group(self.capacity_mw * (harm > self._step(harm)))
        total = harmful_mw.clip(self.least_mw, self.most_mw)[:, self.group]
        mw = np.empty(harm.shape)
        np.put_along_axis(mw, order, (total - filled_before).clip(0, self.capacity_mw[order]), 1)
        return mw

    def marginal_harm(self, harm: Floats) -> Floats:
        """Return by row and group how the worst split's harm grows with a further MW ordered."""
        order, filled_before = self._ranked(harm)

        def of_next_member(total_mw: Floats) -> Floats:
            begun = self.by_group(1 * (filled_before <= total_mw[self.group] + NO_MW))
            member = np.take_along_axis(order, self._firsts + begun - 1, 1)
            return np.take_along_axis(harm, member, 1)

        if (self.least_mw == self.most_mw).all():
            return of_next_member(self.least_mw)
        # Between the two, an order only takes the place of an open offer.
        first, last = of_next_member(self.least_mw), of_next_member(self.most_mw)
        return np.asarray(first.clip(max=0) + last.clip(0))

    def vertices(self, most: int) -> Floats | None:
        """Return every extreme split, or None if there are more than so many."""
        by_group, count = [], 1
        for group, capacity_mw in enumerate(np.split(self.capacity_mw, self._firsts[1:])):
            if len(capacity_mw) > _MOST_LISTED_MEMBERS:
                return None
            by_group.append(_vertices(capacity_mw, self.least_mw[group], self.most_mw[group]))
            if (count := count * len(by_group[-1])) > most:
                return None
        picks = np.indices([len(own) for own in by_group if len(own) > 1] or [1])
        rows = iter(picks.reshape(len(picks), -1))
        fixed = np.zeros(count, np.intp)
        return np.hstack([own[next(rows) if len(own) > 1 else fixed] for own in by_group])

    def injected(self, mw: Floats, node_count: int) -> Complexes:
        """Return the MVA by node of one split."""
        mva = mw * self.mva_per_mw[self.group]
        active, reactive = (np.bincount(self.node, of, node_count) for of in (mva.real, mva.imag))
        return np.asarray(active + 1j * reactive)

    def by_group(self, by_member: np.ndarray, how: np.ufunc = np.add) -> np.ndarray:
        return np.asarray(how.reduceat(by_member, self._firsts, axis=-1))

    @cached_property
    def _firsts(self) -> Integers:
        return np.searchsorted(self.group, np.arange(len(self.least_mw)))

    def _step(self, harm: Floats) -> Floats:
        return np.asarray(np.abs(harm).max(axis=1, keepdims=True, initial=1e-12) / _RANKS)

    def _ranked(self, harm: Floats) -> tuple[Integers, Floats]:
        """Sort each group by falling harm. Return the members, and the MW that precede each."""
        rank = np.rint(harm / self._step(harm)).astype(np.int64)
        count = len(self.group)
        keys = (4 * _RANKS * self.group + _RANKS - rank) * count + np.arange(count)
        order = np.sort(keys, axis=1) % count
        capacity_mw = self.capacity_mw[order]
        before = capacity_mw.cumsum(axis=1) - capacity_mw
        return order, before - before[:, self._firsts[self.group]]


def _vertices(capacity_mw: Floats, least_mw: float, most_mw: float) -> Floats:
    """At a vertex each member is full or idle, but for one that makes up the least or the most."""
    count = len(capacity_mw)
    whole = np.array([*product((0.0, 1.0), repeat=count)]) * capacity_mw
    total = whole.sum(axis=1)
    found = [whole[(least_mw - NO_MW <= total) & (total <= most_mw + NO_MW)]]
    for level in dict.fromkeys((least_mw, most_mw)):
        rest = (level - total)[:, None]
        rows, members = np.nonzero((whole == 0) & (rest > NO_MW) & (rest < capacity_mw - NO_MW))
        found.append(whole[rows] + rest[rows] * np.eye(count)[members])
    return np.concatenate(found)
