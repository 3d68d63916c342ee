"""Coupling cases, and PyPSA's answer to them."""

import itertools
import json
import logging

import pandas as pd

from flexclear.contracts.coupling.market import ZonalOrder
from flexclear.core.tables import read_table
from flexclear.coupling.engine.case import CouplingCase, ZonalOrders
from flexclear.coupling.engine.instance.tables import zonal_rows
from tests.support.cases import DAY


def both_ways(a, b, mw):
    return [link(a, b, mw), link(b, a, mw)]


def link(a, b, mw, **terms):
    return {"from_zone": a, "to_zone": b, "capacity_mw": mw, **terms}


def coupled(zones, orders=(), links=(), **fields):
    table = read_table(json.dumps(list(orders)).encode(), ZonalOrder)
    given = {
        "horizon": DAY,
        "price_floor_per_mwh": -500,
        "price_cap_per_mwh": 3000,
        "zones": [zone if isinstance(zone, dict) else {"name": zone} for zone in zones],
        "links": links,
        "orders": ZonalOrders.of_rows(zonal_rows(table)),
    }
    return CouplingCase.model_validate(given | fields)


def random_links(draw, zones, capacities):
    pairs = itertools.permutations(zones, 2)
    return [link(a, b, draw.choice(capacities)) for a, b in pairs if draw.random() < 0.5]


def prices(result, period=1):
    return [cell.price_per_mwh for cell in result.prices if cell.period == period]


def flows(result, period=1):
    return {f.from_zone + f.to_zone: f.mw for f in result.flows if f.period == period and f.mw}


def as_pypsa(case):
    """For steps. A zone's n-th order of a side in each period is one generator, as is usual."""
    import pypsa

    logging.getLogger("pypsa").setLevel(logging.ERROR)
    orders, network = pd.DataFrame(dict(case.orders)), pypsa.Network()
    network.set_snapshots(range(1, orders.period.max() + 1))
    network.snapshot_weightings.loc[:] = case.horizon.period_hours
    network.add("Carrier", "AC")
    network.add("Bus", list(case.places()))
    place = orders.groupby(["zone", "side", "period"]).cumcount().astype(str)
    orders["name"] = orders.zone + " " + orders.side + " " + place
    mw, price = (
        orders.pivot(index="period", columns="name", values=column)
        .reindex(network.snapshots)
        .fillna(0)
        for column in ("quantity_mw", "price_per_mwh")
    )
    firsts = orders.groupby("name").first()
    sells = firsts.side == "sell"
    limits = {"p_max_pu": mw * sells, "p_min_pu": -mw * ~sells}
    network.add("Generator", mw.columns, bus=firsts.zone, p_nom=1, marginal_cost=price, **limits)
    for at, border in enumerate(case.links):
        ends = {"bus0": border.from_zone, "bus1": border.to_zone}
        network.add("Link", f"link {at}", **ends, p_nom=border.capacity_mw)
    return network


def solved_by_pypsa(network, **more):
    """The welfare, and the prices by period and zone."""
    options = {"output_flag": False, "threads": 1}
    status = network.optimize(
        solver_options=options, include_objective_constant=False, progress=False, **more
    )
    assert status == ("ok", "optimal")
    return -network.objective, network.buses_t.marginal_price.reindex(columns=network.buses.index)


def windy(orders=(), **slack):
    """B has 100 MW of demand, and wind of 10 or 30 MW. The slack at A trades at 40."""
    return coupled(
        "AB",
        orders,
        both_ways("A", "B", 200),
        slack={"zone": "A", "price_per_mwh": 40, "reserve_price_per_mwh": 3} | slack,
        forecasts=[{"zone": "B", "period": 1, "demand_mw": 100, "wind_mw": 20}],
        scenarios=[
            {"probability": 0.5, "available_mw": {"B/wind": [mw] + [0] * 23}} for mw in (10, 30)
        ],
    )
