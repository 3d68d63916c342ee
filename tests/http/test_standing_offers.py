"""Standing offers, which bid into every matching call until they are changed."""

from datetime import time

import pytest

from flexclear.client import ApiError
from tests.support.cases import DAY
from tests.support.harbours import Auctions, Harbour, asset
from tests.support.named_grid import workbook
from tests.support.races import racing
from tests.support.towns import day_after, events, faults, offer

EVENINGS = {"id": "evenings", "portfolio": "Port", "direction": "up", "price_per_mwh": 40}
EVENINGS |= {"from_time": "18:00", "to_time": "19:00"}


@pytest.fixture
def harbour(server):
    return Harbour(server)


@pytest.fixture
def user(harbour):
    return harbour.aggregator(
        asset("quay 1", 0.5, portfolio="Port"), asset("quay 2", 0.5, portfolio="Port")
    )


def test_500_assets_get_from_a_spreadsheet_to_a_winning_standing_offer_in_two_requests(server):
    harbour, user, sent = Harbour(server, connections_per_bus=250), server.join("aggregator"), []
    user.http.event_hooks["request"].append(sent.append)
    pumps = [
        [f"{bus} {at}", f"{bus} {at}", "heat pump", 4, "Pumps"]
        for bus in ("quay", "pier")
        for at in range(1, 251)
    ]
    path = f"/v1/flex/grids/{harbour.grid_id}"
    assets = workbook(["name", "connection", "technology", "up_kw", "portfolio"], *pumps)
    offers = workbook(
        ["id", "portfolio", "direction", "price_per_mwh", "weekdays", "from_time", "to_time"],
        ["peak", "Pumps", "up", 80, "Mon - Sun", time(17), time(20)],
    )
    user.http.post(f"{path}/resources", content=assets).raise_for_status()
    assert (
        "no approved resource"
        in user.http.put(f"{path}/standing-offers", content=offers).json()["warnings"][0]
    )
    assert len(sent) == 2
    harbour.decide("approve", *(row.id for row in harbour.dso.registry.resources()))
    for horizon in (DAY, day_after(1)):
        assert harbour.ordered(harbour.call(horizon=horizon)) == {"standing/peak/19": 1}
    assert [len(row.resources.split(";")) for row in user.registry.dispatches()] == [500, 500]


def test_a_bid_for_the_day_overrides_the_offer_for_its_own_resources(harbour, user):
    user.flex.standing_offers.post(harbour.grid_id, [EVENINGS])
    call = harbour.call()
    assert [(row.period, row.quantity_mw) for row in user.flex.standing_bids(call.id)] == [(19, 1)]
    user.flex.bids.post(call.id, [offer("today", 0.1, 90, resources="quay 1")])
    assert harbour.ordered(call) == {"standing/evenings/19": 0.5, "today": 0.1}
    [told] = events(user, "standing_offers.placed")
    assert told["payload"] == {"bids": 1, "without_bids": {}}


def test_an_offer_takes_only_what_is_left_and_says_why_it_bids_nothing(harbour, user, server):
    auctions = Auctions(server)
    auctions.offer(auctions.admit(user), "drx", 0.7, portfolio="Port")
    dearer = EVENINGS | {"id": "a dearer one", "price_per_mwh": 60}
    user.flex.standing_offers.post(harbour.grid_id, [dearer, EVENINGS])
    assert harbour.ordered(harbour.call()) == {"standing/evenings/19": 0.3}
    [told] = events(user, "standing_offers.placed")
    assert "have sold or offered all" in told["payload"]["without_bids"]["a dearer one"]


def test_an_offer_holds_on_its_days_until_it_is_changed_or_withdrawn(harbour, user):
    desk, grid_id = user.flex.standing_offers, harbour.grid_id
    calls = [harbour.call(horizon=day_after(days)) for days in range(3)]

    def prices():
        return [[row.price_per_mwh for row in user.flex.standing_bids(call.id)] for call in calls]

    desk.post(grid_id, [EVENINGS | {"weekdays": f"{DAY.day:%a}; {day_after(2).day:%A}"}])
    assert prices() == [[40], [], [40]]
    desk.post(
        grid_id, [EVENINGS | {"price_per_mwh": 45, "last_day": f"{day_after(1).day:%d.%m.%Y}"}]
    )
    desk.replace(grid_id, desk.list(grid_id))
    assert prices() == [[45], [45], []]
    desk.withdraw(grid_id, "evenings")
    assert prices() == [[], [], []]


def test_an_offer_with_faults_is_refused_and_the_others_stay(harbour, user):
    user.flex.standing_offers.post(harbour.grid_id, [EVENINGS])
    changes = [
        {"weekdays": "workdays"},
        {"from_time": "17:10"},
        {"portfolio": "Other"},
        {"payback_factor": 1},
    ]
    rows = [EVENINGS | {"id": str(at)} | change for at, change in enumerate(changes)]
    with pytest.raises(ApiError) as refusal:
        user.flex.standing_offers.replace(harbour.grid_id, rows)
    assert sorted(faults(refusal)) == list(
        enumerate(["weekdays", "from_time", "portfolio", "payback_minutes"], 1)
    )
    assert [row.id for row in user.flex.standing_offers.list(harbour.grid_id)] == ["evenings"]


def test_a_gate_and_a_sale_that_race_do_not_both_get_the_same_mw(harbour, user, server):
    auctions, call = Auctions(server), harbour.call()
    auctions.admit(user).flex.standing_offers.post(harbour.grid_id, [EVENINGS])
    with racing(server) as race:
        race.on_postgresql("LOCK TABLE holds IN SHARE MODE")
        gate = race.start(harbour.flex.clear_call, call.id)
        sale = race.start(auctions.offer, user, "drx", 1, portfolio="Port")
    gate.result()
    assert len(user.flex.bids.list(call.id)) + (sale.exception() is None) == 1


def test_a_listed_resource_may_be_renamed_and_one_that_is_suspended_drops_out(harbour, user):
    listed = EVENINGS | {"portfolio": None, "resources": "quay 1; quay 2"}
    user.flex.standing_offers.post(harbour.grid_id, [listed])
    user.registry.edit_resources([{"resource": "quay 1", "name": "Dairy"}])
    harbour.decide("suspend", "quay 2")
    assert harbour.ordered(harbour.call()) == {"standing/evenings/19": 0.5}
    assert [row.resources for row in user.registry.dispatches()] == ["Dairy"]
