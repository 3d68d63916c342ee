"""The choice of blocks: what a period is worth with other blocks, by the coupling's rules."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.orderbook.checks.single_changes import (
    ChangeTrial,
    Crossed,
    Effort,
    allowed_gain,
)
from flexclear.coupling.engine.verifier.answer import TOLERANCE_MW, Answer
from flexclear.coupling.engine.verifier.supply import Supply
from flexclear.coupling.engine.verifier.transport import (
    Borders,
    Residual,
    lower_downstream,
    raise_upstream,
    send,
)

_PROBES = (1.0, 0.125)
"""A price is bounded by the worth of further MW: these shares of what a change moves."""


def change_trial(answer: Answer, supply: Supply, borders: Borders) -> ChangeTrial:
    terms, case = answer.terms, answer.case
    # The gap is a share of the welfare that the search sees, in which a spilled MW costs nothing.
    welfare = answer.result.welfare / terms.hours
    if not case.scenarios:
        welfare += case.spill_per_mwh * terms.renewables_mw.sum()
    allowance = allowed_gain(answer.result.solver.gap, welfare)
    effort = Effort()
    # With scenarios a change comes on top of all published flows. Without, the links start empty.
    stages = [answer.flows, *answer.scenario_flows]
    room_mw = borders.room_mw(stages) if case.scenarios else borders.capacity_mw
    market_of = cache(lambda period: _Period(supply, borders, period, room_mw[:, period], effort))
    market = (_WithFixedRecourse if case.scenarios else _Certain)(answer, supply, market_of)
    best_prices = (
        np.nan_to_num(answer.prices, nan=terms.cap),
        np.nan_to_num(answer.prices, nan=terms.floor),
    )
    return ChangeTrial(
        terms.blocks, answer.accepted, answer.prices, best_prices, allowance, market.cross, effort
    )


@dataclass(frozen=True)
class _Coupled:
    cost: float
    """The cost is per hour."""
    fills: Floats
    graph: Residual


class _Period:
    def __init__(
        self, supply: Supply, borders: Borders, period: int, room_mw: Floats, effort: Effort
    ) -> None:
        self._effort = effort
        is_now = supply.period == period
        self.order, self.zone = supply.order.only(is_now), supply.zone[is_now]
        self.noise_mw = 1e-10 + 1e-14 * supply.deepest_mw[period]
        self._borders, self._room_mw = borders, room_mw.clip(max=supply.deepest_mw[period])

    def couple(self, needed_mw: Floats) -> _Coupled | None:
        """Supply each zone's need for the least cost, by market splitting, if that can be done."""
        if self._effort.is_spent:
            return None
        self._effort.add(len(self.zone), zones=len(needed_mw))
        needed_mw, graph = needed_mw.copy(), self._borders.residual(self._room_mw)
        fills, areas = np.zeros(len(self.zone)), [set(graph)]
        for area in areas:
            zones = sorted(area)
            is_inside = np.isin(self.zone, zones)
            order, total_mw = self.order.only(is_inside), needed_mw[zones].sum()
            if not -self.noise_mw <= total_mw <= order.total_mw + self.noise_mw:
                return None
            fills[is_inside] = order.fills_for(total_mw)
            surplus = np.bincount(self.zone, fills, len(needed_mw)) - needed_mw
            used = {zone: dict(graph[zone]) for zone in zones}
            cheap = send(used, surplus.tolist(), area, self.noise_mw)
            if not cheap or cheap == area:
                graph.update(used)
                continue
            for start, end in [
                (cheap_zone, neighbour)
                for cheap_zone in cheap
                for neighbour in graph[cheap_zone]
                if neighbour in area - cheap
            ]:
                mw, graph[start][end] = graph[start][end], 0.0
                graph[end][start] += mw
                needed_mw[start] += mw
                needed_mw[end] -= mw
            areas += [cheap, area - cheap]
        return _Coupled(self.order.cost_of(fills), fills, graph)

    def open_borders(self, coupled: _Coupled) -> tuple[Integers, Integers]:
        pairs = [
            (start, end)
            for start, neighbours in coupled.graph.items()
            for end, room_mw in neighbours.items()
            if room_mw > self.noise_mw
        ]
        starts, ends = np.array(pairs, np.intp).reshape(-1, 2).T
        return starts, ends


