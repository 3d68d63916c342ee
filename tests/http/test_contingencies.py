"""Faults in schedules, calls and real time.

The north draws 2 MW, and 4 MW in period 19. Each of its two cables carries 3 MVA.
"""

import pandapower
import pytest

import flexclear
from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewAssessment, NewCall
from flexclear.core.grid.limits import Limits
from tests.support.cases import DAY, scenario_set
from tests.support.servers import GATE
from tests.support.towns import QUIET, Town, events, faults, offer
from tests.support.towns import town as town_file

FAULT = "Dig near the dairy"
STEPS = [{"contingency": FAULT, "element": "line", "index": 1}]
HAPPENS = [{"period": 19, "to_period": 24, "element": "line", "index": 1, "state": "open"}]


@pytest.fixture
def town(server):
    town = Town(server)
    town.flex.contingencies.put(town.grid_id, STEPS)
    return town


def near(value):
    return pytest.approx(value, abs=0.02)


def option(name, mw, price=100, fee=5, period=19):
    return offer(name, mw, price, period, bus=1, reservation_fee=fee)


def standing_by(town, user, **terms):
    schedule = town.schedule(QUIET | {19: 3})
    call = town.open_call(schedule, contingency_cover="options", **terms)
    user.flex.bids.post(call.id, [option("standby", 2)])
    return schedule, call, town.cleared(call)


def test_a_schedule_names_its_faults_in_the_last_column(town):
    town.flex.contingency_rules.put(town.grid_id, [{"single_outages": True}])
    schedule = town.schedule(QUIET | {19: 3, 20: 6})
    rows = town.table(f"schedules/{schedule.id}/congestions")
    assert list(rows[0])[-1] == "contingency"
    assert {(row["period"], row["contingency"]) for row in rows} == {
        *((period, fault) for period in ("19", "20") for fault in (FAULT, "line 0")),
        ("20", ""),
    }
    [checked] = events(town.dso, "schedule.checked")
    assert checked["payload"] == {"congested_periods": [20], "insecure_periods": [19, 20]}
    assert [(row.contingency, row.mw) for row in town.flex.cut_off(schedule.id)] == [("line 2", 2)]
    broken = [row for row in town.flex.worst_cases(schedule.id) if row.is_broken]
    assert [(row.index, row.period, round(row.value)) for row in broken] == [
        (0, 20, 233),
        (1, 20, 233),
    ]


def test_a_call_buys_for_a_fault_in_advance_up_to_the_limits_for_faults(town, tmp_path):
    town.flex.contingency_rules.put(town.grid_id, [{"max_loading_percent": 120}])
    user, call = town.aggregator(1), town.open_call(town.schedule(QUIET | {19: 3}))
    assert [(need.period, need.product) for need in call.needs] == [(19, "firm")]
    user.flex.bids.post(call.id, [offer("a", 2, bus=1)])
    result = town.cleared(call)
    assert (result.safety, [award.mw for award in result.activations]) == ("safe", [near(0.4)])
    assert [row["contingency"] for row in town.table(f"calls/{call.id}/congestions")] == [FAULT]
    town.flex.export_case(call.id, tmp_path)
    assert flexclear.read_case(tmp_path).input_hash == result.input_hash


def test_standby_options_are_used_when_the_fault_happens_and_not_before(town):
    user = town.aggregator(1)
    schedule, call, result = standing_by(town, user, spending={"budget": 110})
    assert [(need.period, need.product) for need in call.needs] == [(19, "option")]
    assert (call.stand_in_periods, result.safety, result.cost) == ([19], "safe_with_options", 5)
    [line] = town.table(f"calls/{call.id}/standby")
    assert (line["contingency"], line["block"]) == (FAULT, f"{user.id}/standby")

    calm = town.updated(schedule, [])
    assert (calm.congested_periods, calm.insecure_periods, calm.call_id) == ([], [], None)
    assert [held.status for held in user.flex.options(call.id)] == ["reserved"]
    assert town.flex.call(calm.exercise_id).spending.budget < 6

    town.flex.contingency_rules.put(town.grid_id, [{"single_outages": True}])
    real = town.updated(schedule, HAPPENS)
    assert (real.congested_periods, real.remaining_periods, real.call_id) == ([19], [], None)
    assert [held.activated_mw for held in user.flex.options(call.id)] == [near(1)]
    assert town.flex.result(real.exercise_id).safety == "safe"


