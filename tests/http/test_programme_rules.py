"""A programme's rules bind every call on its grid. The quay at 6 MW needs 1 MW of relief."""

from datetime import timedelta

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewCall
from flexclear.contracts.flex.programmes import NewProgramme
from flexclear.core.grid.limits import Limits
from tests.support.harbours import asset, read
from tests.support.rehearsals import ZONE, local, standing
from tests.support.towns import DAIRY, QUIET, SCHOOL, Town, events, faults, offer

OPTIONS = {"errors": {"scenarios": 20, "mape": 0.001}, "strategy": {"sure_congested": "option"}}


def by_hand(port, schedule, gate="09:00", day=None, **terms):
    gate_at = local(day or port.eve, gate)
    return port.flex.open_call(NewCall(schedule_id=schedule.id, gate_at=gate_at, **terms))


def start_of_a_month(port):
    port.begin_on((port.day + timedelta(31)).replace(day=1))


def test_with_only_a_budget_a_greedy_bidder_takes_neither_any_price_nor_the_month(port):
    rules = {"spending": {"month_budget": 2000}}
    port.programme = port.flex.start_programme(
        NewProgramme(grid_id=port.grid_id, timezone=ZONE, rules=rules)
    )
    greedy, _ = port.seller("quay 1", price=1001), port.seller("quay 2", price=1000)
    port.forecast({19: 6})
    port.until("20:00")
    assert greedy.registry.settlement_lines() == []
    assert port.flex.programme_spending(port.programme.id, port.day).spent == pytest.approx(
        500, abs=0.01
    )
    [left] = [alarm for alarm in port.flex.alarms() if alarm.kind == "congestion_left"]
    assert left.message.endswith("at 18:00-19:00. The day's budget of 500.00 is spent.")


def test_the_days_of_a_month_share_its_budget_and_an_alarm_comes_before_it_is_spent(port):
    start_of_a_month(port)
    port.start({"month_budget": 230, "day_budget": 230})
    port.seller(price=100)
    days = [port.day + timedelta(number) for number in range(3)]
    for day in days:
        port.forecast({19: 6}, day)
    port.until("15:00", days[0])
    [alarm] = port.flex.alarms()
    assert (alarm.kind, alarm.message[:4]) == ("budget_nearly_spent", "200.")
    port.until("15:00", days[1])
    spending = port.flex.programme_spending(port.programme.id)
    assert list(spending.by_day.values()) == pytest.approx([100, 100, 30], abs=0.3)
    assert spending.spent <= 230.005
    port.flex.change_rules(port.programme.id, days[1], {"spending": {"month_budget": 1000}})
    port.until("20:00", days[2])
    assert [alarm.kind for alarm in port.flex.alarms() if alarm.day in days] == []
    assert port.flex.programme_spending(port.programme.id).spent == pytest.approx(300, abs=0.3)


def test_two_calls_with_one_gate_cannot_both_spend_the_rest_of_the_month(port):
    start_of_a_month(port)
    port.start({"month_budget": 150, "day_budget": 150})
    port.seller(price=100)
    for number in range(2):
        by_hand(port, port.forecast({19: 6}, port.day + timedelta(number)))
    port.until("09:30", port.eve)
    spent = port.flex.programme_spending(port.programme.id).by_day.values()
    assert sorted(spent) == pytest.approx([50, 100], abs=0.2)


def test_a_programme_refuses_a_late_gate_and_a_past_day_of_which_a_bare_call_only_warns(
    port,
):
    today, past = port.forecast({19: 6}), port.forecast({19: 6}, port.eve - timedelta(1))
    for schedule, cause in ((today, "before delivery"), (past, "is over")):
        call = by_hand(port, schedule, "18:00", port.day)
        assert [cause in warning for warning in call.warnings] == [True]
        port.flex.cancel_call(call.id)
    port.start()
    for schedule, cause in ((today, "before delivery"), (past, "is over")):
        with pytest.raises(ApiError, match=cause):
            by_hand(port, schedule, "18:00", port.day)
    with pytest.raises(ApiError, match="is over"):
        port.flex.post_update(past.id, [])
    assert by_hand(port, today, "17:59", port.day).first_period == 19


