"""From the periods that break a limit to its need: the direction, the best bus and the MW."""

from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Direction
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.grid.years.periods import Timeline
from flexclear.flex.engine.needs.flows import YearFlows
from flexclear.flex.engine.needs.limits import TOLERANCE, YearLimits
from flexclear.flex.engine.needs.screening import Breaches
from flexclear.flex.engine.needs.sizing import Relief
from flexclear.flex.engine.needs.windows import Span, spans_of

WORST_DAYS = 3
_NO_EFFECT = 1e-6
"""A node whose MW moves the limit by fewer points cannot help."""
_CLEARLY_BETTER = 1.001
"""A limit's own bus is the best one, unless another does more by this factor."""
_CAUTIOUS_SHARE = 0.5
"""A second attempt starts with this share of the MW that the tangent asks for."""
_NEAR_THE_PEAK, _MOST_NEAR_THE_PEAK = 0.99, 8
"""So many periods that are within this share of a window's peak are sized exactly."""


@dataclass(frozen=True)
class Window:
    span: Span
    members: Integers
    worst: Integers
    """Both hold positions in the need's periods."""


@dataclass(frozen=True)
class Need:
    """This is the need of one limit in one direction."""

    limit: int
    direction: Direction
    node: int
    effectiveness: Floats
    """This is by node, as a share of that of `node`."""
    periods: Integers
    excess: Floats
    mw: Floats
    """This is zero where no power at the node removes the violation."""
    windows: list[Window]


@dataclass(frozen=True)
class _Aim:
    relief: Relief
    effect: Floats
    """A MW at each node takes so many points off the excess, in the worst period."""
    mw_per_point: float

    @property
    def node(self) -> int:
        return int(self.relief.nodes[self.relief.chosen])


