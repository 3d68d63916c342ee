"""Batteries and run limits in calls, and the list of what each aggregator must deliver."""

import csv
import re
from datetime import UTC, datetime, timedelta

import pytest

from flexclear.client import ApiError
from flexclear.core.time import Horizon
from tests.support.cases import DAY
from tests.support.harbours import Harbour, asset, paid, read
from tests.support.towns import day_after, events, faults, offer

STORE = asset("quay 1", down_mw=1, energy_mwh=1, technology="battery")
BATTERY = {
    "id": "store",
    "resources": "quay 1",
    "start_mwh": 1,
    "efficiency": 0.8,
    "price_per_mwh": 50,
}


@pytest.fixture
def harbour(server):
    return Harbour(server)


def each_period(periods, mw, price, name):
    return [offer(f"{name} {period}", mw, price, period, resources=name) for period in periods]


def mwh_of(ordered, name):
    return round(sum(mw for bid, mw in ordered.items() if bid.startswith(name)), 2)


def test_a_store_of_one_mwh_is_ordered_one_mwh_over_all_calls_of_the_day(harbour):
    user, evening = harbour.aggregator(STORE), dict.fromkeys(range(17, 21), 5.6)
    for expected in (1, 0):
        call = harbour.call(evening)
        user.flex.bids.post(call.id, each_period(evening, 0.4, 100, "quay 1"))
        assert mwh_of(harbour.ordered(call), "quay 1") == expected


def test_a_portfolio_is_ordered_only_what_its_members_can_keep_up(harbour):
    members = asset("quay 1", energy_mwh=1, portfolio="Port"), asset("quay 2", portfolio="Port")
    user, call = harbour.aggregator(*members), harbour.call({18: 7, 19: 7})
    user.flex.bids.post(
        call.id, [offer(f"at {at}", 2, 10, at, portfolio="Port") for at in (18, 19)]
    )
    assert mwh_of(harbour.ordered(call), "at") == 3


@pytest.mark.parametrize(("rest", "runs_between"), [({"rest_minutes": None}, True), ({}, False)])
def test_an_asset_is_not_switched_off_on_and_off_within_an_hour_unless_it_allows_that(
    harbour, rest, runs_between
):
    user = harbour.aggregator(asset("quay 1") | rest)
    call = harbour.call({70: 6, 72: 6}, DAY.model_copy(update={"period_minutes": 15}))
    user.flex.bids.post(call.id, each_period((70, 71, 72), 1, 10, "quay 1"))
    ordered = harbour.ordered(call)
    assert (ordered["quay 1 70"], ordered["quay 1 72"], "quay 1 71" in ordered) == (
        1,
        1,
        runs_between,
    )


def test_an_asset_keeps_its_rest_across_midnight(harbour):
    user = harbour.aggregator(asset("quay 1", rest_minutes=120, daily_energy_mwh=1))
    evening = harbour.call({24: 6})
    user.flex.bids.post(evening.id, each_period([24], 1, 10, "quay 1"))
    assert harbour.ordered(evening) == {"quay 1 24": 1}
    night = harbour.call({2: 6, 3: 6}, day_after(1))
    user.flex.bids.post(night.id, each_period([2], 1, 10, "quay 1"))
    user.flex.bids.post(night.id, each_period([3], 1, 20, "quay 1"))
    assert harbour.ordered(night) == {"quay 1 3": 1}


def test_an_order_leaves_a_resource_its_notice(harbour):
    soon = datetime.now(UTC) + timedelta(hours=3)
    horizon = Horizon(day=soon.date(), timezone="UTC")
    user = harbour.aggregator(
        asset("quay 1", notice_minutes=240), asset("quay 2", notice_minutes=30)
    )
    call = harbour.call({(period := horizon.period_at(soon)): 6}, horizon)
    user.flex.bids.post(
        call.id, each_period([period], 1, 10, "quay 1") + each_period([period], 1, 90, "quay 2")
    )
    assert harbour.ordered(call) == {f"quay 2 {period}": 1}


