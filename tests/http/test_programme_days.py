"""A programme runs its days by itself. With the quay at 6 MW, the cable needs 1 MW of relief."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from flexclear.contracts.flex.programmes import NewProgramme
from flexclear.contracts.flex.real_time import NewUpdate
from flexclear.core.time import Horizon
from tests.support.harbours import Harbour, asset, read
from tests.support.rehearsals import local, standing
from tests.support.servers import eventually
from tests.support.towns import events, offer

OPTIONS = {"errors": {"scenarios": 20, "mape": 0.001}, "strategy": {"sure_congested": "option"}}
FEE = {"reservation_fee_per_mwh": 5}


def test_a_day_goes_from_its_forecast_to_its_settlement_with_no_call_by_hand(port):
    port.start(errors={"scenarios": 50, "mape": 0.01})
    seller = port.seller(price=100)
    port.forecast({19: 6})
    read(seller, "baselines", port.horizon, quay_1=2)
    port.until("09:59", port.eve)
    assert port.flex.calls() == []
    port.until("10:00", port.eve)
    assert port.day_call().gate_at == local(port.eve, "14:00")
    port.until("00:00", port.day + timedelta(1))
    assert port.steps() == [("assessed", "10:00"), ("call_opened", "10:00"), ("day_ended", "00:00")]
    assert port.orders() == [("firm", 19, 1.0)]
    assert port.alarms("all") == []
    read(port.dso, "readings", port.horizon, quay_1=1.5)
    [line] = seller.registry.settlement_lines()
    assert (round(line.payment), round(line.penalty)) == (50, 50)  # Half, at 100 each per MWh.


def test_a_day_without_a_need_opens_no_call_until_a_newer_forecast_has_one(port):
    port.start()
    port.seller()
    port.forecast({19: 4})
    port.until("11:00", port.eve)
    assert port.flex.calls() == []
    port.forecast({19: 6})
    port.until("15:00", port.eve)
    assert port.steps() == [("no_need", "10:00"), ("call_opened", "11:00")]
    assert port.orders() == [("firm", 19, 1.0)]


def test_an_option_is_used_at_the_notice_time_of_its_resource(port):
    port.start(**OPTIONS)
    port.seller(offer=FEE, notice_minutes=120)
    port.forecast({19: 6})
    port.until("15:54")
    assert [product for product, _, _ in port.orders()] == ["reservation_fee"]
    port.until("20:00")
    assert port.steps()[2:] == [("options_used", "15:55")]
    assert port.orders()[1:] == [("option", 19, 1.0)]
    assert port.alarms("all") == []


def test_an_option_lapses_if_the_forecast_no_longer_needs_it(port):
    port.start(**OPTIONS)
    port.seller(offer=FEE)
    port.forecast({19: 6})
    port.until("12:00")
    port.forecast({19: 4})
    port.until("20:00")
    assert [product for product, _, _ in port.orders()] == ["reservation_fee"]


def test_a_newer_forecast_uses_the_held_option_before_it_buys_the_rest(port):
    port.start(**OPTIONS)
    port.seller("quay 1", price=100, mw=1.2, offer=FEE)
    port.seller("quay 2", price=10, offer={"calls": "real_time"})
    port.forecast({19: 6})
    port.until("08:00")
    [(_, _, reserved_mw)] = port.orders()
    port.forecast({19: 6.8})
    port.until("09:00")
    assert port.orders()[1:] == [
        ("option", 19, reserved_mw),
        ("real_time", 19, round(1.8 - reserved_mw, 2)),
    ]
    assert port.alarms() == []


def test_a_declared_shortfall_is_bought_again(port):
    port.start()
    first, _ = port.seller("quay 1", price=50), port.seller("quay 2", price=90)
    port.forecast({19: 6})
    port.until("12:00")
    span = {"start": local(port.day, "18:00"), "end": local(port.day, "19:00")}
    first.registry.declare_unavailability([{"resource": "quay 1"} | span])
    port.until("20:00")
    assert port.orders() == [("firm", 19, 1.0), ("real_time", 19, 1.0)]
    assert port.alarms() == []


def test_an_update_for_a_late_period_lets_no_earlier_option_lapse(port):
    port.start(**OPTIONS)
    port.seller(offer=FEE)
    schedule = port.forecast({10: 6})
    port.until("01:00")
    port.flex.post_update(schedule.id, [], NewUpdate(first_period=20))
    port.until("10:00")
    assert ("option", 10, 1.0) in port.orders()


def test_a_late_forecast_clears_its_alarm_and_gets_a_short_call(port):
    port.start()
    port.seller()
    port.until("17:20")
    assert port.alarms() == [("no_forecast", [])]
    port.forecast({18: 6, 19: 6, 22: 6})
    port.until("23:00")
    assert port.orders() == [("real_time", 19, 1.0), ("firm", 22, 1.0)]
    assert port.alarms() == [("overload", [18])]
    assert ("no_forecast", []) in port.alarms("cleared")


def test_after_an_outage_it_buys_what_can_still_help_and_reports_the_rest(port):
    port.start()
    port.seller()
    port.forecast({9: 6, 19: 6})
    port.until("11:00", port.eve)
    port.until("08:30", as_outage=True)
    assert port.orders() == [("firm", 19, 1.0)]
    assert sorted(port.alarms()) == [("overload", [9]), ("steps_missed", [9])]
    [missed] = [row for row in port.flex.alarms() if row.kind == "steps_missed" and row.periods]
    assert "was not cleared at its gate" in missed.message
    assert "08:00-09:00 began with a limit broken" in missed.message


def test_an_outage_of_days_orders_nothing_for_the_past(port):
    port.start()
    port.seller()
    later = port.day + timedelta(3)
    for days in range(4):
        port.forecast({19: 6}, port.day + timedelta(days))
    port.until("11:00", port.eve)
    port.until("12:00", later, as_outage=True)
    port.until("13:00", later)
    assert [(line.day, line.period) for line in port.dso.registry.settlement_lines()] == [
        (later, 19)
    ]
    for days in range(4):
        assert [kind for kind, _ in port.alarms(day=port.day + timedelta(days))] == ["steps_missed"]


def test_a_congestion_that_nobody_relieves_raises_an_alarm_at_the_gate_and_when_it_begins(port):
    port.start()
    port.forecast({19: 6, 20: 6})
    port.until("13:59", port.eve)
    assert port.alarms() == []
    port.until("14:00", port.eve)
    assert port.alarms() == [("congestion_left", [19, 20])]
    port.until("23:00")
    assert port.alarms() == [("congestion_left", [19, 20]), ("overload", [19, 20])]
    assert [call.kind for call in port.flex.calls()] == ["day_ahead", "real_time", "real_time"]
    raised = [event["payload"]["kind"] for event in events(port.dso, "alarm.raised")]
    assert raised.count("congestion_left") == 1


def test_an_alarm_stays_until_it_is_closed_and_is_not_raised_again(port):
    port.start()
    port.forecast({19: 6})
    port.until("15:00", port.eve)
    [alarm] = port.flex.alarms()
    assert port.flex.close_alarm(alarm.id, "We will switch").note == "We will switch"
    port.until("17:59")
    assert port.alarms() == []
    assert port.alarms("closed") == [("congestion_left", [19])]


def test_a_bid_in_real_time_clears_the_alarm(port):
    port.start()
    seller = port.seller(price=None)
    port.forecast({19: 6})
    port.until("17:05")
    [call] = seller.flex.calls(only_open=True)[-1:]
    seller.flex.bids.post(call.id, [offer("late", 2, resources="quay 1")])
    port.until("20:00")
    assert (port.alarms(), port.alarms("cleared")) == ([], [("congestion_left", [19])])


def test_a_paused_programme_buys_nothing_warns_and_catches_up_when_resumed(port):
    programme = port.start()
    port.seller()
    port.forecast({19: 6})
    assert port.flex.pause_programme(programme.id).status == "paused"
    port.until("12:00")
    assert (port.flex.calls(), port.alarms()) == ([], [("congestion_left", [19])])
    port.flex.resume_programme(programme.id)
    port.until("13:00")
    assert (port.orders(), port.alarms()) == ([("firm", 19, 1.0)], [])


def test_a_result_that_waits_raises_an_alarm_and_one_that_is_declined_is_not_bought_again(port):
    port.start({"approval_above": 50})
    port.seller(price=100)
    port.forecast({19: 6})
    port.until("15:00", port.eve)
    assert port.alarms() == [("approval_waiting", [19]), ("congestion_left", [19])]
    port.flex.decline_result(port.day_call().id)
    port.until("20:00")
    assert (len(port.flex.calls()), port.orders()) == (1, [])
    assert port.alarms() == [("congestion_left", [19]), ("overload", [19])]


def test_an_approval_that_nobody_gives_is_dropped_with_the_day_and_its_alarm_stays(port):
    port.start({"approval_above": 50})
    port.seller(price=100)
    port.forecast({19: 6})
    port.until("01:00", port.day + timedelta(1))
    assert (port.day_call().status, port.orders()) == ("cancelled", [])
    assert ("approval_waiting", [19]) in port.alarms()


def test_an_approval_that_comes_late_orders_no_period_that_has_begun(port):
    port.start({"approval_above": 50})
    port.seller(price=100)
    port.forecast({10: 6, 19: 6})
    port.until("09:10")
    port.flex.approve_result(port.day_call().id)
    port.settle_down()
    assert port.orders() == [("firm", 19, 1.0)]


def test_a_dispatch_raises_an_alarm_until_it_is_acknowledged(port):
    port.start(timetable={"acknowledge_minutes": 30})
    seller = port.seller()
    port.forecast({19: 6})
    port.until("14:29", port.eve)
    assert port.alarms() == []
    port.until("14:30", port.eve)
    assert port.alarms() == [("dispatch_not_acknowledged", [19])]
    seller.registry.acknowledge_dispatch(seller.registry.dispatches()[0].id)
    port.settle_down()
    assert port.alarms() == []


def test_jobs_that_fail_raise_alarms_and_the_forecast_alone_is_bought(port):
    port.start(errors={"scenarios": 20})
    port.seller()
    port.forecast({19: 6})
    port.settle_down()
    with port.server.workers_frozen():
        port.server.admin.http.post(
            "/v1/registry/clock/move", json={"to": str(local(port.eve, "10:00"))}
        )
        for kind in ("flex.check_programme_day", "flex.assess"):
            port.dso.registry.cancel_job(port.job_of(kind).id)
    port.until("15:00", port.eve)
    assert (port.orders(), port.alarms()) == ([("firm", 19, 1.0)], [("job_failed", [])] * 2)


def test_on_a_real_platform_a_call_opens_by_itself(server):
    harbour, utc = Harbour(server), datetime.now(UTC)
    zone = f"Etc/GMT{(utc.hour + 2) % 24 - 12:+}"  # where it is after ten in the morning
    today = utc.astimezone(ZoneInfo(zone)).date()
    seller = harbour.aggregator(asset("quay 1", 2))
    seller.flex.standing_offers.post(harbour.grid_id, [standing("quay 1", 100)])
    harbour.schedule({19: 6}, Horizon(day=today, timezone=zone))
    rules = {"spending": {"month_budget": 1000}, "errors": None}
    programme = harbour.flex.start_programme(
        NewProgramme(grid_id=harbour.grid_id, timezone=zone, rules=rules, first_day=today)
    )
    [call] = eventually(harbour.flex.calls)
    assert harbour.ordered(call) == {"standing/quay 1/19": 1.0}
    harbour.flex.pause_programme(programme.id)


def test_a_standing_offer_sells_its_quantity_once_over_all_of_a_days_calls(port):
    port.start()
    seller = port.seller(offer={"quantity_mw": 0.4})
    port.seller("quay 2", price=300)
    port.forecast({19: 6})
    port.until("12:00")
    port.forecast({19: 6.5})
    port.until("20:00")
    assert {product for product, _, _ in port.orders()} == {"firm", "real_time"}
    assert [row.kw for row in seller.registry.dispatches()] == [400]
