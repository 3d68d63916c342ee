"""One MW is bought in period 19 of a Wednesday, at 50 per MWh."""

from datetime import timedelta

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewCall
from flexclear.core.delivery import SettlementTerms
from tests.support.cases import DAY, schedule_csv
from tests.support.servers import GATE, bid, meter_rows


def award(market, aggregator, bids=None, schedule=None, **terms):
    schedule_id, settlement = (schedule or market.schedule).id, SettlementTerms(**terms)
    call = market.dso.flex.open_call(
        NewCall(schedule_id=schedule_id, gate_at=GATE, settlement=settlement)
    )
    aggregator.flex.bids.post(call.id, bids or [bid("a", 1, 50, min_quantity_mw=1)])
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


def test_a_baseline_from_history_skips_weekends_and_days_with_an_activation(market):
    aggregator, days = market.aggregator(), [DAY.day - timedelta(days=back) for back in range(7)]
    tuesday = DAY.model_copy(update={"day": days[1]})
    earlier = market.dso.flex.post_schedule(market.grid.id, tuesday, schedule_csv({19: 11}))
    market.dso.flex.congestions(earlier.id)
    award(market, aggregator, schedule=earlier, baseline="nominated")
    aggregator.flex.nominate_baselines(DAY, meter_rows({19: 99}))
    award(market, aggregator, baseline="history", baseline_days=2)

    def post(mw_by_days_back, sender=aggregator):
        rows = "".join(
            f"at 3;{days[back]:%d.%m.%Y};19;{mw}\n" for back, mw in mw_by_days_back.items()
        )
        sender.flex.post_readings(DAY, f"resource;day;period;mw\n{rows}".encode())
        return aggregator.registry.settlement_lines(first_day=DAY.day)[0]

    assert post({0: 3, 1: 50, 2: 4, 3: 60, 4: 70}).waiting_for.endswith("of which 1 are there")
    line = post({5: "3,5", 6: 80})
    assert (line.baseline_mw, line.delivered_mw, line.payment) == (3.75, 0.75, 37.5)
    with pytest.raises(ApiError, match="would change an award's baseline, which only the DSO"):
        post({2: 5})
    assert post({2: 5, 5: ""}, market.dso).payment == 50
    assert "not nominated" in aggregator.registry.settlement_lines(last_day=days[1])[0].waiting_for


def test_resources_at_one_bus_deliver_together_and_payback_is_not_held_against_them(market):
    aggregator = market.aggregator()
    second = aggregator.flex.register_resource(market.grid.id, "second", 3, 1, ["up"])
    market.dso.flex.approve_resource(second.id)
    for name in ("at 3", "second"):
        aggregator.flex.nominate_baselines(DAY, meter_rows({19: 2, 20: 2}, name))
    schedule = market.dso.flex.post_schedule(market.grid.id, DAY, schedule_csv({19: 11, 20: 10.5}))
    market.dso.flex.congestions(schedule.id)
    whole = {"min_quantity_mw": 1, "payback_factor": 0.5, "payback_from": 20, "payback_to": 20}
    bids = [bid("a", 1, 50, **whole), bid("b", 0.25, 40, period=20), bid("c", 0.75, 80, period=20)]
    award(market, aggregator, bids, schedule)

    # In period 20 they should draw 4 + 0.5 - 1 MW, and draw 0.2 MW more.
    quarters = DAY.model_copy(update={"period_minutes": 15})
    aggregator.flex.post_readings(DAY, meter_rows({19: 1, 20: 1.7}))
    assert (
        aggregator.flex.post_readings(quarters, meter_rows({77: 1, 78: 3, 79: 2}, "second")).settled
        == 0
    )
    assert aggregator.flex.post_readings(quarters, meter_rows({80: 2}, second.id)).settled == 2
    lines = {
        x.bid: x.delivered_mw for x in aggregator.registry.settlement_lines() if x.product == "firm"
    }
    assert lines == {
        "a": None,
        "b": pytest.approx(0.2, abs=1e-4),
        "c": pytest.approx(0.6, abs=1e-4),
    }


def test_readings_with_faults_are_refused_whole_and_others_meters_are_out_of_reach(market):
    aggregator, rival = market.aggregator(), market.aggregator()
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
        market.dso.flex.post_readings(DAY, meter_rows({1: 1}))
    with pytest.raises(ApiError, match="404"):
        aggregator.flex.meter_values(theirs, DAY)


def test_adjustment_prices_must_fit_the_day(market):
    award(market, aggregator := market.aggregator())
    assert aggregator.registry.statement(DAY.day, [-20])[-1].net_profit == 30
    with pytest.raises(ApiError, match="has 2 prices"):
        aggregator.registry.statement(DAY.day, [1, 2])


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
    assert [(own.day, own.open_lines) for own in days] == [(earlier.day, 1), (DAY.day, 1)]
    assert aggregator.registry.statement_days(last=1) == days[1:]
    first, second = market.dso.flex.calls()
    page = market.dso.http.get("/v1/flex/calls", params={"order": "desc", "after": second.id})
    assert [own["id"] for own in page.json()["items"]] == [first.id]
    proof, result = aggregator.flex.proof(first.id), market.dso.flex.result(first.id)
    assert (proof.input_hash, proof.verification.passed) == (result.input_hash, True)