def test_a_call_by_hand_may_spend_less_but_not_more_and_has_the_programmes_terms(port):
    port.start({"call_budget": 500}, settlement={"tolerance": 0.1})
    schedule = port.forecast()
    looser = {
        "spending": {"budget": 501, "price_cap_per_mwh": 1001},
        "contingency_cover": "options",
    }
    with pytest.raises(ApiError) as refusal:
        by_hand(port, schedule, **looser)
    assert sorted(faults(refusal)) == [
        "contingency_cover",
        "spending.budget",
        "spending.price_cap_per_mwh",
    ]
    with pytest.raises(ApiError, match="settlement: is set by the grid's programme"):
        by_hand(port, schedule, settlement={"tolerance": 0.5})
    call = by_hand(port, schedule, spending={"price_cap_per_mwh": 80})
    assert (call.spending.budget, call.spending.price_cap_per_mwh) == (500, 80)
    assert (call.settlement.tolerance, call.settlement.penalty_per_mwh) == (0.1, 100)
    assert (call.programme_id, call.latest_forecast) == (port.programme.id, True)


def test_the_programme_buys_nothing_that_a_call_by_hand_has_bought(port):
    port.start()
    port.seller()
    by_hand(port, port.forecast(), "12:00")
    port.until("20:00")
    assert (len(port.flex.calls()), port.orders()) == (1, [("firm", 19, 1.0)])


def test_its_limits_hold_for_forecasts_from_before_it_and_for_those_that_give_others(port):
    earlier = port.forecast({19: 4.4})  # The cable carries 90 %.
    port.start(limits={"max_loading_percent": 80})
    port.seller()
    with pytest.raises(ApiError, match="older than the programme's limits"):
        by_hand(port, earlier)
    port.until("15:00", port.eve)
    assert port.orders() == [("firm", 19, 0.6)]
    row = [{"period": 19, "element": "load", "index": 0, "p_mw": 4.4}]
    posted = port.flex.post_schedule(
        port.grid_id, port.horizon, row, Limits(max_loading_percent=120)
    )
    assert posted.limits.max_loading_percent == 80
    assert any("limits of the grid's programme" in warning for warning in posted.warnings)
    with pytest.raises(ApiError, match="runs in Europe/Berlin"):
        port.flex.post_schedule(
            port.grid_id, port.horizon.model_copy(update={"timezone": "UTC"}), row
        )


def test_a_change_starts_on_its_day_and_leaves_an_open_call_as_it_is(port):
    programme, next_day = port.start(), port.day + timedelta(1)
    seller = port.seller(price=100)
    for day in (port.day, next_day):
        port.forecast({19: 6}, day)
    port.until("11:00", port.eve)
    stricter = {"spending": {"price_cap_per_mwh": 50}, "timetable": {"gate_time": "12:00"}}
    port.flex.change_rules(programme.id, port.day, stricter)
    port.until("13:00")
    assert port.day_call().closed_at == local(port.eve, "14:00")
    assert port.day_call(next_day).closed_at == local(port.day, "12:00")
    assert [line.day for line in seller.registry.settlement_lines()] == [port.day]


def test_an_earlier_change_carries_through_a_later_one_that_sets_something_else(port):
    programme, later = port.start(), port.day + timedelta(9)
    port.flex.change_rules(programme.id, later, {"timetable": {"gate_time": "11:00"}})
    port.flex.change_rules(programme.id, port.day, {"spending": {"month_budget": 7}})
    last = port.flex.rule_changes(programme.id)[-1].rules
    assert (last.timetable.gate_time, last.spending.month_budget) == ("11:00", 7)
    with pytest.raises(ApiError, match=f"together with the change from {later}"):
        port.flex.change_rules(programme.id, port.day, {"timetable": {"forecast_time": "12:00"}})
    assert len(port.flex.rule_changes(programme.id)) == 3


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"timetable": {"days_ahead": 0}}, "after delivery has begun"),
        ({"timetable": {"gate_time": "09:00"}}, "after forecast_time"),
        ({"spending": {"month_budget": None}}, "rules.spending.month_budget"),
        ({"spendng": {}}, "rules.spendng"),
        ({"aggregators": ["nobody"]}, "there is no aggregator 'nobody'"),
        ({"contingencies": ["Storm"]}, "has no contingency 'Storm'"),
        ({"limits": {"max_loading_percent": 0.9}}, "is in percent"),
        ({}, "nothing to change"),
    ],
)
def test_rules_that_cannot_work_are_refused_with_their_cause(port, rules, cause):
    programme = port.start()
    with pytest.raises(ApiError, match=cause):
        port.flex.change_rules(programme.id, port.day, rules)
    assert len(port.flex.rule_changes(programme.id)) == 1


