"""The first feeder takes 10 MW at bus 3, where all resources lie."""

import os
import random

import pytest

from flexclear.contracts.flex.spending import Spending
from flexclear.core.optimisation.program import Instance
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.products.resources import timing
from tests.support.accelerations import accelerate
from tests.support.cases import DAY, block, bought, reasons, scenarios
from tests.support.run_limits import QUARTERS, best_by_brute_force, limited, offers

EVENING = range(17, 23)
DEAR = [block(f"dear{period}", 5, 100, period) for period in EVENING]


def near(mw_by_block):
    return pytest.approx(mw_by_block, abs=1e-4)


@pytest.fixture(params=["whole numbers", "pinned"])
def either_method(request, monkeypatch):
    if request.param == "pinned":
        monkeypatch.setattr(timing, "MOST_CHOSEN_STEPS", 0)


@pytest.fixture
def no_milp(monkeypatch):
    monkeypatch.delattr(Instance, "branch")


def random_case(seed, **options):
    """One resource bids in six periods, or two in three. Others may not cover the rest."""
    draw = random.Random(seed)
    names = draw.choice(["a", "a", "ab"])
    first = draw.choice([1, 9, 25 - 6 // len(names)])
    periods = range(first, first + 6 // len(names))
    needed_mw = {at: draw.choice([0.05, 0.5, 1, 2]) for at in periods if draw.random() < 0.65}
    needed_mw = needed_mw or {first: 1}
    blocks, resources, earlier = [], {}, {}
    for name in names:
        blocks += offers(name, draw.choice([1, 2]), [draw.randint(5, 60) for _ in periods], periods)
        resources[name] = {
            "min_run_minutes": draw.choice([0, 0, 100, 180]),
            "max_run_minutes": draw.choice([None, None, 200, 240]),
            "rest_minutes": draw.choice([0, 61, 180]),
            "max_runs": draw.choice([None, None, 1, 2]),
            "daily_energy_mwh": draw.choice([None, 2.5]),
            "used_up_mwh": draw.choice([0, 1]),
            "first_period": draw.choice([1, 1, first + 1]),
        }
        around = range(first - 3, periods.stop + 3)
        earlier[name] = draw.sample(around, draw.choice([0, 0, 1, 2, 4]))
    blocks += [block(f"dear{at}", 5, 100, at) for at in periods if draw.random() < 0.8]
    schedule = {period: 10 + mw for period, mw in needed_mw.items()}
    return limited(schedule, blocks, resources, earlier, options=options), needed_mw


def missing_and_cost(result):
    return sum(left.size for left in result.remaining) / 10, float(result.cost)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 10))))
def test_the_purchase_is_the_best_of_all_patterns(seed):
    given, needed_mw = random_case(seed, gap=0)
    best = best_by_brute_force(given, needed_mw)
    assert missing_and_cost(clear(given)) == pytest.approx(best, abs=0.02)


@pytest.mark.parametrize("seed", range(int(os.environ.get("SEEDS", 4))))
def test_pinned_patterns_need_no_whole_numbers_and_state_a_true_gap(seed, monkeypatch, no_milp):
    monkeypatch.setattr(timing, "MOST_CHOSEN_STEPS", 0)
    accelerate(monkeypatch, columns=seed % 2, limits=False)
    given, needed_mw = random_case(seed)
    result = clear(given)
    (missing, cost), best = missing_and_cost(result), best_by_brute_force(given, needed_mw)
    assert missing >= best[0] - 1e-3
    assert cost * (1 - result.solver.gap) <= best[1] + 0.05


def test_energy_goes_where_it_saves_most_in_a_plain_linear_program(no_milp):
    blocks = [*offers("a", 1, 10, [18, 20]), block("dear", 5, 50, 18), block("dearer", 5, 90, 20)]
    limits = {"daily_energy_mwh": 1.5, "used_up_mwh": 0.5, "used_down_mwh": 9}
    result = clear(limited({18: 11, 20: 11}, blocks, {"a": limits}))
    assert bought(result) == near({"a20": 1, "dear": 1})
    assert reasons(result)["a18"] == "run_limits"
    assert (result.cost_curve[0].relief_mwh, result.cost_curve[0].price_per_mwh) == (1, 10)


def test_resources_whose_timing_is_not_broken_share_a_tie_pro_rata(no_milp):
    blocks = offers("a", 30, 10, EVENING) + offers("b", 10, 10, EVENING)
    result = clear(limited({18: 11, 19: 11}, blocks, {"a": {}, "b": {}}, horizon=QUARTERS))
    assert bought(result) == near({"a18": 0.75, "a19": 0.75, "b18": 0.25, "b19": 0.25})


def test_a_short_pause_is_bridged_with_a_tenth_of_the_fullest_period(either_method):
    blocks = offers("a", 2, 10, EVENING) + DEAR
    result = clear(limited({18: 11, 21: 11}, blocks, {"a": {}}, horizon=QUARTERS))
    assert bought(result) == near({"a18": 1, "a19": 0.1, "a20": 0.1, "a21": 1})


def test_a_dear_bridge_is_not_paid_for_where_others_are_cheaper(either_method):
    blocks = offers("a", 1, [10, 1e6, 10], [18, 19, 20]) + offers("b", 1, 50, [18, 19, 20])
    result = clear(limited({18: 11, 20: 11}, blocks, {"a": {}, "b": {}}, horizon=QUARTERS))
    assert result.status == "cleared"
    assert result.cost < 26.3  # That is what b alone costs, with its bridge.


