"""Whether an option's payback will find room, once the firm awards are in the schedule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Block
from flexclear.core.arrays import Complexes
from flexclear.flex.engine.optimiser.book import most_payback, unit_injection
from flexclear.flex.engine.optimiser.network import TOLERANCE, Network
from flexclear.flex.engine.optimiser.topology import Setting


@dataclass(frozen=True)
class TightWindows:
    """The blocks of one period that may lack room, and the periods in which they would need it."""

    places: dict[str, tuple[int, int]]
    """By block, the first and last of `settings` that are in its window, from 1."""
    settings: list[Setting]

    def placed(self, block: Block, period: int) -> Block:
        """In a period that `settings` follow. A block that is sure of room owes nothing."""
        if block.id not in self.places:
            return block.model_copy(update={"period": period, "payback_factor": 0.0})
        first, last = (period + place for place in self.places[block.id])
        return block.model_copy(
            update={"period": period, "payback_from": first, "payback_to": last}
        )


def tight_windows(network: Network, added: Complexes, blocks: Sequence[Block]) -> TightWindows:
    """`added` is by period and node. A period is ample if it can take all payback at once."""
    windows = {b.id: b.payback_periods(network.period_count, later_only=True) for b in blocks}
    owed = {b.id: b.payback_factor * b.quantity_mw for b in blocks if windows[b.id]}
    for period in sorted(
        {period for window in windows.values() for period in window}, reverse=True
    ):
        landing = [b for b in blocks if owed.get(b.id, 0) > 1e-9 and period in windows[b.id]]
        if landing and _is_ample(
            network, period - 1, added[period - 1], [b for b in blocks if period in windows[b.id]]
        ):
            for block in landing:
                owed[block.id] -= most_payback(block)
    tight = {name: windows[name] for name, mw in owed.items() if mw > 1e-9}
    periods = sorted({period for window in tight.values() for period in window})
    return TightWindows(
        {
            name: (periods.index(own[0]) + 1, periods.index(own[-1]) + 1)
            for name, own in tight.items()
        },
        [network.settings[period - 1].plus(added[period - 1]) for period in periods],
    )


def _is_ample(network: Network, period: int, added: Complexes, blocks: Sequence[Block]) -> bool:
    if not all(network.is_live(period, block.bus) for block in blocks):
        return False
    for direction in {block.direction for block in blocks}:
        loaded = added.copy()
        for block in (block for block in blocks if block.direction == direction):
            loaded[network.node_of[block.bus]] -= most_payback(block) * unit_injection(block)
        flow = network.flow(period, loaded, network.before[period])
        if flow is None or np.any(flow.excess > TOLERANCE):
            return False
    return True
