"""Spending limits and approval. The north draws 1 MW too much in period 19, which lasts an hour."""

import json
from datetime import UTC, datetime, timedelta

import pytest

import flexclear
from flexclear.chassis.tables import JobRow
from flexclear.client import ApiError
from flexclear.contracts.flex.real_time import NewUpdate
from flexclear.core.time import Horizon
from flexclear.flex.calls.tables import CallRow
from tests.support.towns import Town, day_after, events, faults, offer


@pytest.fixture
def town(server):
    return Town(server)


def near(amount):
    return pytest.approx(amount, abs=0.05)


def dairy(mw, period=20):
    return [{"period": period, "element": "load", "index": 0, "p_mw": mw}]


def waiting(town, user, schedule, bids=None, **limits):
    call = town.open_call(schedule, spending={"approval_above": 20} | limits)
    user.flex.bids.post(call.id, bids or [offer("a", 2, 50, bus=1)])
    town.cleared(call)
    return call


def test_a_budget_buys_what_it_can_and_the_dso_learns_what_more_would_cost(town, tmp_path):
    user = town.aggregator(1)
    call = town.open_call(town.schedule(), spending={"budget": 30, "price_cap_per_mwh": 100})
    user.flex.bids.post(call.id, [offer("fair", 0.8, 50, bus=1), offer("dear", 1, 900, bus=1)])
    result = town.cleared(call)
    assert (result.status, result.safety, result.cost) == ("partial", "not_safe", near(30))
    assert {row.bid: row.reason for row in user.flex.awards(call.id)}["dear"] == "above_price_cap"
    [missing] = town.table(f"calls/{call.id}/missing")
    assert (missing["period"], float(missing["mw"])) == ("19", near(0.4))
    curve = town.table(f"calls/{call.id}/cost-curve")
    assert [float(step["cost"]) for step in curve] == [near(40), pytest.approx(220, abs=1)]
    town.flex.export_case(call.id, tmp_path)
    assert flexclear.read_case(tmp_path).input_hash == result.input_hash


def test_bidders_see_the_price_cap_and_no_other_limit(town, server):
    user, viewer = town.aggregator(1), server.join("viewer")
    secrets = {"budget": 4321.5, "relief_worth_per_mwh": 765.5, "approval_above": 987.5}
    call = town.open_call(town.schedule(), spending=secrets | {"price_cap_per_mwh": 100})
    assert call.spending.budget == town.flex.call(call.id).spending.budget == 4321.5
    [opened] = [row for row in events(user, "call.opened") if row["subject_id"] == call.id]
    user.flex.bids.post(call.id, [offer("a", 2, 50, bus=1)])
    town.cleared(call)
    assert town.flex.call(call.id).most_cost == near(50)
    shown = [opened["payload"]]
    for onlooker in (user, viewer):
        shown += [onlooker.flex.call(call.id).model_dump(mode="json")]
        shown += [onlooker.flex.calls(last=1)[0].model_dump(mode="json")]
    for view in shown:
        assert view["spending"] == dict.fromkeys(secrets) | {"price_cap_per_mwh": 100}
        assert view["most_cost"] is None
    assert "4321.5" not in json.dumps(user.flex.proof(call.id).model_dump())


def test_a_real_time_call_inherits_the_cap_and_what_is_left_of_the_budget(town):
    user, schedule = town.aggregator(1), town.schedule()
    call = town.open_call(schedule, spending={"budget": 80, "price_cap_per_mwh": 100})
    user.flex.bids.post(call.id, [offer("a", 2, 50, bus=1)])
    town.cleared(call)
    later = town.flex.call(town.updated(schedule, dairy(6)).call_id)
    assert (later.spending.budget, later.spending.price_cap_per_mwh) == (near(30), 100)
    user.flex.bids.post(later.id, [offer("b", 2, 60, period=20, bus=1)])
    assert [award.mw for award in town.cleared(later).activations] == [pytest.approx(0.5, abs=0.01)]

    more = town.flex.call(town.updated(schedule, [], budget=500).call_id)
    assert (more.spending.budget, more.spending.price_cap_per_mwh) == (500, 100)
    assert town.updated(schedule, []).call_id == more.id
    assert town.updated(schedule, [], price_cap_per_mwh=70).call_id != more.id
    strict = town.flex.call(town.updated(schedule, [], min_effectiveness=0.5).call_id)
    assert (strict.options.min_effectiveness, strict.spending.price_cap_per_mwh) == (0.5, 70)


def test_two_calls_that_are_open_at_once_spend_one_budget_once(town):
    user, schedule = town.aggregator(1), town.schedule({19: 6, 20: 6})
    first, second = town.open_call(schedule, spending={"budget": 80}), town.open_call(schedule)
    assert second.spending.budget == 80
    user.flex.bids.post(first.id, [offer("a", 2, 50, bus=1)])
    user.flex.bids.post(second.id, [offer("b", 2, 50, period=20, bus=1)])
    for call in (first, second):
        town.flex.clear_call(call.id)
    costs = sorted(float(town.flex.result(call.id, 90).cost) for call in (first, second))
    assert costs == [near(30), near(50)]
    assert town.open_call(schedule).spending.budget == near(0)
    assert town.open_call(schedule, spending={}).spending.budget is None
    assert town.open_call(town.schedule(horizon=day_after(1))).spending.budget is None