def test_the_limits_for_faults_hold_while_a_real_one_lasts(town):
    town.flex.contingency_rules.put(town.grid_id, [{"max_loading_percent": 120}])
    user = town.aggregator(1)
    schedule, call, _ = standing_by(town, user)
    assert town.updated(schedule, HAPPENS, first_period=19).call_id is None
    assert [held.activated_mw for held in user.flex.options(call.id)] == [near(0.4)]


@pytest.mark.parametrize(
    ("own_percents", "rules", "percent"),
    [
        ({"max_loading_percent": 90}, {"max_loading_percent": 120}, 108),
        ({"max_loading_percent": 80}, {"max_loading_percent": 125}, 100),
        ({"max_loading_percent_nminus1": 110}, {"max_loading_percent": 120}, 110),
        ({"max_loading_percent": 90, "max_loading_percent_nminus1": 125}, {}, 125),
    ],
)
def test_a_branch_has_its_own_limit_for_faults_while_a_real_one_lasts(
    town, own_percents, rules, percent, tmp_path
):
    net = pandapower.from_json_string(town_file().decode())
    net.line = net.line.assign(**own_percents)
    town.flex.upload_version(town.grid_id, pandapower.to_json(net).encode(), DAY.day)
    town.flex.contingency_rules.put(town.grid_id, [rules | {"single_outages": False}])
    user = town.aggregator(1)
    schedule, call, _ = standing_by(town, user)
    update = town.updated(schedule, HAPPENS, first_period=19)
    assert update.call_id is None
    assert [held.activated_mw for held in user.flex.options(call.id)] == [near(4 - 0.03 * percent)]
    result = town.flex.result(update.exercise_id)
    assert [found.limit for found in result.congestions] == [pytest.approx(percent)]
    town.flex.export_case(update.exercise_id, tmp_path)
    assert flexclear.read_case(tmp_path).input_hash == result.input_hash


def test_the_limits_for_faults_hold_for_a_real_one_that_no_contingency_lists(town):
    town.flex.contingencies.remove(town.grid_id)
    town.flex.contingency_rules.put(town.grid_id, [{"max_loading_percent": 140}])
    update = town.updated(town.schedule(QUIET | {19: 3}), HAPPENS, first_period=19)
    assert (update.congested_periods, update.call_id) == ([], None)


def test_a_second_call_asks_for_no_option_that_is_held_already(town):
    schedule, _, _ = standing_by(town, town.aggregator(1))
    second = town.open_call(schedule)
    assert (second.contingency_cover, second.needs, second.stand_in_periods) == ("options", [], [])
    assert [need.product for need in town.open_call(schedule, contingency_cover="firm").needs] == [
        "firm"
    ]

    # The 1 MW that is held mends a north of 3.8 MW, and not one of 4.5 MW.
    following = town.open_call(schedule, contingency_cover="options", latest_forecast=True)
    for dairy_mw, periods in ((2.8, [20]), (3.5, [19, 20])):
        newer = town.schedule(QUIET | {19: dairy_mw, 20: 3})
        town.wait_for_jobs()
        for call in (town.open_call(newer), town.flex.call(following.id)):
            assert [need.period for need in call.needs] == call.stand_in_periods == periods


