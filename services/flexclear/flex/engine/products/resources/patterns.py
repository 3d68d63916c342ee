"""Rounding what a linear program wants of a resource to a pattern that keeps to its timing.

A *pattern* is the set of steps in which a resource may be ordered.
"""

from collections.abc import Collection, Iterator

from flexclear.flex.engine.products.resources.rules import Orders, Rules, Step


def nearest_pattern(rules: Rules, wanted: Orders, usable: Collection[Step]) -> set[Step]:
    """Take the wanted steps, the weightiest first, each with the fewest `usable` ones as filling.

    A step that no filling makes room for is left out.
    """
    steps = {step.period: step for step in sorted(wanted, key=lambda step: (wanted[step], step))}
    if rules.allow(steps):
        return set(steps.values())
    fillers = {step.period for step in usable} | steps.keys()
    periods: set[int] = set()
    for period in sorted(steps, key=lambda period: (-wanted[steps[period]], period)):
        if period in periods:
            continue
        running = periods | rules.backgrounds[0]
        additions = [
            added
            for stretch in _stretches(rules, period, running)
            if (added := {period, *stretch} - (running - {period})) <= fillers
        ]
        additions.sort(key=lambda added: (len(added - steps.keys()), -len(added)))
        periods |= next((added for added in additions if rules.allow(periods | added)), set())

    def filling(period: int) -> Step:
        """Go the way of the nearest wanted step, if the resource offers that."""
        way = steps[min(steps, key=lambda other: (abs(other - period), other))].direction
        same_way = Step(period, way)
        return same_way if same_way in usable else Step(period, "down" if way == "up" else "up")

    return {steps.get(period) or filling(period) for period in periods}


def _stretches(rules: Rules, period: int, running: Collection[int]) -> Iterator[range]:
    """Yield the period's shortest runs, alone and joined to the run before and after it."""
    before = max((other for other in running if other < period), default=period)
    after = min((other for other in running if other > period), default=period)
    length = max(rules.shortest, 1)
    yield range(period, period + 1)
    yield from (range(before, period + 1), range(period, after + 1), range(before, after + 1))
    for first in range(period, period - length, -1) if length > 1 else ():
        yield range(first, first + length)
        yield from (range(before, first + length), range(first, after + 1))
