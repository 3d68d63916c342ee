"""The first feeder takes 10 MW either way at bus 3, and carries 5 MW unless a test says otherwise.

A battery is by default one of 2 MW and 4 MWh, half full, with a round trip of 80 %, at 10 per MWh.
"""

import os
import random
import time

import pytest

from flexclear.contracts.flex.spending import Spending
from flexclear.core.errors import InputError
from flexclear.core.grid.contingencies import ContingencyStep
from flexclear.core.grid.reader import read_grid
from flexclear.core.optimisation.program import Instance
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.folder import read_case
from flexclear.flex.engine.products.batteries import one_way
from flexclear.flex.engine.products.resources import timing
from tests.support.accelerations import accelerate
from tests.support.batteries import battery, best_over_all_ways, moves, with_batteries
from tests.support.cases import DAY, block, bought, matpower, reasons, scenarios
from tests.support.commands import ROOT
from tests.support.run_limits import QUARTERS, offers

SEEDS = int(os.environ.get("SEEDS", 0))
DEAR = [block("dear", 5, 100)]
FULL_DAY = dict.fromkeys(range(1, 25), 10)


def near(expected):
    return pytest.approx(expected, abs=1e-3)


@pytest.fixture
def no_milp(monkeypatch):
    monkeypatch.delattr(Instance, "branch")


@pytest.fixture(params=["whole numbers", "pinned"])
def either_method(request, monkeypatch):
    if request.param == "pinned":
        monkeypatch.setattr(one_way, "MOST_CHOSEN_PERIODS", 0)
        monkeypatch.setattr(timing, "MOST_CHOSEN_STEPS", 0)


@pytest.mark.parametrize(("load_mw", "expected"), [(11.5, 0.8), (-11.5, -0.5)])
def test_a_battery_charges_no_faster_than_its_power_for_that(load_mw, expected):
    slow = battery(charge_mw=0.5, from_period=18, to_period=20)
    assert moves(clear(with_batteries({19: load_mw}, [slow])))[19] == near(expected)


def random_case(seed, with_limits=False, **options):
    """A battery has four or five periods of congestion both ways, and perhaps an earlier cycle."""
    draw = random.Random(seed)
    horizon, first = draw.choice([DAY, QUARTERS]), draw.choice([1, 9, 20])
    periods, hours = range(first, first + 5 - with_limits), horizon.period_hours
    load_mw = {period: draw.choice([-12, -10.5, -9.7, 0, 5, 9.5, 10.5, 12]) for period in periods}
    efficiency, moved, resources = draw.choice([0.5, 0.9, 1]), {}, {}
    start = draw.choice([0, 1, 3])
    if with_limits:
        resources["r"] = {
            "min_run_minutes": horizon.period_minutes * draw.choice([0, 2, 3]),
            "max_run_minutes": draw.choice([None, 3 * horizon.period_minutes]),
            "rest_minutes": horizon.period_minutes * draw.choice([0, 2]),
            "max_runs": draw.choice([None, 1]),
            "daily_energy_mwh": draw.choice([None, 1.2 * hours]),
            "first_period": draw.choice([1, 1, first + 1]),
        }
    elif draw.random() < 0.5:
        early, late = sorted(draw.sample(periods, 2))
        charging, discharging = (early, late) if start < 3 else (late, early)
        moved = {charging: -1, discharging: efficiency}
    bid = battery(
        *("b", draw.choice([1, 2]), 3 * hours, start * hours, efficiency),
        price=draw.choice([-20, 0, 10, 60]),
        from_period=first,
        to_period=periods[-1],
        resource="r" if with_limits else None,
    )
    blocks = [
        block(f"dear{at}", 5, draw.randint(20, 90), at, direction="up" if mw > 0 else "down")
        for at, mw in load_mw.items()
        if draw.random() < 0.7
    ]
    given = with_batteries(
        load_mw, [bid], blocks, moved, resources, horizon=horizon, options=options
    )
    return given, load_mw


def excess_and_cost(result):
    return sum(left.size for left in result.remaining) / 10, float(result.cost)


@pytest.mark.parametrize("with_limits", [False, True])
@pytest.mark.parametrize("seed", range(SEEDS or 10))
def test_the_purchase_is_the_best_of_all_ways(seed, with_limits):
    given, load_mw = random_case(seed, with_limits, gap=0)
    best = best_over_all_ways(given, load_mw)
    assert excess_and_cost(clear(given)) == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("with_limits", [False, True])
