"""Orders as arrays. Periods count from 0 here."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.orderbook.orders import Orders

NONE = -1


@dataclass(frozen=True)
class Book:
    """The arrays run over the orders, except where a field says otherwise."""

    period_count: int
    participants: list[str]
    owner: Integers
    sells: Flags
    period: Integers
    last_period: Integers
    quantity_mw: Floats
    start_price: Floats
    end_price: Floats
    block: Integers
    """This is each order's block, or `NONE` for a step or a slope."""
    block_names: list[tuple[str, str]]
    """Each block has its participant and name here. `parent` and `group` run over blocks too."""
    parent: Integers
    group: Integers

    @classmethod
    def of(cls, orders: Orders, period_count: int) -> "Book":
        participants = sorted(set(orders.participant))
        numbers = {name: number for number, name in enumerate(participants)}
        rows = {at: (orders.participant[at], name) for at, name in enumerate(orders.block) if name}
        firsts = dict(sorted((name, at) for at, name in rows.items()))
        blocks = {name: number for number, name in enumerate(firsts)}
        block = np.full(len(orders.id), NONE)
        block[list(rows)] = [blocks[name] for name in rows.values()]
        parents = [(owner, orders.parent[at] or "") for (owner, _), at in firsts.items()]
        groups = [(owner, orders.exclusive_group[at] or "") for (owner, _), at in firsts.items()]
        group_numbers = {name: number for number, name in enumerate(sorted(set(groups))) if name[1]}
        period, start = np.array(orders.period, np.intp) - 1, np.array(orders.price_per_mwh, float)
        end, last = np.array(orders.end_price_per_mwh, float), period.copy()
        last[list(rows)] = [(orders.to_period[at] or orders.period[at]) - 1 for at in rows]
        return cls(
            period_count=period_count,
            participants=participants,
            owner=np.array([numbers[name] for name in orders.participant], np.intp),
            sells=np.array([side == "sell" for side in orders.side], bool),
            period=period,
            last_period=last,
            quantity_mw=np.array(orders.quantity_mw, float),
            start_price=start,
            end_price=np.where(np.isnan(end), start, end),
            block=block,
            block_names=list(blocks),
            parent=np.array([blocks.get(name, NONE) for name in parents], np.intp),
            group=np.array([group_numbers.get(name, NONE) for name in groups], np.intp),
        )

    @cached_property
    def block_rows(self) -> Integers:
        return np.flatnonzero(self.block != NONE)

    def block_fills(self, accepted: Flags) -> Floats:
        """Return a fill for each order, with those of steps and slopes still zero."""
        rows, fills = self.block_rows, np.zeros(len(self.period))
        fills[rows] = self.quantity_mw[rows] * accepted[self.block[rows]]
        return fills
