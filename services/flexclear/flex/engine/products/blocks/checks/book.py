"""The blocks of a case as arrays, with what a result has bought of them."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from flexclear.contracts.flex.clearing import Block
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.probes import Effects, Probe


class BlockBook:
    """Its arrays are in the order of the case's blocks."""

    def __init__(self, day: BoughtDay) -> None:
        self.day, self.blocks = day, day.case.blocks
        bought = {activation.block: activation.mw for activation in day.outcome.activations}
        self.bought_mw: Floats = np.array([bought.get(block.id, 0.0) for block in self.blocks])
        self.paybacks: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        """The MW that are paid back, by the block's id and by period."""
        for payback in day.outcome.paybacks:
            self.paybacks[payback.block][payback.period] += payback.mw
        self.positions = np.array([day.gauge.positions[bid.bus] for bid in self.blocks], np.intp)
        self.mva_per_mw = np.array([mva_per_mw(block) for block in self.blocks], complex)
        periods = self.column("period")
        self.by_period = {period: np.flatnonzero(periods == period) for period in day.solved}
        """The blocks of each period that has a flow before and after."""

    def column(self, term: str) -> Floats:
        return np.array([getattr(block, term) for block in self.blocks], float)

    def effects(self, probe: Probe, blocks: Integers) -> Effects:
        """Return how activating these blocks moves the limits that the probe follows."""
        return probe.effects(self.positions[blocks], self.mva_per_mw[blocks])

    def payback_effects(self, block: Block, period: int) -> Effects:
        position = np.array([self.day.gauge.positions[block.bus]])
        return self.day.after[period].effects(position, np.array([-mva_per_mw(block)]))

    def window(self, block: Block) -> list[int]:
        """Return the periods in which the block's payback is sure to be allowed."""
        case = self.day.case
        periods = block.payback_periods(case.horizon.period_count, case.kind != "day_ahead")
        return [period for period in periods if self.day.is_open(period, block.bus)]

    @cached_property
    def is_eligible(self) -> Flags:
        """Whether the clearing was sure to be free to buy each block firm."""
        day, eligible = self.day, np.zeros(len(self.blocks), bool)
        is_option = np.isfinite(self.column("reservation_fee"))
        for period, blocks in self.by_period.items() if day.firm else ():
            is_live = np.isfinite(day.after[period].state.vm_pu[self.positions[blocks]])
            eligible[blocks] = is_live & (~is_option[blocks] | (period in day.firm))
            if day.case.options.min_effectiveness and len(blocks):
                shares = self.effects(day.congested(period), blocks).share
                eligible[blocks] &= (shares >= day.sure_share).any(axis=0)
        return eligible


def mva_per_mw(block: Block) -> complex:
    """Return what one MW of a block injects when it is activated."""
    return complex(1, block.reactive_mvar_per_mw) * (1 if block.direction == "up" else -1)
