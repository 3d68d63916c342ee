"""Ordered profiles against what was offered."""

from collections.abc import Iterator
from decimal import Decimal

from flexclear.contracts.flex.clearing import ProfileOption, ProfileOutcome, Purchase
from flexclear.flex.engine.case import FlexCase

_HALF_A_DIGIT = Decimal("0.00005")


def profile_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    answered = [(own.profile, own.aggregator) for own in outcome.profiles]
    if answered != [(own.id, own.aggregator) for own in case.profiles]:
        yield "the profiles that were offered are not each answered once"
        return
    for profile, answer in zip(case.profiles, outcome.profiles, strict=True):
        options = {option.name: option for option in profile.options}
        if answer.option in options:
            faults = _order_faults(case, options[answer.option], answer)
            yield from (f"{profile.id} {fault}" for fault in faults)
        elif answer.option or answer.factor or answer.amount or answer.moves or not answer.reason:
            yield f"{profile.id} is neither ordered in one of its options nor rejected"


def _order_faults(case: FlexCase, option: ProfileOption, order: ProfileOutcome) -> Iterator[str]:
    factor = Decimal(str(order.factor))
    if not option.min_activation_factor <= order.factor <= 1 or factor * 100 % 1:
        yield f"is ordered with the factor {factor}, which is not offered"
    if abs(order.amount - factor * Decimal(str(option.price))) > _HALF_A_DIGIT:
        yield f"is paid {order.amount}, not its factor times its price"
    wanted = [(m.bus, m.period, m.direction) for m in option.moves]
    if wanted != [(m.bus, m.period, m.direction) for m in order.moves] or any(
        abs(ordered.quantity_mw - order.factor * offered.quantity_mw) > 1e-9
        for ordered, offered in zip(order.moves, option.moves, strict=True)
    ):
        yield "is not ordered by one factor in all its moves"
    if any(move.period < case.first_period for move in option.moves):
        yield "is ordered for a period that is over"
