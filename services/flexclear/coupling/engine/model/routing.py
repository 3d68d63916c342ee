"""The least flows that give each zone its net position, and the reactive balances (3) and (8)."""

import math

import numpy as np

from flexclear.contracts.coupling.clearing import Reactive
from flexclear.core.arrays import Floats, rounded
from flexclear.core.optimisation.algebra import Linear, constant
from flexclear.core.optimisation.formulation import Formulation
from flexclear.core.optimisation.program import Instance, Program
from flexclear.coupling.engine.instance.market import Market
from flexclear.coupling.engine.instance.network import Network
from flexclear.coupling.engine.model.welfare import exports


def least_flows(network: Network, net_mw: Floats) -> Floats:
    """Route net positions so that nothing circulates, or detours while a shorter way has room."""
    if not network.pairs:
        return np.zeros((*net_mw.shape[:-2], *network.capacity.shape))
    return _route(network, network.capacity, net_mw, [])[0]


def reactive_balances(market: Market, served_mw: Floats, renewables_mw: Floats) -> list[Reactive]:
    """Balance the reactive power of each stage. It has no price, so it follows the active."""
    case, slack = market.case, market.case.slack
    share = np.divide(served_mw, market.demand, np.ones(served_mw.shape), where=market.demand > 0)
    net = case.renewable_mvar_per_mw * renewables_mw - share * case.forecast("demand_mvar")
    slack_mvar = np.zeros(market.shape)
    if slack:
        slack_mvar[market.slack_zone] = np.inf if slack.max_mvar is None else slack.max_mvar
    limits = [case.forecast("max_mvar"), slack_mvar]
    routed = _route(market.network, case.capacities(reactive=True), net, limits)
    return [
        Reactive(
            flow_mvar=rounded(flows, 9),
            supply_mvar=rounded(supply, 9),
            slack_mvar=rounded(from_slack[market.slack_zone], 9),
            unmet_mvar=rounded(unmet, 9),
        )
        for flows, supply, from_slack, unmet in zip(*routed, strict=True)
    ]


def _route(network: Network, capacity: Floats, net: Floats, limits: list[Floats]) -> list[Floats]:
    """Return the least flows, what each source supplies within its limit, and what is unmet.

    Each zone exports its net position plus what the sources give it. A MW costs 1 on each link, a
    little from a source, and more than on any path if it is unmet.
    """
    model, by_stage = Formulation(), np.ones((*net.shape[:-2], 1, 1))
    flows = model.variables("flow", by_stage * capacity)
    model.pay(flows)
    sources: list[Linear] = []
    costs = [0.01 * (1 + rank) for rank in range(len(limits))] + [network.zone_count + 1]
    for most, cost in zip([*limits, np.full(net.shape, np.inf)], costs, strict=True):
        given = model.variables("given", by_stage * most)
        taken = model.variables("taken", by_stage * most)
        model.pay(cost * (given + taken))
        sources.append(given - taken)
    model.require("balance", sum(sources, constant(net)).equals(exports(network, flows)))
    program = Program(model)
    point = Instance(program, program.lower, program.upper, None).relax(math.inf, presolve="off")
    assert point is not None
    supplies = [source.at(point.values) for source in sources]
    return [flows.at(point.values).clip(0, capacity), *supplies]
