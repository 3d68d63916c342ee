"""The blocks of a case, and what a result says about each."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.orderbook.checks.submitted import ABSENT, Submitted
from flexclear.core.orderbook.results import BlockResult

_SURELY_GAINS, _SURELY_DOES_NOT = 1e-6, 1e-7
"""Margins per MWh. Between the two, rounding decides whether a block would gain."""


class BlockTable:
    """An entry is what one row of a block trades in one period. Money is per hour of a period."""

    def __init__(self, orders: Submitted, zone: Integers | None = None, zones: int = 1) -> None:
        """`zone` gives each order's zone. An exchange has only one."""
        self.names, self.parent, self.group = orders.block_names, orders.parent, orders.group
        self.shape = zones, orders.period_count
        first_rows = np.flatnonzero(orders.block != ABSENT)
        further_rows, further_periods = orders.further_periods()
        rows = np.append(first_rows, further_rows)
        self.block, self.mw = orders.block[rows], orders.quantity_mw[rows]
        self.zone = np.zeros(len(rows), np.intp) if zone is None else zone[rows]
        self.period = np.append(orders.period[first_rows], further_periods)
        self.sells = orders.sells[rows]
        self.sale_mw = np.where(self.sells, self.mw, -self.mw)
        self.size = self.by_block(self.mw)
        self.cost = self.by_block(self.sale_mw * orders.start_price[rows])
        """What each block asks for all its MW. It is negative for one that buys."""

    def by_block(self, values: Floats) -> Floats:
        return np.bincount(self.block, values, len(self.names)).astype(float)

    def volumes(self, accepted: Flags) -> tuple[Floats, Floats]:
        """Return the MW that these blocks sell, and those that they buy, by zone and period."""
        zones, periods = self.shape
        places = (self.sells * zones + self.zone) * periods + self.period
        totals = np.bincount(places, self.mw * accepted[self.block], 2 * zones * periods)
        bought, sold = totals.astype(float).reshape(2, zones, periods)
        return sold, bought

    def surplus(self, prices: Floats, buying_prices: Floats | None = None) -> Floats:
        """Return each block's gain at prices by zone and period, or NaN where one is missing."""
        earned = prices[self.zone, self.period]
        if buying_prices is not None:
            earned = np.where(self.sells, earned, buying_prices[self.zone, self.period])
        return self.by_block(self.sale_mw * earned) - self.cost

    def name(self, block: int | np.intp) -> str:
        return "/".join(self.names[block])

    def link_faults(self, accepted: Flags) -> Iterator[str]:
        taken_groups: set[int] = set()
        for block in np.flatnonzero(accepted):
            if self.parent[block] != ABSENT and not accepted[self.parent[block]]:
                yield f"{self.name(block)} is accepted without its parent"
            if self.group[block] != ABSENT and self.group[block] in taken_groups:
                yield f"{self.name(block)} is accepted with another of its group"
            taken_groups.add(self.group[block])

    def surplus_faults(
        self, stated: Sequence[BlockResult], prices: Floats, hours: float
    ) -> Iterator[str]:
        found = hours * self.surplus(prices)
        claimed = np.array([block.surplus for block in stated], float)
        turnover = self.by_block(self.mw * abs(prices[self.zone, self.period])) + abs(self.cost)
        is_right = abs(claimed - found) <= 1e-5 + 1e-9 * turnover
        for block in np.flatnonzero(~is_right & ~(np.isnan(claimed) & np.isnan(found))):
            yield f"the surplus of {self.name(block)} is not what it gains at the prices"

    def flag_faults(self, stated: Sequence[BlockResult], prices: Floats) -> Iterator[str]:
        """A block is paradoxically rejected if it would gain, and no link keeps it out."""
        accepted = np.array([block.accepted for block in stated], bool)
        taken_groups = set(self.group[accepted].tolist()) - {ABSENT}
        margins = self.surplus(prices) / self.size
        for block, row in enumerate(stated):
            has_parent = self.parent[block] == ABSENT or accepted[self.parent[block]]
            is_free = not row.accepted and has_parent and self.group[block] not in taken_groups
            if row.paradoxically_rejected and not (is_free and margins[block] > _SURELY_DOES_NOT):
                yield f"{self.name(block)} is marked as paradoxically rejected, and is not"
            if not row.paradoxically_rejected and is_free and margins[block] > _SURELY_GAINS:
                yield f"{self.name(block)} is paradoxically rejected, and is not marked so"