def test_a_grid_has_one_programme_whose_changes_start_on_no_past_day(port):
    programme = port.start()
    with pytest.raises(ApiError, match="has the programme"):
        port.start()
    with pytest.raises(ApiError, match="is over"):
        port.flex.change_rules(programme.id, port.eve - timedelta(1), {"safe_share": 0.5})


def test_bidders_read_their_terms_but_nothing_of_the_budget(port):
    admitted, barred = port.seller("quay 1", price=100), port.seller("quay 2", price=10)
    programme = port.start({"month_budget": 98765}, aggregators=[admitted.id])
    port.flex.change_rules(programme.id, port.day, {"spending": {"month_budget": 87654}})
    port.flex.change_rules(programme.id, port.day + timedelta(1), {"aggregators": None})
    assert [terms.may_bid for terms in barred.flex.programme_terms(programme.id)] == [False, True]
    [terms] = admitted.flex.programme_terms(programme.id)
    assert (terms.price_cap_per_mwh, terms.timetable.gate_time) == (1000, "14:00")
    told = [
        row
        for row in events(admitted, "programme.terms_changed")
        if row["subject_id"] == programme.id
    ]
    assert len(told) == 2
    port.forecast()
    port.until("11:00", port.eve)
    call = port.day_call()
    assert admitted.flex.programme(programme.id).rules is None
    assert admitted.flex.call(call.id).spending.budget is None
    with pytest.raises(ApiError, match="does not admit you"):
        barred.flex.bids.post(call.id, [offer("a", 1, resources="quay 2")])
    port.until("15:00", port.eve)
    assert [award.aggregator for award in port.flex.awards(call.id) if award.mw] == [admitted.id]


def reserved_option(port):
    """Return an aggregator whose option for period 19 is reserved for a fee of 400."""
    port.start(**OPTIONS)
    seller = port.seller(price=None)
    port.forecast({19: 6})
    read(seller, "baselines", port.horizon, quay_1=2)
    port.until("11:00", port.eve)
    bid = offer("a", 2, 100, bus=1, reservation_fee=400, activation_price_per_mwh=100)
    seller.flex.bids.post(port.day_call().id, [bid | {"price_per_mwh": 900, "min_quantity_mw": 2}])
    port.until("15:00", port.eve)
    assert port.orders() == [("reservation_fee", 19, 2.0)]
    return seller


def fee_of(seller):
    return float(seller.registry.settlement_lines()[0].payment)


def test_the_fee_of_an_option_falls_with_failed_delivery_and_rises_with_a_corrected_reading(port):
    seller = reserved_option(port)
    port.until("20:00")
    [(_, _, used_mw)] = port.orders()[1:]
    for delivered_share, fee in ((0, 0), (0.25, 100), (1, 400)):
        read(port.dso, "readings", port.horizon, quay_1=2 - delivered_share * used_mw)
        assert fee_of(seller) == pytest.approx(fee, abs=0.5)
        lines = seller.registry.settlement_lines()
        booked = sum(entry.amount for entry in seller.registry.ledger_entries())
        assert booked == pytest.approx(sum(line.payment - line.penalty for line in lines))


def test_the_fee_of_an_option_falls_with_declared_unavailability(port):
    seller = reserved_option(port)
    span = {"start": local(port.day, "18:00"), "end": local(port.day, "19:00")}
    seller.registry.declare_unavailability([{"resource": "quay 1", "available_mw": 0.5} | span])
    assert fee_of(seller) == 100


