"""The verifier's own reading of a payback window, and of the share that lies past midnight."""

from math import inf
from typing import NamedTuple

from flexclear.contracts.flex.clearing import Block
from flexclear.flex.engine.case import FlexCase


class Window(NamedTuple):
    """Payback may land from the first period to the last, but not in the block's own."""

    block: Block
    first: int
    last: int
    last_today: int

    @classmethod
    def of(cls, block: Block, case: FlexCase, last_today: int) -> "Window":
        earliest = max(case.first_period, 1 if case.kind == "day_ahead" else block.period)
        first, last = max(block.payback_from or 1, earliest), block.payback_to or last_today
        return cls(block, first, last, last_today)

    def holds(self, period: int) -> bool:
        return self.first <= period <= self.last and period != self.block.period

    @property
    def length(self) -> int:
        return self.last - self.first + 1 - (self.first <= self.block.period <= self.last)

    @property
    def next_day(self) -> range:
        return range(max(self.first, self.last_today + 1), self.last + 1)

    @property
    def factor_today(self) -> float:
        """The part of the payback factor that has to find room on the grid of the case's day."""
        share_next_day = len(self.next_day) / self.length if self.next_day else 0.0
        return self.block.payback_factor * (1 - share_next_day)

    @property
    def most_activation_mw(self) -> float:
        """The block's quantity, or less if its cap in the next day's periods allows no more."""
        block, most_mw = self.block, inf
        if self.next_day and block.payback_factor and block.payback_cap_mw:
            most_mw = block.payback_cap_mw * self.length / block.payback_factor
        return min(block.quantity_mw, most_mw)
