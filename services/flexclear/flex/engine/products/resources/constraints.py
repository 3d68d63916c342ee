"""The limits of resources as constraints on the offers that name them.

They carry the names that docs/assets.md uses. A resource's *level* is the largest share of what it
offers that is ordered in any period.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.algebra import Linear
from flexclear.core.optimisation.formulation import Formulation
from flexclear.core.time import Horizon
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.network.network import SIGN
from flexclear.flex.engine.products.resources.rules import Rules, Step, runs_of
from flexclear.flex.engine.products.resources.timing import Timing

_WAYS = {direction: place for place, direction in enumerate(SIGN)}
MOST_NODES = 500
"""A MILP over the periods of a day has so many near ties that its proof may never end. Its answer
hardly improves after so many nodes, and without a bound one bid could use up the time limit."""


class EnergyLimits:
    """Each offer has a resource and a step. An offer whose resource is None has no limits."""

    def __init__(
        self,
        rules: Mapping[str, Rules],
        resources: Sequence[str | None],
        steps: Sequence[Step],
        horizon: Horizon,
    ) -> None:
        ways = [(name, step.direction) for name, step in zip(resources, steps, strict=True)]
        places = {way: place for place, way in enumerate(dict.fromkeys(ways))}
        self._place_of = np.array([places[way] for way in ways], np.intp)
        left_mwh = [rules[name].left_mwh[way] if name else np.inf for name, way in places]
        self._left_mw = np.array(left_mwh) / horizon.period_hours

    def formulate(self, model: Formulation, activation: Linear) -> None:
        """A resource's energy in one direction <= what is left of its energy for the day."""
        mw = activation.grouped(0, self._place_of, len(self._left_mw))
        model.require("daily_energy", mw <= self._left_mw, where=np.isfinite(self._left_mw))

    def share_of_wanted(self, wanted_mw: Floats) -> Floats:
        """Return by offer the share of all that is wanted of its resource that the energy gives."""
        in_all = np.bincount(self._place_of, wanted_mw, len(self._left_mw))
        share = np.minimum(self._left_mw / np.maximum(in_all, DUST_MW), 1.0)
        return np.asarray(share[self._place_of])


