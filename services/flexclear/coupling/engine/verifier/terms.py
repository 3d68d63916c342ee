"""A case as arrays, read from its fields without the methods that the optimiser calls."""

from collections.abc import Iterable

import numpy as np

from flexclear.core.arrays import Floats, Integers
from flexclear.core.orderbook.checks.block_table import BlockTable
from flexclear.core.orderbook.checks.submitted import Submitted
from flexclear.core.result_checks.periods import count_periods
from flexclear.coupling.engine.case import CouplingCase

_FORECASTS = ("demand_mw", "wind_mw", "pv_mw", "demand_mvar", "max_mvar")


class Terms:
    """Arrays run over zones or links, and then over periods, which count from 0."""

    def __init__(self, case: CouplingCase) -> None:
        self.case, self.hours = case, case.horizon.period_minutes / 60
        self.floor, self.cap = case.price_floor_per_mwh, case.price_cap_per_mwh
        self.zone_numbers = {zone.name: number for number, zone in enumerate(case.zones)}
        self.shape = self.zones, self.periods = len(case.zones), count_periods(case.horizon)
        self.orders = Submitted.read(case.orders, self.periods)
        self.order_zone = self.numbered(case.orders.zone)
        self.blocks = BlockTable(self.orders, self.order_zone, self.zones)
        self._read_links()
        self._read_forecasts()
        self._read_slack()

    def numbered(self, zones: Iterable[str]) -> Integers:
        return np.fromiter(map(self.zone_numbers.__getitem__, zones), np.intp)

    def by_cell(self, cells: tuple[Integers, Integers], values: Floats) -> Floats:
        """Add values up by their zone and period."""
        zones, periods = cells
        totals = np.bincount(zones * self.periods + periods, values, self.zones * self.periods)
        return totals.astype(float).reshape(self.shape)

    def _by_period(self, rows: list[float | list[float]]) -> Floats:
        table = np.empty((len(rows), self.periods))
        for number, row in enumerate(rows):
            table[number] = row
        return table

    def _read_links(self) -> None:
        links = self.case.links
        self.starts = self.numbered(link.from_zone for link in links)
        self.ends = self.numbered(link.to_zone for link in links)
        self.capacity_mw = self._by_period([link.capacity_mw for link in links])
        self.capacity_mvar = self.capacity_mw.copy()
        for number, link in enumerate(links):
            if link.capacity_mvar is not None:
                self.capacity_mvar[number] = link.capacity_mvar

    def _read_forecasts(self) -> None:
        forecasts = np.zeros((len(_FORECASTS), *self.shape))
        for row in self.case.forecasts:
            values = [getattr(row, field) for field in _FORECASTS]
            forecasts[:, self.zone_numbers[row.zone], row.period - 1] = values
        self.demand_mw, wind_mw, pv_mw, self.demand_mvar, self.max_mvar = forecasts
        self.renewables_mw = wind_mw + pv_mw
        self.available_mw = np.zeros((len(self.case.scenarios), *self.shape))
        """The available MW are by scenario first."""
        for available, scenario in zip(self.available_mw, self.case.scenarios, strict=True):
            for name, zone in self.zone_numbers.items():
                available[zone] += scenario.available_mw.get(f"{name}/wind", wind_mw[zone])
                available[zone] += scenario.available_mw.get(f"{name}/pv", pv_mw[zone])

    def _read_slack(self) -> None:
        """A case without a slack is read as one whose slack can do nothing."""
        prices: list[float | list[float]] = [0.0] * 4
        limits: list[float | None] = [0.0] * 3
        self.slack_zone = 0
        if slack := self.case.slack:
            self.slack_zone = self.zone_numbers[slack.zone]
            prices = [slack.price_per_mwh, slack.reserve_price_per_mwh]
            for price in (slack.up_price_per_mwh, slack.down_price_per_mwh):
                prices.append(slack.price_per_mwh if price is None else price)
            limits = [slack.max_mw, slack.max_reserve_mw, slack.max_mvar]
        self.slack_price, self.reserve_fee, self.up_price, self.down_price = self._by_period(prices)
        self.max_slack_mw, self.max_reserve_mw, self.max_slack_mvar = (
            np.inf if limit is None else limit for limit in limits
        )
