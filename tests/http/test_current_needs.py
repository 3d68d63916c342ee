"""Congestions and a new call's needs follow the day. Every figure follows by hand."""

import pandapower
import pytest

from flexclear.contracts.flex.api import NewAssessment, NewCall
from tests.support.cases import DAY, scenario_set
from tests.support.servers import GATE, Market, Server, bid, forecast

OUTAGE = [{"period": 1, "to_period": 24, "element": "line", "index": 1, "state": "out_of_service"}]


def two_cables():
    """A load of 3 MW behind two lossless cables of 6 MVA."""
    net = pandapower.create_empty_network()
    source, town = (pandapower.create_bus(net, 20) for _ in range(2))
    pandapower.create_ext_grid(net, source)
    for _ in range(2):
        pandapower.create_line_from_parameters(net, source, town, 1, 0, 1e-3, 0, 6 / 20 / 3**0.5)
    pandapower.create_load(net, town, 3)
    return pandapower.to_json(net).encode()


def loadings(dso, schedule):
    """Without `wait`, as a program asks that knows the schedule to have been checked."""
    answer = dso.http.get(f"/v1/flex/schedules/{schedule.id}/congestions")
    return {row["period"]: round(row["value"], 1) for row in answer.json()["items"]}


def needs(call):
    return {(need.period, need.product) for need in call.needs}


def test_an_outage_and_its_end_reach_every_schedule_of_the_day_and_each_new_call(server):
    dso = server.join("dso")
    grid = dso.flex.upload_grid("two cables", two_cables())
    first, second = (
        dso.flex.post_schedule(grid.id, DAY, b"period,element,index,p_mw\n%d,load,0,7\n" % period)
        for period in (19, 20)
    )
    assert [dso.flex.congestions(schedule.id) for schedule in (first, second)] == [[], []]

    dso.flex.post_update(first.id, OUTAGE)  # the call does not wait for the update's own check
    new, key = {"schedule_id": first.id, "gate_at": GATE}, {"Idempotency-Key": "once"}
    opened = dso.http.post("/v1/flex/calls", json=new, headers=key)
    need = {"period": 19, "direction": "up", "buses": [1], "product": "firm"}
    assert (opened.status_code, opened.json()["needs"]) == (201, [need])
    assert (loadings(dso, first), loadings(dso, second)) == ({19: 116.7}, {20: 116.7})

    dso.flex.post_update(second.id, [OUTAGE[0] | {"state": "in_service"}])
    assert dso.http.post("/v1/flex/calls", json=new, headers=key).json() == opened.json()
    assert (dso.flex.open_call(NewCall(**new)).needs, loadings(dso, first)) == ([], {})


def test_needs_follow_a_forecast_update_and_an_award_with_its_payback(market):
    dso, aggregator = market.dso, market.aggregator()
    call = market.open_call()
    payback = {"payback_factor": 1, "payback_from": 22, "payback_to": 22}
    aggregator.flex.bids.post(call.id, [bid("a", 2, 50, **payback)])
    market.cleared(call.id)
    assert (market.open_call().needs, loadings(dso, market.schedule)) == ([], {})

    # 9.5 MW would fit, but for the 1 MW of payback.
    dso.flex.post_update(market.schedule.id, forecast({22: 9.5}))
    assert needs(market.open_call()) == {(22, "firm")}
    assert loadings(dso, market.schedule) == {22: 105}
    checks = [job for job in dso.registry.jobs() if job.kind == "flex.find_congestions"]
    assert len(checks) == 3  # one for each state of the day that was asked about


def test_a_call_on_an_assessment_asks_for_what_its_scenarios_need_now(market):
    dso, aggregator = market.dso, market.aggregator()
    scenarios = scenario_set({"load 1": [{19: 11, 13: 9}, {19: 11, 13: 7}]}).to_bytes()
    request = NewAssessment(
        schedule_id=market.schedule.id, scenario_set_id=dso.scenarios.upload_set(DAY, scenarios).id
    )
    assessment = dso.flex.start_assessment(request)
    published, new = (
        dso.flex.risk(assessment.id),
        NewCall(assessment_id=assessment.id, gate_at=GATE),
    )
    call = dso.flex.open_call(new)
    assert needs(call) == {(19, "firm")}
    aggregator.flex.bids.post(call.id, [bid("a", 2, 50, min_quantity_mw=2)])
    market.cleared(call.id)
    relieved = dso.flex.open_call(new)
    assert (relieved.firm_periods, relieved.needs) == ([19], [])

    # The feeder's other load draws 2 MW in period 13, and 11 MW in period 5.
    other = [
        {"period": p, "element": "load", "index": 0, "p_mw": mw} for p, mw in ((13, 2), (5, 11))
    ]
    dso.flex.post_update(market.schedule.id, other)
    later = dso.flex.open_call(new)
    assert (later.firm_periods, later.option_periods) == ([5], [13])
    assert needs(later) == {(5, "firm"), (13, "option")}
    assert dso.flex.risk(assessment.id) == published


def test_a_schedule_that_counts_periods_otherwise_keeps_its_congestions(market):
    quarters = DAY.model_copy(update={"period_minutes": 15})
    table = b"period,element,index,p_mw\n73,load,1,12\n"
    other = market.dso.flex.post_schedule(market.grid.id, quarters, table)
    market.dso.flex.congestions(other.id)
    market.updated(OUTAGE)
    assert loadings(market.dso, other) == {73: 120}


@pytest.mark.deployment
def test_outdated_congestions_are_never_given_while_no_worker_runs(tmp_path):
    server = Server(tmp_path)
    with server.start():
        market = Market(server)
    with server.start("--no-worker"):
        dso = server.user(market.dso.key)
        dso.flex.post_update(market.schedule.id, forecast({5: 12}))
        url = f"/v1/flex/schedules/{market.schedule.id}/congestions?wait=0.2"
        assert [dso.http.get(url).status_code for _ in range(2)] == [202, 202]
        waiting = [job.kind for job in dso.registry.jobs(only_unfinished=True)]
        assert sorted(waiting) == ["flex.clear", "flex.find_congestions"]
        assert (
            "being checked again"
            in dso.http.get(f"/dashboard/flex/schedules/{market.schedule.id}").text
        )
