"""What each battery of a case can still do, on top of the moves that earlier calls have ordered.

A new move has two *parts*. If it goes against an earlier move, it first *undoes* that one, and only
the rest is its *own* charging or discharging. The parts differ in what they do to the charge.

Arrays *by part* have the axes battery, way, part and period. Those *by way* lack the part.
"""

from collections.abc import Sequence

import numpy as np

from flexclear.contracts.flex.clearing import Battery, Direction
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.errors import InputError, quote
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.model.offers import DUST_MW
from flexclear.flex.engine.network.network import Network

WAYS: tuple[Direction, Direction] = "up", "down"
UP, DOWN = 0, 1
UNDOING, OWN = 0, 1
SIGN_OF_WAY = np.array([1.0, -1.0])


class Fleet:
    def __init__(self, case: FlexCase, network: Network) -> None:
        self.batteries: Sequence[Battery] = case.batteries
        self.hours, self.period_count = case.horizon.period_hours, network.period_count
        self.nodes: Integers = np.array([network.node_of[bid.bus] for bid in self.batteries])
        self.efficiency, self.price_per_mwh = self.term("efficiency"), self.term("price_per_mwh")
        self.earlier_mw = earlier_mw = self._earlier_mw(case)
        """By battery and period, the earlier moves add up to this."""
        periods = np.arange(1, self.period_count + 1)
        windows = [battery.periods(self.period_count) for battery in self.batteries]
        first, stop = np.array([(window.start, window.stop) for window in windows]).T[..., None]
        self.is_open: Flags = (np.maximum(first, case.first_period) <= periods) & (periods < stop)
        """By battery and period, whether it is offered and the period is still to come."""

        ones, efficiency = np.ones(len(self.batteries)), self.efficiency
        gains = [[-efficiency, -ones], [ones, efficiency]]
        self.gain: Floats = np.moveaxis(np.array(gains), -1, 0)[..., None]
        """By part, the charge grows by this for each MWh that is moved."""
        earlier_gain = np.where(earlier_mw > 0, -earlier_mw, -efficiency[:, None] * earlier_mw)
        charge_mwh = self.term("start_mwh")[:, None] + self.hours * earlier_gain.cumsum(axis=1)
        # Earlier moves that have passed a bound must not rule out buying nothing.
        self.least_mwh: Floats = np.minimum(-charge_mwh, 0.0)
        self.most_mwh: Floats = np.maximum(self.term("energy_mwh")[:, None] - charge_mwh, 0.0)
        """New moves may have changed the charge within these bounds by the end of each period."""
        self.least_mwh[:, -1] = self.most_mwh[:, -1] = 0.0

        ordered_mw = np.maximum(SIGN_OF_WAY[:, None] * earlier_mw[:, None], 0.0)
        power_mw = [[battery.most_mw(way) for way in WAYS] for battery in self.batteries]
        self.power_mw: Floats = np.array(power_mw)[..., None]
        """By way, it may move so much in all."""
        left_mw = self.power_mw - ordered_mw
        by_power = np.stack([ordered_mw[:, ::-1], left_mw], axis=2)
        self.most_mw: Floats = by_power * (by_power > DUST_MW) * self.is_open[:, None, None]
        """By part, its power leaves room for so much."""
        # A bound that the energy implies keeps a huge power from spoiling the whole numbers.
        span_mwh = self.most_mwh.max(axis=1) - self.least_mwh.min(axis=1)
        by_energy = span_mwh[:, None, None] / np.abs(self.gain[:, :, OWN]) / self.hours
        self.most_mw[:, :, OWN] = np.minimum(self.most_mw[:, :, OWN], by_energy)

    def term(self, name: str) -> Floats:
        return np.array([getattr(battery, name) for battery in self.batteries], float)

    def _earlier_mw(self, case: FlexCase) -> Floats:
        places = {battery.id: place for place, battery in enumerate(self.batteries)}
        mw = np.zeros((len(places), self.period_count))
        for move in case.earlier_moves:
            if move.battery not in places:
                raise InputError(f"the case has no battery {quote(move.battery)}")
            if move.period > self.period_count:
                raise InputError(case.horizon.lacks(move.period))
            mw[places[move.battery], move.period - 1] += move.mw
        return mw


def net_mw(by_part: Floats) -> Floats:
    """Return the moves by battery and period, which are positive when it discharges."""
    return np.asarray(by_part[:, UP].sum(axis=1) - by_part[:, DOWN].sum(axis=1))