class NeedFinder:
    def __init__(self, flows: YearFlows, limits: YearLimits, timeline: Timeline) -> None:
        self._flows, self._limits, self._timeline = flows, limits, timeline

    def needs(self, broken: Breaches) -> list[Need]:
        """Return one need, or two for a branch that is overloaded both ways."""
        periods, excess = broken.periods, broken.excess
        is_voltage = self._limits.name(broken.limit).kind != "overload"
        aim, mw = self._aim(broken, int(excess.argmax())), np.full(len(periods), np.nan)
        is_reversed, others = np.zeros(len(periods), bool), []
        if aim.mw_per_point:
            sized = aim.relief.size(periods, excess, excess * aim.mw_per_point, False, is_voltage)
            mw, wrong = sized.mw, np.flatnonzero(sized.is_wrong_way & np.isnan(sized.mw))
            if len(wrong) and not is_voltage:
                back = self._aim(broken, int(wrong[excess[wrong].argmax()]), -aim.relief.sign)
                guess = excess[wrong] * (back.mw_per_point or aim.mw_per_point)
                mw[wrong] = back.relief.size(periods[wrong], excess[wrong], guess, False).mw
                is_reversed[wrong] = ~np.isnan(mw[wrong])
                others = [self._need(broken, back, mw, is_reversed)] if is_reversed.any() else []
            if not is_voltage:  # A first step may have gone past the least loading, or moved a tap.
                left, is_patient = np.isnan(mw), self._flows.circuit.has_controls
                guess = _CAUTIOUS_SHARE * excess[left] / aim.effect[aim.node]
                mw[left] = aim.relief.size(periods[left], excess[left], guess, False, is_patient).mw
        first = [] if is_reversed.all() else [self._need(broken, aim, mw, ~is_reversed)]
        return first + others

    def _aim(self, broken: Breaches, worst: int, sign: int = 0) -> _Aim:
        """Choose the direction, unless it is given, and the best node for the worst period.

        The limit's own node competes with the most effective one that could carry the power.
        """
        flows, limits, limit = self._flows, self._limits, broken.limit
        period, excess = int(broken.periods[worst]), float(broken.excess[worst])
        gradient, is_bus = np.zeros(flows.circuit.node_count), flows.circuit.is_bus
        if point := flows.point(period):
            gradient = limits.gradient(limit, point) * limits.season_scale(limit, period) * is_bus
        ends = limits.own_nodes(limit)
        own = int(ends[(np.abs(gradient) + is_bus)[ends].argmax()])
        if abs(gradient[own]) < _NO_EFFECT < np.abs(gradient).max():
            own = int(np.abs(gradient).argmax())
        has_effect = abs(gradient[own]) >= _NO_EFFECT
        is_up = gradient[own] < 0 if has_effect else limits.name(limit).kind != "overvoltage"
        sign = sign or (1 if is_up else -1)
        effect, nodes = -sign * gradient, np.array([own])
        if effect[own] < _NO_EFFECT:
            relief = Relief(
                flows, limits, limit, sign, nodes, flows.with_places(nodes), effect[nodes]
            )
            return _Aim(relief, effect, 0.0)
        can_carry = flows.capacity_mva >= excess / effect[own]
        rival = int((effect * can_carry).argmax())
        if can_carry[rival] and effect[rival] > _CLEARLY_BETTER * effect[own]:
            nodes = np.array([own, rival])
        relief = Relief(flows, limits, limit, sign, nodes, flows.with_places(nodes), effect[nodes])
        places, guess = np.arange(len(nodes)), excess / effect[nodes]
        same = np.full(len(nodes), period), np.full(len(nodes), excess)
        mw = relief.size(*same, guess, is_exact=False, is_patient=True, places=places).mw
        needs_less = len(nodes) > 1 and _CLEARLY_BETTER * mw[1] < np.nan_to_num(mw[0], nan=np.inf)
        best = int(needs_less and not self._does_harm(relief, period, mw[1]))
        return _Aim(relief.at(best), effect, float(np.nan_to_num(mw, nan=guess)[best] / excess))

    def _does_harm(self, relief: Relief, period: int, mw: float) -> bool:
        """Say whether so much at the second node breaks a limit that held without it."""
        periods = np.full(2, period)
        solved = relief.solve(self._flows.values(periods), np.array([0, mw]), np.ones(2, np.intp))
        return not solved.converged.all() or any(
            ((excess[:, 0] <= TOLERANCE) & (excess[:, 1] > TOLERANCE)).any()
            for _, excess in self._limits.near_or_broken(solved, periods)
        )

    def _need(self, broken: Breaches, aim: _Aim, sized_mw: Floats, is_chosen: Flags) -> Need:
        """Find the windows, and size the periods that set their peaks once more, exactly."""
        periods, excess = broken.periods[is_chosen], broken.excess[is_chosen]
        mw, days = np.nan_to_num(sized_mw[is_chosen]), self._timeline.days[periods]
        spans = spans_of(self._timeline, periods)
        is_settled = False
        while not is_settled:  # A period that proves to have no answer leaves the peak to another.
            tops = [_top(members, mw, excess, days) for _, members in spans]
            exact = np.sort(np.concatenate(tops))
            exact = exact[mw[exact] > 0]
            sized = aim.relief.size(periods[exact], excess[exact], mw[exact], True, is_patient=True)
            mw[exact] = np.nan_to_num(sized.mw)
            is_settled = bool(mw[exact].all())
        windows = []
        for (span, members), top in zip(spans, tops, strict=True):
            mw[members] = mw[members].clip(max=mw[top].max())
            windows.append(Window(span, members, _of_worst_days(_ranked(top, mw, excess), days)))
        best = aim.effect[aim.node]
        effectiveness = (aim.effect / best).clip(0, 1) if best >= _NO_EFFECT else 0 * aim.effect
        direction: Direction = "up" if aim.relief.sign > 0 else "down"
        return Need(broken.limit, direction, aim.node, effectiveness, periods, excess, mw, windows)


def _top(members: Integers, mw: Floats, excess: Floats, days: Integers) -> Integers:
    """Return the peaks of a window's worst days, and whatever else may turn out to be its peak."""
    ranked = _ranked(members, mw, excess)
    highest = ranked[:_MOST_NEAR_THE_PEAK]
    near = highest[mw[highest] >= _NEAR_THE_PEAK * mw[ranked[0]]]
    return np.union1d(near, _of_worst_days(ranked, days))


def _ranked(members: Integers, mw: Floats, excess: Floats) -> Integers:
    return np.asarray(members[np.lexsort((-excess[members], -mw[members]))])


def _of_worst_days(ranked: Integers, days: Integers) -> Integers:
    firsts = np.unique(days[ranked], return_index=True)[1]
    return np.asarray(ranked[np.sort(firsts)[:WORST_DAYS]])
