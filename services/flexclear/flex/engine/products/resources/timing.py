"""Finding orders that keep to the timing of their resources, with few whole numbers or none.

The first search leaves all timing out, and mostly that is enough. In a small book, a resource whose
timing is broken then gets whole numbers, and is *chosen* by a MILP. In a large book it is *pinned*
to the nearest pattern that it allows, within which a linear program settles the quantities.

Other resources make up for a pin, and may break their timing in turn. To end that, all are *frozen*
in their present patterns for one search. If that costs much, they are set free again.
"""

import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from flexclear.flex.engine.products.resources.patterns import nearest_pattern
from flexclear.flex.engine.products.resources.rules import Orders, Rules, Step
from flexclear.flex.engine.solution.gaps import gap_to_relaxation
from flexclear.flex.engine.solution.optimum import Optimum

MOST_CHOSEN_STEPS = 1000
"""A book is small if its resources with a timing offer no more steps than this."""
_LAZY_SEARCHES = 2
"""After so many searches of a small book, all its resources get whole numbers."""
_LAST_SEARCH, _FURTHER_SEARCHES = 10, 4
"""From the first on, resources stay frozen. If so many more still break a rule, none is ordered."""
_DEAR_FREEZE = 0.02
"""Freezing may add this share to the cost."""
_NO_GAP = 1e-4


def with_gap_to(optimum: Optimum, relaxed: Optimum, asked_gap: float) -> Optimum:
    """Return the answer with the gap that the answer of a search with more freedom shows."""
    beyond = gap_to_relaxation(optimum.plan, relaxed.plan)
    converged = optimum.converged and relaxed.converged and beyond <= max(asked_gap, _NO_GAP)
    gap = min(max(optimum.gap, relaxed.gap + beyond), 1.0)
    return replace(optimum, gap=gap, converged=converged)


class Timing:
    def __init__(self, rules: Mapping[str, Rules], gap: float, deadline: float) -> None:
        """A `gap` of 0 asks for whole numbers in a book of any size."""
        self.rules, self._gap, self._deadline = rules, gap, deadline
        self._timed = {name for name, its_rules in rules.items() if its_rules.has_timing}
        steps = sum(len(rules[name].offered_mw) for name in self._timed)
        self._is_small = steps <= MOST_CHOSEN_STEPS or not gap
        self._searches = 0
        """Only the searches that this timing asks for count, and not those of another product."""
        self.chosen: set[str] = set()
        self._pinned: dict[str, set[Step]] = {}
        self.patterns = self._pinned
        """Each resource that is pinned or frozen may be ordered in these steps only."""
        self._dropped: Counter[int] = Counter()
        """By period, so many pins have left out a step that was wanted."""
        self._relaxed: Optimum | None = None
        """No orders that keep to the timing are better than this last answer without patterns."""
        self._before_freezing: Optimum | None = None

    def allows(self, resource: str, step: Step) -> bool:
        """Say whether a step may be offered in the next search."""
        is_in_pattern = resource not in self.patterns or step in self.patterns[resource]
        return is_in_pattern and self.is_within_reach(resource, step)

    def is_within_reach(self, resource: str, step: Step) -> bool:
        """Say whether the resource has energy for a step, and is left its notice time."""
        rules = self.rules[resource]
        return rules.left_mwh[step.direction] > 0 and step.period >= rules.first_period

    def revise(
        self,
        optimum: Optimum,
        ordered: Mapping[str, Orders],
        usable: Callable[[str], Collection[Step]],
    ) -> bool:
        """Say whether to search again. `usable` gives the steps that may fill a resource's runs."""
        if not self.patterns:
            self._relaxed = optimum
        broken = {
            name
            for name in self._timed & ordered.keys()
            if not self.rules[name].are_kept_by(ordered[name])
        }
        if not broken:
            return self._thaw(optimum)
        self._searches += 1
        if self._is_small and not self.patterns and not self._is_last and broken - self.chosen:
            self.chosen |= broken if self._searches <= _LAZY_SEARCHES else self._timed
        elif self._searches >= _LAST_SEARCH + _FURTHER_SEARCHES:
            self.chosen, self.patterns = set(), {name: set() for name in self._timed}
        else:
            self.chosen = set()
            has_dropped = [self._pin(name, ordered[name], usable(name)) for name in sorted(broken)]
            self.patterns, self._before_freezing = self._pinned, None
            # What a pin has dropped must be bought from others, which freezing would prevent.
            if self._is_last or not any(has_dropped):
                present = {name: set(ordered.get(name, ())) for name in self._timed}
                self.patterns, self._before_freezing = present | self._pinned, optimum
        return True

    def with_gap(self, optimum: Optimum) -> Optimum:
        """Count into the gap what the patterns may have cost."""
        if not self.patterns or (relaxed := self._relaxed) is None:
            return optimum
        return with_gap_to(optimum, relaxed, self._gap)

    @property
    def _is_last(self) -> bool:
        return self._searches >= _LAST_SEARCH or time.monotonic() > self._deadline

    def _pin(self, name: str, orders: Orders, usable: Collection[Step]) -> bool:
        """Pin a resource, and say whether that drops any of its orders.

        It prefers the periods that others have dropped, so that short runs take turns. One that has
        broken a rule within a pattern already, as orders too small for the solver may, is barred.
        """
        wanted = {step: mw * (1 + self._dropped[step.period]) for step, mw in orders.items()}
        is_barred = name in self.patterns
        pattern = set() if is_barred else nearest_pattern(self.rules[name], wanted, usable)
        self._pinned = self._pinned | {name: pattern}
        self._dropped.update(step.period for step in orders.keys() - pattern)
        return not pattern.issuperset(orders)

    def _thaw(self, optimum: Optimum) -> bool:
        """Set the frozen resources free, if the answer with them is much worse than the last."""
        before, self._before_freezing = self._before_freezing, None
        if before is None or self._is_last or len(self.patterns) == len(self._pinned):
            return False
        if gap_to_relaxation(optimum.plan, before.plan) <= _DEAR_FREEZE:
            return False
        self.patterns, self._searches = self._pinned, self._searches + 1
        return True