def test_a_battery_gives_what_it_holds_recharges_and_is_paid_for_discharging(harbour):
    user, call = (
        harbour.aggregator(STORE),
        harbour.open_call(schedule := harbour.schedule({19: 5.8})),
    )
    user.flex.batteries.post(call.id, [BATTERY])
    user.flex.batteries.replace(call.id, user.flex.batteries.list(call.id))
    read(user, "baselines", quay_1=0)
    assert harbour.cleared(call).status == "cleared"
    [award] = user.flex.battery_awards(call.id)
    assert (award.discharged_mwh, float(award.amount)) == pytest.approx((0.8, 40), abs=0.01)
    assert sum(move.mw for move in award.moves if move.mw < 0) == pytest.approx(-1, abs=0.01)
    assert events(user, "activations.ordered")[0]["payload"]["batteries"][0]["battery"] == "store"
    assert harbour.loadings(schedule) == {}
    read(harbour.dso, "readings", quay_1=-0.4)
    assert paid(user) == {("flex", "store"): 20}
    assert harbour.server.cli("replay", call.id).returncode == 0


def test_a_later_call_moves_a_battery_only_as_far_as_the_first_has_left_it(harbour):
    user, first = harbour.aggregator(STORE), harbour.call({19: 5.8})
    user.flex.batteries.post(first.id, [BATTERY])
    harbour.cleared(first)
    second = harbour.call({19: 7})
    for other in ({"id": "twin"}, {"start_mwh": 0.5}):
        with pytest.raises(ApiError, match=first.id):
            user.flex.batteries.post(second.id, [BATTERY | other])
    with pytest.raises(ApiError, match="reserved in the flex call"):
        user.flex.bids.post(second.id, [offer("block", 0.1, period=12, resources="quay 1")])
    user.flex.batteries.post(second.id, [BATTERY | {"price_per_mwh": 70}])
    harbour.cleared(second)
    assert user.flex.battery_awards(second.id)[0].discharged_mwh == pytest.approx(0.2, abs=0.01)


def test_a_battery_cannot_claim_more_than_the_register_has(harbour):
    user = harbour.aggregator(
        STORE, asset("quay 2"), asset("pier 1", down_mw=1), asset("pier 2", down_mw=1, energy_mwh=1)
    )
    rows = [
        BATTERY | {"id": "large", "energy_mwh": 2},
        BATTERY | {"id": "strong", "power_mw": 2},
        BATTERY | {"id": "one way", "resources": "quay 2"},
        BATTERY | {"id": "no size", "resources": "pier 1"},
        BATTERY | {"id": "apart", "resources": "quay 1;pier 2"},
    ]
    with pytest.raises(ApiError) as refusal:
        user.flex.batteries.post(harbour.call().id, rows)
    columns = ["energy_mwh", "power_mw", "power_mw", "energy_mwh", "resources"]
    assert sorted(set(faults(refusal))) == list(enumerate(columns, 1))


def test_payback_crosses_midnight_and_the_next_days_check_sees_it(harbour):
    user, call = harbour.aggregator(asset("quay 1")), harbour.call({24: 6})
    following = harbour.schedule({1: 4.8}, day_after(1))
    terms = {"payback_factor": 1, "payback_from": 25, "payback_to": 26}
    user.flex.bids.post(call.id, [offer("late", 1, period=24, resources="quay 1") | terms])
    assert (harbour.ordered(call), harbour.loadings(following)) == ({"late": 1}, {1: 105})
    order, *paybacks = user.registry.dispatches()
    assert [(row.start, round(row.kw)) for row in paybacks] == [
        (DAY.start_of(25), 500),
        (DAY.start_of(26), 500),
    ]
    assert (order.payback_start, order.payback_end) == (DAY.end, DAY.start_of(27))


def test_one_list_has_the_orders_of_all_products_and_each_is_acknowledged(harbour):
    user = harbour.aggregator(STORE, asset("quay 2"), asset("=pier", connection="pier 1"))
    call = harbour.call({19: 7.5})
    user.flex.batteries.post(
        call.id, [BATTERY | {"from_period": 19, "to_period": 20, "efficiency": 1}]
    )
    back = {"payback_factor": 0.5, "payback_from": 22, "payback_to": 22}
    user.flex.bids.post(call.id, [offer("block", 1, 30, connection="quay 2") | back])
    row = {"id": "shape", "period": 19, "direction": "up", "quantity_kw": 500, "price": 10}
    user.flex.profiles.post(call.id, [row | {"resources": "=pier"}])
    harbour.cleared(call)
    entries = user.registry.dispatches()
    assert sorted(
        (row.bid, row.kind, row.start, row.direction, round(row.kw), row.price_per_mwh)
        for row in entries
    ) == [
        ("block", "order", DAY.start_of(19), "up", 1000, 30),
        ("block", "payback", DAY.start_of(22), "down", 500, 0),
        ("shape", "order", DAY.start_of(19), "up", 500, 20),
        ("store", "order", DAY.start_of(19), "up", 1000, 50),
        ("store", "payback", DAY.start_of(20), "down", 1000, 0),
    ]
    stranger = harbour.server.join("aggregator")
    with pytest.raises(ApiError, match="404"):
        stranger.registry.acknowledge_dispatch(entries[0].id)
    first = user.registry.acknowledge_dispatch(entries[0].id)
    assert harbour.dso.registry.dispatches(unacknowledged=True) == entries[1:]
    assert user.registry.acknowledge_dispatches(row.id for row in entries).accepted == 5
    assert (user.registry.dispatches()[0], stranger.registry.dispatches()) == (first, [])
    assert [
        event["payload"]["lines"] for event in events(harbour.dso, "dispatches.acknowledged")
    ] == [1, 4]
    books = user.http.get("/v1/registry/dispatches", params={"format": "csv"}).text
    assert {row["resources"] for row in csv.DictReader(books.splitlines())} == {
        "quay 1",
        "quay 2",
        "'=pier",
    }


