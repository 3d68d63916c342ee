"""The limits of resources, as they bear on the batteries that name them.

A battery runs in each period in which it moves, whichever way. Arrays are by part, as in `fleet`.
"""

import math
from collections import defaultdict

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.products.batteries.fleet import UNDOING, WAYS, Fleet
from flexclear.flex.engine.products.resources.allowance import usable_held_options
from flexclear.flex.engine.products.resources.rules import Rules, Step, rules_of
from flexclear.flex.engine.products.resources.timing import Timing


class FleetLimits:
    def __init__(self, case: FlexCase, fleet: Fleet, deadline: float) -> None:
        self._fleet = fleet
        power_mw = np.zeros((len(fleet.batteries), len(WAYS), fleet.period_count))
        for number, battery in enumerate(fleet.batteries):
            window = battery.periods(fleet.period_count)
            power_mw[number, :, window.start - 1 : window.stop - 1] = fleet.power_mw[number]
        rules = rules_of(case, self.by_resource(power_mw), usable_held_options(case))
        with_blocks = {block.resource for block in case.blocks}
        shared = {name for name in with_blocks & rules.keys() if name and _ties_bids(rules[name])}
        self.is_shared: Flags = np.array([bid.resource in shared for bid in fleet.batteries])
        """Whether blocks have the battery's resource, whose limits the two could break together."""
        own_rules = {name: its_rules for name, its_rules in rules.items() if name not in shared}
        self.timing = Timing(own_rules, case.options.gap, deadline)
        timed = {name for name, its_rules in own_rules.items() if its_rules.has_timing}
        self.has_timing: Flags = np.array([bid.resource in timed for bid in fleet.batteries])
        free = {None} | {
            name
            for name, its_rules in rules.items()
            if not _ties_bids(its_rules) and its_rules.first_period <= case.first_period
        }
        self.is_free: Flags = np.array([bid.resource in free for bid in fleet.batteries])
        """Whether no limit of a resource bears on the battery."""

    def allowed_parts(self, with_patterns: bool = True) -> Flags:
        """A battery with a timing undoes no earlier move, since that could break up a run."""
        fleet, timing = self._fleet, self.timing
        allows = timing.allows if with_patterns else timing.is_within_reach
        is_allowed = np.ones(fleet.most_mw.shape, bool)
        for number, battery in enumerate(fleet.batteries):
            if (name := battery.resource) and name in timing.rules:
                periods = range(1, fleet.period_count + 1)
                by_way = [[allows(name, Step(period, way)) for period in periods] for way in WAYS]
                is_allowed[number] = np.array(by_way)[:, None]
        goes_against = (fleet.most_mw[:, :, UNDOING] > 0) & self.has_timing[:, None, None]
        return is_allowed & ~goes_against[:, :, None] & ~self.is_shared[:, None, None, None]

    def by_resource(self, mw_by_way: Floats) -> dict[str, dict[Step, float]]:
        """Add up these MW for each resource that a battery names."""
        orders: dict[str, dict[Step, float]] = defaultdict(dict)
        for battery, mw in zip(self._fleet.batteries, mw_by_way, strict=True):
            if name := battery.resource:
                for way, place in np.argwhere(mw > DUST_MW).tolist():
                    step = Step(place + 1, WAYS[way])
                    orders[name][step] = orders[name].get(step, 0.0) + float(mw[way, place])
        return dict(orders)


def _ties_bids(rules: Rules) -> bool:
    """Say whether an order for one bid of the resource can limit those for another."""
    return rules.has_timing or min(rules.left_mwh.values()) < math.inf
