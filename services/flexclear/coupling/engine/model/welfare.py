"""The two-stage model: the objective (1), the balances (2) and (7), and the limits (4), (5), (9).

A cell's curves are steps here. A slope is cut at some prices, and each piece puts half of its MW at
either end. That never understates welfare, and is exact at those prices.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.optimisation.algebra import Linear, Variables, constant
from flexclear.core.optimisation.formulation import Constraints, Formulation
from flexclear.core.orderbook.book import NONE
from flexclear.core.orderbook.curves import Curves
from flexclear.coupling.engine.instance.market import Market
from flexclear.coupling.engine.instance.network import Network

Cuts = defaultdict[int, set[float]]
"""By cell, the prices at which its slopes are cut."""


@dataclass(frozen=True)
class SecondStage:
    served: Variables
    renewables: Variables
    reserve: Variables
    regulation: Linear
    used: Variables
    shed: Variables


@dataclass(frozen=True)
class CouplingModel:
    """Its cost is the welfare per hour of a period, negated."""

    formulation: Formulation
    accepted: Variables
    curves: Linear
    """Their net sales, by zone and period."""
    flows: Variables
    balance: Constraints
    second: SecondStage | None


def coupling_model(market: Market, cuts: Cuts, accepted: Flags | None = None) -> CouplingModel:
    """Without `accepted`, it chooses the blocks too."""
    model = Formulation()
    curves, (chosen, blocks) = add_curves(model, market, cuts), add_blocks(model, market, accepted)
    flows = model.variables("flow", market.network.capacity.clip(max=market.most_mw))
    supply, second = curves + blocks - exports(market.network, flows), None
    if market.case.scenarios:
        second = add_scenarios(model, market, flows)
        supply += second.renewables - second.served
    return CouplingModel(
        model, chosen, curves, flows, model.require("balance", supply.equals(0)), second
    )


def exports(network: Network, flows: Linear) -> Linear:
    count = network.zone_count
    return flows.grouped(-2, network.starts, count) - flows.grouped(-2, network.ends, count)


def add_curves(model: Formulation, market: Market, cuts: Cuts) -> Linear:
    """Every bid starts out filled, and is a step of supply that gives it up."""
    steps = [_steps(own, cuts.get(cell, set())) for cell, (own, _, _) in enumerate(market.cells)]
    prices, mw = (np.concatenate(part) for part in zip(*steps, strict=True))
    taken = model.variables("step", mw)
    cells = np.repeat(np.arange(len(steps)), [len(own) for own, _ in steps])
    book = market.book
    model.pay(
        prices * taken,
        constant(-market.worth(book.quantity_mw * ~book.sells * (book.block == NONE))),
    )
    sales = taken.grouped(0, cells, len(steps)) - [own.demand[0] for own, _, _ in market.cells]
    return sales[np.arange(len(steps)).reshape(market.shape)]


def add_blocks(model: Formulation, market: Market, given: Flags | None) -> tuple[Variables, Linear]:
    blocks = market.blocks
    least, most = (0.0, np.ones(len(blocks.sign))) if given is None else (1.0 * given, 1.0 * given)
    accepted = model.variables("accepted", most, least, whole=True)
    model.pay(blocks.sign * blocks.worth * accepted)
    model.require("linked", accepted <= accepted[blocks.parent], where=blocks.parent != NONE)
    count = blocks.group.max(initial=0) + 2
    model.require("exclusive", accepted.grouped(0, blocks.group + 1, count)[1:] <= 1)
    block, cell = np.nonzero(blocks.mw)
    sales = (accepted[block] * (blocks.sign[block] * blocks.mw[block, cell])).grouped(
        0, cell, market.demand.size
    )
    return accepted, sales[np.arange(market.demand.size).reshape(market.shape)]


def add_scenarios(model: Formulation, market: Market, planned: Linear) -> SecondStage:
    """Balances are written as changes to the day-ahead one, whose dual is then the price."""
    case, network, slack = market.case, market.network, market.case.slack
    weights = np.array([own.probability for own in case.scenarios])[:, None, None]
    each, (_, fee, up_price, down_price) = np.ones(weights.shape), case.slack_prices()
    served, renewables = (
        model.variables("served", market.demand),
        model.variables("renewables", market.forecast),
    )
    reserve = model.variables(
        "reserve", market.most_mw.clip(max=slack.max_reserve_mw if slack else 0)
    )
    up, down = (
        model.variables(f"regulation_{way}", each[:, 0] * reserve.upper) for way in ("up", "down")
    )
    model.require("reserve_up", up <= reserve)
    model.require("reserve_down", down <= reserve)
    used, shed = (
        model.variables("used", market.available),
        model.variables("shed", each * market.demand),
    )
    model.require("shed_limit", shed <= served, where=market.demand > 0)
    flows = model.variables("scenario_flow", each * network.capacity.clip(max=market.most_mw))
    at_slack = (np.arange(market.shape[0]) == market.slack_zone)[:, None]
    change = used - renewables + shed + (up - down)[:, None] * at_slack
    model.require("scenario_balance", change.equals(exports(network, flows - planned)))
    model.pay(
        case.price_cap_per_mwh * (weights * shed),
        -case.price_cap_per_mwh * served,
        case.spill_per_mwh * (weights * (market.available - used)),
        fee * reserve,
        weights[:, 0] * (up_price * up - down_price * down),
    )
    return SecondStage(served, renewables, reserve, up - down, used, shed)


def _steps(curves: Curves, cuts: set[float]) -> tuple[Floats, Floats]:
    """The prices and MW."""
    rises, prices = np.diff(curves.excess).clip(0), curves.prices
    steps, sloped = rises[::2], rises[1::2]
    if not sloped.any():
        return prices[steps > 0], steps[steps > 0]
    finer = np.union1d(prices, np.clip(list(cuts), prices[0], prices[-1]))
    piece = prices.searchsorted(finer[:-1], "right") - 1
    halves = sloped[piece] * np.diff(finer) / np.diff(prices)[piece] / 2
    mw = np.append(halves, 0) + np.append(0, halves)
    mw[finer.searchsorted(prices)] += steps
    return finer[mw > 0], mw[mw > 0]
