"""A unit's prices in each period, read without the methods that the optimiser calls."""

import numpy as np

from flexclear.contracts.iso.offers import Unit
from flexclear.core.arrays import Floats


class Offer:
    """Arrays run over periods. Those of steps run over the steps first."""

    def __init__(self, unit: Unit, periods: int) -> None:
        self.unit, self._periods = unit, periods
        ends = [step.max_mw for step in unit.steps]
        self.max_mw = ends[-1]
        self.step_floors = np.array([-np.inf, *ends[:-1]])[:, None]
        self.step_ceilings = np.array([*ends[:-1], np.inf])[:, None]
        """The first and the last step go on without end."""
        self.step_prices = np.outer([step.price_per_mwh for step in unit.steps], np.ones(periods))
        for row in unit.period_prices:
            if row.price_per_mwh is not None and row.max_mw in ends:
                step = ends.index(row.max_mw)
                self.step_prices[step, row.period - 1 : row.to_period] = row.price_per_mwh
        self.up_fee = self._by_period("reserve_up_price_per_mwh", 0.0)
        self.down_fee = self._by_period("reserve_down_price_per_mwh", 0.0)
        at_full_output = self.step_prices[-1] + 2 * unit.quadratic_per_mw2h * self.max_mw
        self.up_price = self._by_period("deploy_up_price_per_mwh", at_full_output)
        at_minimum = self.marginal_cost(np.full(periods, unit.min_mw))
        default = np.minimum(self.up_price, at_minimum)
        self.down_price = self._by_period("deploy_down_price_per_mwh", default)

    def hourly_cost(self, mw: Floats) -> Floats:
        """Return what running at this output costs. The steps count from zero MW."""
        limits = self.step_floors, self.step_ceilings
        steps = (self.step_prices * (np.clip(mw, *limits) - np.clip(0.0, *limits))).sum(axis=0)
        return np.asarray(self.unit.no_load_per_hour + steps + self.unit.quadratic_per_mw2h * mw**2)

    def marginal_cost(self, mw: Floats) -> Floats:
        """Return the price of the next MW."""
        step = (self.step_ceilings <= mw).sum(axis=0)
        price = self.step_prices[step, np.arange(self._periods)]
        return np.asarray(price + 2 * self.unit.quadratic_per_mw2h * mw)

    def best_output(self, prices: Floats) -> Floats:
        """Return the output that earns most at these prices while it runs, whatever its ramps."""
        wanted = np.where(prices > self.step_prices, np.inf, -np.inf)
        if self.unit.quadratic_per_mw2h:
            wanted = (prices - self.step_prices) / (2 * self.unit.quadratic_per_mw2h)
        reached = np.minimum(wanted, self.step_ceilings).max(axis=0)
        return np.asarray(reached.clip(self.unit.min_mw, self.max_mw))

    def _by_period(self, field: str, default: Floats | float) -> Floats:
        all_day = getattr(self.unit, field)
        prices = np.full(self._periods, default if all_day is None else all_day, float)
        for row in self.unit.period_prices:
            if (price := getattr(row, field)) is not None:
                prices[row.period - 1 : row.to_period] = price
        return prices
