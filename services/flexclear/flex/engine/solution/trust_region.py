"""The trust region: a box around the last plan, within which the next one is sought.

Where many plans are about equally good, a linear program jumps between them for ever. So after a
few free rounds each step is confined to a shrinking share of every column's range. The box keeps
its size while its steps pass the ratio test: they remove a fair share of the violation that their
linear program promised to remove.
"""

from dataclasses import replace

import numpy as np

from flexclear.flex.engine.model.plan import Plan, Region
from flexclear.flex.engine.network.limits import TOLERANCE
from flexclear.flex.engine.solution.targets import PRECISION

FREE_ROUNDS = 6
"""Most searches settle within so many rounds, and then end at an exact optimum."""
_SHRINK, _SHRINK_AMONG_TIES = 0.6, 0.2
_WIDEN = 4 / _SHRINK
"""Factors on the radius. A widening undoes more than the next round's shrinking."""
_SMALL_RADIUS = 0.01
_FAIR_RATIO = 0.25
"""This is the usual threshold for the ratio of a step's actual gain to its promised gain."""
_LEAST_GAIN = 1e-3
"""A step that removes a smaller share of the violation is not worth another round."""


class TrustRegion:
    def __init__(self) -> None:
        self._radius = 1.0
        """The share of its range by which a column may move in one round."""
        self._violation_to_beat, self._is_descending = np.inf, False

    @property
    def confines(self) -> bool:
        return self._radius < 1

    @property
    def is_small(self) -> bool:
        """Whether the steps have become too short to be worth another round."""
        return self._radius < _SMALL_RADIUS and not self._is_descending

    def judge_step(self, promised: float, reached: float) -> None:
        """Apply the ratio test to the points of violation that a plan promised and its flows left.

        A confined step must beat the best one so far, so that the search cannot go in circles.
        """
        to_beat = self._violation_to_beat
        fair_gain = max(_FAIR_RATIO * (to_beat - promised), _LEAST_GAIN * to_beat, TOLERANCE)
        self._is_descending = (
            self.confines and promised > PRECISION and to_beat - reached > fair_gain
        )
        self._violation_to_beat = min(to_beat, reached) if self.confines else reached

    def shrink(self, has_changed: bool) -> None:
        """A step that has changed neither cost nor violation only went from one tie to another."""
        if not self._is_descending:
            self._radius *= _SHRINK if has_changed else _SHRINK_AMONG_TIES

    def widen(self) -> None:
        """Open the box again, because nothing in it was feasible."""
        self._radius, self._is_descending = self._radius * _WIDEN, False

    def around(self, plan: Plan | None, region: Region) -> Region:
        """Return the part of the region that is near the plan."""
        if plan is None or not self.confines:
            return region
        # A bid that is far larger than anything in the plan moves no faster than the others.
        largest_mw = plan.activation_mw.max()
        longest_range = 2 * largest_mw if largest_mw else np.inf
        reach = self._radius * np.minimum(region.most_mw, longest_range)
        return replace(
            region,
            least_mw=np.clip(plan.mw - reach, region.least_mw, region.most_mw),
            most_mw=np.clip(plan.mw + reach, region.least_mw, region.most_mw),
        )
