"""From the optimiser's arrays to awards that name blocks."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from flexclear.contracts.flex.clearing import (
    FACTOR_STEPS,
    Activation,
    Block,
    Payback,
    ProfileOutcome,
)
from flexclear.core.money import payment
from flexclear.flex.engine.optimiser.book import DUST_MW
from flexclear.flex.engine.optimiser.search import Optimum

_DECIMALS = 8


def shares(optimum: Optimum) -> Iterator[tuple[int, Block, float]]:
    """Each offer's activation, shared among its blocks pro rata."""
    book, plan = optimum.book, optimum.plan
    for offer in np.flatnonzero(plan.activation_mw > DUST_MW).tolist():
        for block in book.members[offer]:
            share = block.quantity_mw / book.quantity_mw[offer]
            mw = round(float(share * plan.activation_mw[offer]), _DECIMALS)
            if mw := block.quantity_mw if mw > block.quantity_mw - DUST_MW else mw:
                yield offer, block, max(mw, block.min_quantity_mw)


def firm_awards(optimum: Optimum, hours: float) -> tuple[list[Activation], list[Payback]]:
    book, plan = optimum.book, optimum.plan
    landings = defaultdict(list)
    for slot in np.flatnonzero(plan.payback_mw):
        landings[book.slot_offer[slot]].append((book.slot_period[slot] + 1, plan.payback_mw[slot]))
    activations, paybacks = [], []
    for offer, block, mw in shares(optimum):
        activations.append(
            Activation(
                block=block.id,
                aggregator=block.aggregator,
                bus=block.bus,
                period=block.period,
                direction=block.direction,
                mw=mw,
                price_per_mwh=block.price_per_mwh,
                amount=payment(mw, hours, block.price_per_mwh),
            )
        )
        share = block.quantity_mw / book.quantity_mw[offer]
        paybacks += [
            Payback(block=block.id, period=period, mw=part)
            for period, whole in landings[offer]
            if (part := round(float(share * whole), _DECIMALS))
        ]
    activations.sort(key=lambda activation: (activation.period, activation.block))
    return activations, sorted(paybacks, key=lambda payback: (payback.period, payback.block))


def profile_orders(optimum: Optimum) -> dict[str, ProfileOutcome]:
    """By profile, of those that are ordered."""
    book, orders = optimum.book, {}
    for offer, (profile, option) in book.alternatives.items():
        share = optimum.plan.activation_mw[offer] / book.quantity_mw[offer]
        if factor := round(FACTOR_STEPS * float(share)) / FACTOR_STEPS:
            amount = Decimal(str(factor)) * Decimal(str(option.price))
            orders[profile.id] = ProfileOutcome(
                profile=profile.id,
                aggregator=profile.aggregator,
                option=option.name,
                factor=factor,
                amount=amount.quantize(Decimal("0.0001")) + 0,
                moves=[
                    move.model_copy(update={"quantity_mw": round(factor * move.quantity_mw, 12)})
                    for move in option.moves
                ],
                reason=None,
            )
    return orders
