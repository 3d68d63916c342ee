"""Balances and links, a day ahead and in every scenario."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from flexclear.core.arrays import Floats
from flexclear.coupling.engine.verifier.answer import TOLERANCE_MW, Answer, differs, is_outside

_RESOLUTION = 2e-11
"""A link whose room is less than this share of a period's MW cannot be told from a full one."""


def balance_faults(answer: Answer) -> Iterator[str]:
    sold, bought = (answer.by_cell(answer.mw * (answer.sign == sign)) for sign in (1, -1))
    net = sold - bought + answer.slack + answer.stated("demand_response_mw")
    net += answer.stated("renewables_mw") - answer.stated("demand_mw")
    for field, actual in (("sold_mw", sold), ("bought_mw", bought), ("net_position_mw", net)):
        yield from answer.in_zones(differs(answer.stated(field), actual), f"{field} is wrong")
    yield from answer.in_zones(differs(answer.exports(answer.flows), net), "it is not in balance")
    if not answer.case.scenarios and answer.reserve.any():
        yield "reserve is held, though there is no scenario to balance"


def link_faults(answer: Answer, flows: Floats) -> Iterator[str]:
    terms, (zones, periods) = answer.terms, answer.terms.shape
    is_wrong = is_outside(flows, 0, terms.capacity_mw)
    yield from answer.on_links(is_wrong, "the flow is outside its limits")
    link, period = np.nonzero(flows > TOLERANCE_MW)
    ends = tuple(zone[link] * periods + period for zone in (terms.starts, terms.ends))
    graph = sparse.csr_array((np.ones(len(link)), ends), (zones * periods,) * 2)
    loops = connected_components(graph, connection="strong")[1].reshape(zones, periods)
    yield from answer.in_zones(np.bincount(loops.ravel())[loops] > 1, "power circulates through it")


def spread_faults(answer: Answer) -> Iterator[str]:
    """Prices part only across a link that is full, a day ahead or in some scenario."""
    terms, tolerance = answer.terms, 2 * answer.tolerance_per_mwh
    rise = answer.prices[terms.ends] - answer.prices[terms.starts]
    stages = np.array([answer.flows, *answer.scenario_flows])
    noise_mw = TOLERANCE_MW + _RESOLUTION * (answer.by_cell(answer.most) + terms.demand_mw).sum(0)
    has_room = stages.max(axis=0) < terms.capacity_mw - noise_mw
    is_dearer = rise > tolerance
    yield from answer.on_links(has_room & is_dearer, "prices differ, though it is not full")
    is_used = stages.min(axis=0) > noise_mw
    yield from answer.on_links(is_used & ~(rise >= -tolerance), "power flows from dear to cheap")


def scenario_faults(answer: Answer) -> Iterator[str]:
    if is_outside(answer.reserve, 0, answer.terms.max_reserve_mw).any():
        yield "the reserve is outside its limits"
    for number in range(len(answer.result.scenarios)):
        yield from (f"scenario {number + 1}: {fault}" for fault in _faults_in(answer, number))


def _faults_in(answer: Answer, number: int) -> Iterator[str]:
    terms, scenario = answer.terms, answer.result.scenarios[number]
    flows, available = answer.scenario_flows[number], terms.available_mw[number]
    used, shed = np.array(scenario.renewables_mw), np.array(scenario.shed_mw)
    regulation = np.array(scenario.regulation_mw)
    net = answer.stated("net_position_mw") + used - answer.stated("renewables_mw") + shed
    net[terms.slack_zone] += regulation
    for is_wrong, problem in (
        (differs(answer.exports(flows), net), "it is not in balance"),
        (is_outside(used, 0, available), "it uses renewables that it has not"),
        (is_outside(shed, 0, answer.stated("demand_mw")), "it sheds more than it may"),
    ):
        yield from answer.in_zones(is_wrong, problem)
    yield from link_faults(answer, flows)
    if is_outside(abs(regulation), 0, answer.reserve).any():
        yield "regulation exceeds the reserve"
    prices = np.where(regulation > 0, terms.up_price, terms.down_price)
    cost = terms.cap * shed.sum() + answer.case.spill_per_mwh * (available - used).sum()
    cost = terms.hours * (cost + regulation @ prices)
    rounding = 1e-9 * (abs(terms.cap) * np.count_nonzero(shed) + abs(prices).sum())
    if not abs(scenario.cost - cost) <= 0.01 + 1e-8 * abs(cost) + rounding:
        yield "its cost is wrong"


def reactive_faults(answer: Answer) -> Iterator[str]:
    terms, result, served = answer.terms, answer.result, answer.stated("demand_mw")
    stages = [(result.reactive, served, answer.stated("renewables_mw"))]
    stages += [
        (scenario.reactive, served - scenario.shed_mw, np.array(scenario.renewables_mw))
        for scenario in result.scenarios
    ]
    for reactive, served_mw, renewables_mw in stages:
        assert reactive is not None  # completeness is checked first
        flows = np.reshape(reactive.flow_mvar, answer.flows.shape)
        supply = np.array(reactive.supply_mvar)
        share = np.divide(
            served_mw, terms.demand_mw, np.ones(terms.shape), where=terms.demand_mw > 0
        )
        net = supply + reactive.unmet_mvar + answer.case.renewable_mvar_per_mw * renewables_mw
        net -= share * terms.demand_mvar
        net[terms.slack_zone] += reactive.slack_mvar
        yield from answer.in_zones(differs(answer.exports(flows), net), "it is not in balance")
        is_wrong = is_outside(abs(supply), 0, terms.max_mvar)
        yield from answer.in_zones(is_wrong, "it supplies too much")
        is_wrong = is_outside(flows, 0, terms.capacity_mvar)
        yield from answer.on_links(is_wrong, "the flow is outside its limits")
        if is_outside(np.abs(reactive.slack_mvar), 0, terms.max_slack_mvar).any():
            yield "the slack supplies too much"
