"""Buying blocks firm: which may be bought, and how the model's answer becomes awards."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache, cached_property, partial
from itertools import chain, compress

import numpy as np

from flexclear.contracts.flex.clearing import Activation, Block, Outcome, Payback
from flexclear.core.money import payment
from flexclear.flex.engine.model.offers import Offers
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.products.blocks.limited_offers import EnergyOffers, RunOffers
from flexclear.flex.engine.products.blocks.offers import DECIMALS, BlockOffers, pooled
from flexclear.flex.engine.products.blocks.reasons import rejections
from flexclear.flex.engine.products.clearing import ProductClearing
from flexclear.flex.engine.products.resources.allowance import Allowance, usable_held_options
from flexclear.flex.engine.products.resources.rules import Step, by_resource, in_full, rules_of
from flexclear.flex.engine.products.resources.timing import Timing
from flexclear.flex.engine.solution.optimum import Optimum


class Clearing(ProductClearing):
    _offers: list[BlockOffers]
    """The offers of the last search."""

    def offers(self) -> list[Offers]:
        """Blocks go into the model as plain ones, but for those whose limits it has to hold."""
        network, timing, later_only = self.network, self._timing, self.case.kind != "day_ahead"
        in_runs, firm_periods = timing.chosen | timing.patterns.keys(), network.firm_periods
        plain, sharing_energy, running = list[Block](), list[Block](), list[Block]()
        for block in self.case.blocks if firm_periods else ():
            if block.resource and not timing.allows(block.resource, _step(block)):
                continue
            if block.resource in in_runs:
                running.append(block)
            # Outside the firm periods, a block that is no option can still make room for payback.
            elif block.period in firm_periods or block.reservation_fee is None:
                (sharing_energy if block.resource in self._may_run_out else plain).append(block)
        self._offers = [BlockOffers(pooled(plain, network, later_only), network, later_only)]
        for kind, blocks in ((EnergyOffers, sharing_energy), (RunOffers, running)):
            self._offers += [kind(blocks, timing, network, later_only)] if blocks else []
        return [*self._offers]

    def revise_offers(self, optimum: Optimum) -> bool:
        if not self._timing.rules:
            return False
        usable = cache(partial(self._usable_steps, optimum))
        ordered = by_resource(self._bought(optimum))
        return self._timing.revise(optimum, ordered, lambda resource: usable()[resource])

    def finish(self, optimum: Optimum) -> Optimum:
        return self._timing.with_gap(optimum)

    def award(self, outcome: Outcome, purchase: Appraisal) -> Outcome:
        bought = list(self._bought(purchase.optimum))
        activations = [self._activation(block, mw) for block, mw in bought]
        bought_mw = {activation.block: activation.mw for activation in activations}
        paybacks = chain(*(_paybacks(offers, purchase.optimum) for offers in self._offers))
        allowance = Allowance(self._timing.rules, self.case.horizon.period_hours)
        allowance.take(bought)
        awards = {
            "activations": sorted(activations, key=lambda award: (award.period, award.block)),
            "paybacks": sorted(paybacks, key=lambda payback: (payback.period, payback.block)),
            "rejections": rejections(self.case, self._offers, bought_mw, allowance, purchase),
            "cost": outcome.cost + sum(activation.amount for activation in activations),
        }
        return outcome.model_copy(update=awards)

    @cached_property
    def _timing(self) -> Timing:
        rules = rules_of(self.case, in_full(self.case.blocks), usable_held_options(self.case))
        return Timing(rules, self.case.options.gap, self.deadline)

    @cached_property
    def _may_run_out(self) -> set[str]:
        hours = self.case.horizon.period_hours
        return {name for name, rules in self._timing.rules.items() if rules.may_run_out(hours)}

    def _bought(self, optimum: Optimum) -> Iterator[tuple[Block, float]]:
        for offers in self._offers:
            for _, block, mw in offers.shares(optimum.activation_mw(offers)):
                yield block, mw

    def _usable_steps(self, optimum: Optimum) -> dict[str, set[Step]]:
        """Return the steps in which each resource has a block that no spending limit bars."""
        book, barred, usable = optimum.plan.book, set[str](), defaultdict(set)
        for offers in self._offers:
            is_barred = (book.is_above_cap | book.is_above_worth)[book.columns_of[offers]]
            barred.update(bid.id for pool in compress(offers.pools, is_barred) for bid in pool)
        for block in self.case.blocks:
            name, step = block.resource, _step(block)
            if name and block.id not in barred and self._timing.allows(name, step):
                usable[name].add(step)
        return usable

    def _activation(self, block: Block, mw: float) -> Activation:
        return Activation(
            block=block.id,
            aggregator=block.aggregator,
            bus=block.bus,
            period=block.period,
            direction=block.direction,
            mw=mw,
            price_per_mwh=block.price_per_mwh,
            amount=payment(mw, self.case.horizon.period_hours, block.price_per_mwh),
        )


def _step(block: Block) -> Step:
    return Step(block.period, block.direction)


def _paybacks(offers: BlockOffers, optimum: Optimum) -> Iterator[Payback]:
    """Share each offer's payback among its blocks, as its activation is shared.

    The part that lands in the next day has no slots, and follows from each block's activation.
    """
    by_slot = optimum.payback_mw(offers)
    used_slots = defaultdict(list)
    for slot in np.flatnonzero(by_slot):
        used_slots[offers.slots.offer[slot]].append(slot)
    for offer, block, activated_mw in offers.shares(optimum.activation_mw(offers)):
        share = block.quantity_mw / offers.quantity_mw[offer]
        for slot in used_slots[offer]:
            if mw := round(float(share * by_slot[slot]), DECIMALS):
                yield Payback(block=block.id, period=offers.slots.period[slot], mw=mw)
        split = offers.splits[offer]
        if mw := round(split.factor_per_period * activated_mw, DECIMALS):
            for period in split.periods_next_day:
                yield Payback(block=block.id, period=period, mw=mw)