@pytest.mark.parametrize(
    "call",
    [{}, {"options": {"min_effectiveness": 0.5}}, {"firm_periods": [19]}],
    ids=["plain", "least effectiveness", "one firm period"],
)
def test_a_shortest_run_is_filled_in_periods_without_congestion(call, either_method):
    blocks = offers("a", 1, 10, [18, 19, 20], reservation_fee=1) + DEAR
    limits = {"min_run_minutes": 121, "min_run_share": 0.5}
    result = clear(limited({19: 11}, blocks, {"a": limits}, **call))
    assert bought(result) == near({"a18": 0.5, "a19": 1, "a20": 0.5})


@pytest.mark.parametrize(
    ("limits", "call"),
    [
        ({"first_period": 20}, {}),
        ({"max_run_minutes": 59}, {}),
        ({"daily_energy_mwh": 1, "used_up_mwh": 2}, {}),
        ({"min_run_minutes": 180}, {"first_period": 19}),
        ({"min_run_minutes": 120}, {"spending": Spending(relief_worth_per_mwh=200)}),
        (
            {"rest_minutes": 120},
            {"earlier": {"a": [17]}, "spending": Spending(price_cap_per_mwh=100)},
        ),
        ({"max_runs": 1}, {"earlier": {"a": [3, 5]}}),
    ],
)
def test_a_block_that_its_limits_bar_is_told_so(limits, call, either_method):
    blocks = offers("a", 1, [101, 10, 10], [18, 19, 20]) + DEAR
    result = clear(limited({19: 11}, blocks, {"a": limits}, **call))
    assert (bought(result), reasons(result)["a19"]) == (near({"dear19": 1}), "run_limits")


@pytest.mark.parametrize(
    ("limits", "earlier", "needed", "expected"),
    [
        ({}, [-1, 0], 2, {"a1": 0.1, "a2": 1}),
        ({}, [-1], 2, {"dear": 1}),
        ({}, [-3], 2, {"a2": 1}),
        ({"max_run_minutes": 45}, [-1, 0], 2, {"dear": 1}),
        ({"max_runs": 1}, [-9], 2, {"a2": 1}),
        ({}, [97], 95, {"a95": 1, "a96": 0.1}),
    ],
)
def test_runs_and_rests_go_on_across_midnight(limits, earlier, needed, expected, either_method):
    blocks = [*offers("a", 1, 10, [1, 2, 95, 96]), block("dear", 5, 100, needed)]
    given = limited({needed: 11}, blocks, {"a": limits}, {"a": earlier}, QUARTERS)
    assert bought(clear(given)) == near(expected)


def test_opposite_blocks_that_cancel_out_do_not_fill_a_run(either_method):
    blocks = [*offers("a", 1, -5, [19, 20]), block("back", 1, -4, 20, 3, "down", resource="a")]
    result = clear(limited({19: 11}, blocks, {"a": {"min_run_minutes": 120}}))
    assert len({"a20", "back"} & bought(result).keys()) == 1


def test_short_runs_take_turns_through_a_long_congestion(either_method):
    blocks = [bid for price, name in enumerate("abc") for bid in offers(name, 1, price, EVENING)]
    resources = {name: {"max_run_minutes": 120, "max_runs": 1} for name in "abc"}
    result = clear(limited(dict.fromkeys(EVENING, 11), blocks, resources))
    assert (result.status, float(result.cost)) == ("cleared", pytest.approx(6, abs=1e-3))


def hedged(blocks, limits, periods=(18, 19, 20), schedule=None, horizon=DAY, **more):
    """One of two scenarios needs 1 MW in each option period."""
    uncertainty = scenarios({"load 1": [{}, dict.fromkeys(periods, 11)]})
    call = {"firm_periods": [*(schedule or ())], "option_periods": [*periods], "safe_share": 1}
    return limited(schedule or {}, blocks, {"a": limits}, uncertainty=uncertainty, **call, **more)


def reserved(result):
    return {option.block: option.mw for option in result.reservations}


def test_firm_awards_and_options_share_the_energy_of_a_resource():
    blocks = offers("a", 1, 10, [17, 18, 19, 20], reservation_fee=1)
    result = clear(hedged(blocks, {"daily_energy_mwh": 2}, schedule={17: 10.5}))
    assert (bought(result), reserved(result)) == (near({"a17": 0.5}), near({"a18": 1, "a19": 0.5}))
    assert [result.cover.risks[period - 1].remaining for period in (18, 19, 20)] == [0, 0.5, 0.5]
    assert reasons(result) == {"a20": "run_limits"}


def test_options_are_reserved_only_where_using_them_all_keeps_the_timing():
    blocks = offers("a", 1, 10, [18, 19, 20], reservation_fee=1)
    result = clear(hedged(blocks, {"max_run_minutes": 120}))
    assert reserved(result) == near({"a18": 1, "a19": 1})


@pytest.mark.parametrize("limits", [{"daily_energy_mwh": 2}, {"max_run_minutes": 120}])
def test_held_options_are_not_counted_on_beyond_their_limits(limits):
    held = offers("a", 1.0, 10, [18, 19, 20], reservation_fee=1)
    result = clear(hedged([], limits, held_options=held))
    assert [(option.block, option.mw) for option in result.limited_options] == [("a20", 0)]
    assert [result.cover.risks[period - 1].remaining for period in (18, 19, 20)] == [0, 0, 0.5]


@pytest.mark.parametrize(
    ("limits", "mw"), [({"daily_energy_mwh": 1.25}, 0.25), ({"rest_minutes": 120}, 0)]
)
def test_firm_awards_leave_a_held_option_usable(limits, mw):
    held = offers("a", 1, 10, [21], reservation_fee=1)
    result = clear(
        limited({19: 11}, offers("a", 1, 10, [19]) + DEAR, {"a": limits}, held_options=held)
    )
    assert bought(result).get("a19", 0) == pytest.approx(mw, abs=1e-4)
