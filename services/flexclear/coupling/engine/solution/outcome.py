"""A dispatch as a result, with the solver's noise rounded away."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter

from flexclear.contracts.common import SolverReport
from flexclear.contracts.coupling.clearing import (
    Balancing,
    Flow,
    FullResult,
    Reactive,
    ResponseFill,
    SlackPeriod,
    ZonePrice,
)
from flexclear.contracts.verification import UNVERIFIED
from flexclear.core.arrays import Floats, rounded
from flexclear.core.orderbook.results import Fill
from flexclear.coupling.engine.instance.market import Dispatch, Market, Recourse
from flexclear.coupling.engine.model.routing import least_flows, reactive_balances
from flexclear.coupling.engine.pricing.payments import payments, positions

RowT = TypeVar("RowT")
_mw = partial(rounded, decimals=9)


def describe(market: Market, dispatch: Dispatch, solver: SolverReport) -> FullResult:
    assert dispatch.prices is not None
    case, book, later = market.case, market.book, dispatch.recourse
    hours, periods = case.horizon.period_hours, range(1, market.shape[1] + 1)
    fills, orders = dispatch.fills, market.parts["orders"]
    sold, bought = (
        market.filled("orders", fills * is_side) for is_side in (book.sells, ~book.sells)
    )
    response, used = market.filled("response", fills), fills[market.parts["response"]]
    slack = market.filled("slack sales", fills) - market.filled("slack purchases", fills)
    net = sold - bought + response + slack + dispatch.renewables - dispatch.served
    flows, inside = least_flows(market.network, net), np.minimum(used, market.responses.inside_mw)
    prices = (dispatch.prices.round(7) + 0.0).reshape(market.shape)
    rents = hours * flows.round(9) * (prices[market.network.ends] - prices[market.network.starts])
    reserve = later.reserve if later else np.zeros(len(periods))
    reserve_cost = hours * float(reserve @ case.slack_prices()[1])
    scenarios = list(_scenarios(market, dispatch, later, net)) if later else []
    worth = market.worth(fills)
    if later:
        worth += case.price_cap_per_mwh * dispatch.served.sum()
    else:
        worth -= case.spill_per_mwh * market.forecast.sum()
    welfare = (
        hours * worth
        - reserve_cost
        - sum(scenario.probability * scenario.cost for scenario in scenarios)
    )
    cells = zip(*product([zone.name for zone in case.zones], periods), strict=True)
    links = [(link.from_zone, link.to_zone, period) for link in case.links for period in periods]
    shown = np.where(dispatch.is_priced, prices.ravel(), np.array(None)).tolist()
    shed = market.demand - dispatch.served
    amounts = net, sold, bought, dispatch.served, shed, dispatch.renewables, response
    traded = slack[market.slack_zone] if case.slack else np.zeros(0)
    draft = FullResult(
        welfare=_money(welfare),
        cost=_money(hours * case.price_cap_per_mwh * market.demand.sum() - welfare),
        congestion_rent=_money(rents.sum()),
        reserve_cost=_money(reserve_cost),
        prices=_rows(ZonePrice, *cells, shown, *(_mw(mw.ravel()) for mw in amounts)),
        flows=_rows(Flow, *zip(*links, strict=True), _mw(flows.ravel()), rounded(rents.ravel(), 6)),
        demand_response=list(
            market.responses.transfers(used, bought + dispatch.served + (-slack).clip(0))
        ),
        slack=_rows(SlackPeriod, periods, _mw(traded), _mw(reserve)),
        reactive=_reactive(market, dispatch.served[None], dispatch.renewables[None])[0],
        scenarios=scenarios,
        input_hash=case.input_hash,
        solver=solver,
        verification=UNVERIFIED,
        fills=list(map(Fill, case.orders.id, _mw(fills[orders]))),
        blocks=market.blocks.results(
            book.block_names, dispatch.accepted, np.array(shown, float), hours
        ),
        response_fills=_rows(
            ResponseFill,
            [offer.id for offer in case.demand_response],
            _mw(inside),
            _mw(used - inside),
        ),
        payments=[],
    )
    return draft.model_copy(update={"payments": payments(positions(case, draft))})


def _scenarios(
    market: Market, first: Dispatch, later: Recourse, planned: Floats
) -> Iterator[Balancing]:
    case, (_, _, up, down) = market.case, market.case.slack_prices()
    net = planned + later.renewables - first.renewables + later.shed
    net[:, market.slack_zone] += later.regulation
    spilled = market.available - later.renewables
    losses = (case.price_cap_per_mwh * later.shed + case.spill_per_mwh * spilled).sum(axis=(1, 2))
    costs = losses + later.regulation.clip(0) @ up + later.regulation.clip(max=0) @ down
    flows = least_flows(market.network, net)
    reactive = _reactive(market, first.served - later.shed, later.renewables)
    for at, scenario in enumerate(case.scenarios):
        yield Balancing(
            probability=scenario.probability,
            cost=_money(case.horizon.period_hours * costs[at]),
            regulation_mw=_mw(later.regulation[at]),
            renewables_mw=_mw(later.renewables[at]),
            shed_mw=_mw(later.shed[at]),
            flow_mw=_mw(flows[at]),
            reactive=reactive[at],
        )


def _reactive(market: Market, served: Floats, renewables: Floats) -> list[Reactive] | list[None]:
    if not market.case.reactive:
        return [None] * len(served)
    return reactive_balances(market, served, renewables)


def _rows(model: type[RowT], *columns: Iterable[Any]) -> list[RowT]:
    """Validate rows from columns at once, which is fast. The shortest column sets their number."""
    names = list(model.model_fields)  # type: ignore[attr-defined]
    rows = [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=False)]
    return TypeAdapter(list[model]).validate_python(rows)  # type: ignore[valid-type]


def _money(amount: float) -> float:
    return round(float(amount), 6) + 0.0
