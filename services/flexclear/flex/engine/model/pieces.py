"""The worst split of a portfolio as a piecewise linear function, for the MILP.

A limit's worst split fills the most harmful members first, so its harm is concave in the MW that
are ordered. A tangent lies above it. That is safe, but blind to the better members that follow: a
portfolio whose first member is useless would never be bought. The MILP therefore takes off each
cut what the tangent overstates. It orders the MW in *pieces*, of which each needs the one before.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from flexclear.core.arrays import Floats, Integers
from flexclear.core.optimisation.algebra import Linear, constant
from flexclear.core.optimisation.formulation import Formulation
from flexclear.flex.engine.model.book import Book
from flexclear.flex.engine.model.cuts import Cuts
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.network.flows import along

_MOST_PIECES = 8
_CLOSE_ENOUGH = 1e-3
"""A piece is split while it misses by this share of what the strongest member could do."""


@dataclass(frozen=True)
class _Curve:
    """By how many points one cut overstates one portfolio, as a function of the MW that it adds."""

    cut: int
    mw: Floats
    points: Floats
    scale: float
    """The points that all those MW would move at the strongest member."""

    def at(self, mw: Floats) -> Floats:
        return np.asarray(np.interp(mw, self.mw, self.points))


def overstated(
    model: Formulation, book: Book, all_cuts: Sequence[Cuts], most_mw: Floats, mw: Linear
) -> Linear:
    """Return the points to take off each cut, and add the constraints on the pieces.

    The MW of a portfolio = the sum of its pieces, and a piece is begun only if the last is full.
    """
    cut_count = sum(len(cuts.limit) for cuts in all_cuts)
    by_row = defaultdict(list)
    for row, curve in _curves(book, all_cuts, most_mw):
        by_row[row].append(curve)
    at_zero, slopes = np.zeros(cut_count), [sparse.csr_array((cut_count, 0))]
    if not by_row:
        return constant(at_zero)
    lengths = []
    for curves in by_row.values():
        ends, of_row = _breakpoints(curves), [curve.cut for curve in curves]
        points = np.array([curve.at(ends) for curve in curves])
        at_zero[of_row] += points[:, 0]
        by_cut = np.zeros((cut_count, len(ends) - 1))
        by_cut[of_row] = np.diff(points) / np.diff(ends)
        slopes.append(sparse.csr_array(by_cut))
        lengths.append(np.diff(ends))
    owner = np.repeat(np.arange(len(lengths)), [*map(len, lengths)])
    length_mw, earlier = np.concatenate(lengths), np.flatnonzero(owner[:-1] == owner[1:])
    piece = model.variables("piece", upper=length_mw)
    ordered = book.capacity.use[[*by_row]] @ mw
    model.require("pieces", piece.grouped(0, owner, len(lengths)).equals(ordered))
    if len(earlier):
        is_full = model.variables("piece is full", upper=np.ones(len(earlier)), whole=True)
        model.require("full_piece", piece[earlier] >= length_mw[earlier] * is_full)
        model.require("next_piece", piece[earlier + 1] <= length_mw[earlier + 1] * is_full)
    by_pieces: Linear = sparse.hstack(slopes, "csr") @ piece
    return by_pieces + at_zero


def _curves(book: Book, all_cuts: Sequence[Cuts], most_mw: Floats) -> Iterator[tuple[int, _Curve]]:
    """Yield the curves that matter, each with its row of the book's capacity."""
    capacity, first_cut = book.capacity, 0
    top_mw = np.minimum(capacity.use @ most_mw, capacity.spare_mw)
    for cuts in all_cuts:
        state, injections = cuts.state, book.injections[cuts.state]
        portfolios = injections.portfolios(state)
        injected = injections.at_nodes(most_mw)
        for at, portfolio in enumerate(portfolios.tolist() if cuts.at_members.size else ()):
            row, place = capacity.rows[state].start + at, at - len(portfolios)
            if (freedom := state.freedom) is None or top_mw[row] < DUST_MW:
                continue
            mva_per_mw = injected[place] / abs(injected[place].real)
            members = np.flatnonzero(freedom.members.portfolio == portfolio)
            harms = along(cuts.at_members[:, members], mva_per_mw).astype(float)
            slopes, strongest = along(cuts.gradient[:, place], mva_per_mw), abs(harms).max(axis=1)
            earlier_mw = abs(freedom.ordered[portfolio].real), abs(freedom.on_offer[portfolio].real)
            for cut in np.flatnonzero(strongest >= cuts.least_relief_per_mw).tolist():
                capacity_mw = freedom.members.capacity_mw[members]
                mw, worst = _worst_harm(harms[cut], capacity_mw, *earlier_mw, top_mw[row])
                gap, scale = slopes[cut] * mw - worst, float(strongest[cut] * top_mw[row])
                if np.ptp(gap) > _CLOSE_ENOUGH * scale:
                    yield row, _Curve(first_cut + cut, mw, gap - gap.min(), scale)
        first_cut += len(cuts.limit)


def _worst_harm(
    harm: Floats, capacity_mw: Floats, ordered_mw: float, open_mw: float, top_mw: float
) -> tuple[Floats, Floats]:
    """Return the further MW at which the worst split turns to another member, and its harm."""
    order = np.argsort(-harm, kind="stable")
    filled = np.append(0.0, capacity_mw[order].cumsum())
    points = np.append(0.0, (harm * capacity_mw)[order].cumsum())
    kinks = np.r_[0.0, filled - ordered_mw, filled - ordered_mw - open_mw, top_mw]
    mw = np.unique(kinks.clip(0, top_mw))
    delivered = np.clip(capacity_mw[harm > 0].sum(), ordered_mw + mw, ordered_mw + open_mw + mw)
    return mw, np.interp(delivered, filled, points)


def _breakpoints(curves: Sequence[_Curve]) -> Floats:
    """Split the range of one portfolio where straight pieces would miss any of its curves most."""
    kinks = np.unique(np.concatenate([curve.mw for curve in curves]))
    exact = [curve.at(kinks) / curve.scale for curve in curves]
    chosen: Integers = np.array([0, len(kinks) - 1])
    while len(chosen) <= _MOST_PIECES:
        misses = [np.interp(kinks, kinks[chosen], shares[chosen]) - shares for shares in exact]
        if (miss := np.max(misses, axis=0)).max() <= _CLOSE_ENOUGH:
            break
        chosen = np.union1d(chosen, [miss.argmax()])
    return np.asarray(kinks[chosen])
