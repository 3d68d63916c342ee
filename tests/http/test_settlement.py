"""One MW is bought in period 19 of a Wednesday, at 50 per MWh."""

from datetime import timedelta

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewCall
from flexclear.core.delivery import SettlementTerms
from tests.support.cases import DAY, schedule_csv
from tests.support.servers import GATE, bid, meter_rows


def award(market, aggregator, schedule=None, **terms):
    schedule_id, settlement = (schedule or market.schedule).id, SettlementTerms(**terms)
    call = market.dso.flex.open_call(
        NewCall(schedule_id=schedule_id, gate_at=GATE, settlement=settlement)
    )
    aggregator.flex.bids.post(call.id, [bid("a", 1, 50, min_quantity_mw=1)])
    market.cleared(call.id)


def entries(user):
    return [(entry.kind, entry.amount) for entry in user.registry.ledger_entries()]


def test_a_corrected_reading_posts_a_correction_and_leaves_the_old_entries(market):
    aggregator = market.aggregator()
    aggregator.flex.nominate_baselines(DAY, meter_rows({19: 4}))
    award(market, aggregator, penalty_per_mwh=20)
    [line] = aggregator.registry.settlement_lines()
    assert (line.status, line.waiting_for[:12], line.payment) == ("open", "a reading of", 50)

    aggregator.flex.post_readings(DAY, meter_rows({19: 3.5}))
    assert aggregator.flex.post_readings(DAY, meter_rows({19: 3.5})).corrected == 0
    assert market.dso.flex.post_readings(DAY, meter_rows({19: 3.2})).corrected == 1
    assert entries(aggregator) == [
        ("award", 50),
        ("shortfall", -25),
        ("penalty", -10),
        ("correction", 21),
    ]
    assert entries(market.dso) == [(kind, -amount) for kind, amount in entries(aggregator)]
    assert aggregator.registry.events().items[-1].type == "lines.corrected"
    with pytest.raises(ApiError, match="the DSO or operator has posted another reading"):
        aggregator.flex.post_readings(DAY, meter_rows({19: 3}))


def test_a_baseline_is_locked_at_the_gate_where_there_is_a_bid(market):
    aggregator = market.aggregator()
    aggregator.flex.nominate_baselines(DAY, meter_rows({19: 9, 20: 9}))
    aggregator.flex.nominate_baselines(DAY, meter_rows({19: 4}))
    award(market, aggregator)
    quarters = DAY.model_copy(update={"period_minutes": 15})
    for horizon, period in ((DAY, 19), (quarters, 74)):
        with pytest.raises(ApiError, match="the baseline is locked"):
            aggregator.flex.nominate_baselines(horizon, meter_rows({1: 1, period: 5}))
    aggregator.flex.nominate_baselines(DAY, meter_rows({19: 4, 20: 3}))
    values = market.dso.flex.meter_values(aggregator.flex.resources()[0].id, DAY)
    assert {v.period: v.nominated_mw for v in values if v.nominated_mw} == {19: 4, 20: 3}


def test_all_resources_at_a_bus_are_measured_against_the_history_that_the_call_names(market):
    aggregator = market.aggregator()
    second = aggregator.flex.register_resource(market.grid.id, "second", 3, 1, ["up"])
    market.dso.flex.approve_resource(second.id)
    aggregator.flex.nominate_baselines(DAY, meter_rows({19: 99}))
    award(market, aggregator, baseline="history", baseline_days=1)
    table = (
        "resource;day;period;mw\nat 3;13.01.2037;19;2,5\nat 3;14.01.2037;19;2\n"
        f"second;12.01.2037;19;1,25\nsecond;13.01.2037;19;\n{second.id};14.01.2037;19;1\n"
    )
    assert aggregator.flex.post_readings(DAY, table.encode()).settled == 1
    [line] = aggregator.registry.settlement_lines(first_day=DAY.day)
    assert (line.baseline_mw, line.delivered_mw, line.payment) == (3.75, 0.75, 37.5)
    assert aggregator.registry.settlement_lines(last_day=DAY.day - timedelta(1)) == []

    assert aggregator.registry.statement(DAY.day, [-20])[-1].net_profit == 37.5 - 0.75 * 20
    with pytest.raises(ApiError, match="has 2 prices"):
        aggregator.registry.statement(DAY.day, [1, 2])


def test_readings_with_faults_are_refused_whole_and_others_meters_are_out_of_reach(shared_market):
    aggregator, rival = shared_market.aggregator(), shared_market.aggregator()
    theirs = rival.flex.resources()[0].id
    table = "resource,period,mw,day\nat 3,1,1,\nat 3,1,2,\nat 3,25,1,\nat 3,2,1,01/02/2037\n"
    with pytest.raises(ApiError) as refusal:
        aggregator.flex.post_readings(DAY, f"{table}{theirs},1,1,\n".encode())
    places = [(fault.row, fault.column) for fault in refusal.value.problem.errors]
    assert places == [(3, "period"), (4, "period"), (5, "day"), (6, "resource")]
    assert (
        aggregator.flex.meter_values(aggregator.flex.resources()[0].id, DAY)[0].metered_mw is None
    )
    with pytest.raises(ApiError, match="several resources are named 'at 3'"):
        shared_market.dso.flex.post_readings(DAY, meter_rows({1: 1}))
    with pytest.raises(ApiError, match="404"):
        aggregator.flex.meter_values(theirs, DAY)


def test_days_are_listed_from_either_end_and_a_bidder_sees_the_proof(market):
    aggregator, earlier = (
        market.aggregator(),
        DAY.model_copy(update={"day": DAY.day - timedelta(1)}),
    )
    schedule = market.dso.flex.post_schedule(market.grid.id, earlier, schedule_csv({19: 11}))
    market.dso.flex.congestions(schedule.id)
    award(market, aggregator)
    award(market, aggregator, schedule=schedule)
    days = aggregator.registry.statement_days()
    assert [(listed.day, listed.open_lines) for listed in days] == [(earlier.day, 1), (DAY.day, 1)]
    assert aggregator.registry.statement_days(last=1) == days[1:]
    first, second = market.dso.flex.calls()
    page = market.dso.http.get("/v1/flex/calls", params={"order": "desc", "after": second.id})
    assert [call["id"] for call in page.json()["items"]] == [first.id]
    proof, result = aggregator.flex.proof(first.id), market.dso.flex.result(first.id)
    assert (proof.input_hash, proof.verification.passed) == (result.input_hash, True)
