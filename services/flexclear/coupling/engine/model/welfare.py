"""The two-stage model: the objective (1), the balances (2) and (7), and the limits (4), (5), (9).

A cell's curves are steps here. A slope is cut at some prices, and each piece puts half of its MW at
either end. That never understates welfare, and is exact at those prices.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from flexclear.core.arrays import Flags, Floats, Integers
from flexclear.core.optimisation.algebra import Linear, Variables, constant
from flexclear.core.optimisation.formulation import Constraints, Formulation
from flexclear.core.orderbook.block_rules import add_block_links
from flexclear.core.orderbook.book import NONE
from flexclear.core.orderbook.curves import Curves
from flexclear.coupling.engine.instance.market import Market
from flexclear.coupling.engine.instance.network import Network

Breakpoints = defaultdict[int, set[float]]
"""These are the prices at which the slopes of each cell are cut into steps."""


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
    """The model minimises the negated welfare per hour of a period."""

    formulation: Formulation
    accepted: Variables
    curves: Linear
    """These are the curves' net sales, by zone and period."""
    flows: Variables
    balance: Constraints
    second: SecondStage | None


def coupling_model(
    market: Market, breakpoints: Breakpoints, accepted: Flags | None = None
) -> CouplingModel:
    """Build the model, in which each zone's net sales equal its exports in each period.

    The model chooses the blocks too, unless `accepted` gives them.
    """
    model = Formulation()
    curves = add_curves(model, market, breakpoints)
    chosen, blocks = add_blocks(model, market, accepted)
    flows = model.variables("flow", market.network.capacity.clip(max=market.most_mw))
    net_sales, second = curves + blocks, None
    if market.case.scenarios:
        second = add_scenarios(model, market, flows)
        net_sales += second.renewables - second.served
    balance = model.require("balance", net_sales.equals(exports(market.network, flows)))
    return CouplingModel(model, chosen, curves, flows, balance, second)


def exports(network: Network, flows: Linear) -> Linear:
    count = network.zone_count
    return flows.grouped(-2, network.starts, count) - flows.grouped(-2, network.ends, count)


def add_curves(model: Formulation, market: Market, breakpoints: Breakpoints) -> Linear:
    """Return the curves' net sales. A bid starts out filled, and giving it up is a sale."""
    book, by_cell = market.book, [curves for curves, _, _ in market.cells]
    steps = [_steps(curves, breakpoints.get(cell, set())) for cell, curves in enumerate(by_cell)]
    prices, mw = (np.concatenate(part) for part in zip(*steps, strict=True))
    taken = model.variables("step", mw)
    all_bids = market.worth(book.quantity_mw * ~book.sells * (book.block == NONE))
    model.pay(prices * taken, constant(-all_bids))
    cells = np.repeat(np.arange(len(steps)), [len(widths) for _, widths in steps])
    asked_mw = np.reshape([curves.demand[0] for curves in by_cell], market.shape)
    return _by_zone_and_period(market, taken, cells) - asked_mw


def add_blocks(model: Formulation, market: Market, given: Flags | None) -> tuple[Variables, Linear]:
    """Return whether each block is accepted, and the net sales of those that are."""
    blocks = market.blocks
    least, most = (0.0, np.ones(len(blocks.sign))) if given is None else (1.0 * given, 1.0 * given)
    accepted = model.variables("accepted", most, least, whole=True)
    model.pay(blocks.sign * blocks.worth * accepted)
    add_block_links(model, blocks, accepted)
    block, cell = np.nonzero(blocks.mw)
    sales = blocks.sign[block] * blocks.mw[block, cell] * accepted[block]
    return accepted, _by_zone_and_period(market, sales, cell)


def add_scenarios(model: Formulation, market: Market, planned: Linear) -> SecondStage:
    """In each scenario and zone, the change in supply equals the change in exports.

    Regulation stays within the reserve, and shed load within the load that was to be served. Since
    these balances hold only changes, the dual of the day-ahead balance is the price.
    """
    case, network, slack = market.case, market.network, market.case.slack
    probability = np.array([scenario.probability for scenario in case.scenarios])[:, None, None]
    by_scenario, (_, fee, up_price, down_price) = np.ones(probability.shape), case.slack_prices()
    most_reserve = market.most_mw.clip(max=slack.max_reserve_mw if slack else 0)
    served = model.variables("served", market.demand)
    renewables = model.variables("renewables", market.forecast)
    reserve = model.variables("reserve", most_reserve)
    up = model.variables("regulation_up", by_scenario[:, 0] * most_reserve)
    down = model.variables("regulation_down", by_scenario[:, 0] * most_reserve)
    used = model.variables("used", market.available)
    shed = model.variables("shed", by_scenario * market.demand)
    flows = model.variables(
        "scenario_flow", by_scenario * network.capacity.clip(max=market.most_mw)
    )

    model.require("reserve_up", up <= reserve)
    model.require("reserve_down", down <= reserve)
    model.require("shed_limit", shed <= served, where=market.demand > 0)
    at_slack = (np.arange(market.shape[0]) == market.slack_zone)[:, None]
    change = used - renewables + shed + (up - down)[:, None] * at_slack
    model.require("scenario_balance", change.equals(exports(network, flows - planned)))
    model.pay(
        case.price_cap_per_mwh * (probability * shed),
        -case.price_cap_per_mwh * served,
        case.spill_per_mwh * (probability * (market.available - used)),
        fee * reserve,
        probability[:, 0] * (up_price * up - down_price * down),
    )
    return SecondStage(served, renewables, reserve, up - down, used, shed)


def _by_zone_and_period(market: Market, mw: Linear, cells: Integers) -> Linear:
    count = market.demand.size
    return mw.grouped(0, cells, count)[np.arange(count).reshape(market.shape)]


def _steps(curves: Curves, breakpoints: set[float]) -> tuple[Floats, Floats]:
    """Return the prices and MW of the steps that stand for a cell's curves."""
    rises, prices = np.diff(curves.excess).clip(0), curves.prices
    steps, sloped = rises[::2], rises[1::2]
    if not sloped.any():
        return prices[steps > 0], steps[steps > 0]
    finer = np.union1d(prices, np.clip(list(breakpoints), prices[0], prices[-1]))
    piece = prices.searchsorted(finer[:-1], "right") - 1
    halves = sloped[piece] * np.diff(finer) / np.diff(prices)[piece] / 2
    mw = np.append(halves, 0) + np.append(0, halves)
    mw[finer.searchsorted(prices)] += steps
    return finer[mw > 0], mw[mw > 0]