def test_a_second_call_asks_for_options_only_if_the_held_ones_miss_its_share(town):
    """Of three scenarios, the second needs 1 MW and the third 3 MW."""
    town.flex.contingencies.remove(town.grid_id)
    user, schedule = town.aggregator(1), town.schedule({19: 4})
    scenarios = scenario_set({"load 0": [{19: 4}, {19: 6}, {19: 8}]}).to_bytes()
    uploaded = town.dso.scenarios.upload_set(DAY, scenarios)
    assessment = town.flex.start_assessment(
        NewAssessment(schedule_id=schedule.id, scenario_set_id=uploaded.id)
    )
    town.flex.risk(assessment.id, 90)

    def call_for(share):
        new = NewCall(assessment_id=assessment.id, gate_at=GATE, safe_share=share)
        return town.flex.open_call(new)

    user.flex.bids.post((first := call_for(0.6)).id, [option("held", 2)])
    assert first.stand_in_periods == [19]
    assert town.cleared(first).safety == "safe_with_options"
    assert call_for(0.6).needs == []
    assert [(need.period, need.product) for need in call_for(0.9).needs] == [(19, "option")]


def test_an_update_calls_for_the_standby_that_a_higher_forecast_lacks(town):
    user = town.aggregator(1)
    schedule, first, _ = standing_by(town, user, fault_probability=0.2)
    update = town.updated(schedule, [{"period": 20, "element": "load", "index": 0, "p_mw": 2.5}])
    assert (update.congested_periods, update.insecure_periods) == ([], [20])
    call = town.flex.call(update.call_id)
    assert (call.contingency_cover, call.fault_probability) == ("options", 0.2)
    assert [(need.period, need.product) for need in call.needs] == [(20, "option")]
    user.flex.bids.post(call.id, [option("more", 1, period=20)])
    result = town.cleared(call)
    assert (result.safety, result.activations) == ("safe_with_options", [])
    assert [(held.period, held.mw) for held in result.reservations] == [(20, near(0.5))]
    assert [held.status for held in user.flex.options(first.id)] == ["reserved"]


def test_an_update_calls_for_firm_relief_where_faults_are_covered_in_advance(town):
    user, update = town.aggregator(1), town.updated(town.schedule(QUIET | {19: 3}), [])
    call = town.flex.call(update.call_id)
    assert [(need.period, need.product) for need in call.needs] == [(19, "firm")]
    user.flex.bids.post(call.id, [offer("a", 2, bus=1)])
    assert [award.mw for award in town.cleared(call).activations] == [near(1)]


def test_a_firm_bid_stands_in_where_no_option_is_offered(town):
    user = town.aggregator(1)
    call = town.open_call(town.schedule(QUIET | {19: 3}), contingency_cover="options")
    user.flex.bids.post(call.id, [offer("firm", 2, bus=1)])
    result = town.cleared(call)
    assert (result.stand_in_periods, result.safety) == ([19], "safe")
    assert [award.mw for award in result.activations] == [near(1)]


def test_a_call_on_an_assessment_asks_for_the_periods_that_a_fault_would_congest(town):
    request = NewAssessment(schedule_id=town.schedule(QUIET | {19: 3}).id, errors={"scenarios": 20})
    assessment = town.flex.start_assessment(request)
    risk = town.flex.risk(assessment.id, 90)
    assert [row.period for row in risk.periods if row.insecure] == [19]
    assert FAULT in {
        row["contingency"] for row in town.table(f"assessments/{assessment.id}/worst-cases")
    }
    for cover, product in (("firm", "firm"), ("options", "option")):
        new = NewCall(assessment_id=assessment.id, gate_at=GATE, contingency_cover=cover)
        needs = town.flex.open_call(new).needs
        assert [(need.period, need.product) for need in needs] == [(19, product)]


