"""Whether the activations and their payback keep to the bids."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal

from flexclear.contracts.flex.clearing import Purchase
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.verifier.flows import MW
from flexclear.flex.engine.verifier.product import MONEY


def activation_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    blocks = {block.id: block for block in case.blocks}
    mentions = Counter(activation.block for activation in outcome.activations)
    mentions.update([held.block for held in outcome.reservations if held.block not in mentions])
    mentions.update(rejection.block for rejection in outcome.rejections)
    for name in sorted(blocks.keys() | mentions.keys()):
        if name not in blocks or mentions[name] != 1:
            yield f"{name} is not a bid that was either awarded or rejected once"
    for activation in outcome.activations:
        if block := blocks.get(activation.block):
            if not (
                activation.mw > 0 and block.min_quantity_mw <= activation.mw <= block.quantity_mw
            ):
                yield f"{block.id} is activated by {activation.mw} MW, outside its range"
            for term in ("aggregator", "bus", "period", "direction", "price_per_mwh"):
                if getattr(activation, term) != getattr(block, term):
                    yield f"{block.id} is awarded with another {term} than it was bid with"


def payback_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    blocks = {block.id: block for block in case.blocks}
    activated = {activation.block: activation.mw for activation in outcome.activations}
    landed: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for payback in outcome.paybacks:
        landed[payback.block][payback.period] += payback.mw
        if payback.mw <= 0 or payback.block not in activated:
            yield f"{payback.block} has a payback that no activation accounts for"
    for name in activated.keys() & blocks.keys():
        block, by_period = blocks[name], landed[name]
        if abs(sum(by_period.values()) - block.payback_factor * activated[name]) > 2 * MW:
            yield f"{name} does not take back its factor times its activation"
        first, last = block.payback_from or 1, block.payback_to or case.horizon.period_count
        first = max(first, case.first_period, 1 if case.kind == "day_ahead" else block.period)
        if block.period < case.first_period:
            yield f"{name} is activated in a period that is over"
        for period, mw in by_period.items():
            if period == block.period or not first <= period <= last:
                yield f"{name} pays back in period {period}, outside its window"
            if block.payback_cap_mw is not None and mw > block.payback_cap_mw + MW:
                yield f"{name} pays back more than its cap in period {period}"


def amount_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    hours = Decimal(case.horizon.period_minutes) / 60
    for activation in outcome.activations:
        as_bid = Decimal(str(activation.mw)) * hours * Decimal(str(activation.price_per_mwh))
        if abs(activation.amount - as_bid) > MONEY:
            yield f"{activation.block} is paid {activation.amount}, not {as_bid:.6f}"
