"""Demand response: how much of each offer can be used, (6), and for which zones.

An offer is a step of supply in its own zone. A zone's limits cut off its dearest offers.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from flexclear.contracts.coupling.clearing import Transfer
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.instance.network import NOISE_MW, Network, push


class Responses:
    def __init__(self, case: CouplingCase, network: Network, asked_mw: Floats) -> None:
        """`asked_mw` is all that each zone would buy in each period, without the slack."""
        offers, places, periods = case.demand_response, case.places(), case.shape[1]
        self._case, self._network, self._wanted = case, network, asked_mw.copy()
        self.cells: Integers = np.array(
            [places[offer.zone] * periods + offer.period - 1 for offer in offers], np.intp
        )
        self.price, mw, inside, outside = (
            np.array([getattr(offer, name) for offer in offers], float)
            for name in ("price_per_mwh", "quantity_mw", "inside_share", "outside_share")
        )
        if case.slack:
            most = case.slack.max_mw
            self._wanted[places[case.slack.zone]] += mw.sum() if most is None else most
        self.inside_mw, outside = inside * mw, np.minimum(outside, 1 - inside) * mw
        self.usable_mw = np.zeros(len(offers))
        for cell, members in self._by_cell(np.ones(len(offers), bool)).items():
            zone, period = divmod(cell, periods)
            reach = sum(
                self._delivered(zone, period, outside[members].sum(), self._wanted).values()
            )
            leaving = _cheapest(outside[members], self.price[members], reach)
            potential = case.zones[zone].dr_potential_share * asked_mw[zone, period]
            offered = self.inside_mw[members] + leaving
            self.usable_mw[members] = _cheapest(offered, self.price[members], potential)

    def transfers(self, mw: Floats, bought_mw: Floats) -> Iterator[Transfer]:
        """What leaves a zone goes to the nearest zones that buy, within the links' capacity."""
        names, inside = [zone.name for zone in self._case.zones], np.minimum(mw, self.inside_mw)
        for cell, members in sorted(self._by_cell(mw > 0).items()):
            zone, period = divmod(cell, self._case.shape[1])
            leaving = float((mw - inside)[members].sum())
            parts = self._delivered(zone, period, leaving, bought_mw)
            if sum(parts.values()) < leaving - NOISE_MW:
                parts = self._delivered(zone, period, leaving, self._wanted)
            for to, part in sorted((parts | {zone: float(inside[members].sum())}).items()):
                if part := round(part, 9):
                    yield Transfer(
                        from_zone=names[zone], to_zone=names[to], period=period + 1, mw=part
                    )

    def _by_cell(self, is_wanted: Flags) -> dict[int, list[int]]:
        found = defaultdict(list)
        for at in np.flatnonzero(is_wanted).tolist():
            found[int(self.cells[at])].append(at)
        return found

    def _delivered(self, zone: int, period: int, mw: float, wanted: Floats) -> dict[int, float]:
        if mw <= 0:
            return {}
        before = (-wanted[:, period].clip(max=mw)).tolist()
        before[zone] = mw
        push(self._network.room(period, mw), after := list(before))
        return {
            to: new - old
            for to, (old, new) in enumerate(zip(before, after, strict=True))
            if new > old
        }


def _cheapest(mw: Floats, prices: Floats, most: float) -> Floats:
    """Keep the cheapest MW up to a limit. Those at the margin share pro rata."""
    level = np.unique(prices, return_inverse=True)[1]
    totals = np.bincount(level, mw)
    left = (most - totals.cumsum() + totals).clip(0, totals)
    shares = np.divide(left, totals, np.ones(len(totals)), where=totals > left)
    return np.asarray(mw * shares[level])
