"""A resource's limits in the periods of one day, and whether some orders keep to them.

A *run* is an unbroken row of periods in which the resource is ordered to move, or moves anyway for
an earlier call. Only what new orders add can break a rule, so ordering nothing never does.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from flexclear.contracts.flex.clearing import Block, Direction, LimitedResource
from flexclear.core.errors import InputError, quote
from flexclear.flex.engine.case import FlexCase

LEAST_MW = 1e-6
"""No bid is smaller, so less energy than this gives in a period is none."""
_ROUNDING_MW = 3e-7
"""The solver's tolerance and the rounding of awards may shift an order by so much."""


class Step(NamedTuple):
    """A resource may be ordered to move in this period and direction."""

    period: int
    direction: Direction


Orders = Mapping[Step, float]
"""The MW of one resource in each step."""


@dataclass(frozen=True)
class Rules:
    """All durations are in periods."""

    offered_mw: Orders
    first_period: int
    left_mwh: Mapping[Direction, float]
    """Earlier sales and the options that are held leave so much of the day's energy."""
    shortest: int
    longest: float
    rest: int
    most_runs: float
    """This includes the runs that reach into the day before or after, and count there."""
    least_share: float
    backgrounds: Sequence[frozenset[int]]
    """The periods in which it runs anyway: without the options that are held, and with them."""

    @property
    def has_timing(self) -> bool:
        """Whether any choice of periods could break a rule."""
        return self.shortest > 1 or self.rest > 1 or min(self.longest, self.most_runs) < math.inf

    def may_run_out(self, hours: float) -> bool:
        """Say whether the resource offers more energy than it has left."""
        return any(
            hours * sum(mw for step, mw in self.offered_mw.items() if step.direction == way) > left
            for way, left in self.left_mwh.items()
            if left < math.inf
        )

    def are_kept_by(self, orders: Orders) -> bool:
        """Say whether the orders go one way at a time, keep to the timing, and make real runs."""
        periods = {step.period for step in orders}
        if len(periods) < len(orders) or not self.allow(periods):
            return False
        least = self.least_share * self.level(orders, doubt_mw=_ROUNDING_MW)
        return all(
            orders[step] + _ROUNDING_MW >= least * self.offered_mw[step]
            for step in self.supporting(orders)
        )

    def allow(self, periods: Collection[int]) -> bool:
        """Say whether the resource may be ordered in just these periods."""
        return all(self.allow_beside(periods, anyway) for anyway in self.backgrounds)

    def allow_beside(self, periods: Collection[int], anyway: frozenset[int]) -> bool:
        """Say whether it may be ordered in these periods, if it runs in those others anyway."""
        runs = list(runs_of(anyway.union(periods)))
        return (
            all(self.shortest <= len(run) <= self.longest or anyway.issuperset(run) for run in runs)
            and all(
                later.start - run.stop >= self.rest or {run[-1], later.start} <= anyway
                for run, later in pairwise(runs)
            )
            and (len(runs) <= self.most_runs or len(runs) <= len([*runs_of(anyway)]))
        )

    def level(self, orders: Orders, doubt_mw: float = 0.0) -> float:
        """Return the largest share of what it offers that is ordered in any step."""
        shares = ((mw - doubt_mw) / self.offered_mw[step] for step, mw in orders.items())
        return max(shares, default=0.0)

    def supporting(self, steps: Collection[Step]) -> set[Step]:
        """Return those of the ordered steps that hold a run together, and so may be no sliver.

        They are the ones inside a run. If a run has a least length, its ends are among them.
        """
        periods, found = {step.period for step in steps}, set[Step]()
        for anyway in self.backgrounds if self.least_share else ():
            running = anyway | periods
            found.update(
                step
                for step in steps
                if step.period not in anyway
                and (self.shortest > 1 or {step.period - 1, step.period + 1} <= running)
            )
        return found


def runs_of(periods: Iterable[int]) -> Iterator[range]:
    running = set(periods)
    firsts = sorted(period for period in running if period - 1 not in running)
    lasts = sorted(period for period in running if period + 1 not in running)
    return (range(first, last + 1) for first, last in zip(firsts, lasts, strict=True))


def by_resource(blocks: Iterable[tuple[Block, float]]) -> dict[str, dict[Step, float]]:
    """Add up these MW of each block by its resource, if it names one."""
    orders: dict[str, dict[Step, float]] = defaultdict(dict)
    for block, mw in blocks:
        if block.resource:
            steps, step = orders[block.resource], Step(block.period, block.direction)
            steps[step] = steps.get(step, 0.0) + mw
    return dict(orders)


def in_full(blocks: Iterable[Block]) -> dict[str, dict[Step, float]]:
    return by_resource((block, block.quantity_mw) for block in blocks)


def rules_of(
    case: FlexCase, offered: Mapping[str, Orders], held: Iterable[Block]
) -> dict[str, Rules]:
    """Return the rules of each resource that offers anything. The `held` options may be used."""
    listed, earlier = {resource.id: resource for resource in case.resources}, defaultdict(set)
    if unknown := offered.keys() - listed.keys():
        raise InputError(f"the case has no resource {quote(min(unknown))}")
    for run in case.earlier_runs:
        earlier[run.resource].add(run.period)
    held_mw = in_full(held)
    return {
        name: _in_periods(case, listed[name], mw, frozenset(earlier[name]), held_mw.get(name, {}))
        for name, mw in offered.items()
    }


def _in_periods(
    case: FlexCase,
    resource: LimitedResource,
    offered_mw: Orders,
    earlier: frozenset[int],
    held_mw: Orders,
) -> Rules:
    """Round the minutes to the safe side: a shortest run and a rest up, and a longest run down."""
    minutes, daily_mwh = case.horizon.period_minutes, resource.daily_energy_mwh
    used_mwh: dict[Direction, float] = {"up": resource.used_up_mwh, "down": resource.used_down_mwh}
    for step, mw in held_mw.items():
        used_mwh[step.direction] += mw * case.horizon.period_hours
    shortest = math.ceil(resource.min_run_minutes / minutes)
    rest = math.ceil(resource.rest_minutes / minutes)
    gains_by_filling = shortest > 1 or rest > 1 or resource.max_runs is not None
    of_other_days = earlier.difference(range(1, case.horizon.period_count + 1))
    with_held = earlier.union(step.period for step in held_mw)
    return Rules(
        offered_mw=offered_mw,
        first_period=max(resource.first_period, case.first_period),
        left_mwh={
            way: math.inf if daily_mwh is None else max(daily_mwh - used, 0.0)
            for way, used in used_mwh.items()
        },
        shortest=shortest,
        longest=resource.max_run_minutes // minutes if resource.max_run_minutes else math.inf,
        rest=rest,
        most_runs=(resource.max_runs or math.inf) + len([*runs_of(of_other_days)]),
        least_share=resource.min_run_share if gains_by_filling else 0.0,
        backgrounds=[earlier] if with_held == earlier else [earlier, with_held],
    )
