"""Seeded cases of the three auctions, with ties, thin books, loose gaps and hostile legal bids."""

import itertools
import random

from tests.support import books
from tests.support.commitments import contract, day, reserve, wind
from tests.support.zones import coupled, random_links

PERIODS = [1, 2, 3]


def _orders(draw):
    orders = books.random_curves(draw, PERIODS, draw.choice([0, 3, 8, 25]), draw.choice([0, 0.5]))
    orders += books.random_blocks(draw, PERIODS, draw.choice([0, 2, 5, 9, 15]))
    style = draw.choice(["whole", "whole", "uneven", "hostile"])
    for order in orders:
        if style == "uneven":
            order["quantity_mw"] *= draw.uniform(0.3, 3)
        elif style == "hostile" and draw.random() < 0.2:
            order["quantity_mw"] = draw.choice([1e-6, 1e-3, 1e4, 1e6])
        elif style == "hostile" and draw.random() < 0.2:
            order |= {"price_per_mwh": draw.choice([-500, 3000]), "end_price_per_mwh": None}
    return orders


def _search_options(draw):
    return {"gap": draw.choice([0, 1e-4, 0.05, 0.6]), "time_limit_seconds": draw.choice([0.2, 5])}


def random_exchange(seed):
    draw = random.Random(seed)
    required = {period: draw.choice([0, 2, 7, 40]) for period in PERIODS if draw.random() < 0.25}
    horizon = {"day": "2027-03-28", "timezone": "Europe/Berlin"}
    horizon["period_minutes"] = draw.choice([15, 60])
    options = _search_options(draw)
    options["time_limit_seconds"] *= draw.choice([1, 1, 1e-4])
    return books.auction(_orders(draw), horizon, required_mw=required, options=options)


def random_coupling(seed):
    draw = random.Random(seed)
    names = "ABCD"[: draw.randint(1, 4)]
    orders = [order | {"zone": draw.choice(names)} for order in _orders(draw)]
    zones = [{"name": name, "dr_potential_share": draw.choice([1, 1, 0.3])} for name in names]
    fields = {"options": _search_options(draw), "spill_per_mwh": draw.choice([0, 0, 20])}
    fields["reactive"] = draw.random() < 0.1
    fields["forecasts"] = [
        {"zone": zone, "period": period, "demand_mw": draw.randint(0, 9), "wind_mw": wind_mw}
        for zone, period in itertools.product(names, PERIODS)
        if (wind_mw := draw.choice([None, None, 0, 2, 7.5])) is not None
    ] * draw.randint(0, 1)
    fields["demand_response"] = [
        _response(draw, f"dr{n}", names) for n in range(draw.choice([0, 5]))
    ]
    if draw.random() < 0.4:
        fields["slack"] = _slack(draw, names)
    if draw.random() < 0.35:
        fields["options"]["time_limit_seconds"] = 3
        fields["scenarios"] = [
            {
                "probability": chance,
                "available_mw": {
                    f"{draw.choice(names)}/wind": draw.choices([0, 2, 9], k=3) + [0] * 21
                },
            }
            for chance in draw.choice([[1], [0.5, 0.5], [0.7, 0.299, 0.001]])
        ]
    return coupled(zones, orders, random_links(draw, names, [0, 1, 2.5, 6, 1e12]), **fields)


def _response(draw, name, zones):
    return {
        "id": name,
        "participant": "aggregator",
        "zone": draw.choice(zones),
        "period": draw.choice(PERIODS),
        "quantity_mw": draw.randint(1, 5),
        "price_per_mwh": draw.choice([10, 10, 30, 55]),
        "inside_share": draw.choice([0, 0.5, 1]),
        "outside_share": draw.choice([0, 0.3, 1]),
    }


def _slack(draw, zones):
    return {
        "zone": draw.choice(zones),
        "price_per_mwh": 40,
        "reserve_price_per_mwh": draw.choice([0, 3, 200]),
        "up_price_per_mwh": draw.choice([None, 60, 4000]),
        "down_price_per_mwh": draw.choice([None, 10]),
        "max_mw": draw.choice([None, None, 0, 3]),
        "max_reserve_mw": draw.choice([None, 1]),
    }