@pytest.mark.parametrize("seed", range(SEEDS or 4))
def test_pins_need_no_whole_numbers_and_state_a_true_gap(seed, with_limits, monkeypatch, no_milp):
    monkeypatch.setattr(one_way, "MOST_CHOSEN_PERIODS", 0)
    monkeypatch.setattr(timing, "MOST_CHOSEN_STEPS", 0)
    accelerate(monkeypatch, columns=seed % 2, limits=False)
    given, load_mw = random_case(seed, with_limits)
    result = clear(given)
    (excess, cost), best = excess_and_cost(result), best_over_all_ways(given, load_mw)
    assert excess >= best[0] - 1e-3
    assert result.solver.gap == 1 or cost - result.solver.gap * abs(cost) <= best[1] + 0.05


def test_a_battery_recharges_with_its_losses_where_the_grid_is_emptiest(no_milp):
    result = clear(with_batteries({4: 2, 19: 11}, [battery()], DEAR))
    assert moves(result) == near({4: -1.25, 19: 1})
    [answer] = result.batteries
    assert (answer.discharged_mwh, answer.charged_mwh) == near((1, 1.25))
    assert (float(answer.amount), answer.reason, result.cost) == (near(10), None, answer.amount)


def test_a_battery_gives_no_more_than_it_holds_in_one_long_congestion():
    small = battery(power_mw=1, energy_mwh=1, start_mwh=0.5)
    result = clear(with_batteries({18: 11, 19: 11, 20: 11}, [small]))
    assert (result.status, result.batteries[0].discharged_mwh) == ("partial", near(1))
    assert result.cost_curve[-1].relief_mwh == near(1)


def test_a_surplus_is_stored_and_costs_what_is_discharged_of_it():
    result = clear(with_batteries({13: -11, 19: 9}, [battery()]))
    assert (moves(result), float(result.cost)) == (near({13: -1, 19: 0.8}), near(8))
    assert result.cost_curve[0].price_per_mwh == 8


def test_a_full_battery_does_not_burn_a_surplus_in_its_losses(either_method):
    full = battery(start_mwh=4, efficiency=0.5, price=0, from_period=13)
    result = clear(with_batteries({13: -10.5}, [full]))
    assert (result.status, moves(result)) == ("partial", {})
    assert result.batteries[0].reason == "cannot_cycle"


@pytest.mark.parametrize(("efficiency", "mwh"), [(1, 24), (0.5, 16)])
def test_a_negative_price_is_earned_only_by_real_cycles(efficiency, mwh):
    """At 2 MW, a period of discharge needs one or two of charging, and the day has 24."""
    greedy = battery(energy_mwh=8, start_mwh=4, efficiency=efficiency, price=-5)
    result = clear(with_batteries({}, [greedy]))
    assert (result.batteries[0].discharged_mwh, float(result.cost)) == near((mwh, -5 * mwh))


def test_pinned_cycles_at_a_negative_price_come_within_one_period_of_the_best(monkeypatch, no_milp):
    monkeypatch.setattr(one_way, "MOST_CHOSEN_PERIODS", 0)
    greedy = battery(energy_mwh=8, start_mwh=4, efficiency=0.5, price=-5)
    result = clear(with_batteries({}, [greedy]))
    assert 16 - 2 <= result.batteries[0].discharged_mwh <= 16
    assert float(result.cost) * (1 + result.solver.gap) == near(-80)


def test_a_negative_price_breaks_no_limit_and_still_relieves(either_method):
    result = clear(with_batteries({18: 9.9, 19: 10.1, 20: -9.9}, [battery(price=-5)]))
    assert (result.status, result.remaining) == ("cleared", [])
    assert moves(result)[19] >= 0.1 - 1e-3


def test_a_negative_price_does_not_use_up_the_time_limit():
    """At 85 %, discharging in 11 periods takes the other 13 for charging, so no more fits."""
    greedy = battery(power_mw=1, energy_mwh=1.7, start_mwh=0.6, efficiency=0.85, price=-5)
    twin = greedy.model_copy(update={"id": "c", "efficiency": 0.9, "energy_mwh": 2.3})
    started = time.monotonic()
    result = clear(with_batteries({19: 11}, [greedy, twin], options={"time_limit_seconds": 3000}))
    assert time.monotonic() - started < 120
    assert 10 <= result.batteries[0].discharged_mwh <= 11


