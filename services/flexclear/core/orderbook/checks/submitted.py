"""The orders of a case as arrays, read without the engine's `Book`."""

from dataclasses import dataclass, fields
from itertools import compress, count

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.orderbook.orders import Orders

ABSENT = -1
"""Stands for the block of a curve's order, and for a parent or group that a block does not have."""


@dataclass(frozen=True)
class Submitted:
    """The arrays run over the orders, and periods count from 0."""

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
    block_names: list[tuple[str, str]]
    """The participant and name of each block. `parent` and `group` run over the blocks too."""
    parent: Integers
    group: Integers

    @classmethod
    def read(cls, orders: Orders, period_count: int) -> "Submitted":
        size, participants = len(orders.id), sorted(set(orders.participant))
        owners = dict(zip(participants, count()))
        period = np.fromiter(orders.period, np.intp, size) - 1
        start_price = np.fromiter(orders.price_per_mwh, float, size)
        end_price = start_price.copy()
        if orders.end_price_per_mwh.count(None) < size:
            given = np.array(orders.end_price_per_mwh, float)
            np.copyto(end_price, given, where=~np.isnan(given))
        rows_of: dict[tuple[str, str], list[int]] = {}
        for row in compress(count(), orders.block):
            rows_of.setdefault((orders.participant[row], orders.block[row] or ""), []).append(row)
        names = sorted(rows_of)
        numbers = dict(zip(names, count()))
        block, last_period = np.full(size, ABSENT), period.copy()
        parent, group = np.full((2, len(names)), ABSENT)
        groups: dict[tuple[str, str], int] = {}
        for (participant, name), number in numbers.items():
            for row in rows_of[participant, name]:
                block[row] = number
                last_period[row] = (orders.to_period[row] or orders.period[row]) - 1
                if parent_name := orders.parent[row]:
                    parent[number] = numbers.get((participant, parent_name), ABSENT)
                if group_name := orders.exclusive_group[row]:
                    group[number] = groups.setdefault((participant, group_name), len(groups))
        return cls(
            period_count=period_count,
            participants=participants,
            owner=np.fromiter(map(owners.__getitem__, orders.participant), np.intp, size),
            sells=np.fromiter(map("sell".__eq__, orders.side), bool, size),
            period=period,
            last_period=last_period,
            quantity_mw=np.fromiter(orders.quantity_mw, float, size),
            start_price=start_price,
            end_price=end_price,
            block=block,
            block_names=names,
            parent=parent,
            group=group,
        )

    @classmethod
    def of_arrays(cls, arrays: object) -> "Submitted":
        """Take orders that never were a case, from anything that has these fields."""
        return cls(**{field.name: getattr(arrays, field.name) for field in fields(cls)})

    def further_periods(self) -> tuple[Integers, Integers]:
        """List the row and the period of each period that a block's row covers after its first."""
        further = [
            (row, period)
            for row in np.flatnonzero(self.last_period > self.period).tolist()
            for period in range(self.period[row] + 1, self.last_period[row] + 1)
        ]
        rows, periods = np.array(further, np.intp).reshape(-1, 2).T
        return rows, periods
