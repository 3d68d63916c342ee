"""A book's periods side by side: what follows from accepting a set of blocks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flexclear.contracts.drx.clearing import Rules
from flexclear.core.arrays import Flags, Floats
from flexclear.core.orderbook.blocks import Blocks
from flexclear.core.orderbook.book import Book
from flexclear.core.orderbook.crossing import Crossing, cross
from flexclear.core.orderbook.curves import curves_by_period


class Market:
    def __init__(self, book: Book, rules: Rules) -> None:
        self.book, self.blocks = book, Blocks.of(book)
        floor, cap = rules.price_floor_per_mwh, rules.price_cap_per_mwh
        self.curves, self.sell_rows, self.buy_rows = zip(
            *curves_by_period(book, floor, cap), strict=True
        )
        self.required_mw = [
            rules.required_mw.get(period + 1, 0.0) for period in range(book.period_count)
        ]
        cheapest = min(book.start_price.min(initial=0.0), book.end_price.min(initial=0.0))
        self.least_value = min(max(float(cheapest), floor), cap)

    @cached_property
    def block_depth(self) -> tuple[Floats, Floats]:
        """Return by period the MW of all blocks that sell, and of all that buy."""
        return self.blocks.volumes(np.ones(len(self.blocks.sign)))

    @cached_property
    def typical_block_mw(self) -> Floats:
        return np.asarray(self.blocks.mw.sum(axis=0) / (self.blocks.mw > 0).sum(axis=0).clip(1))

    @cached_property
    def may_be_short(self) -> Flags:
        """Mark the periods in which the required volume could set the price under some choice."""
        crossings = (cross(curves, 0.0, 0.0, 0.0) for curves in self.curves)
        volumes = [
            crossing.volumes(crossing.aim())[0] if crossing else 0.0 for crossing in crossings
        ]  # blocks only add to it
        return np.array(self.required_mw) > volumes

    def crossing(self, period: int, sold_mw: float, bought_mw: float) -> Crossing | None:
        return cross(self.curves[period], self.required_mw[period], sold_mw, bought_mw)

    def choose(self, accepted: Any, near: "Choice | None" = None) -> "Choice":
        """Cross the curves around these flags or shares of blocks, reusing periods of `near`."""
        sold, bought = (mw.tolist() for mw in self.blocks.volumes(accepted))
        crossings: list[Crossing | None] = list(near.crossings) if near else [None] * len(sold)
        changed = (
            self.blocks.mw[accepted != near.accepted].any(axis=0) if near else np.ones(len(sold))
        )
        for period in np.flatnonzero(changed).tolist():
            crossings[period] = self.crossing(period, sold[period], bought[period])
        return Choice(self, accepted, crossings)


@dataclass(frozen=True)
class Choice:
    market: Market
    accepted: Flags
    crossings: list[Crossing | None]

    @cached_property
    def balanced(self) -> list[Crossing]:
        """Return the crossings if every period balances, and otherwise none of them."""
        found = [crossing for crossing in self.crossings if crossing]
        return found if len(found) == len(self.crossings) else []

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        lowest, highest = np.array(
            [(crossing.lowest, crossing.highest) for crossing in self.balanced]
        ).T
        return lowest, highest

    @cached_property
    def aims(self) -> Floats:
        """Return the prices by the rule. One that no curve bounds is the accepted blocks' mean."""
        blocks = self.market.blocks
        traded = np.maximum(self.accepted @ blocks.mw, 1e-12)
        means = (self.accepted * blocks.worth / blocks.size) @ blocks.mw / traded
        return np.array([*map(Crossing.aim, self.balanced, means.tolist())])

    @cached_property
    def prices(self) -> Floats | None:
        """Return prices at which no accepted block loses, or None if there are none."""
        if not self.balanced:
            return None
        return self.market.blocks.fair_prices(self.accepted, self.aims, *self.bounds)

    @cached_property
    def welfare(self) -> float:
        """Return the welfare per hour of a period."""
        blocks, least = self.market.blocks, self.market.least_value
        curves = sum(crossing.welfare(least) for crossing in self.balanced)
        return float(curves - (blocks.sign * blocks.worth) @ self.accepted)