class _Certain:
    """Without scenarios a period is coupled anew, and its prices may be any that clear it."""

    def __init__(self, answer: Answer, supply: Supply, market_of: Callable[[int], _Period]) -> None:
        self._answer, self._bid_mw, self._market = answer, supply.bid_mw, market_of

    def cross(self, period: int, sold_mw: Floats, bought_mw: Floats) -> Crossed | None:
        terms, market = self._answer.terms, self._market(period)
        if (coupled := market.couple(self._bid_mw[:, period] + bought_mw - sold_mw)) is None:
            return None
        lowest, highest = np.full(terms.zones, terms.floor), np.full(terms.zones, terms.cap)
        least, most = market.order.price_limits(coupled.fills)
        np.maximum.at(lowest, market.zone, least)
        np.minimum.at(highest, market.zone, most)
        ends = market.open_borders(coupled)
        lowest, highest = raise_upstream(lowest, *ends), lower_downstream(highest, *ends)
        if (lowest > highest + 1e-9).any():
            return None
        published = np.nan_to_num(self._answer.prices[:, period])
        nearest = raise_upstream(published.clip(lowest, highest), *ends)
        return Crossed(-coupled.cost, lowest, highest, nearest)


class _WithFixedRecourse:
    """With scenarios a change must leave them as they are, and fit the links in all of them.

    That gives a least welfare, and the published prices give a most. Welfare is concave in the MW
    injected, so the two bound its slope, which is the price that the full model would find.
    """

    def __init__(self, answer: Answer, supply: Supply, market_of: Callable[[int], _Period]) -> None:
        self._answer, self._market = answer, market_of
        self._sold_mw, self._bought_mw = answer.terms.blocks.volumes(answer.accepted)
        self._supplied_mw = answer.terms.by_cell((supply.zone, supply.period), supply.published_mw)
        self._published_cost = cache(lambda period: self._cost(period, 0.0))

    def cross(self, period: int, sold_mw: Floats, bought_mw: Floats) -> Crossed | None:
        terms, prices = self._answer.terms, self._answer.prices[:, period]
        moved_mw = sold_mw - self._sold_mw[:, period] - bought_mw + self._bought_mw[:, period]
        before, cost = self._published_cost(period), self._cost(period, moved_mw)
        is_moved, size_mw = moved_mw != 0, float(abs(moved_mw).sum())
        # A price at the floor or the cap may have been cut off there, and then bounds nothing.
        is_inside = (terms.floor < prices) & (prices < terms.cap)
        if not (np.isfinite([before, cost]).all() and is_inside[is_moved].all()):
            return None
        noise = TOLERANCE_MW * (terms.cap - terms.floor) + 1e-11 * abs(before)
        noise += 2 * self._answer.tolerance_per_mwh * size_mw
        least_cost = before - prices[is_moved] @ moved_mw[is_moved] - noise
        lowest, highest = np.full(terms.zones, terms.floor), np.full(terms.zones, terms.cap)
        for side, block_mw, bounds in ((1, sold_mw, lowest), (-1, bought_mw, highest)):
            for zone in np.flatnonzero(block_mw * size_mw):
                for probe_mw in size_mw * np.array(_PROBES):
                    further_mw = side * probe_mw * (np.arange(terms.zones) == zone)
                    worth = (least_cost - self._cost(period, moved_mw + further_mw)) / probe_mw
                    bounds[zone] = side * max(side * bounds[zone], worth)
        return Crossed(-cost, lowest.clip(max=terms.cap), highest.clip(min=terms.floor), None)

    def _cost(self, period: int, injected_mw: Floats | float) -> float:
        """Return the least cost of a period with these further MW, or infinity if there is none."""
        coupled = self._market(period).couple(self._supplied_mw[:, period] - injected_mw)
        return coupled.cost if coupled else np.inf
