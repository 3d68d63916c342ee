"""Whether an option's payback will find room, once the firm awards are in the schedule.

Every option may be used on the same day. So each books room for its payback, and the options that
are sized after it see only what is left. Payback in opposite directions never offsets.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flexclear.contracts.flex.clearing import Block
from flexclear.core.arrays import Complexes, Integers
from flexclear.flex.engine.optimiser.book import most_payback, unit_injection
from flexclear.flex.engine.optimiser.levelling import Debt, fillings
from flexclear.flex.engine.optimiser.network import SIGN, TOLERANCE, Network
from flexclear.flex.engine.optimiser.topology import Setting

_NOTHING_MW = 1e-9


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


class PaybackRoom:
    """The day with its firm awards, and with the payback that options have booked so far."""

    def __init__(self, network: Network, firm: Complexes) -> None:
        """`firm` is what the firm awards inject, by period and node."""
        self._network = network
        self._added = {direction: firm.copy() for direction in SIGN}

    def window(self, block: Block) -> list[int]:
        """The periods, from 0, in which an option's payback may land."""
        periods = block.payback_periods(self._network.period_count, later_only=True)
        return [period - 1 for period in periods]

    def tight_windows(self, blocks: Sequence[Block]) -> TightWindows:
        places: dict[str, tuple[int, int]] = {}
        settings: list[Setting] = []
        for direction, added in self._added.items():
            tight = self._tight([b for b in blocks if b.direction == direction], added)
            periods = sorted({period for window in tight.values() for period in window})
            place = {period: len(settings) + at for at, period in enumerate(periods, start=1)}
            places |= {
                name: (place[window[0]], place[window[-1]]) for name, window in tight.items()
            }
            settings += [self._network.settings[period].plus(added[period]) for period in periods]
        return TightWindows(places, settings)

    def book(self, options: Sequence[Block], congested: Integers) -> None:
        """Put these options' whole payback where it leaves the most room."""
        network = self._network
        for direction in SIGN:
            added = self._added[direction]
            debts = [debt for b in options if b.direction == direction and (debt := self._debt(b))]
            periods = {period for debt in debts for period in debt.periods.tolist()}
            spread = added + self._injections(debts)
            flows = {p: network.flow(p, spread[p], network.before[p]) for p in sorted(periods)}
            solved = {period: flow for period, flow in flows.items() if flow}
            if len(solved) == len(flows):
                for placed, _ in fillings(network, solved, debts, congested):
                    debts = placed
            added += self._injections(debts)

    def _debt(self, option: Block) -> Debt | None:
        """Spread evenly over the periods of its window that can take any."""
        network = self._network
        periods = [
            period
            for period in self.window(option)
            if period in network.coming
            and network.before[period]
            and network.is_live(period, option.bus)
        ]
        if not periods:
            return None
        owed = option.payback_factor * option.quantity_mw
        return Debt(
            node=network.node_of[option.bus],
            mva_per_mw=-unit_injection(option),
            periods=np.array(periods),
            cap_mw=most_payback(option),
            mw=np.full(len(periods), owed / len(periods)),
        )

    def _injections(self, debts: Sequence[Debt]) -> Complexes:
        added = np.zeros((self._network.period_count, self._network.node_count), complex)
        for debt in debts:
            added[debt.periods, debt.node] += debt.mva_per_mw * debt.mw
        return added

    def _tight(self, blocks: Sequence[Block], added: Complexes) -> dict[str, list[int]]:
        """The windows of the blocks whose payback does not fit into ample periods alone."""
        windows = {block.id: self.window(block) for block in blocks}
        owed = {b.id: b.payback_factor * b.quantity_mw for b in blocks if windows[b.id]}
        for period in sorted({p for window in windows.values() for p in window}, reverse=True):
            landing = [block for block in blocks if period in windows[block.id]]
            still_owing = [block for block in landing if owed[block.id] > _NOTHING_MW]
            if still_owing and self._is_ample(period, added[period], landing):
                for block in still_owing:
                    owed[block.id] -= most_payback(block)
        return {name: windows[name] for name, mw in owed.items() if mw > _NOTHING_MW}

    def _is_ample(self, period: int, added: Complexes, blocks: Sequence[Block]) -> bool:
        """Whether the period can take all these blocks' payback at once."""
        network, loaded = self._network, added.copy()
        if not all(network.is_live(period, block.bus) for block in blocks):
            return False
        for block in blocks:
            loaded[network.node_of[block.bus]] -= most_payback(block) * unit_injection(block)
        flow = network.flow(period, loaded, network.before[period])
        return flow is not None and not np.any(flow.excess > TOLERANCE)
