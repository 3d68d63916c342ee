"""From forecast to statement. The first feeder takes 10 MW, and every figure follows by hand."""

import csv
import json

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewAssessment, NewCall
from flexclear.contracts.flex.real_time import NewUpdate
from flexclear.contracts.flex.risk import ForecastErrors, SiteLink, Strategy
from flexclear.contracts.scenarios import NewSet
from flexclear.core.delivery import SettlementTerms
from tests.support.cases import DAY, scenario_set
from tests.support.servers import GATE, Market, bid, forecast, meter_rows


def approx(expected):
    return pytest.approx(expected, abs=2e-3)


def assessed(market, loads):
    table = scenario_set({"load 1": loads}).to_bytes()
    request = NewAssessment(
        schedule_id=market.schedule.id,
        scenario_set_id=market.dso.scenarios.upload_set(DAY, table).id,
    )
    assessment = market.dso.flex.start_assessment(request)
    return assessment, market.dso.flex.risk(assessment.id, timeout=90)


def test_a_day_of_firm_options_real_time_and_settlement(server, market, tmp_path):
    dso, alice, bob = market.dso, market.aggregator(), market.aggregator()
    # Period 19 is always congested, and periods 13 and 14 in one scenario of two.
    assessment, risk = assessed(market, [{19: 11}, {19: 11.2, 13: 10.6, 14: 10.3}])
    actions = {p.period: (p.probability, p.action) for p in risk.periods if p.probability}
    assert actions == {13: (0.5, "option"), 14: (0.5, "option"), 19: (1, "firm")}

    terms = SettlementTerms(tolerance=0.1, penalty_per_mwh=100)
    call = dso.flex.open_call(NewCall(assessment_id=assessment.id, gate_at=GATE, settlement=terms))
    needs = {(need.period, need.product) for need in alice.flex.call(call.id).needs}
    assert needs == {(13, "option"), (14, "option"), (19, "firm")}
    after = {"payback_factor": 1, "payback_from": 10, "payback_to": 21}
    alice.flex.bids.post(call.id, [bid("firm", 2, 50, payback_factor=1, payback_from=20)])
    bob.flex.bids.post(
        call.id,
        [
            bid("13", 1, 80, period=13, reservation_fee=4, **after),
            bid("14", 1, 999, period=14, reservation_fee=3, activation_price_per_mwh=85),
        ],
    )
    for aggregator in (alice, bob):
        aggregator.flex.nominate_baselines(DAY, meter_rows(dict.fromkeys(range(1, 25), 3)))
    result = market.cleared(call.id)
    assert (result.status, float(result.cost)) == ("cleared", approx(50 + 4 + 3))
    assert {o.bid: o.reserved_mw for o in bob.flex.options(call.id)} == approx(
        {"13": 0.6, "14": 0.3}
    )
    left = {r.period: r.remaining for r in result.cover.risks if r.before}
    assert (left, result.cover.fresh) == ({13: 0, 14: 0, 19: 0.5}, False)

    # Period 13 turns out worse than its option covers, and 14 is just full.
    cursor = bob.registry.events().next
    update = market.updated(forecast({13: 11, 14: 10}), first_period=12)
    assert (update.congested_periods, update.remaining_periods) == ([13], [13])
    heard = {event.type: event for event in bob.registry.events(after=cursor).items}
    [used] = heard["activations.ordered"].payload["activations"]
    assert (used["bid"], used["reserved_in"], used["mw"]) == ("13", call.id, approx(0.6))
    assert used["paybacks"] == [{"period": p, "mw": approx(0.6 / 4)} for p in range(15, 19)]
    assert heard["call.opened"].subject_id == update.call_id
    assert heard["call.opened"].payload["kind"] == "real_time"
    with pytest.raises(ApiError, match=r"0\.6\d* MW of it is sold or bid in other calls"):
        bob.flex.bids.post(update.call_id, [bid("too much", 4.5, 100, period=13)])
    with pytest.raises(ApiError, match="in real time payback can only come after"):
        alice.flex.bids.post(
            update.call_id, [bid("a", 1, 1, period=13, **after | {"payback_to": 12})]
        )
    alice.flex.bids.post(update.call_id, [bid("short notice", 1, 120, period=13)])
    assert float(market.cleared(update.call_id).cost) == approx(0.4 * 120)

    assert market.updated([], first_period=15).congested_periods == []
    assert [o.status for o in bob.flex.options(call.id)] == ["activated", "lapsed"]
    with pytest.raises(ApiError, match="the periods before 15 are over"):
        dso.flex.post_update(market.schedule.id, [], NewUpdate(first_period=14))

    # Alice delivers half in the evening and all at noon. Bob's reading is late.
    assert alice.flex.post_readings(DAY, meter_rows({13: 2.6, 19: 2.5})).settled == 2
    *_, total = dso.registry.statement(DAY.day)
    assert (total.open_lines, float(total.open_amount)) == (1, approx(48))
    bob.flex.post_readings(DAY, meter_rows({13: 2.44}))
    *_, total = dso.registry.statement(DAY.day)
    parts = (total.firm, total.reservation_fees, total.option_activations, total.real_time)
    assert [*map(float, parts), float(total.penalties)] == approx([25, 7, 48, 48, 50])
    assert (total.open_lines, float(total.cost), total.net_profit) == (0, approx(78), None)

    prices = ",".join("60" if period in (13, 19) else "30" for period in range(1, 25))
    sheet = alice.http.get(
        f"/v1/registry/statements/{DAY.day}?format=csv&adjustment_prices={prices}"
    )
    *_, hers = csv.DictReader(sheet.text.splitlines())
    figures = [float(hers[name]) for name in ("cost", "resale", "payback_cost", "net_profit")]
    assert figures == approx([25 + 48 - 50, 0.9 * 60, 30, 23 + 54 - 30])

    ledger = [entry for user in (dso, alice, bob) for entry in user.registry.ledger_entries()]
    assert sum(entry.amount for entry in ledger) == 0
    balance = server.user(server.admin_key).registry.trial_balance()
    assert balance.sum == 0
    assert balance.entries >= len(ledger) > 0
    assert sum(e.amount for e in ledger if e.account == dso.id) == -total.cost
    assert {entry.account for entry in bob.registry.ledger_entries()} == {bob.id}

    dso.flex.export_case(call.id, tmp_path)
    for clearing in (tmp_path, update.exercise_id):
        assert json.loads(server.cli_here("replay", clearing, "--json").stdout)["agrees"]