@pytest.mark.parametrize("price", [-1e6, 0, 10])
@pytest.mark.parametrize(("mw", "mwh"), [(1e-6, 1e-6), (1e5, 1e7), (1e5, 1e-6), (1e-6, 1e7)])
def test_a_battery_of_an_absurd_size_leaves_the_call_cleared(mw, mwh, price):
    odd = battery("b", mw, mwh, mwh / 2, price=price, from_period=15, to_period=22)
    result = clear(with_batteries({19: 11}, [odd], DEAR))
    assert result.status == "cleared"
    assert moves(result).get(19, 0) + bought(result).get("dear", 0) >= 1 - 1e-3


@pytest.mark.parametrize(
    ("name", "bus", "dearest"),
    [("trace-on-a-limit-that-stays-broken", 4, "dear"), ("undervoltage", 32, "at 17")],
)
def test_blocks_get_true_reasons_beside_a_battery_that_relieves_unasked(name, bus, dearest):
    given = read_case(ROOT / "tests/cases/flex" / name)
    greedy = battery("b", 1, 2, 1, 0.9, price=-3, bus=bus, from_period=17, to_period=21)
    result = clear(given.model_copy(update={"batteries": [greedy]}))
    assert (moves(result)[19], reasons(result)[dearest]) == (near(1), "too_dear")


def test_a_battery_cannot_start_with_more_than_it_holds():
    with pytest.raises(InputError, match=r"start_mwh.*more than the 4 MWh"):
        clear(with_batteries({19: 11}, [battery(start_mwh=5)]))


def test_alike_batteries_share_a_tie_by_their_power():
    pair = [battery("a", 3, 6, 3), battery("b", 1, 2, 1)]
    result = clear(with_batteries({4: 2, 19: 11}, pair))
    assert moves(result, "a") == near({4: -0.9375, 19: 0.75})
    assert moves(result, "b") == near({4: -0.3125, 19: 0.25})


def test_a_real_time_call_moves_nothing_in_the_past():
    call = {"kind": "real_time", "first_period": 18, "firm_periods": [19]}
    result = clear(with_batteries({4: 2, 18: 9.5, 19: 11}, [battery(start_mwh=0)], DEAR, **call))
    assert (moves(result), bought(result)) == (near({18: -0.5, 19: 0.4}), near({"dear": 0.6}))


def test_energy_that_an_earlier_call_has_ordered_is_not_sold_again():
    """It holds 2 MWh, of which 1.6 go out in period 18. Only the other 0.4 are paid now."""
    moved, late = {18: 1.6, 23: -2}, battery(from_period=18)
    result = clear(with_batteries({18: 11.6, 19: 11, 24: 2}, [late], DEAR, moved))
    assert (moves(result), float(result.cost)) == (near({19: 0.4, 24: -0.5}), near(4 + 60))


def test_an_earlier_charge_is_put_off_without_losing_energy_twice():
    moved, late = {18: 1.6, 21: -2}, battery(from_period=19)
    result = clear(with_batteries({21: 9, 24: 2}, [late], moved=moved))
    assert moves(result) == near({21: 1, 24: -1})


def test_earlier_moves_that_no_battery_could_make_do_not_stop_the_clearing():
    result = clear(with_batteries({19: 11}, [battery(from_period=19)], DEAR, moved={3: 4}))
    assert (bought(result), result.batteries[0].reason) == (near({"dear": 1}), "cannot_cycle")


@pytest.mark.parametrize(
    ("schedule", "spending", "mw"),
    [
        ({19: 11}, Spending(budget=4), 0.4),
        ({19: 11}, Spending(price_cap_per_mwh=10), 1),
        ({19: 11}, Spending(relief_worth_per_mwh=10.1), 1),
        ({19: -11}, Spending(budget=4), -0.5),
        ({19: -11}, Spending(relief_worth_per_mwh=8.1), -1),
        ({19: -11}, Spending(relief_worth_per_mwh=7.9), 0),
    ],
)
def test_spending_limits_count_the_discharge_whichever_way_relieves(schedule, spending, mw):
    result = clear(with_batteries(schedule, [battery()], spending=spending))
    assert moves(result).get(19, 0) == near(mw)


def test_a_least_effectiveness_does_not_rule_out_recharging():
    result = clear(with_batteries({4: 2, 19: 11}, [battery()], options={"min_effectiveness": 0.5}))
    assert moves(result) == near({4: -1.25, 19: 1})


