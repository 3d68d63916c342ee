"""Budgets, price caps and the worth of relief, and what a result says is missing."""

import pytest

from flexclear.core.grid.limits import Limits
from flexclear.flex.engine.clearing import clear
from tests.flex.engine.test_contingencies import failed
from tests.flex.engine.test_options import hedged, option
from tests.support.cases import block, bought, case, matpower, profile, reasons
from tests.support.judge import Judge
from tests.support.operated import given, on_net, open_ring, twin

BIDS = [block("cheap", 1, 50), block("middle", 1, 100), block("dear", 5, 400)]


def limited(schedule, blocks, profiles=(), **spending):
    return given(case(schedule, blocks, profiles=profiles), spending=spending)


def test_a_budget_buys_the_most_relief_and_the_result_says_what_is_missing():
    result = clear(limited({19: 13}, BIDS, budget=100))
    assert bought(result) == pytest.approx({"cheap": 1, "middle": 0.5}, abs=1e-4)
    assert 99.99 < result.cost <= 100
    assert (result.status, result.safety) == ("partial", "not_safe")
    assert reasons(result) == {"dear": "over_budget"}
    [missing] = result.missing
    assert (missing.period, missing.direction, round(missing.mw, 3)) == (19, "up", 1.5)
    curve = [
        (round(at.relief_mwh, 3), round(at.cost), at.price_per_mwh) for at in result.cost_curve
    ]
    assert curve == [(1, 50, 50), (2, 150, 100), (3, 550, 400)]


@pytest.mark.parametrize("least_mw", [0, 2], ids=["divisible", "whole"])
def test_a_budget_that_just_suffices_clears(least_mw):
    result = clear(limited({19: 12}, [block("a", 2, 50, min_quantity_mw=least_mw)], budget=100))
    assert result.status == "cleared"
    assert 99.99 < result.cost <= 100


def test_a_whole_bid_beyond_the_budget_gives_way_to_a_dearer_part():
    blocks = [block("whole", 3, 50, min_quantity_mw=3), block("part", 3, 100)]
    result = clear(limited({19: 13}, blocks, budget=120))
    assert bought(result) == pytest.approx({"part": 1.2}, abs=1e-4)
    assert reasons(result) == {"whole": "over_budget"}


def test_a_budget_of_nothing_buys_only_what_is_free():
    result = clear(limited({19: 13}, [*BIDS, block("free", 1, 0)], budget=0))
    assert (bought(result), result.cost) == ({"free": 1}, 0)


def test_a_budget_leaves_the_violation_that_an_optimiser_on_runpp_does():
    net, limits = open_ring(), {"min_vm_pu": 1.005, "max_loading_percent": 55}
    blocks = [
        block(f"at {bus}", 1.5, price, bus=bus) for bus, price in enumerate([40, 75, 50, 60], 1)
    ]
    result, judge = (
        clear(on_net(net, blocks, limits, spending={"budget": 90})),
        Judge(net, blocks, Limits(**limits)),
    )
    left = judge.excess([bought(result).get(bid.id, 0) for bid in blocks]).clip(0).sum()
    assert 0.1 < left <= 1.005 * judge.least_violation(90)
    assert result.cost <= 90


def test_a_price_cap_holds_for_blocks_and_profiles():
    stated = limited({19: 13}, BIDS, profile("p", 303, {19: 3}), price_cap_per_mwh=100)
    result = clear(stated)
    assert (bought(result), reasons(result)) == (
        {"cheap": 1, "middle": 1},
        {"dear": "above_price_cap"},
    )
    assert result.profiles[0].reason == "above_price_cap"
    unlimited = clear(given(stated, spending={}))
    assert failed(stated, unlimited, input_hash=stated.input_hash) == {"spending"}


def test_a_fee_cannot_hide_behind_megawatts_that_are_not_needed():
    blocks = [option("padded", 1000, 0, fee=5000), option("honest", 5, 90, fee=6000 / 1000)]
    stated = given(hedged([9, 11], blocks), spending={"price_cap_per_mwh": 100})
    assert [held.block for held in clear(stated).reservations] == ["honest"]
    alone = clear(given(stated, blocks=blocks[:1]))
    assert (alone.reservations, reasons(alone)) == ([], {"padded": "above_price_cap"})


def test_a_budget_covers_the_use_of_all_reserved_options():
    blocks = [
        block("standby", 6, 100, reservation_fee=50),
        block("more", 6, 300, reservation_fee=0),
    ]
    stated = twin({19: 14}, blocks, contingency_cover="options", spending={"budget": 450})
    result = clear(stated)
    assert [(held.block, round(held.mw, 3)) for held in result.reservations] == [("standby", 4)]
    assert result.most_cost(period_hours=1) <= 450


def test_a_bid_that_is_half_as_effective_may_ask_half_of_what_relief_is_worth():
    # In a ring of three equal lines, line 0 carries two thirds of bus 2 and one third of bus 3.
    grid = matpower([1e-9, 18], [(1, 2, 5), (2, 3, 99), (1, 3, 99)])
    blocks = [block("near", 0.3, 100, bus=2), block("far", 0.6, 49), block("greedy", 9, 52)]
    schedule = {period: 18 if period == 19 else 3 for period in range(1, 25)}
    stated = given(case(schedule, blocks, grid), spending={"relief_worth_per_mwh": 100})
    result = clear(stated)
    assert (set(bought(result)), reasons(result)) == (
        {"near", "far"},
        {"greedy": "above_relief_worth"},
    )
    unlimited = clear(given(stated, spending={}))
    assert "relief_worth" in failed(stated, unlimited, input_hash=stated.input_hash)


def test_a_schedule_that_only_options_mend_is_safe_with_options():
    result = clear(hedged([9, 10.5], [option("a", 5, 80, fee=2)], schedule={19: 11}))
    assert (result.status, result.safety) == ("cleared", "safe_with_options")
    assert [round(held.mw, 3) for held in result.reservations] == [1]


def test_the_curve_counts_relief_once_for_limits_that_lie_in_series():
    # 13 MW pass a line of 10 MVA, and 12 of them a line of 11 MVA behind it.
    grid = matpower([1, 5], [(1, 2, 10), (2, 3, 11)])
    result = clear(case({19: 12}, BIDS, grid))
    last = result.cost_curve[-1]
    assert (last.relief_mwh, last.cost) == pytest.approx((3, 550), abs=0.02)


@pytest.mark.parametrize(("load_mw", "is_bought"), [(10.05, False), (14, True)])
def test_what_a_minimum_forces_beyond_the_need_is_worth_nothing(load_mw, is_bought):
    blocks = [block("whole", 4, 99, min_quantity_mw=4)]
    result = clear(limited({19: load_mw}, blocks, relief_worth_per_mwh=100))
    assert reasons(result) == ({} if is_bought else {"whole": "above_relief_worth"})