def test_load_and_wind_scenarios_come_from_the_scenario_service_in_the_dsos_name(server):
    # Load 2 stands in for a wind farm's site: the second feeder congests above 10 MW.
    market = Market(server)
    farm = {
        "kind": "wind",
        "name": "farm",
        "turbine": {"rated_mw": 20},
        "mean_m_per_s": {"values": [6]},
    }
    town = {"kind": "load", "name": "town", "forecast_mw": {"values": [5]}, "mape": 0.01}
    drawn = market.dso.scenarios.draw_set(NewSet(horizon=DAY, sites=[farm, town], count=500))
    sites = [
        SiteLink(site="farm", element="load", indices=[2]),
        SiteLink(site="town", element="load"),
    ]
    request = NewAssessment(schedule_id=market.schedule.id, scenario_set_id=drawn.id, sites=sites)
    assessment = market.dso.flex.start_assessment(request)
    risk = market.dso.flex.risk(assessment.id, timeout=90)
    windy = (market.dso.scenarios.scenario_set(drawn.id).values[:, 0] > 10).mean(axis=0)
    assert [period.probability for period in risk.periods] == pytest.approx(windy, abs=0.003)
    assert {(element.kind, element.index) for element in risk.elements} == {("overload", 2)}
    _, fresh = market.dso.flex.assessment(assessment.id).scenario_set_ids
    assert market.dso.scenarios.set_run(fresh).request["seed"] == 1
    assert {(entry.service, entry.admitted) for entry in market.dso.registry.audit_entries()} == {
        (None, True),
        ("flex", True),
    }

    thief = Market(server)
    stolen = thief.dso.flex.start_assessment(
        request.model_copy(update={"schedule_id": thief.schedule.id})
    )
    with pytest.raises(ApiError, match="the scenario service answered 404"):
        thief.dso.flex.risk(stolen.id)


