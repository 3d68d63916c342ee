"""Cost, welfare, rents and payments, worked out again from the orders."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from flexclear.core.result_checks.claims import imbalance
from flexclear.coupling.engine.verifier.answer import Answer
from flexclear.coupling.engine.verifier.response import Response


def money_faults(answer: Answer, response: Response) -> Iterator[str]:
    terms, result, prices = answer.terms, answer.result, np.nan_to_num(answer.prices)
    reserve_cost = terms.hours * answer.reserve @ terms.reserve_fee
    cost = _day_ahead_cost(answer, response) + reserve_cost
    cost += sum(scenario.probability * scenario.cost for scenario in result.scenarios)
    worth = terms.hours * terms.cap * terms.demand_mw.sum()
    rents = terms.hours * answer.flows * (prices[terms.ends] - prices[terms.starts])
    owed = _owed(answer, response, reserve_cost)
    owed[None] = -sum(owed.values())  # where all zones balance, the rent less the reserve
    paid = {payment.participant: payment.amount for payment in result.payments}
    figures = [
        ("the cost", result.cost, cost),
        ("the welfare", result.welfare, worth - cost),
        ("the congestion rent", result.congestion_rent, rents.sum()),
        ("the reserve's cost", result.reserve_cost, reserve_cost),
        *(
            (f"the payment of {name or 'the operator'}", float(paid.get(name, 0)), owed[name])
            for name in owed | paid
        ),
    ]
    lines = len(answer.mw) + prices.size + rents.size
    sizes = abs(answer.start).sum() + abs(prices).sum() + abs(worth) + abs(cost)
    noise = 1e-3 + 1e-6 * lines + 1e-9 * sizes
    for name, stated, found in figures:
        if not abs(stated - found) <= noise + 1e-12 * abs(found):
            yield f"{name} is {stated:.6f}, and should be {found:.6f}"
    if total := imbalance(paid.values()):
        yield f"the payments add up to {total}"
    is_right = abs(answer.table(result.flows, "congestion_rent") - rents) <= noise
    yield from answer.on_links(~is_right, "the rent is not the flow times the difference in price")
    yield from terms.blocks.surplus_faults(result.blocks, answer.prices, terms.hours)


def _day_ahead_cost(answer: Answer, response: Response) -> float:
    terms = answer.terms
    cost = answer.sign * answer.mw @ (answer.start + answer.slope * answer.mw / 2)
    cost += answer.slack[terms.slack_zone] @ terms.slack_price + response.price @ response.mw
    cost += terms.cap * answer.stated("shed_mw").sum()
    if not answer.case.scenarios:
        spilled_mw = terms.renewables_mw - answer.stated("renewables_mw")
        cost += answer.case.spill_per_mwh * spilled_mw.sum()
    return float(terms.hours * cost)


def _owed(answer: Answer, response: Response, reserve_cost: float) -> dict[str | None, float]:
    """Return each participant's net sales at its zones' prices. The slack's NEMO holds reserve."""
    terms, case, orders = answer.terms, answer.case, answer.terms.orders
    per_mw = terms.hours * np.nan_to_num(answer.prices)
    earned = answer.sign * answer.mw * per_mw[answer.cells]
    by_owner = np.bincount(orders.owner[answer.rows], earned).tolist()
    owed: dict[str | None, float] = defaultdict(
        float, zip(orders.participants, by_owner, strict=True)
    )
    by_offer = (response.mw * per_mw[response.cells]).tolist()
    for offer, amount in zip(case.demand_response, by_offer, strict=True):
        owed[offer.participant or ""] += amount
    sales_mw = answer.stated("renewables_mw") - answer.stated("demand_mw") + answer.slack
    by_zone = (sales_mw * per_mw).sum(axis=1)
    by_zone[terms.slack_zone] += reserve_cost
    for zone, amount in zip(case.zones, by_zone.tolist(), strict=True):
        owed[zone.nemo_id or zone.name] += amount
    return owed
