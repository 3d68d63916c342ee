"""Firm bids in place of options. The first feeder takes 10 MW, and period 19 lasts an hour."""

import pytest

from flexclear.contracts.flex.spending import Spending
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.verifier import verify
from tests.flex.engine.test_options import hedged, option, reserved
from tests.support.cases import ProfileRow, block, bought, profile, profiles_of, reasons
from tests.support.operated import twin


def mw(**by_block):
    return pytest.approx(by_block, abs=1e-4)


def verdict(result):
    return result.status, result.safety, result.stand_in_periods


@pytest.mark.parametrize("scheduled_mw", [9.5, 10.2])
@pytest.mark.parametrize(("share", "needed_mw"), [(0.6, 0.5), (0.8, 1), (1, 3)])
def test_without_options_firm_bids_make_the_share_safe(scheduled_mw, share, needed_mw):
    blocks = [block("firm", 5, 50), block("dearer", 5, 60)]
    result = clear(hedged([13, 9, 10.5, 8, 11], blocks, share, schedule={19: scheduled_mw}))
    assert (bought(result), reasons(result)) == (mw(firm=needed_mw), {"dearer": "too_dear"})
    assert verdict(result) == ("cleared", "safe", [19])
    assert result.cover.options[0].safe_share == pytest.approx(share)
    assert "first_order" in {check.name for check in result.verification.checks}


def test_a_period_that_meets_its_share_by_itself_buys_nothing():
    result = clear(hedged([9, 9, 9, 11], [block("firm", 5, 50)], share=0.75))
    assert (result.cost, verdict(result)) == (0, ("cleared", "safe", []))


def test_firm_bids_that_cannot_reach_the_share_mend_only_the_schedule():
    result = clear(hedged([9, 10.5, 12], [block("firm", 1, 50)], schedule={19: 10.5}))
    assert (bought(result), result.remaining) == (mw(firm=0.5), [])
    assert verdict(result) == ("partial", "not_safe", [19])


def test_a_crumb_of_firm_relief_does_not_get_an_option_paid_at_its_firm_price():
    blocks = [option("own", 1, 1e6, fee=1, activation_price_per_mwh=10), block("crumb", 0.1, 50)]
    result = clear(hedged([9, 11, 11.05, 12], blocks))
    assert (result.cost, verdict(result)) == (1, ("partial", "not_safe", []))


@pytest.mark.parametrize("option_mw", [0.1, 1.5])
def test_too_small_an_option_does_not_keep_firm_bids_out(option_mw):
    blocks = [option("small", option_mw, 80, fee=3), block("firm", 5, 50)]
    result = clear(hedged([9, 10.05, 11, 11.5, 12], blocks))
    assert (bought(result), reserved(result)) == (mw(firm=2), {})


@pytest.mark.parametrize(
    ("terms", "cost"),
    [
        ({"fee": 1e9}, 100),
        ({"fee": 0, "activation_price_per_mwh": 1e6}, 100),
        ({"fee": 9930}, 100),
        ({"fee": 9910}, 9910),
    ],
)
def test_an_option_gives_way_to_firm_bids_that_cost_a_hundredth(terms, cost):
    """2 MW of firm bids cost 100. Using the option is expected to cost 0.5 x 2 x 80."""
    result = clear(hedged([9, 12], [option("greedy", 5, 80, **terms), block("firm", 5, 50)]))
    assert (float(result.cost), result.status) == (pytest.approx(cost, abs=0.01), "cleared")


def test_a_dear_option_stays_where_firm_bids_would_leave_less_safety():
    """A firm bid would overload the feeder the other way in the second scenario."""
    result = clear(hedged([12, -9.5], [option("dear", 5, 80, fee=1e5), block("firm", 5, 50)]))
    assert (bought(result), reserved(result)) == ({}, {"dear": 2})


def test_a_certain_congestion_has_the_budget_before_a_scenario():
    blocks = [block("certain", 5, 60, period=18), block("perhaps", 5, 10)]
    mandate = {"firm_periods": [18], "spending": Spending(budget=62)}
    result = clear(hedged([9, 12], blocks, schedule={18: 11}, **mandate))
    assert (bought(result), result.remaining) == (mw(certain=1), [])


def test_payback_from_another_period_leaves_room_for_the_scenario():
    blocks = [block("early", 1, 50, period=18, payback=(1, 19, 20)), block("firm", 5, 50)]
    result = clear(hedged([9, 11], blocks, schedule={18: 11}, firm_periods=[18]))
    assert bought(result) == mw(early=1, firm=1)
    assert {payback.period for payback in result.paybacks} == {20}