def test_options_on_top_of_a_firm_period_bring_its_risk_down(market):
    dso, aggregator = market.dso, market.aggregator()
    request = NewAssessment(schedule_id=market.schedule.id, errors=ForecastErrors(mape=0.02))
    assessment = dso.flex.start_assessment(request)
    dso.flex.risk(assessment.id, timeout=90)
    risks = []
    for strategy in (None, Strategy(sure_congested="firm_and_option")):
        new = NewCall(assessment_id=assessment.id, gate_at=GATE, strategy=strategy, safe_share=0.9)
        call = dso.flex.open_call(new)
        aggregator.flex.bids.post(call.id, [bid("a", 2, 50, reservation_fee=1)])
        result = market.cleared(call.id)
        risks.append(result.cover.risks[18].remaining)
    assert (result.cover.fresh, result.activations) == (True, [])
    assert risks == pytest.approx([0.5, 0.1], abs=0.04)
    # 1.28 standard deviations of 2.5 % of 11 MW
    assert result.reservations[0].mw == pytest.approx(1.2816 * 0.02507 * 11, rel=0.1)
    with pytest.raises(ApiError, match="nothing to call for"):
        dso.flex.open_call(new.model_copy(update={"strategy": Strategy(periods={19: "wait"})}))


def test_two_calls_of_one_day_never_buy_the_same_relief_or_capacity_twice(market):
    aggregator, calls = market.aggregator(capacity_mw=3), [market.open_call(), market.open_call()]
    aggregator.flex.bids.post(calls[0].id, [bid("a", 2, 50)])
    with pytest.raises(ApiError, match="2 MW of it is sold or bid in other calls"):
        aggregator.flex.bids.post(calls[1].id, [bid("a", 2, 50)])
    aggregator.flex.bids.post(calls[1].id, [bid("a", 1, 50)])
    for call in calls:
        market.dso.flex.clear_call(call.id)
    costs = sorted(float(market.dso.flex.result(call.id).cost) for call in calls)
    assert costs == approx([0, 50])
    quarters = DAY.model_copy(update={"period_minutes": 15})
    with pytest.raises(ApiError, match=r"already has a call for .* 60 minutes"):
        market.dso.flex.post_schedule(market.grid.id, quarters, [])


def test_an_outage_is_checked_and_an_open_call_that_covers_it_is_not_repeated(market):
    table = b"Period;To period;Element;Index;P MW;State\r\n"
    table += b"5;6;line;2;;Out_of_service\r\n7;;load;1;10,5;\r\n"
    first = market.updated(table, last_period=12)
    assert (first.congested_periods, first.remaining_periods) == ([5, 6, 7, 19], [5, 6, 7])
    assert [need.period for need in market.dso.flex.call(first.call_id).needs] == [7]
    restored = [{"period": 6, "element": "line", "index": 2, "state": "in_service"}]
    second = market.updated(restored, last_period=12)
    assert (second.remaining_periods, second.call_id) == ([5, 7], first.call_id)
    fresh = market.dso.flex.post_schedule(market.grid.id, DAY, [])
    assert [(v.period, v.kind) for v in market.dso.flex.congestions(fresh.id)] == [
        (5, "unsupplied")
    ]


def test_an_update_with_faults_is_refused_whole(shared_market):
    table = [
        {"period": 5, "to_period": 7, "element": "load", "index": 1, "p_mw": 3},
        {"period": 7, "element": "load", "index": 1, "p_mw": 4},
        {"period": 5, "element": "line", "index": 9, "state": "open"},
        {"period": 5, "element": "line", "index": 0, "p_mw": 1},
        {"period": 5, "to_period": 25, "element": "line", "index": 1, "state": "open"},
        {"period": 5, "element": "load", "index": 0},
    ]
    with pytest.raises(ApiError) as refusal:
        shared_market.dso.flex.post_update(shared_market.schedule.id, table)
    places = [(fault.row, fault.column) for fault in refusal.value.problem.errors]
    assert places == [(2, "p_mw"), (3, "index"), (4, "p_mw"), (5, "to_period"), (6, "p_mw")]
    with pytest.raises(ApiError, match="period 5, the grid has no infeed"):
        shared_market.updated([{"period": 5, "element": "ext_grid", "index": 0, "state": "open"}])
    assert (
        shared_market.dso.http.get(
            f"/v1/flex/schedules/{shared_market.schedule.id}/updates"
        ).json()["items"]
        == []
    )
