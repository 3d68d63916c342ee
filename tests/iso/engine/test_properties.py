"""Seeded cases against brute force, and prices against a little more load."""

import random
from math import inf

import pytest

from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.inputs.actuals import Actuals
from flexclear.iso.engine.real_time import redispatch
from flexclear.iso.engine.solution.diagnosis import InfeasibleError
from tests.support.brute_force import cheapest
from tests.support.commitments import TRIANGLE, contract, day, reserve, wind


def some_unit(draw, name, bus):
    least, price, is_on = draw.choice([0, 10, 30]), draw.uniform(10, 40), draw.random() < 0.6
    most = least + draw.uniform(40, 90)
    return {
        "id": name,
        "bus": bus,
        "min_mw": least,
        "steps": [
            {"max_mw": draw.uniform(5, most - 5), "price_per_mwh": price},
            {"max_mw": most, "price_per_mwh": price + draw.uniform(0, 20)},
        ],
        "no_load_per_hour": draw.uniform(0, 400),
        "starts": [
            {"start_after_hours": hours, "start_cost": hours * 60}
            for hours in (1, draw.randint(2, 4))
        ],
        "stop_cost": draw.choice([0, 40]),
        **{f"min_{way}_hours": draw.choice([1, 1, 2, 3]) for way in ("up", "down")},
        **{f"ramp_{way}_mw_per_hour": draw.choice([15, 35, 200]) for way in ("up", "down")},
        **{f"{end}_mw": least + draw.choice([0, 20, 200]) for end in ("start", "stop")},
        "must_run": is_on and draw.random() < 0.15,
        "initial_on": is_on,
        "initial_mw": least + draw.choice([0, 30]) if is_on else None,
        "initial_hours": draw.randint(1, 4),
        **reserve(draw.choice([10, 60]), draw.uniform(0, 8)),
        **reserve(draw.choice([10, 60]), draw.uniform(0, 8), "down"),
        "deploy_up_price_per_mwh": price + draw.uniform(0, 25),
        "deploy_down_price_per_mwh": price - draw.uniform(0, 5),
    }


def some_contract(draw, periods):
    window = {
        "min_mw": draw.choice([0, 4]),
        "real_time_min_mw": draw.choice([0, 3]),
        "real_time_max_mw": 6,
        "real_time_price_per_mwh": draw.uniform(0, 40),
    }
    shortest, shifts = draw.randint(1, 2), {"kind": "shift", "recovery_mw": 9}
    terms = {"bus": 3, "min_hours": shortest, "max_hours": shortest + draw.randint(0, 1)}
    terms |= {"max_calls": draw.randint(1, 2)} | draw.choice([shifts, {}])
    return contract("dr", draw.choice([1, 1, 2]), periods, 12, draw.uniform(0, 30), window, **terms)


def generated(seed, periods, scenarios, contracts):
    draw = random.Random(seed)
    profiles = ([draw.uniform(0, 30) for _ in range(periods)] for _ in range(1 + scenarios))
    capacities = [line | {"capacity_mw": draw.choice([35, 60, 200])} for line in TRIANGLE["lines"]]
    return day(
        [draw.uniform(40, 110) for _ in range(periods)],
        some_unit(draw, "a", 1),
        some_unit(draw, "b", 2),
        bus=3,
        network=TRIANGLE | {"lines": capacities},
        contracts=[some_contract(draw, periods)] * contracts,
        **wind(*profiles, bus=draw.randint(1, 3)),
        lost_load_per_mwh=draw.choice([None, 90, 300, 1000]),
        spill_per_mwh=draw.choice([0, 5]),
        reserve_up_mw=draw.choice([0, 8]),
        reserve_down_mw=draw.choice([0, 0, 4]),
        n_minus_1=draw.random() < 0.25,
        tie_real_time_dr=draw.random() < 0.6,
    )


def cost_of(case):
    try:
        return clear(case).cost
    except InfeasibleError:
        return inf


# By the number of periods, scenarios and contracts: what brute force finds for seeds 0 to 7.
CHEAPEST = {
    (4, 0, 0): [18746.702, 4332.476, 25961.530, 8038.042, 6078.436, 4634.036, 7725.991, 13684.974],
    (3, 0, 1): [9054.196, inf, 13256.119, inf, 5215.361, 21801.235, 4193.983, 84397.936],
    (2, 2, 1): [4166.240, 3536.175, 3517.060, 6721.377, 3715.406, 4678.707, 4127.962, 12167.718],
}  # fmt: skip


@pytest.mark.parametrize("shape", CHEAPEST, ids=["units", "contracts", "scenarios"])
@pytest.mark.parametrize("find", [cost_of, pytest.param(cheapest, marks=pytest.mark.studies)])
def test_tiny_cases_cost_what_brute_force_finds(shape, find):
    costs = [find(generated(seed, *shape)) for seed in range(8)]
    assert costs == pytest.approx(CHEAPEST[shape], abs=1e-3)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_price_is_what_a_little_more_load_costs(seed):
    case = generated(seed, 2, 2, 1).model_copy(update={"lost_load_per_mwh": 300})
    result, [load] = clear(case), case.loads
    for bus, period in ((1, 0), (2, 1), (3, 0)):
        more = load.model_copy(update={"bus": bus, "mw": [0.01 * (t == period) for t in (0, 1)]})
        rise = cost_of(case.model_copy(update={"loads": [load, more]})) - result.cost
        assert result.buses[bus - 1].price_per_mwh[period] == pytest.approx(rise / 0.01, abs=0.01)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_real_time_with_a_scenarios_wind_costs_what_that_scenario_did(seed):
    case = generated(seed, 6, 2, 1).model_copy(update={"lost_load_per_mwh": 300})
    result = clear(case)
    for scenario, planned in zip(case.scenarios, result.scenarios, strict=True):
        actuals = Actuals(first_period=1, last_period=6, mw=scenario.available_mw)
        assert redispatch(case, result, actuals).cost == pytest.approx(
            planned.cost, rel=2e-4, abs=1e-3
        )
