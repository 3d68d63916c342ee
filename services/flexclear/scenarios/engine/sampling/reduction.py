"""Fast forward selection, without the matrix of all distances.

Each step keeps the scenario that most lowers the mean distance to the nearest kept one. That mean
is held for every candidate, and after a step only the scenarios that came closer change it.
Distances are recomputed in blocks that fit the processor's cache, in single precision; the leading
candidates are then compared again in double precision.
"""

from dataclasses import replace

import numpy as np

from flexclear.contracts.scenarios import Reduction
from flexclear.core.arrays import Floats, Integers
from flexclear.core.files.documents import digest
from flexclear.core.progress import Progress, silent
from flexclear.core.scenario_set import ScenarioSet

_ROWS, _COLUMNS = 128, 1024
_SHORTLIST = 32
_ROUNDING = 1e-3  # of a single-precision distance near zero, as a share of the set's radius


def reduce_set(
    full: ScenarioSet, count: int, progress: Progress = silent
) -> tuple[ScenarioSet, Reduction]:
    """Keep `count` scenarios, and give each dropped one's probability to the nearest kept one.

    Fewer than `count` are kept if they already stand for the whole set exactly.
    """
    points, weights = full.values.reshape(len(full.values), -1), full.probabilities
    screen = _Screen(points, weights, progress, count)
    nearest, owner = np.full(len(points), np.inf), np.zeros(len(points), np.intp)
    kept: list[int] = []
    left: list[float] = []
    while len(kept) < count and (not left or left[-1] > 0):
        best, distances = _best(points, weights, nearest, screen.shortlist(nearest))
        closer = np.flatnonzero(distances < nearest)
        if len(kept) + 1 < count:
            screen.update(closer, nearest[closer], distances[closer])
        nearest[closer], owner[closer] = distances[closer], len(kept)
        kept.append(best)
        left.append(float(weights @ nearest))
    probabilities = np.bincount(owner, weights, len(kept))
    reduced = replace(
        full, probabilities=probabilities / probabilities.sum(), values=full.values[kept]
    )
    return reduced, Reduction(
        source_count=len(points),
        source_hash=digest(full.to_bytes()),
        kept=[number + 1 for number in kept],
        distance=left[-1],
        relative_distance=left[-1] / left[0] if left[0] else 0.0,
        approximate=False,
    )


def _best(
    points: Floats, weights: Floats, nearest: Floats, candidates: Integers
) -> tuple[int, Floats]:
    """Return the first candidate that leaves the least mean distance, and the distances to it."""
    best, least, nearest_now = -1, np.inf, nearest
    for candidate in np.sort(candidates).tolist():
        gaps = points - points[candidate]
        distances = np.sqrt(np.einsum("ij,ij->i", gaps, gaps))
        if (left := weights @ np.minimum(distances, nearest)) < least * (1 - 1e-12):
            best, least, nearest_now = candidate, left, distances
    return best, nearest_now


class _Screen:
    """A screen estimates for every candidate the mean distance that keeping it next would leave."""

    def __init__(self, points: Floats, weights: Floats, progress: Progress, count: int) -> None:
        centred = points - weights @ points
        squares = np.einsum("ij,ij->i", centred, centred)
        self._radius = float(np.sqrt(weights @ squares)) or 1.0
        centred, squares = centred / self._radius, squares / self._radius**2
        # With these two, one product gives |a|^2 + |b|^2 - 2 a.b.
        ones = np.ones(len(points))
        self._rows = np.column_stack([centred, squares, ones]).astype(np.float32)
        others = np.column_stack([-2 * centred, ones, squares]).astype(np.float32)
        starts = range(0, len(points), _COLUMNS)
        self._columns = [(at, np.ascontiguousarray(others[at : at + _COLUMNS].T)) for at in starts]
        self._weights, self._progress = weights.astype(np.float32), progress
        # The nth step moves about one scenario in n.
        self._work, self._done = len(points) * (2 + np.log(count)), 0
        self._left = self._sums(
            np.arange(len(points)), np.zeros(len(points)), np.full(len(points), np.inf)
        )

    def shortlist(self, nearest: Floats) -> Integers:
        left = np.where(nearest > 0, self._left, np.inf)
        leading = np.argsort(left, kind="stable")[:_SHORTLIST]
        return np.asarray(leading[left[leading] <= left[leading[0]] + 2 * _ROUNDING])

    def update(self, moved: Integers, before: Floats, after: Floats) -> None:
        """Lower each estimate by clip(d, after, before) - after, for the scenarios that moved."""
        lower, upper = after / self._radius, before / self._radius
        self._left -= self._sums(moved, lower, upper) - self._weights[moved] @ lower

    def _sums(self, scenarios: Integers, lower: Floats, upper: Floats) -> Floats:
        """Sum each candidate's distances to these scenarios, clipped and weighted."""
        sums = np.zeros(len(self._rows))
        low, high = (np.square(bound)[:, None].astype(np.float32) for bound in (lower, upper))
        for start in range(0, len(scenarios), _ROWS):
            part = slice(start, start + _ROWS)
            rows, weights = self._rows[scenarios[part]], self._weights[scenarios[part]]
            bounded = np.isfinite(high[part]).any()
            for at, columns in self._columns:
                block = rows @ columns
                np.maximum(block, low[part], out=block)
                if bounded:
                    np.minimum(block, high[part], out=block)
                sums[at : at + _COLUMNS] += weights @ np.sqrt(block, out=block)
            self._done += len(rows)
            self._progress("reducing", 0.3 + 0.7 * min(self._done / self._work, 0.99))
        return sums
