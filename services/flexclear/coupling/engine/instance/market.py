"""A case as one order book whose periods are *cells*: a zone's periods, one zone after another."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.errors import InputError
from flexclear.core.orderbook.blocks import Blocks
from flexclear.core.orderbook.book import NONE, Book
from flexclear.core.orderbook.curves import Curves, curves_by_period
from flexclear.coupling.engine.case import CouplingCase
from flexclear.coupling.engine.instance.network import Network
from flexclear.coupling.engine.instance.response import Responses

MAX_BLOCK_CELLS = 30_000_000
"""This limits blocks, times zones, times periods."""


class Market:
    """Demand response and the slack are steps in the book, and without scenarios so are demand and
    renewables."""

    def __init__(self, case: CouplingCase) -> None:
        self.case, self.shape, self.network = case, case.shape, Network(case)
        self.limits = case.price_floor_per_mwh, case.price_cap_per_mwh
        self.demand = case.forecast("demand_mw")
        self.forecast = case.forecast("wind_mw") + case.forecast("pv_mw")
        self.available = case.available_mw()
        book, places = Book.of(case.orders, self.shape[1]), case.places()
        if len(book.block_names) * self.demand.size > MAX_BLOCK_CELLS:
            raise InputError(f"blocks times zones times periods may be {MAX_BLOCK_CELLS:,}")
        first = np.array([places[name] for name in case.orders.zone], np.intp) * self.shape[1]
        self.book = replace(
            book,
            period_count=self.demand.size,
            period=first + book.period,
            last_period=first + book.last_period,
        )
        self.blocks, self.parts = Blocks.of(self.book), {"orders": slice(len(first))}
        asked = self.demand + self.traded("orders", self.book.quantity_mw * ~book.sells)
        self.responses = responses = Responses(case, self.network, asked)
        self._add("response", True, responses.cells, responses.usable_mw, responses.price)
        certain = not case.scenarios
        for name, sells, mw, price in (
            ("demand", False, self.demand, case.price_cap_per_mwh),
            ("renewables", True, self.forecast, np.clip(-case.spill_per_mwh, *self.limits)),
        ):
            cells = np.flatnonzero(mw * certain)
            self._add(name, sells, cells, mw.ravel()[cells], np.full(len(cells), price))
        offered = self.traded("orders", self.book.quantity_mw[: len(first)]) + 2 * asked
        everything = offered + self.forecast + self.available.max(axis=0, initial=0)
        self.most_mw = everything.sum(axis=0) + 1
        """In each period, no link and no slack can come to carry so much."""
        self._add_slack()

    def traded(self, part: str, mw: Floats) -> Floats:
        """Add up MW for each of a part's orders by zone and period."""
        book, size = self.book, self.demand.size
        cells = book.period[self.parts[part]]
        total = np.bincount(cells, mw, size).astype(float)
        for row in book.block_rows.tolist() if part == "orders" else ():
            total[cells[row] + 1 : book.last_period[row] + 1] += mw[row]
        return total.reshape(self.shape)

    def filled(self, part: str, fills: Floats) -> Floats:
        return self.traded(part, fills[self.parts[part]])

    def block_exports(self, accepted: Flags) -> Floats:
        return np.asarray((accepted * self.blocks.sign) @ self.blocks.mw).reshape(self.shape)

    def marginal_prices(self, fills: Floats) -> Floats:
        """Return the price of each order's last MW."""
        book = self.book
        share = np.divide(fills, book.quantity_mw, np.zeros(len(fills)), where=fills > 0)
        return np.asarray(book.start_price + (book.end_price - book.start_price) * share)

    def worth(self, fills: Floats) -> float:
        """Return what is bought less what is sold, per hour and at the orders' own prices."""
        book = self.book
        means = (book.start_price + self.marginal_prices(fills)) / 2
        return float((1 - 2 * book.sells) * (book.last_period - book.period + 1) @ (fills * means))

    @cached_property
    def cells(self) -> list[tuple[Curves, Integers, Integers]]:
        return list(curves_by_period(self.book, *self.limits))

    def _add_slack(self) -> None:
        slack = self.case.slack
        periods = np.arange(self.shape[1] if slack else 0)
        self.slack_zone = self.case.places()[slack.zone] if slack else 0
        mw = self.most_mw[periods].clip(max=slack.max_mw if slack else None)
        cells = self.slack_zone * self.shape[1] + periods
        prices = self.case.slack_prices()[0, periods]
        self._add("slack sales", True, cells, mw, prices)
        self._add("slack purchases", False, cells, mw, prices)

    def _add(self, part: str, sells: bool, cells: Integers, mw: Floats, prices: Floats) -> None:
        book, nothing = self.book, np.full(len(cells), NONE)
        added = {
            "owner": nothing,
            "sells": np.full(len(cells), sells),
            "period": cells,
            "last_period": cells,
            "quantity_mw": mw,
            "start_price": prices,
            "end_price": prices,
            "block": nothing,
        }
        self.parts[part] = slice(len(book.period), len(book.period) + len(cells))
        longer: dict[str, Any] = {
            name: np.append(getattr(book, name), column) for name, column in added.items()
        }
        self.book = replace(book, **longer)


@dataclass(frozen=True)
class Recourse:
    """Arrays are by scenario, zone and period. Regulation lacks zones, and reserve is by period."""

    reserve: Floats
    regulation: Floats
    renewables: Floats
    shed: Floats


@dataclass(frozen=True)
class Dispatch:
    """A dispatch follows from accepting a set of blocks. Its arrays are by zone and period."""

    accepted: Flags
    fills: Floats
    """The fills are by order of the book."""
    served: Floats
    renewables: Floats
    welfare: float
    """The welfare is per hour of a period."""
    lowest: Floats
    highest: Floats
    aims: Floats
    """These are the prices unless a block would lose at them."""
    prices: Floats | None
    """This is None if some accepted block loses whatever the prices are."""
    is_priced: Flags
    recourse: Recourse | None = None
