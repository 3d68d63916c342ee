"""The blocks of a case as arrays, with what a result has bought of them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from flexclear.contracts.flex.clearing import Block
from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.flex.engine.products.blocks.checks.windows import Window
from flexclear.flex.engine.products.resources.checks.days import LimitedBlocks
from flexclear.flex.engine.verifier.bought_day import BoughtDay
from flexclear.flex.engine.verifier.probes import Effects, Probe


class BlockBook:
    """Its arrays are in the order of the case's blocks."""

    def __init__(self, day: BoughtDay) -> None:
        self.day, self.blocks = day, day.case.blocks
        bought = {activation.block: activation.mw for activation in day.outcome.activations}
        self.bought_mw: Floats = np.array([bought.get(block.id, 0.0) for block in self.blocks])
        self.paybacks: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        """The MW that are paid back, by the block's id and by period up to midnight."""
        self._last_today = day.case.horizon.period_count
        for payback in day.outcome.paybacks:
            if payback.period <= self._last_today:
                self.paybacks[payback.block][payback.period] += payback.mw
        windows = [*map(self.whole_window, self.blocks)]
        self.factor_today: Floats = np.array([window.factor_today for window in windows])
        self.most_mw: Floats = np.array([window.most_activation_mw for window in windows])
        """Each block's quantity, as far as its cap in the next day lets it be activated."""
        self.positions = np.array([day.gauge.positions[bid.bus] for bid in self.blocks], np.intp)
        self.mva_per_mw = np.array([mva_per_mw(block) for block in self.blocks], complex)
        periods = self.column("period")
        self.has_bus = np.array([not block.portfolio for block in self.blocks], bool)
        self.by_period = {
            period: np.flatnonzero((periods == period) & self.has_bus) for period in day.solved
        }
        """The blocks without a portfolio, in each period whose choice can be checked."""
        self.limits = LimitedBlocks(day.case, day.outcome)
        self.has_timing: Flags = np.array([*map(self.limits.has_timing, self.blocks)], bool)
        """Whether each block may have been bought to keep the timing of its resource."""

    def column(self, term: str) -> Floats:
        return np.array([getattr(block, term) for block in self.blocks], float)

    def effects(self, probe: Probe, blocks: Integers) -> Effects:
        """Return how activating these blocks moves the limits that the probe follows."""
        return probe.effects(self.positions[blocks], self.mva_per_mw[blocks])

    def payback_effects(self, block: Block, period: int) -> Effects:
        position = np.array([self.day.gauge.positions[block.bus]])
        return self.day.after[period].effects(position, np.array([-mva_per_mw(block)]))

    def whole_window(self, block: Block) -> Window:
        return Window.of(block, self.day.case, self._last_today)

    def window(self, block: Block) -> list[int]:
        """Return the periods up to midnight in which the block's payback is sure to be allowed."""
        periods = block.payback_periods(self._last_today, self.day.case.kind != "day_ahead")
        today = (period for period in periods if period <= self._last_today)
        return [period for period in today if self.day.is_open(period, block.bus)]

    @cached_property
    def is_eligible(self) -> Flags:
        """Whether the clearing was sure to be free to buy each block firm."""
        day, eligible = self.day, np.zeros(len(self.blocks), bool)
        is_option, prices = (
            np.isfinite(self.column("reservation_fee")),
            self.column("price_per_mwh"),
        )
        has_no_minimum = self.column("min_quantity_mw") == 0
        cap, worth = day.case.spending.price_cap_per_mwh, day.case.spending.relief_worth_per_mwh
        for period, blocks in self.by_period.items() if day.firm else ():
            is_live = np.isfinite(day.after[period].state.vm_pu[self.positions[blocks]])
            eligible[blocks] = is_live & (~is_option[blocks] | (period in day.firm))
            if day.case.options.min_effectiveness and len(blocks):
                eligible[blocks] &= self._sure_relief(period, blocks) >= day.sure_share
            if worth is not None and len(blocks):
                # A minimum beyond the need is worth less, by more than is worked out here.
                eligible[blocks] &= has_no_minimum[blocks]
                relief = self._sure_relief(period, blocks) * (period in day.firm)
                eligible[blocks] &= prices[blocks] <= worth * relief * (
                    0.5 if day.gauge.is_large else 0.98
                )
        eligible &= ~np.array([*map(self.limits.is_limited, self.blocks)], bool)
        return eligible if cap is None else eligible & (prices <= cap)

    def worth_faults(self) -> Iterator[str]:
        """Hold each award's price against the worth of the relief that it gives."""
        day, prices = self.day, self.column("price_per_mwh")
        worth = day.case.spending.relief_worth_per_mwh or 0.0
        periods = self.column("period")
        for period in sorted(day.before.keys() & day.after.keys()):
            if len(bought := np.flatnonzero((periods == period) & (self.bought_mw > 0))):
                probe = day.congested(period)
                relief = self.effects(probe, bought).share.max(axis=0, initial=0.0)
                for at in np.flatnonzero(~self.has_bus[bought]).tolist():
                    relief[at] = self._relief_of_best_member(probe, self.blocks[bought[at]])
                if not probe.follows_all(0.0):  # A limit that is not followed may gain more.
                    relief = np.maximum(relief, 1 + np.abs(self.mva_per_mw[bought].imag))
                for number in bought[prices[bought] > 1.03 * worth * relief + 1e-6]:
                    yield f"{self.blocks[number].id} costs more than its relief is worth"

    def _relief_of_best_member(self, probe: Probe, block: Block) -> float:
        buses = self.day.reference.members.of(block.portfolio or "", block.direction, block.period)
        positions = np.array([self.day.gauge.positions[bus] for bus in buses])
        effects = probe.effects(positions, np.full(len(buses), mva_per_mw(block)))
        return float(effects.share.max(initial=0.0))

    def _sure_relief(self, period: int, blocks: Integers) -> Floats:
        """Return each block's largest share of the best effect, on limits sure to have counted."""
        probe = self.day.congested(period)
        return np.asarray(
            self.effects(probe, blocks).share[probe.stands_out()].max(axis=0, initial=0.0)
        )


def mva_per_mw(block: Block) -> complex:
    """Return what one MW of a block injects when it is activated."""
    return complex(1, block.reactive_mvar_per_mw) * (1 if block.direction == "up" else -1)