def test_an_option_with_no_firm_rival_is_not_bought_firm_at_its_own_low_price():
    result = clear(hedged([9, 12], [option("capacity", 5, 0, fee=300)]))
    assert (bought(result), reserved(result)) == ({}, {"capacity": 2})


def test_a_stand_in_does_not_take_the_budget_that_another_period_s_options_need():
    blocks = [block("perhaps", 2, 30), option("certain", 2, 20, fee=1, period=20)]
    mandate = {"option_periods": [19, 20], "spending": Spending(budget=40)}
    loads = [{19: 9, 20: 11}, {19: 11, 20: 11}]
    result = clear(hedged(loads, blocks, schedule={20: 11}, **mandate))
    assert (bought(result), reserved(result)) == ({}, {"certain": 1})


def test_a_stand_in_s_payback_does_not_cost_another_period_its_share():
    blocks = [block("rebounds", 2, 50, payback=(1, 20, 20)), block("clean", 2, 51)]
    loads = [{19: 9, 20: 9}, {19: 11, 20: 9.75}]
    result = clear(hedged(loads, blocks, option_periods=[19, 20]))
    assert bought(result) == mw(rebounds=0.25, clean=0.75)
    assert verdict(result) == ("cleared", "safe", [19])


def test_a_profile_is_held_against_the_fees_of_all_the_periods_that_it_serves():
    blocks = [option(f"at {period}", 1, 500, fee=8000, period=period) for period in (19, 20)]
    for_both = profiles_of([ProfileRow(**row) for row in profile("p", 100, {19: 1, 20: 1})], "a")
    loads = [{19: 9, 20: 9}, {19: 11, 20: 11}]
    result = clear(hedged(loads, blocks, option_periods=[19, 20], profiles=for_both))
    assert (result.cost, verdict(result)) == (100, ("cleared", "safe", [19, 20]))


def test_a_stand_in_s_payback_does_not_overload_another_period_after_a_fault():
    """The line that is left takes 10 MW, so period 20 has room for 0.25 MW."""
    blocks = [block("rebounds", 2, 99, payback=(1, 20, 20)), block("clean", 2, 100)]
    result = clear(twin({19: 11, 20: 9.75}, blocks, contingency_cover="options"))
    assert (bought(result), result.safety) == (mw(rebounds=0.25, clean=0.75), "safe")


def test_firm_bids_stand_in_for_an_option_that_another_stand_in_has_left_no_budget():
    blocks = [block(f"at {period}", 2, 90, period=period) for period in (18, 19)]
    blocks.append(option("dear", 2, 300, fee=150, activation_price_per_mwh=0))
    day = twin({18: 11, 19: 11}, blocks, contingency_cover="options", spending={"budget": 200})
    result = clear(day)
    assert (float(result.cost), result.safety) == (pytest.approx(180, abs=0.01), "safe")


def test_a_dear_option_does_not_starve_another_period_s_scenarios():
    blocks = [block(f"at {period}", 2, 90, period=period) for period in (18, 19)]
    blocks.append(option("dear", 2, 300, fee=190, activation_price_per_mwh=0))
    mandate = {"option_periods": [18, 19], "spending": Spending(budget=200)}
    result = clear(hedged([{18: 9, 19: 9}, {18: 11, 19: 11}], blocks, **mandate))
    assert (float(result.cost), result.safety) == (pytest.approx(180, abs=0.01), "safe")


def test_a_firm_period_s_payback_leaves_an_option_period_without_bids_its_share():
    blocks = [
        block("rebounds", 2, 99, period=18, payback=(1, 19, 19)),
        block("clean", 2, 100, period=18),
    ]
    result = clear(hedged([9, 9.75], blocks, schedule={18: 11}, firm_periods=[18]))
    assert (bought(result), result.safety) == (mw(rebounds=0.25, clean=0.75), "safe")


CASE = hedged([9, 11, 12], [block("firm", 5, 50)])


@pytest.mark.parametrize(
    ("forgery", "failed"),
    [
        ({}, None),
        ({"scenario": 2}, "single_change"),
        ({"scenario": 9}, "cost"),
        ({"scenario": 1, "safe": False}, "stress_tests"),
        ({"dispatch": {"firm": 1}}, "cost"),
    ],
)
def test_the_verifier_holds_the_awards_against_the_scenario_that_is_named(forgery, failed):
    honest = clear(CASE)
    [test] = honest.cover.firm_tests
    cover = honest.cover.model_copy(update={"firm_tests": [test.model_copy(update=forgery)]})
    report = verify(CASE, honest.model_copy(update={"cover": cover}))
    names = {check.name for check in report.checks if not check.passed}
    assert failed in names if failed else not names
