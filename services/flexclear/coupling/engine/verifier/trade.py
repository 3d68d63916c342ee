"""What is sold and bought, against the prices, and the money that follows."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.coupling.engine.verifier.answer import TOLERANCE_MW, Answer, differs, is_outside


def price_faults(answer: Answer) -> Iterator[str]:
    case, fields = (
        answer.case,
        ("sold_mw", "bought_mw", "demand_mw", "renewables_mw", "demand_response_mw"),
    )
    is_idle = sum(map(answer.stated, fields), abs(answer.slack)) <= TOLERANCE_MW
    is_wrong = is_outside(answer.prices, case.price_floor_per_mwh, case.price_cap_per_mwh)
    is_wrong &= ~(np.isnan(answer.prices) & is_idle)
    yield from answer.in_zones(is_wrong, "the price is missing or outside the limits")


def order_faults(answer: Answer) -> Iterator[str]:
    margin = answer.sign * (answer.prices[answer.cells] - answer.start - answer.slope * answer.mw)
    margin = np.where(answer.is_block | (abs(margin) < abs(answer.slope) * TOLERANCE_MW), 0, margin)
    for at in np.flatnonzero(_is_misfilled(answer, margin, answer.mw, answer.most)):
        yield f"{answer.case.orders.id[answer.rows[at]]} is not filled as it asks"


def forecast_faults(answer: Answer) -> Iterator[str]:
    """Demand, renewables and the slack."""
    case, prices, served = answer.case, answer.prices, answer.stated("demand_mw")
    demand, forecast = case.forecast("demand_mw"), case.forecast("wind_mw") + case.forecast("pv_mw")
    # With scenarios, what is scheduled also decides what has to be balanced.
    certain, spill = not case.scenarios, max(-case.spill_per_mwh, case.price_floor_per_mwh)
    is_wrong = _is_misfilled(answer, certain * (case.price_cap_per_mwh - prices), served, demand)
    is_wrong |= differs(served + answer.stated("shed_mw"), demand)
    yield from answer.in_zones(is_wrong, "demand is not served as the price allows")
    is_wrong = _is_misfilled(
        answer, certain * (prices - spill), answer.stated("renewables_mw"), forecast
    )
    yield from answer.in_zones(is_wrong, "renewables are not used as the price allows")
    if case.slack:
        most, at = 1e9 if case.slack.max_mw is None else case.slack.max_mw, answer.slack_zone
        if _is_misfilled(
            answer, prices[at] - case.slack_prices()[0], answer.slack[at] + most, 2 * most
        ).any():
            yield "the slack does not trade as its price asks"


def block_faults(answer: Answer) -> Iterator[str]:
    orders, gains = answer.case.orders, defaultdict[tuple[str, str], float](float)
    accepted = {(own.participant, own.block) for own in answer.result.blocks if own.accepted}
    groups = {}
    for at in np.flatnonzero(answer.is_block).tolist():
        row, cell = answer.rows[at], (answer.cells[0][at], answer.cells[1][at])
        owner, parent, group = (
            orders.participant[row],
            orders.parent[row],
            orders.exclusive_group[row],
        )
        is_accepted = (key := (owner, orders.block[row] or "")) in accepted
        if abs(answer.mw[at] - answer.most[at] * is_accepted) > 1e-9:
            yield f"{'/'.join(key)} is neither accepted in full nor rejected"
        if is_accepted and parent and (owner, parent) not in accepted:
            yield f"{'/'.join(key)} is accepted without its parent"
        if is_accepted:
            groups[key] = owner, group
            margin = answer.sign[at] * (answer.prices[cell] - answer.start[at])
            gains[key] += answer.mw[at] * (margin + answer.tolerance_per_mwh)
    yield from (f"{'/'.join(key)} is accepted at a loss" for key in gains if not gains[key] >= 0)
    for (owner, group), count in Counter(groups.values()).items():
        if group and count > 1:
            yield f"several blocks of {owner}'s group {group} are accepted"


def response_faults(answer: Answer) -> Iterator[str]:
    case, places = answer.case, answer.case.places()
    asked = case.forecast("demand_mw") + answer.by_cell(answer.most * (answer.sign < 0))
    potential = asked * [[zone.dr_potential_share] for zone in case.zones]
    total, inside, sent, kept = np.zeros((4, *case.shape))
    is_short, room = np.zeros(case.shape, bool), np.zeros(case.shape)
    for offer, own in zip(case.demand_response, answer.result.response_fills, strict=True):
        cell, mw = (places[offer.zone], offer.period - 1), own.inside_mw + own.outside_mw
        margin = answer.prices[cell] - offer.price_per_mwh
        shares = np.array([own.inside_mw, own.outside_mw, mw])
        most = offer.quantity_mw * np.array([offer.inside_share, offer.outside_share, 1])
        if is_outside(shares, 0, most).any() or (
            mw > TOLERANCE_MW and not margin >= -answer.tolerance_per_mwh
        ):
            yield f"{offer.id} is used beyond its shares, or below its price"
        is_short[cell] |= margin > answer.tolerance_per_mwh and mw < most[0] - TOLERANCE_MW
        total[cell] += mw
        inside[cell] += own.inside_mw
    for transfer in answer.result.demand_response:
        target = kept if transfer.to_zone == transfer.from_zone else sent
        target[places[transfer.from_zone], transfer.period - 1] += transfer.mw
    np.add.at(room, answer.starts, case.capacities())
    is_wrong = differs(total, answer.stated("demand_response_mw")) | differs(kept, inside)
    yield from answer.in_zones(is_wrong | differs(kept + sent, total), "it does not add up")
    yield from answer.in_zones(is_outside(total, 0, potential), "it exceeds the potential")
    yield from answer.in_zones(is_outside(sent, 0, room), "more leaves than the links can take")
    yield from answer.in_zones(
        is_short & (total < potential - TOLERANCE_MW), "a cheap offer is left unused"
    )


def money_faults(answer: Answer) -> Iterator[str]:
    case, result, hours = answer.case, answer.result, answer.hours
    prices, (slack_price, fee, _, _) = np.nan_to_num(answer.prices), case.slack_prices()
    used = [
        (o, f.inside_mw + f.outside_mw)
        for o, f in zip(case.demand_response, result.response_fills, strict=True)
    ]
    reserve = hours * answer.reserve @ fee
    cost = answer.sign * answer.mw @ (answer.start + answer.slope * answer.mw / 2)
    cost += answer.slack.sum(axis=0) @ slack_price + sum(own.price_per_mwh * mw for own, mw in used)
    cost += case.price_cap_per_mwh * answer.stated("shed_mw").sum()
    if not case.scenarios:
        spilled = case.forecast("wind_mw") + case.forecast("pv_mw") - answer.stated("renewables_mw")
        cost += case.spill_per_mwh * spilled.sum()
    cost = hours * cost + reserve + sum(own.probability * own.cost for own in result.scenarios)
    rent = hours * (answer.flows * (prices[answer.ends] - prices[answer.starts])).sum()
    owed: dict[str | None, float] = defaultdict(float, {None: rent - reserve})
    earned = hours * answer.sign * answer.mw * prices[answer.cells]
    owners = {name: at for at, name in enumerate(set(case.orders.participant))}
    numbers = np.fromiter(map(owners.__getitem__, case.orders.participant), np.intp)[answer.rows]
    owed |= dict(zip(owners, np.bincount(numbers, earned).tolist(), strict=True))
    for own, mw in used:
        owed[own.participant or ""] += hours * mw * prices[case.places()[own.zone], own.period - 1]
    sales = answer.stated("renewables_mw") - answer.stated("demand_mw") + answer.slack
    for at, zone in enumerate(case.zones):
        owed[zone.nemo_id or zone.name] += hours * sales[at] @ prices[at] + reserve * (
            at == answer.slack_zone
        )
    paid, worth = (
        {own.participant: own.amount for own in result.payments},
        hours * case.price_cap_per_mwh * case.forecast("demand_mw").sum(),
    )
    figures = [
        ("the cost", result.cost, cost),
        ("the welfare", result.welfare, worth - cost),
        ("the congestion rent", result.congestion_rent, rent),
        ("the rent of the flows", sum(own.congestion_rent for own in result.flows), rent),
        ("the reserve's cost", result.reserve_cost, reserve),
        *(
            (f"the payment of {name or 'the operator'}", float(paid.get(name, 0)), owed[name])
            for name in owed | paid
        ),
    ]
    lines = len(earned) + prices.size + answer.flows.size
    noise = (
        1e-3
        + 1e-6 * lines
        + 1e-9 * (abs(answer.start).sum() + abs(prices).sum() + worth + abs(cost))
    )
    yield from (
        f"{name} is {a:.6f}, and should be {b:.6f}"
        for name, a, b in figures
        if not abs(a - b) <= noise
    )
    if total := sum(paid.values()):
        yield f"the payments add up to {total}"


def _is_misfilled(answer: Answer, margin: Floats, mw: Floats, most: Floats | float) -> Flags:
    """Its last MW loses, or one more would gain."""
    loses = (margin < -answer.tolerance_per_mwh) & (mw > TOLERANCE_MW)
    gains = (margin > answer.tolerance_per_mwh) & (mw < most - TOLERANCE_MW)
    return loses | gains | is_outside(mw, 0, most)