def test_a_limit_that_makes_no_sense_is_refused_and_nothing_is_stored(town):
    schedule = town.schedule()
    answer = town.dso.http.post(f"/v1/flex/schedules/{schedule.id}/updates?budget=-1", json=[])
    assert [fault["field"] for fault in answer.json()["errors"]] == ["budget"]
    with pytest.raises(ApiError) as refusal:
        town.flex.post_update(schedule.id, [], NewUpdate.model_construct(fault_probability=2))
    assert faults(refusal) == ["fault_probability"]
    assert town.flex.updates(schedule.id) == []


def test_a_dear_result_binds_nobody_until_it_is_approved(town):
    user, schedule = town.aggregator(1), town.schedule()
    call = waiting(town, user, schedule)
    mine, result = town.flex.call(call.id), town.flex.result(call.id)
    assert (mine.status, mine.approval, mine.most_cost) == (
        "awaiting_approval",
        "pending",
        near(50),
    )
    assert "waits for your approval" in result.warnings[0]
    theirs = user.flex.call(call.id)
    assert (theirs.status, theirs.approval, theirs.most_cost) == ("clearing", None, None)
    for table in ("awards", "paybacks", "options", "profile-awards", "proof"):
        answer = user.http.get(f"/v1/flex/calls/{call.id}/{table}")
        assert (answer.status_code, answer.json()) == (202, {"status": "clearing"})
    assert events(user, "awards.published") == events(town.dso, "result.published") == []
    assert user.registry.settlement_lines() == []
    assert town.loadings(schedule) == {19: 116.7}
    with pytest.raises(ApiError, match="2 MW of it is sold or bid"):
        user.flex.bids.post(town.open_call(schedule).id, [offer("again", 0.5, bus=1)])

    with pytest.raises(ApiError, match="has the input hash"):
        town.flex.approve_result(call.id, "0" * 64)
    for _ in range(2):
        approved = town.flex.approve_result(call.id, result.input_hash)
        assert (approved.status, approved.approval) == ("published", "approved")
    assert [award.amount for award in user.flex.awards(call.id)] == [near(50)]
    assert town.loadings(schedule) == {}
    for kind in ("result.awaiting_approval", "result.approved", "result.published"):
        assert (len(events(town.dso, kind)), events(user, kind)) == (1, [])
    paths = [entry.path for entry in town.dso.registry.audit_entries()]
    assert any(f"{call.id}/approve" in path for path in paths)
    with pytest.raises(ApiError, match="no result of this call waits for approval"):
        town.flex.decline_result(call.id)


def test_a_reader_never_sees_a_job_that_is_newer_than_its_call(town, server):
    """It would take a result that has just begun to wait for approval for a published one."""
    call = waiting(town, town.aggregator(1), town.schedule(), approval_above=51)
    job_id = town.flex.clear_call(call.id).id
    server.set_cell(JobRow.status, job_id, "failed")
    with server.database() as database, database.reading() as session:
        row = session.get_one(CallRow, call.id)
        server.set_cell(JobRow.status, job_id, "succeeded")
        assert row.status == "failed"


def test_a_result_within_the_limit_is_published_at_once(town):
    call = waiting(town, town.aggregator(1), town.schedule(), approval_above=51)
    assert (town.flex.call(call.id).status, town.flex.call(call.id).approval) == ("published", None)


@pytest.mark.parametrize(
    ("end", "approval"), [("decline_result", "declined"), ("cancel_call", None)]
)
def test_a_result_that_is_turned_down_frees_the_bids_and_keeps_the_limits(town, end, approval):
    user, schedule = town.aggregator(1), town.schedule()
    call = waiting(town, user, schedule, budget=60)
    ended = getattr(town.flex, end)(call.id)
    assert (ended.status, ended.approval) == ("cancelled", approval)
    with pytest.raises(ApiError, match="it is cancelled"):
        town.flex.approve_result(call.id)
    with pytest.raises(ApiError, match="was cancelled"):
        user.flex.awards(call.id)
    again = town.open_call(schedule)
    assert (again.spending.budget, again.spending.approval_above) == (60, 20)
    assert user.flex.bids.post(again.id, [offer("a", 2, 40, bus=1)]).accepted == 1


def test_approval_after_another_call_has_bought_does_not_buy_the_same_relief_twice(town):
    user, rival, schedule = town.aggregator(1), town.aggregator(1), town.schedule()
    call, other = waiting(town, user, schedule), town.open_call(schedule, spending={})
    rival.flex.bids.post(other.id, [offer("b", 0.4, 10, bus=1)])
    town.cleared(other)
    assert town.flex.approve_result(call.id).status == "clearing"
    assert [award.amount for award in user.flex.awards(call.id, 90)] == [near(30)]


def test_a_result_that_has_become_dearer_than_was_approved_waits_again(town):
    user, schedule = town.aggregator(1), town.schedule()
    call = waiting(town, user, schedule)
    town.updated(schedule, dairy(6.5, period=19))
    town.flex.approve_result(call.id)
    assert town.flex.result(call.id, 90).cost == near(75)
    assert town.flex.call(call.id).status == "awaiting_approval"


def test_approval_after_the_day_is_over_orders_nothing(town, server):
    past = Horizon(day=datetime.now(UTC).date() - timedelta(days=3), timezone="UTC")
    user = town.aggregator(1)
    call = waiting(town, user, town.schedule(horizon=past))
    server.set_instant(CallRow.created_at, call.id, -5 * 86_400)  # so it was opened before its day
    town.flex.approve_result(call.id)
    assert [award.mw for award in user.flex.awards(call.id, 90)] == [0]
    assert user.registry.settlement_lines() == []
