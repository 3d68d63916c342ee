"""Balances and links, a day ahead and in every scenario."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from flexclear.core.arrays import Floats
from flexclear.coupling.engine.verifier.answer import TOLERANCE_MW, Answer, differs, is_outside


def balance_faults(answer: Answer) -> Iterator[str]:
    sold, bought = (answer.by_cell(answer.mw * (answer.sign == sign)) for sign in (1, -1))
    net = sold - bought + answer.slack + answer.stated("demand_response_mw")
    net += answer.stated("renewables_mw") - answer.stated("demand_mw")
    for field, actual in (("sold_mw", sold), ("bought_mw", bought), ("net_position_mw", net)):
        yield from answer.in_zones(differs(answer.stated(field), actual), f"{field} is wrong")
    yield from answer.in_zones(differs(answer.exports(answer.flows), net), "it is not in balance")


def link_faults(answer: Answer, flows: Floats | None = None) -> Iterator[str]:
    flows, (zones, periods) = answer.flows if flows is None else flows, answer.case.shape
    yield from answer.on_links(
        is_outside(flows, 0, answer.case.capacities()), "the flow is outside its limits"
    )
    link, period = np.nonzero(flows > TOLERANCE_MW)
    ends = tuple(own[link] * periods + period for own in (answer.starts, answer.ends))
    graph = sparse.csr_array((np.ones(len(link)), ends), (zones * periods,) * 2)
    loops = connected_components(graph, connection="strong")[1].reshape(zones, periods)
    yield from answer.in_zones(np.bincount(loops.ravel())[loops] > 1, "power circulates through it")


def spread_faults(answer: Answer) -> Iterator[str]:
    rise, tolerance = (
        answer.prices[answer.ends] - answer.prices[answer.starts],
        2 * answer.tolerance_per_mwh,
    )
    has_room = answer.flows < answer.case.capacities() - TOLERANCE_MW
    yield from answer.on_links(
        has_room & (rise > tolerance), "prices differ, though it is not full"
    )
    yield from answer.on_links(
        (answer.flows > TOLERANCE_MW) & ~(rise >= -tolerance), "power flows from dear to cheap"
    )


def scenario_faults(answer: Answer) -> Iterator[str]:
    case, (_, _, up, down) = answer.case, answer.case.slack_prices()
    most = case.slack.max_reserve_mw if case.slack else 0.0
    if is_outside(answer.reserve, 0, np.inf if most is None else most).any():
        yield "the reserve is outside its limits"
    for number, (own, available) in enumerate(
        zip(answer.result.scenarios, case.available_mw(), strict=True), start=1
    ):
        used, shed, regulation = (
            np.array(own.renewables_mw),
            np.array(own.shed_mw),
            np.array(own.regulation_mw),
        )
        flows = np.reshape(own.flow_mw, answer.flows.shape)
        net = answer.stated("net_position_mw") + used - answer.stated("renewables_mw") + shed
        net[answer.slack_zone] += regulation
        cost = case.price_cap_per_mwh * shed.sum() + case.spill_per_mwh * (available - used).sum()
        cost = answer.hours * (cost + regulation @ np.where(regulation > 0, up, down))
        faults = [
            *answer.in_zones(differs(answer.exports(flows), net), "it is not in balance"),
            *answer.in_zones(is_outside(used, 0, available), "it uses renewables that it has not"),
            *answer.in_zones(
                is_outside(shed, 0, answer.stated("demand_mw")), "it sheds more than it may"
            ),
            *link_faults(answer, flows),
            *["regulation exceeds the reserve"]
            * bool(is_outside(abs(regulation), 0, answer.reserve).any()),
            *["its cost is wrong"] * (not abs(own.cost - cost) <= 0.01 + 1e-8 * abs(cost)),
        ]
        yield from (f"scenario {number}: {fault}" for fault in faults)


def reactive_faults(answer: Answer) -> Iterator[str]:
    case, result, served = answer.case, answer.result, answer.stated("demand_mw")
    stages = [(result.reactive, served, answer.stated("renewables_mw"))]
    stages += [
        (own.reactive, served - own.shed_mw, np.array(own.renewables_mw))
        for own in result.scenarios
    ]
    demand, mvar = case.forecast("demand_mw"), case.forecast("demand_mvar")
    most = case.slack.max_mvar if case.slack else 0.0
    for own, mw, renewables in stages:
        if own is None:
            yield "a stage has none"
            continue
        flows, supply = np.reshape(own.flow_mvar, answer.flows.shape), np.array(own.supply_mvar)
        drawn = np.where(demand > 0, mvar * mw / demand.clip(1e-300), mvar)
        net = supply + own.unmet_mvar + case.renewable_mvar_per_mw * renewables - drawn
        net[answer.slack_zone] += own.slack_mvar
        yield from answer.in_zones(differs(answer.exports(flows), net), "it is not in balance")
        yield from answer.in_zones(
            is_outside(abs(supply), 0, case.forecast("max_mvar")), "it supplies too much"
        )
        yield from answer.on_links(
            is_outside(flows, 0, case.capacities(True)), "the flow is outside its limits"
        )
        if most is not None and is_outside(np.abs(own.slack_mvar), 0, most).any():
            yield "the slack supplies too much"
