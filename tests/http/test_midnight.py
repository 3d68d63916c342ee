"""Payback that crosses midnight, from the bid to the next day's checks and settlement."""

import re

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewAssessment, NewCall
from flexclear.contracts.flex.risk import Strategy
from flexclear.core.tables import to_csv
from tests.support.cases import DAY, scenario_set
from tests.support.harbours import Harbour, asset, paid, read
from tests.support.servers import GATE
from tests.support.towns import day_after, faults, offer

NEXT_DAY = day_after(1)


@pytest.fixture
def harbour(server):
    return Harbour(server)


@pytest.fixture
def user(harbour):
    return harbour.aggregator(asset("quay 1"))


def late(first, last, period=24, **terms):
    window = {"payback_factor": 1, "payback_from": first, "payback_to": last}
    return offer("late", 1, period=period, resources="quay 1") | window | terms


def payback_lines(user):
    lines = (line for line in user.registry.settlement_lines() if line.product == "payback")
    return {(line.day, line.period): round(line.ordered_mw, 3) for line in lines}


def test_a_standing_offer_pays_back_on_both_sides_of_midnight(harbour, user):
    nights = {"id": "nights", "resources": "quay 1", "direction": "up", "price_per_mwh": 40}
    nights |= {"from_time": "22:00", "to_time": "23:00"}
    nights |= {"payback_factor": 1, "payback_minutes": 240}
    user.flex.standing_offers.post(harbour.grid_id, [nights])
    following = harbour.schedule({3: 4.9, 4: 4.9}, NEXT_DAY)
    call = harbour.call({23: 6})
    assert harbour.ordered(call) == {"standing/nights/23": 1}
    paybacks = {line.period: line.mw for line in user.flex.paybacks(call.id)}
    assert paybacks == pytest.approx(dict.fromkeys(range(24, 28), 0.25), abs=1e-3)
    # With the pier, the cable of 6 MVA carries 4.9 + 1 + 0.25 MW in period 3.
    assert harbour.loadings(following) == {3: 102.5}


@pytest.mark.parametrize("with_faults", [False, True])
def test_an_exercised_option_pays_back_past_midnight(harbour, user, with_faults):
    if with_faults:
        fault = {"contingency": "south", "element": "line", "index": 2}
        harbour.flex.contingencies.put(harbour.grid_id, [fault])
    schedule, following = harbour.schedule({23: 4}), harbour.schedule({1: 4.9}, NEXT_DAY)
    loads = scenario_set({"load 0": [{23: 4}, {23: 6}]}).to_bytes()
    drawn = harbour.dso.scenarios.upload_set(DAY, loads)
    assessment = harbour.flex.start_assessment(
        NewAssessment(schedule_id=schedule.id, scenario_set_id=drawn.id)
    )
    harbour.flex.risk(assessment.id, timeout=90)
    call = harbour.flex.open_call(
        NewCall(
            assessment_id=assessment.id, gate_at=GATE, strategy=Strategy(periods={23: "option"})
        )
    )
    user.flex.bids.post(call.id, [late(20, 26, period=23, reservation_fee=2)])
    harbour.cleared(call)
    assert [round(option.reserved_mw, 3) for option in user.flex.options(call.id)] == [1]
    assert harbour.loadings(following) == {}

    forecast = to_csv(["period", "element", "index", "p_mw"], [(23, "load", 0, 5.75)])
    assert harbour.updated(schedule, forecast, first_period=22).remaining_periods == []
    # Only periods 24 to 26 follow the 0.75 MW that are used.
    assert payback_lines(user) == {
        (DAY.day, 24): 0.25,
        (NEXT_DAY.day, 1): 0.25,
        (NEXT_DAY.day, 2): 0.25,
    }
    assert harbour.loadings(following) == {1: 102.5}


def test_payback_past_midnight_is_settled_with_the_next_day(harbour, user):
    call = harbour.call({24: 6})
    user.flex.bids.post(call.id, [late(25, 26)])
    read(user, "baselines", period=24, quay_1=2)
    harbour.cleared(call)
    read(harbour.dso, "readings", period=24, quay_1=1)
    assert paid(user) == {("flex", "late"): 50}
    assert payback_lines(user) == {(NEXT_DAY.day, 1): 0.5, (NEXT_DAY.day, 2): 0.5}
    prices = [10, 30, *[99] * 22]
    *_, first = user.registry.statement(DAY.day, prices)
    *_, second = user.registry.statement(NEXT_DAY.day, prices)
    figures = first.cost, first.payback_cost, second.cost, second.payback_cost
    assert [*map(float, figures)] == pytest.approx([50, 0, 0, 0.5 * 10 + 0.5 * 30], abs=0.01)


def test_the_next_days_call_buys_relief_for_the_payback_in_its_own_periods(harbour, user):
    call = harbour.call({24: 6})
    user.flex.bids.post(call.id, [late(25, 26)])
    harbour.cleared(call)
    quarters = NEXT_DAY.model_copy(update={"period_minutes": 15})
    other, following = harbour.aggregator(asset("quay 2")), harbour.call({8: 4.8}, quarters)
    other.flex.bids.post(following.id, [offer("early", 1, period=8, resources="quay 2")])
    assert harbour.ordered(following) == {"early": 0.3}


def test_a_call_with_payback_past_midnight_is_replayed_exported_and_shown(harbour, user, tmp_path):
    call, server = harbour.call({24: 6}), harbour.server
    user.flex.bids.post(call.id, [late(25, 26)])
    harbour.cleared(call)
    server.cli_here("export", call.id, tmp_path, "--url", server.url, "--key", harbour.dso.key)
    assert [server.cli_here("replay", at).returncode for at in (call.id, tmp_path)] == [0, 0]
    report = server.cli_here("clear", tmp_path).stdout
    assert re.search(rf"Payback on {NEXT_DAY.day}.* 25 +00:00 +0.500.* 26 +01:00", report, re.S)
    for visitor in (harbour.dso, user):
        page = visitor.http.get(f"/dashboard/flex/calls/{call.id}").text
        assert "MW at 01:00 on the next day (26)" in page


def test_a_window_that_ends_after_the_next_day_is_refused(harbour, user):
    with pytest.raises(ApiError, match="payback must end with the next day") as refusal:
        user.flex.bids.post(harbour.call({24: 6}).id, [late(25, 49)])
    assert faults(refusal) == [(1, "payback_to")]