def random_commitment(seed):
    draw = random.Random(seed)
    periods, buses = draw.randint(1, 6), [1, 2, 3, 4]
    units = [_unit(draw, f"g{number}", buses) for number in range(draw.randint(2, 6))]
    contracts = [_contract(draw, f"dr{number}", periods) for number in range(draw.randint(0, 2))]
    winds = [draw.choices([0, 10, 25.5, 60], k=periods) for _ in range(draw.choice([1, 1, 3, 4]))]
    if draw.random() < 0.3:
        horizon = {"day": "2027-01-14", "timezone": "UTC", "period_minutes": 30}
    else:
        horizon = None
    return day(
        [draw.choice([20, 60, 100, draw.uniform(10, 160)]) for _ in range(periods)],
        *units,
        bus=3,
        horizon=horizon,
        network=_network(draw, buses) if draw.random() < 0.6 else None,
        contracts=contracts,
        **wind(*winds, bus=draw.choice(buses)),
        lost_load_per_mwh=draw.choice([None, 60, 1000, 1000, 1e6]),
        spill_per_mwh=draw.choice([0, 5]),
        reserve_up_mw=draw.choice([0, 0, 8]),
        reserve_down_mw=draw.choice([0, 0, 0, 4]),
        n_minus_1=draw.random() < 0.3,
        tie_real_time_dr=draw.random() < 0.6,
        pay_self_commitment=draw.random() < 0.5,
        valuations=["real_time_dr", "stochastic_solution"] * (draw.random() < 0.1),
        options={
            "gap": draw.choice([0, 0, 0.01, 0.3]),
            "time_limit_seconds": draw.choice([0.5, 9, 9, 9]),
        },
    )


def _network(draw, buses):
    pairs = [
        (1, 2),
        (2, 3),
        (1, 3),
        *draw.choice([[], [(3, 4)], [(3, 4), (4, 3)], [(2, 4), (3, 4)]]),
    ]
    lines = [
        {
            "id": f"{start}-{end}",
            "from_bus": start,
            "to_bus": end,
            "reactance_pu": draw.choice([0.001, 0.1, 0.1, 0.25]),
            "capacity_mw": draw.choice([25, 60, 200, None]),
            "emergency_mw": draw.choice([None, 90]),
            "shift_degrees": draw.choice([0, 0, 0, 1]),
            "max_angle_degrees": draw.choice([None, None, 4]),
        }
        for start, end in pairs
    ]
    return {"buses": buses, "lines": lines}


def _unit(draw, name, buses):
    least, is_on = draw.choice([0, 0, 10, 30]), draw.random() < 0.5
    price, most = draw.choice([10, 20, 20, draw.uniform(5, 70)]), least + draw.choice([20, 50, 90])
    steps = [(most - 15, price), (most, price + draw.choice([0, 12]))]
    unit = {
        "id": name,
        "bus": draw.choice(buses),
        "min_mw": least,
        "steps": [{"max_mw": mw, "price_per_mwh": price} for mw, price in steps],
        "initial_on": is_on,
        "initial_mw": draw.choice([None, least, least + 15]) if is_on else None,
    }
    extras = [
        {"no_load_per_hour": draw.choice([-20, 100, 400])},
        {"starts": [{"start_after_hours": hours, "start_cost": 70 * hours} for hours in (1, 3)]},
        {"stop_cost": 40},
        {"quadratic_per_mw2h": draw.choice([0.001, 0.2])},
        {"min_up_hours": draw.randint(1, 3), "initial_hours": draw.randint(0, 3)},
        {"min_down_hours": draw.randint(1, 3)},
        {"ramp_up_mw_per_hour": draw.choice([10, 35])},
        {"ramp_down_mw_per_hour": draw.choice([10, 35])},
        {"start_mw": least + draw.choice([0, 20])},
        {"stop_mw": least + draw.choice([0, 20])},
        reserve(draw.choice([10, 60]), draw.choice([0, 3])),
        reserve(15, 1) | reserve(draw.choice([10, 60]), draw.choice([0, 3]), "down"),
        {"deploy_up_price_per_mwh": price + 25, "deploy_down_price_per_mwh": price - 4},
        {"period_prices": [{"period": 1, "to_period": 1, "max_mw": most - 15, "price_per_mwh": 2}]},
    ]
    for extra in extras:
        unit |= extra if draw.random() < 0.4 else {}
    hostile = [
        {"must_run": is_on},
        {"stop_cost": 1e9},
        {"min_mw": -40, "initial_mw": None},
        {"steps": [{"max_mw": least + 0.001, "price_per_mwh": 1e6}], "initial_mw": None},
        {"steps": [{"max_mw": 1e6, "price_per_mwh": -1e4}], "initial_mw": None},
    ]
    if draw.random() < 0.12:
        prices = {"deploy_up_price_per_mwh": None, "deploy_down_price_per_mwh": None}
        unit |= draw.choice(hostile) | prices | {"period_prices": []}
    return unit


def _contract(draw, name, periods):
    window = {
        "min_mw": draw.choice([0, 4]),
        "real_time_min_mw": draw.choice([0, 3]),
        "real_time_max_mw": 6,
        "real_time_price_per_mwh": draw.uniform(0, 40),
    }
    terms = {
        "bus": draw.choice([3, 3, 3, 2]),
        "kind": draw.choice(["curtail", "shift"]),
        "min_hours": draw.randint(0, 2),
        "max_hours": draw.choice([None, 2]),
        "max_calls": draw.choice([None, 1]),
    }
    first, most_mw = draw.randint(1, periods), draw.choice([12, 70])
    return contract(name, first, periods, most_mw, draw.uniform(0, 40), window, **terms)