def test_options_that_a_strategy_reserved_for_a_fault_are_not_bought_again_as_firm(town, tmp_path):
    user, schedule = town.aggregator(1), town.schedule(QUIET | {19: 3})
    request = NewAssessment(
        schedule_id=schedule.id, errors={"scenarios": 20}, strategy={"insecure": "option"}
    )
    town.flex.risk((assessment := town.flex.start_assessment(request)).id, 90)
    call = town.flex.open_call(NewCall(assessment_id=assessment.id, gate_at=GATE))
    user.flex.bids.post(call.id, [option("standby", 2)])
    assert town.cleared(call).safety == "safe_with_options"
    update = town.updated(schedule, [])
    assert (update.insecure_periods, update.call_id) == ([], None)

    update = town.updated(schedule, [{"period": 20, "element": "load", "index": 0, "p_mw": 3}])
    other = town.aggregator(1)
    other.flex.bids.post(update.call_id, [offer(f"at {at}", 2, 50, at, bus=1) for at in (19, 20)])
    result = town.cleared(town.flex.call(update.call_id))
    assert (result.status, [award.period for award in result.activations]) == ("cleared", [20])
    assert result.safety == "safe_with_options"
    town.flex.export_case(update.call_id, tmp_path)
    assert flexclear.read_case(tmp_path).input_hash == result.input_hash


def test_an_open_call_follows_a_change_of_the_contingencies(town):
    town.flex.contingencies.remove(town.grid_id)
    call = town.open_call(town.schedule(QUIET | {19: 3}), contingency_cover="options")
    town.flex.contingencies.put(town.grid_id, STEPS)
    town.wait_for_jobs()
    needs = town.flex.call(call.id).needs
    assert (call.needs, [(need.period, need.product) for need in needs]) == ([], [(19, "option")])


def test_an_award_for_a_fault_is_idle_only_once_the_fault_is_no_longer_listed(town):
    standing_by(town, town.aggregator(1))
    town.new_version(first=10)
    assert [row.index for row in town.flex.contingencies.list(town.grid_id)] == [11]
    assert town.idle(2) == []
    town.flex.contingencies.remove(town.grid_id)
    assert town.idle(2) == [("standby", "no_congestion")]


def test_no_route_or_event_tells_a_bidder_of_a_fault(town):
    user = town.aggregator(1)
    schedule, call, _ = standing_by(town, user)
    exercise_id = town.updated(schedule, HAPPENS).exercise_id
    public = ("", "/effects", "/awards", "/options", "/paybacks", "/profile-awards", "/proof")
    paths = [f"/v1/flex/calls/{one}{part}" for one in (call.id, exercise_id) for part in public]
    for path in (*paths, "/v1/flex/calls", "/v1/registry/events", "/v1/registry/settlement-lines"):
        for accept in ("application/json", "text/csv"):
            answer = user.http.get(path, headers={"Accept": accept})
            assert (answer.status_code, FAULT in answer.text) == (200, False), path
    assert FAULT not in str(events(user, "call.opened") + events(user, "activations.ordered"))


def test_rules_that_cannot_hold_are_refused(town):
    for rows, places in (
        ([{"single_outages": True}, {"single_outages": False}], [(2, None)]),
        ([{"min_vm_pu": 1.1, "max_vm_pu": 1.0}], [(1, "min_vm_pu")]),
    ):
        with pytest.raises(ApiError) as refusal:
            town.flex.contingency_rules.put(town.grid_id, rows)
        assert faults(refusal) == places
    with pytest.raises(ApiError, match="the grid has no line 9"):
        town.flex.contingencies.put(town.grid_id, [STEPS[0] | {"index": 9}])
    assert [row.index for row in town.flex.contingencies.list(town.grid_id)] == [1]
    town.flex.contingency_rules.put(town.grid_id, [{"max_vm_pu": 0.95}])
    with pytest.raises(ApiError, match="contingency_limits: min_vm_pu should be below"):
        town.flex.post_schedule(
            town.grid_id, DAY, b"period,element,index,p_mw\n1,load,0,1\n", Limits(min_vm_pu=0.96)
        )
    assert town.flex.schedules() == []