class RunLimits:
    """The timing of the resources that are chosen by a MILP, or else of those with a pattern.

    Its arrays are by resource, direction and period.
    """

    def __init__(
        self,
        timing: Timing,
        resources: Sequence[str | None],
        steps: Sequence[Step],
        horizon: Horizon,
    ) -> None:
        names = sorted((timing.chosen or timing.patterns.keys()) & {*resources})
        self._rules, self._is_chosen = [timing.rules[name] for name in names], bool(timing.chosen)
        known = {1, horizon.period_count}.union(*(rules.backgrounds[0] for rules in self._rules))
        self._periods = range(min(known), max(known) + 1)
        """These reach into the days around, if a resource runs there."""
        self._shape = len(names), len(_WAYS), len(self._periods)
        place_of: dict[str | None, int] = {name: place for place, name in enumerate(names)}
        self._offers = [offer for offer, name in enumerate(resources) if name in place_of]
        """The offers of these resources. Each has its flat place in the arrays in `_cells`."""
        cells = [self._cell(place_of[resources[offer]], steps[offer]) for offer in self._offers]
        self._cells, self._steps = np.array(cells, np.intp), steps
        self.is_whole: Flags = np.zeros(len(steps), bool)
        self.is_whole[self._offers] = self._is_chosen
        self._offered_mw = np.zeros(self._shape)
        for place, rules in enumerate(self._rules):
            for step, mw in rules.offered_mw.items():
                self._offered_mw.flat[self._cell(place, step)] = mw
        shares = np.array([rules.least_share for rules in self._rules])
        self._least_mw = shares[:, None, None] * self._offered_mw
        self._supports = self._supporting(timing.patterns.get(name, ()) for name in names)

    def formulate(self, model: Formulation, activation: Linear, is_milp: bool) -> None:
        """In each step, MW <= offered * level. In one that supports a run, MW >= least * level."""
        if not self._rules or (self._is_chosen and not is_milp):
            return
        flat = activation[self._offers].grouped(0, self._cells, self._offered_mw.size)
        mw = flat[np.arange(self._offered_mw.size).reshape(self._shape)]
        is_open = mw.at(model.upper) > 0
        level = model.variables("level", upper=np.ones((len(self._rules), 1, 1)))
        model.require("run_level", mw <= self._offered_mw * level, where=is_open)
        if not self._is_chosen:
            model.require("real_run", mw >= self._least_mw * level, where=self._supports)
            return
        ordered = model.variables("ordered", upper=is_open, whole=True)
        model.require("only_if_ordered", mw <= self._offered_mw * ordered)
        model.require("one_direction", ordered.sum(1) <= 1, where=is_open.all(axis=1))
        for background in range(max(len(rules.backgrounds) for rules in self._rules)):
            self._require_timing(model, mw, level, ordered, background)

    def bounds_once_chosen(
        self, least_mw: Floats, most_mw: Floats, activation_mw: Floats
    ) -> tuple[Floats, Floats]:
        """Narrow the offers' bounds to the steps that a MILP has ordered, and to its level."""
        if not self._is_chosen or not self._rules:
            return least_mw, most_mw
        offers, cells = self._offers, self._cells
        mw = np.bincount(cells, activation_mw[offers], self._offered_mw.size).reshape(self._shape)
        is_ordered = mw > DUST_MW * (1 + self._offered_mw)
        ordered: list[set[Step]] = [set() for _ in self._rules]
        for offer, cell in zip(offers, cells, strict=True):
            if is_ordered.flat[cell]:
                ordered[cell // mw[0].size].add(self._steps[offer])
        level = (mw / np.maximum(self._offered_mw, DUST_MW)).max(axis=(1, 2), keepdims=True)
        needed_mw = self._supporting(ordered) * self._least_mw * level
        kept = np.minimum(needed_mw / np.maximum(mw, DUST_MW), 1.0).ravel()[cells]
        least, most = least_mw.copy(), most_mw.copy()
        least[offers] = np.maximum(least[offers], kept * activation_mw[offers])
        most[offers] *= is_ordered.ravel()[cells]
        return least, most

    def _require_timing(
        self, model: Formulation, mw: Linear, level: Linear, ordered: Linear, background: int
    ) -> None:
        """Write the timing on top of one background. A resource that has fewer repeats its last."""
        backgrounds = [rules.backgrounds[: background + 1][-1] for rules in self._rules]
        periods = self._periods
        anyway = np.array([[period in running for period in periods] for running in backgrounds])
        on = ordered.sum(1) * ~anyway + anyway
        shortest, longest, rest, most_runs = np.array(
            [(rules.shortest, rules.longest, rules.rest, rules.most_runs) for rules in self._rules]
        ).T[..., None]
        require_shortest_run(model, on, anyway, shortest)
        require_longest_run(model, on, anyway, longest)
        require_rest(model, on, anyway, rest)
        require_runs_a_day(model, on, backgrounds, most_runs[:, 0])
        idle_neighbours = (2 - on.lagged() - _later(on, 1)) * (shortest <= 1)
        released = 1 - ordered + idle_neighbours[:, None]
        applies = (self._least_mw > 0) & ~anyway[:, None]
        model.require("real_run", mw >= self._least_mw * (level - released), where=applies)

    def _supporting(self, steps_by_resource: Iterable[Collection[Step]]) -> Flags:
        supports = np.zeros(self._shape, bool)
        for place, steps in enumerate(steps_by_resource):
            for step in self._rules[place].supporting(steps):
                supports.flat[self._cell(place, step)] = True
        return supports

    def _cell(self, place: int, step: Step) -> int:
        row = place * len(_WAYS) + _WAYS[step.direction]
        return row * len(self._periods) + self._periods.index(step.period)


def require_shortest_run(model: Formulation, on: Linear, anyway: Flags, shortest: Floats) -> None:
    """A run that starts in a period is still on in each later one of its shortest length.

    For a run that starts anyway, this holds only if new orders make it longer.
    """
    resource_count, period_count = anyway.shape
    places = np.where(anyway, period_count, np.arange(period_count))
    next_free = np.minimum.accumulate(places[:, ::-1], axis=1)[:, ::-1]
    has_free = next_free < period_count
    starts = on[np.arange(resource_count)[:, None], next_free * has_free] - on.lagged()
    for lead in range(1, min(int(shortest.max()), period_count + 1)):
        applies = (lead < shortest) & has_free
        model.require("shortest_run", starts <= _later(on, lead), where=applies)


def require_longest_run(model: Formulation, on: Linear, anyway: Flags, longest: Floats) -> None:
    """Of any longest + 1 periods in a row, at most `longest` are on, unless all are anyway."""
    is_limited = longest < anyway.shape[1]
    most = np.where(is_limited, longest, 0).astype(np.intp)
    window = on.latest(most[:, 0] + 1)
    model.require("longest_run", window <= most, where=is_limited & (window.constant <= most))


def require_rest(model: Formulation, on: Linear, anyway: Flags, rest: Floats) -> None:
    """If a run stops after a period, none of the next `rest` is on, unless both are anyway."""
    following = _later(on, 1)
    restarts_anyway = following.constant > 0
    for lead in range(2, min(int(rest.max()) + 1, anyway.shape[1])):
        later = _later(on, lead)
        restarts_anyway |= later.constant > 0
        is_exempt = anyway & restarts_anyway
        model.require("rest", on - following + later <= 1, where=(lead <= rest) & ~is_exempt)


def require_runs_a_day(
    model: Formulation, on: Linear, backgrounds: Sequence[frozenset[int]], most_runs: Floats
) -> None:
    """The starts of a day <= its most runs, or the runs that there are anyway if those are more."""
    is_limited = np.isfinite(most_runs)
    starts = model.variables("starts", upper=np.broadcast_to(is_limited[:, None], on.shape))
    model.require("start", starts >= on - on.lagged(), where=is_limited[:, None])
    most = np.maximum(most_runs, [len([*runs_of(running)]) for running in backgrounds])
    model.require("runs_a_day", starts.sum(1) <= most, where=is_limited)


def _later(on: Linear, lead: int) -> Linear:
    """Return in each period the entry so many periods later, which is zero after the day's end."""
    return on.lagged(first=-lead)