def test_a_negative_price_is_paid_also_by_a_bid_at_a_bus_that_delivers_nothing(port):
    port.start(settlement={"penalty_per_mwh": 0})
    seller = port.seller(price=None)
    port.forecast({19: 6})
    read(seller, "baselines", port.horizon, quay_1=2)
    port.until("11:00", port.eve)
    seller.flex.bids.post(port.day_call().id, [offer("a", 1, -200, bus=1)])
    port.until("20:00")
    read(port.dso, "readings", port.horizon, quay_1=2)
    [line] = seller.registry.settlement_lines()
    assert (line.delivered_mw, round(line.payment)) == (0, -200)


def test_a_second_resource_that_is_named_after_the_same_ean_cannot_be_approved(port):
    port.start()
    first, second = (
        port.server.join("aggregator").flex.register_resource(
            port.grid_id, "871685900000000004", 1, 1, ["up"]
        )
        for _ in range(2)
    )
    port.flex.approve_resource(first.id)
    with pytest.raises(ApiError, match="pays no meter twice"):
        port.flex.approve_resource(second.id)


def test_the_bid_of_a_resource_that_is_rejected_wins_nothing(port):
    port.start()
    seller = port.seller(price=None)
    port.forecast()
    port.until("11:00", port.eve)
    seller.flex.bids.post(port.day_call().id, [offer("a", 1, bus=1)])
    port.flex.reject_resource(seller.registry.resources()[0].id)
    port.until("15:00", port.eve)
    assert port.orders() == []


def test_only_the_contingencies_that_it_names_are_bought_for(port):
    town = Town(port.server)  # Either of its two cables of 3 MVA may have to carry 4 MW.
    lost = [{"contingency": "Cable", "element": "line", "index": 0, "state": "out_of_service"}]
    town.flex.contingencies.put(town.grid_id, lost)
    rules = {"spending": {"month_budget": 1}, "errors": None, "contingencies": []}
    programme = town.flex.start_programme(
        NewProgramme(grid_id=town.grid_id, timezone=ZONE, rules=rules)
    )
    town.schedule({19: 3}, port.horizon)
    port.until("11:00", port.eve)
    assert town.flex.calls() == []
    town.flex.change_rules(programme.id, port.day, {"contingencies": ["Cable"]})
    port.until("15:00", port.eve)
    assert len(town.flex.programme_day(programme.id, port.day).insecure_periods) == 24
    assert "a fault would break a limit" in town.flex.alarms()[0].message


def test_a_fault_is_covered_by_an_option_that_can_answer_it_in_time(port):
    town = Town(port.server)  # Either of its two cables of 3 MVA may have to carry 4 MW.
    lost = {"element": "line", "index": 0, "state": "out_of_service"}
    town.flex.contingencies.put(town.grid_id, [lost | {"contingency": "Cable"}])
    rules = {"spending": {"month_budget": 9999}, "errors": None, "contingency_cover": "options"}
    town.flex.start_programme(NewProgramme(grid_id=town.grid_id, timezone=ZONE, rules=rules))
    seller = town.aggregator()
    assets = asset("slow", connection=DAIRY, notice_minutes=720), asset("quick", connection=SCHOOL)
    seller.flex.register_resources(town.grid_id, [row | {"up_mw": 1.2} for row in assets])
    town.flex.decide_resources(
        town.grid_id, [{"resource": name, "decision": "approve"} for name in ("slow", "quick")]
    )
    offers = [
        standing(name, 100, reservation_fee_per_mwh=fee)
        for name, fee in (("slow", 1), ("quick", 2))
    ]
    seller.flex.standing_offers.post(town.grid_id, offers)
    schedule = town.schedule(QUIET | {19: 3}, port.horizon)
    port.until("17:20")
    town.flex.post_update(schedule.id, [lost | {"period": 19}])
    port.until("19:00")
    [order] = seller.registry.dispatches()
    assert (order.resources, order.product, round(order.kw, -1)) == ("quick", "option", 1000)
