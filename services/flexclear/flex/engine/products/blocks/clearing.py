"""Buying blocks firm: which may be bought, and how the model's answer becomes awards."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from flexclear.contracts.flex.clearing import Activation, Block, Outcome, Payback
from flexclear.core.money import payment
from flexclear.flex.engine.model.offers import Offers
from flexclear.flex.engine.pricing.appraisal import Appraisal
from flexclear.flex.engine.products.blocks.offers import DECIMALS, BlockOffers, pooled
from flexclear.flex.engine.products.blocks.reasons import rejections
from flexclear.flex.engine.products.clearing import ProductClearing
from flexclear.flex.engine.solution.optimum import Optimum


class Clearing(ProductClearing):
    def offers(self) -> list[Offers]:
        return [self._offers]

    def award(self, outcome: Outcome, purchase: Appraisal) -> Outcome:
        shares = self._offers.shares(purchase.optimum.activation_mw(self._offers))
        activations = [self._activation(block, mw) for _, block, mw in shares]
        bought_mw = {activation.block: activation.mw for activation in activations}
        paybacks = self._paybacks(purchase.optimum)
        awards = {
            "activations": sorted(activations, key=lambda award: (award.period, award.block)),
            "paybacks": sorted(paybacks, key=lambda payback: (payback.period, payback.block)),
            "rejections": rejections(self.case, self._offers, bought_mw, purchase),
            "cost": outcome.cost + sum(activation.amount for activation in activations),
        }
        return outcome.model_copy(update=awards)

    @cached_property
    def _offers(self) -> BlockOffers:
        firm_periods, later_only = self.network.firm_periods, self.case.kind != "day_ahead"
        # Outside the firm periods a block can still make room for payback, unless it is an option.
        blocks = [
            block
            for block in self.case.blocks
            if block.period in firm_periods or (block.reservation_fee is None and firm_periods)
        ]
        return BlockOffers(pooled(blocks, self.network, later_only), self.network, later_only)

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

    def _paybacks(self, optimum: Optimum) -> Iterator[Payback]:
        """Share each offer's payback among its blocks, as its activation is shared."""
        offers, by_slot = self._offers, optimum.payback_mw(self._offers)
        used_slots = defaultdict(list)
        for slot in np.flatnonzero(by_slot):
            used_slots[offers.slots.offer[slot]].append(slot)
        for offer, block, _ in offers.shares(optimum.activation_mw(offers)):
            share = block.quantity_mw / offers.quantity_mw[offer]
            for slot in used_slots[offer]:
                if mw := round(float(share * by_slot[slot]), DECIMALS):
                    yield Payback(block=block.id, period=offers.slots.period[slot], mw=mw)
