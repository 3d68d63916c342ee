"""The least flows that give each zone its net position, and the reactive balances (3) and (8)."""

import math

import numpy as np

from flexclear.contracts.coupling.clearing import Reactive
from flexclear.core.arrays import Floats
from flexclear.core.optimisation.algebra import Linear
from flexclear.core.optimisation.formulation import Formulation
from flexclear.core.optimisation.program import Instance, Program
from flexclear.coupling.engine.instance.market import Market
from flexclear.coupling.engine.instance.network import Network
from flexclear.coupling.engine.model.welfare import exports


def least_flows(network: Network, net_mw: Floats) -> Floats:
    """Nothing circulates, and nothing takes a detour while a shorter way has room."""
    if not network.pairs:
        return np.zeros((*net_mw.shape[:-2], *network.capacity.shape))
    return _route(network, network.capacity, net_mw, [])[0]


def reactive_balances(market: Market, served_mw: Floats, renewables_mw: Floats) -> list[Reactive]:
    """One for each stage of the arguments. It has no price, so it follows the active power."""
    case, slack = market.case, market.case.slack
    share = np.divide(served_mw, market.demand, np.ones(served_mw.shape), where=market.demand > 0)
    net = case.renewable_mvar_per_mw * renewables_mw - share * case.forecast("demand_mvar")
    slack_mvar = np.zeros(market.shape)
    if slack:
        slack_mvar[market.slack_zone] = np.inf if slack.max_mvar is None else slack.max_mvar
    limits = [case.forecast("max_mvar"), slack_mvar]
    routed = (
        own.round(9) + 0.0 for own in _route(market.network, case.capacities(True), net, limits)
    )
    return [
        Reactive(
            flow_mvar=flows.tolist(),
            supply_mvar=own.tolist(),
            slack_mvar=from_slack[market.slack_zone].tolist(),
            unmet_mvar=unmet.tolist(),
        )
        for flows, own, from_slack, unmet in zip(*routed, strict=True)
    ]


def _route(network: Network, capacity: Floats, net: Floats, limits: list[Floats]) -> list[Floats]:
    """The flows, what each source within `limits` supplies, and what is left unmet."""
    model, each = Formulation(), np.ones((*net.shape[:-2], 1, 1))
    flows = model.variables("flow", each * capacity)
    model.pay(flows)
    sources: list[Linear] = []
    costs = [0.01 * (1 + at) for at in range(len(limits))] + [network.zone_count + 1]
    for at, (most, cost) in enumerate(
        zip([*limits, np.full(net.shape, np.inf)], costs, strict=True)
    ):
        given, taken = (
            model.variables(f"source_{at}_{way}", each * most) for way in ("up", "down")
        )
        model.pay(cost * (given + taken))
        sources.append(given - taken)
    model.require("balance", sum(sources, -exports(network, flows)).equals(-net))
    program = Program(model)
    point = Instance(program, program.lower, program.upper, None).relax(math.inf, presolve="off")
    assert point is not None
    return [flows.at(point.values).clip(0, capacity), *(own.at(point.values) for own in sources)]