def test_discharge_and_recharge_both_hold_after_a_fault():
    """Two lines of 10 MVA feed bus 2. With one out, 1 MW is needed, and only 0.5 MW fits."""
    grid = read_grid(matpower([1e-9, 5], [(1, 2, 10), (1, 2, 10), (2, 3, 99)])).grid
    fault = [ContingencyStep(contingency="c", element="line", index=0, state="out_of_service")]
    short = battery(from_period=18, to_period=19)
    result = clear(with_batteries({18: 9.5, 19: 11}, [short], DEAR, grid=grid, contingencies=fault))
    assert (moves(result), bought(result)) == (near({18: -0.5, 19: 0.4}), near({"dear": 0.6}))


def test_a_battery_stands_in_where_no_option_is_offered():
    uncertainty = scenarios({"load 1": [{}, {19: 11}]})
    call = {"firm_periods": [], "option_periods": [19], "safe_share": 1}
    result = clear(with_batteries({}, [battery()], uncertainty=uncertainty, **call))
    assert (result.stand_in_periods, moves(result)[19]) == ([19], near(1))


def test_a_battery_without_a_resource_may_switch_in_every_quarter_of_an_hour(no_milp):
    tiny = battery(energy_mwh=0.25, start_mwh=0.25, from_period=18, to_period=21)
    result = clear(with_batteries({18: 11, 20: 11}, [tiny], horizon=QUARTERS))
    assert moves(result) == near({18: 1, 19: -1.25, 20: 1, 21: -1.25})


def test_a_battery_with_one_run_a_day_recharges_next_to_its_discharge(either_method):
    given = with_batteries(
        {4: 2, 19: 11}, [battery(resource="r")], DEAR, resources={"r": {"max_runs": 1}}
    )
    result = clear(given)
    periods = sorted(moves(result))
    assert (moves(result)[19], periods) == (near(1), [*range(periods[0], periods[-1] + 1)])


def test_two_batteries_of_one_resource_share_its_energy():
    pair = [battery("a", resource="r"), battery("b", price=20, resource="r")]
    limits = {"r": {"daily_energy_mwh": 1, "used_up_mwh": 0.4}}
    result = clear(with_batteries({19: 11}, pair, DEAR, resources=limits))
    assert (moves(result, "a")[19], bought(result)) == (near(0.6), near({"dear": 0.4}))


def test_a_battery_and_blocks_both_serve_a_resource_that_has_no_limits():
    blocks, small = offers("r", 0.5, 5, [19]), battery(resource="r")
    result = clear(with_batteries({19: 11}, [small], blocks, resources={"r": {}}))
    assert (moves(result)[19], bought(result)) == (near(0.5), near({"r19": 0.5}))


@pytest.mark.parametrize(
    ("reason", "terms", "call"),
    [
        ("too_dear", {"price": 101}, {}),
        ("no_effect", {"bus": 4}, {}),
        ("no_effect", {"to_period": 18}, {}),
        ("not_called_for", {"to_period": 18}, {"firm_periods": [19]}),
        ("not_called_for", {}, {"firm_periods": []}),
        ("cannot_cycle", {"from_period": 19, "to_period": 19}, {}),
        ("cannot_cycle", {"from_period": 19, "start_mwh": 0}, {}),
        ("cannot_cycle", {}, {"schedule": FULL_DAY | {19: 11}}),
        ("above_price_cap", {"price": 101}, {"spending": Spending(price_cap_per_mwh=100)}),
        ("above_relief_worth", {"price": 201}, {"spending": Spending(relief_worth_per_mwh=200)}),
        ("over_budget", {"price": 101}, {"spending": Spending(budget=50)}),
        ("run_limits", {"resource": "r"}, {"resources": {"r": {"first_period": 20}}}),
        ("run_limits", {"resource": "r"}, {"resources": {"r": {"max_run_minutes": 30}}}),
        (
            "shared_resource",
            {"resource": "r"},
            {"resources": {"r": {"max_runs": 1}}, "blocks": offers("r", 1, 90, [19])},
        ),
    ],
)
def test_an_idle_battery_is_told_why(reason, terms, call):
    given = with_batteries(
        batteries=[battery(**terms)], **{"schedule": {19: 11}, "blocks": DEAR} | call
    )
    [answer] = clear(given).batteries
    assert (answer.reason, answer.amount, answer.discharged_mwh) == (reason, 0, 0)
