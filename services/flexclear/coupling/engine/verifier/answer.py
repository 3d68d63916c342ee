"""A complete result as arrays, by zone or link and by period."""

from collections.abc import Iterator, Sequence
from operator import attrgetter

import numpy as np

from flexclear.contracts.coupling.clearing import FullResult
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.orderbook.checks.submitted import ABSENT
from flexclear.coupling.engine.verifier.terms import Terms

TOLERANCE_MW = 1e-5
_VOLUMES = ("sold_mw", "bought_mw", "demand_mw", "renewables_mw", "demand_response_mw")


class Answer:
    """An order has an entry for each of its periods."""

    def __init__(self, terms: Terms, result: FullResult) -> None:
        self.terms, self.case, self.result, orders = terms, terms.case, result, terms.orders
        self.tolerance_per_mwh = 1e-4 if self.case.scenarios else 1e-6
        self._stated: dict[str, Floats] = {}
        self.prices, self.flows = self.stated("price_per_mwh"), self.table(result.flows, "mw")
        further_rows, further_periods = orders.further_periods()
        self.rows: Integers = np.append(np.arange(len(orders.period)), further_rows)
        self.cells = terms.order_zone[self.rows], np.append(orders.period, further_periods)
        self.sign = 2.0 * orders.sells[self.rows] - 1
        self.most, self.start = orders.quantity_mw[self.rows], orders.start_price[self.rows]
        self.slope = (orders.end_price[self.rows] - self.start) / self.most
        self.mw = np.fromiter(map(attrgetter("mw"), result.fills), float)[self.rows]
        self.is_block = orders.block[self.rows] != ABSENT
        self.accepted = np.array([block.accepted for block in result.blocks], bool)
        self.slack, self.reserve = np.zeros(terms.shape), np.zeros(terms.periods)
        if self.case.slack:
            self.slack[terms.slack_zone] = [period.mw for period in result.slack]
            self.reserve[:] = [period.reserve_mw for period in result.slack]
        self.scenario_flows = [
            np.reshape(scenario.flow_mw, self.flows.shape) for scenario in result.scenarios
        ]

    def table(self, rows: Sequence[object], field: str) -> Floats:
        return np.array(list(map(attrgetter(field), rows)), float).reshape(-1, self.terms.periods)

    def stated(self, field: str) -> Floats:
        """Return a column of the result's table of prices."""
        if field not in self._stated:
            self._stated[field] = self.table(self.result.prices, field)
        return self._stated[field]

    def traded_mw(self) -> Floats:
        """Return all that is sold or bought, by zone and period."""
        return sum(map(self.stated, _VOLUMES), abs(self.slack))

    def by_cell(self, values: Floats) -> Floats:
        return self.terms.by_cell(self.cells, values)

    def exports(self, flows: Floats) -> Floats:
        total = np.zeros(self.terms.shape)
        np.add.at(total, self.terms.starts, flows)
        np.subtract.at(total, self.terms.ends, flows)
        return total

    def in_zones(self, is_wrong: Flags, problem: str) -> Iterator[str]:
        for zone, period in np.argwhere(is_wrong):
            yield f"{self.case.zones[zone].name}, period {period + 1}: {problem}"

    def on_links(self, is_wrong: Flags, problem: str) -> Iterator[str]:
        for at, period in np.argwhere(is_wrong):
            link = self.case.links[at]
            yield f"{link.from_zone} to {link.to_zone}, period {period + 1}: {problem}"


def differs(stated: Floats, actual: Floats) -> Flags:
    return ~(abs(stated - actual) <= TOLERANCE_MW + 1e-10 * abs(actual))


def is_outside(mw: Floats, least: Floats | float, most: Floats | float) -> Flags:
    return ~((mw >= least - TOLERANCE_MW) & (mw <= most + TOLERANCE_MW))
