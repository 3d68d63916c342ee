"""Whether a purchase keeps to its call's budget and price cap."""

from collections.abc import Iterator

from flexclear.contracts.flex.clearing import Purchase
from flexclear.flex.engine.case import FlexCase

_HALF_A_CENT = 0.005


def spending_faults(case: FlexCase, outcome: Purchase) -> Iterator[str]:
    spending, hours = case.spending, case.horizon.period_hours
    most = outcome.most_cost(hours)
    if spending.budget is not None and most > spending.budget + _HALF_A_CENT:
        yield f"the awards may cost {most:.2f}, and the budget is {spending.budget:.2f}"
    prices = {award.block: award.price_per_mwh for award in outcome.activations}
    for held in outcome.reservations:
        with_fee = held.activation_price_per_mwh + float(held.fee) / (held.mw * hours)
        prices[held.block] = max(
            with_fee * (1 - 1e-6), prices.get(held.block, with_fee * (1 - 1e-6))
        )
    congested = {found.period for found in outcome.congestions if found.kind != "unsupplied"}
    for profile, answer in zip(case.profiles, outcome.profiles, strict=True):
        for alternative in profile.options:
            if alternative.name == answer.option:
                prices[profile.id] = alternative.price_per_mwh(hours, congested)
    for bid, price in prices.items():
        if spending.is_above_cap(price):
            yield f"{bid} is bought at {price:.2f} for a MWh, which is above the price cap"
