"""Whether the activations and their payback keep to the bids."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal

from flexclear.contracts.flex.clearing import Purchase
from flexclear.flex.engine.case import FlexCase
from flexclear.flex.engine.products.blocks.checks.windows import Window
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
    last_today = case.horizon.period_count
    last_next_day = last_today + case.horizon.next_day.period_count
    for name in activated.keys() & blocks.keys():
        block, by_period = blocks[name], landed[name]
        window, owed_mw = Window.of(block, case, last_today), block.payback_factor * activated[name]
        if abs(sum(by_period.values()) - owed_mw) > 2 * MW:
            yield f"{name} does not take back its factor times its activation"
        yield from _midnight_faults(window, owed_mw, by_period)
        if block.period < case.first_period:
            yield f"{name} is activated in a period that is over"
        for period, mw in by_period.items():
            if not window.holds(period) or period > last_next_day:
                yield f"{name} pays back in period {period}, outside its window"
            if block.payback_cap_mw is not None and mw > block.payback_cap_mw + MW:
                yield f"{name} pays back more than its cap in period {period}"


def _midnight_faults(
    window: Window, owed_mw: float, by_period: Mapping[int, float]
) -> Iterator[str]:
    """Each of the window's periods in the next day must take the mean over the whole window."""
    if not window.next_day:
        return
    name, mean_mw = window.block.id, owed_mw / window.length
    landed = [by_period.get(period, 0.0) for period in window.next_day]
    if abs(beyond_mw := sum(landed) - mean_mw * len(landed)) > 2 * MW:
        yield f"{name} pays back {'more' if beyond_mw > 0 else 'less'} than its share past midnight"
    elif any(abs(mw - mean_mw) > MW for mw in landed):
        yield f"{name} does not spread its payback past midnight evenly"


def amount_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    hours = Decimal(case.horizon.period_minutes) / 60
    for activation in outcome.activations:
        as_bid = Decimal(str(activation.mw)) * hours * Decimal(str(activation.price_per_mwh))
        if abs(activation.amount - as_bid) > MONEY:
            yield f"{activation.block} is paid {activation.amount}, not {as_bid:.6f}"