def test_the_energy_of_a_store_is_offered_once_and_not_lowered_under_an_open_bid(harbour):
    user, call = harbour.aggregator(STORE), harbour.call()
    half = BATTERY | {"power_mw": 0.5}
    user.flex.batteries.post(call.id, [half])
    with pytest.raises(ApiError, match="offer a store under one id"):
        user.flex.batteries.post(call.id, [half | {"id": "again"}])
    with pytest.raises(ApiError, match=r"409.*withdraw them first"):
        user.registry.edit_resources([{"resource": "quay 1", "energy_mwh": 0.2}])
    user.flex.batteries.withdraw_all(call.id)
    assert user.registry.edit_resources([{"resource": "quay 1", "energy_mwh": 0.2}]).accepted == 1


def test_a_limit_on_charging_leaves_a_battery_its_power_for_discharging(harbour):
    user, call = harbour.aggregator(STORE), harbour.call({19: 5.8})
    harbour.decide("approve", "quay 1", down_limit_mw=0.25)
    user.flex.batteries.post(call.id, [BATTERY])
    assert harbour.cleared(call).status == "cleared"
    moves = [move.mw for move in user.flex.battery_awards(call.id)[0].moves]
    assert (max(moves), min(moves)) == pytest.approx((0.8, -0.25), abs=1e-3)
    for visitor in (harbour.dso, user):
        page = visitor.http.get(f"/dashboard/flex/calls/{call.id}").text
        assert re.search(r"(Cost|Owed to you)\D*40.00.*gives 0.80* MW at 18:00", page, re.S)
    assert "40.00" in user.http.get("/dashboard/bidding").text


@pytest.mark.parametrize(("charged_mw", "amount"), [(0.5, 20), (0, 0)])
def test_a_battery_that_is_to_absorb_a_surplus_is_paid_only_if_it_does(harbour, charged_mw, amount):
    user, call = harbour.aggregator(STORE), harbour.call({12: -7.5})
    user.flex.batteries.post(call.id, [BATTERY | {"from_period": 11, "to_period": 12}])
    for period in (11, 12):
        read(user, "baselines", period=period, quay_1=0)
    assert float(harbour.cleared(call).cost) == pytest.approx(0.5 * 0.8 * 50, abs=0.01)
    read(harbour.dso, "readings", period=11, quay_1=-0.4)
    read(harbour.dso, "readings", period=12, quay_1=charged_mw)
    earned = sum(float(line.payment) for line in user.registry.settlement_lines())
    assert earned == pytest.approx(amount, abs=0.01)


def test_acknowledging_nothing_is_no_fault(harbour):
    assert harbour.aggregator(STORE).registry.acknowledge_dispatches([]).accepted == 0


def test_a_call_takes_no_more_batteries_than_its_clearing_can(harbour):
    call, small = harbour.call(), {"power_mw": 0.001, "energy_mwh": 0.001, "start_mwh": 0}
    small |= {"from_period": 19, "to_period": 20}

    def post(name, count):
        rows = [BATTERY | small | {"id": f"b{at}", "resources": name} for at in range(count)]
        return harbour.aggregator(asset(name, down_mw=1)).flex.batteries.post(call.id, rows)

    assert [post(name, 1000).accepted for name in ("quay 1", "quay 2")] == [1000, 1000]
    with pytest.raises(ApiError, match="at most 2,000 batteries in all"):
        post("quay 3", 1)
