"""What headroom was worth at each limit, and so what flexibility was worth at each bus."""

from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from flexclear.contracts.flex.clearing import Direction, MarginalValue, Multiplier
from flexclear.core.arrays import Floats, Integers
from flexclear.flex.engine.optimiser.model import TIE_BREAKERS
from flexclear.flex.engine.optimiser.network import Flow, Network
from flexclear.flex.engine.optimiser.search import Optimum


class Valuation:
    def __init__(self, network: Network, optimum: Optimum, after: list[Flow | None]) -> None:
        self._network, self._plan, self._after = network, optimum.plan, after
        cuts = self._plan.cuts
        self.cut_prices: Floats = np.maximum(self._plan.shadow_price, 0.0)
        """The shadow prices, without those of scarce limits."""
        for period in cuts.per_mva:
            rows = cuts.rows(period)
            per_mwh = self.cut_prices[rows] * np.abs(cuts.per_mva[period]).max(axis=1)
            is_scarce = np.isin(cuts.limit[rows], self.scarce(period))
            self.cut_prices[rows] *= (per_mwh > TIE_BREAKERS) & ~is_scarce

    def scarce(self, period: int) -> Integers:
        """The limits that are still broken, or that keep another from being mended."""
        plan, flow = self._plan, self._after[period]
        is_firm = period in self._network.firm
        holding_back = plan.cuts.limit[plan.scarce & (plan.cuts.period == period)]
        return np.union1d(holding_back, flow.broken) if flow and is_firm else holding_back

    def certificate(self) -> Iterator[Multiplier]:
        """Each limit that has a price in the last model, or would have an unbounded one."""
        plan = self._plan
        for period in plan.cuts.per_mva:
            rows = plan.cuts.rows(period)
            binding = plan.cuts.limit[rows][plan.scarce[rows] | (plan.shadow_price[rows] > 0)]
            prices = dict(zip(*(part.tolist() for part in self._prices(period)), strict=True))
            for limit in sorted({*prices, *np.intersect1d(binding, self.scarce(period)).tolist()}):
                kind, element, index = self._network.identify(limit)
                price = prices.get(limit)
                yield Multiplier(
                    period=period + 1,
                    kind=kind,
                    element=element,
                    index=index,
                    price_per_point_hour=price and float(f"{price:.9g}"),
                )

    def marginal_values(self) -> Iterator[MarginalValue]:
        network = self._network
        for period in network.coming:
            flow = self._after[period]
            is_sought = flow or period in network.firm
            needs = network.needs(period, flow, self.scarce(period)) if is_sought else ()
            lines: list[tuple[int, Direction, float | None]]
            lines = [(bus, need.direction, None) for need in needs for bus in need.buses]
            priceless = {bus for bus, _, _ in lines}
            values = self._worth_by_node(period).round(2).tolist()
            for bus, node in network.node_of.items() if any(values) else ():
                if bus not in priceless and (value := values[node]):
                    lines.append((bus, "up" if value > 0 else "down", abs(value)))
            for bus, direction, worth in sorted(lines, key=itemgetter(0, 1)):
                yield MarginalValue(
                    bus=bus, period=period + 1, direction=direction, value_per_mwh=worth
                )

    def _prices(self, period: int) -> tuple[Integers, Floats]:
        """The limits that have a price, and each one's sum over its cuts."""
        rows = self._plan.cuts.rows(period)
        prices = np.bincount(self._plan.cuts.limit[rows], self.cut_prices[rows])
        limits = np.flatnonzero(prices > 0)
        return limits, prices[limits].astype(float)

    def _worth_by_node(self, period: int) -> Floats:
        """What injecting a MWh saves: shadow prices times sensitivities."""
        limits, prices = self._prices(period)
        if not len(limits) or (flow := self._after[period]) is None:
            return np.zeros(0)
        return np.asarray(-self._network.gradients(flow, limits, mix=[prices])[0].real)
