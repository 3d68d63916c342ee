"""One register for all markets: applying, deciding, editing, switching and retiring by table."""

from datetime import UTC, datetime

import pytest

from flexclear.client import ApiError
from tests.support.cases import DAY
from tests.support.harbours import Auctions, Harbour, asset, off_grid, paid, read
from tests.support.named_grid import workbook
from tests.support.races import racing
from tests.support.towns import day_after, events, faults, offer


@pytest.fixture
def harbour(server):
    return Harbour(server)


def test_a_workbook_in_kilowatts_becomes_entries_that_both_kinds_of_route_show(harbour):
    user = harbour.server.join("aggregator")
    sheet = workbook(
        ["Name", "Connection", "Technology", "Up kW", "Down kW", "Energy kWh", "Portfolio"],
        ["Store", "quay 1", "Battery", 500, 250, 1000, "Port"],
        ["Pump", "pier 1", "Heat pump", 4, None, None, "Port"],
    )
    assert user.flex.register_resources(harbour.grid_id, sheet).accepted == 2
    store, pump = user.registry.resources()
    assert (store.up_mw, store.down_mw, store.energy_mwh) == (0.5, 0.25, 1)
    assert (pump.technology, pump.status, pump.rest_minutes) == ("heat_pump", "pending", 60)
    assert [(row.id, row.directions, row.bus) for row in user.flex.resources()] == [
        (store.id, ["up", "down"], None),
        (pump.id, ["up"], None),
    ]
    [portfolio] = user.registry.portfolios()
    assert (portfolio.members, portfolio.up_mw) == (2, 0.504)
    assert harbour.dso.registry.resources(status="pending") == [store, pump]
    assert harbour.server.join("dso").registry.resources() == []


def test_a_table_with_faults_names_them_all_and_stores_nothing(harbour):
    user = harbour.server.join("aggregator")
    rows = [
        asset("quay 1"),
        asset("nowhere"),
        asset("quay 2", up_mw=0),
        asset("twin", connection="quay 1"),
        asset("quay 3", min_run_minutes=60, max_run_minutes=30),
    ]
    with pytest.raises(ApiError) as refusal:
        user.flex.register_resources(harbour.grid_id, rows)
    expected = [(2, "connection"), (3, "up_mw"), (4, "connection"), (5, "max_run_minutes")]
    assert sorted(faults(refusal)) == expected
    assert user.registry.resources() == []


def test_a_second_claim_on_a_connection_gets_409_and_does_not_learn_the_holder(harbour):
    holder, other = harbour.aggregator(asset("quay 1")), harbour.server.join("aggregator")
    for claim in (
        lambda: other.flex.register_resources(harbour.grid_id, [asset("quay 1")]),
        lambda: other.flex.register_resource(harbour.grid_id, "mine", None, 1, ["up"], "quay 1"),
        lambda: other.registry.register_resources([asset("quay 1")]),
    ):
        with pytest.raises(ApiError, match=r"409.*another aggregator has") as refusal:
            claim()
        assert holder.id not in refusal.value.problem.model_dump_json()


def test_of_two_claims_that_race_exactly_one_is_taken(harbour):
    users = [harbour.server.join("aggregator") for _ in "ab"]
    with racing(harbour.server) as race:
        race.on_postgresql("LOCK TABLE resources IN SHARE MODE")
        claims = [
            race.start(user.flex.register_resources, harbour.grid_id, [asset("pier 1")])
            for user in users
        ]
    assert sorted(getattr(claim.exception(), "status", 200) for claim in claims) == [200, 409]


def test_an_ean_that_is_only_a_name_is_still_taken_with_a_warning_to_both_sides(harbour):
    ean, users = "871685900000000001", [harbour.server.join("aggregator") for _ in "ab"]
    first, second = (
        user.flex.register_resource(harbour.grid_id, ean, 1, 1, ["up"]) for user in users
    )
    assert (first.warnings, users[0].id in second.warnings[0]) == ([], False)
    assert users[0].id in harbour.flex.approve_resource(second.id).warnings[0]


def test_a_switch_gives_each_day_to_exactly_one_aggregator(harbour):
    old, new, later = (
        harbour.aggregator(asset("quay 1")),
        harbour.server.join("aggregator"),
        day_after(1),
    )
    new.flex.register_resources(harbour.grid_id, [asset("quay 1", switch_on=str(later.day))])
    today, tomorrow = harbour.call(), harbour.call(horizon=later)
    for call in (today, tomorrow):
        old.flex.bids.post(call.id, [offer("old", 1, 10, resources="quay 1")])
    harbour.decide("approve", new.registry.resources()[0].id)
    [told] = events(old, "resources.switched")
    assert told["payload"] == {"resources": ["quay 1"], "first_day": str(later.day)}
    with pytest.raises(ApiError, match=f"is not yours on {DAY.day}"):
        new.flex.bids.post(today.id, [offer("new", 1, resources="quay 1")])
    new.flex.bids.post(tomorrow.id, [offer("new", 1, resources="quay 1")])
    assert (harbour.ordered(today), harbour.ordered(tomorrow)) == ({"old": 1}, {"new": 1})


def test_a_switch_waits_for_the_awards_of_the_old_aggregator(harbour):
    old, new, call = (
        harbour.aggregator(asset("quay 1")),
        harbour.server.join("aggregator"),
        harbour.call(),
    )
    old.flex.bids.post(call.id, [offer("old", 1, connection="quay 1")])
    harbour.cleared(call)
    new.flex.register_resources(harbour.grid_id, [asset("quay 1", switch_on=str(DAY.day))])
    [applied] = new.registry.resources()
    with pytest.raises(ApiError, match=r"409.*paid twice"):
        harbour.decide("approve", applied.id)
    harbour.decide("approve", applied.id, switch_on=str(day_after(1).day))
    assert old.registry.resources()[0].valid_until == day_after(1).day


def test_a_suspension_withdraws_open_bids_and_a_limit_reduces_them(harbour):
    user = harbour.aggregator(asset("quay 1"), asset("quay 2"), asset("quay 3"))
    call = harbour.call()
    user.flex.bids.post(
        call.id,
        [
            offer(name, 1, price, resources=f"quay {name}")
            for name, price in (("1", 1), ("2", 2), ("3", 3))
        ],
    )
    harbour.decide("suspend", "quay 1", reason="The meter is broken")
    harbour.decide("approve", "quay 2", up_limit_kw=400)
    assert [event["payload"] for event in events(user, "bids.cut")] == [
        {"reduced": [], "withdrawn": ["1"]},
        {"reduced": ["2"], "withdrawn": []},
    ]
    with pytest.raises(ApiError, match="is suspended by its DSO"):
        user.flex.bids.post(call.id, [offer("again", 1, resources="quay 1")])
    assert user.flex.resources()[0].status == "rejected"
    assert harbour.ordered(call) == {"2": 0.4, "3": 0.6}


def test_more_power_counts_only_once_it_is_approved(harbour):
    user, call = harbour.aggregator(asset("quay 1", 0.5)), harbour.call()
    assert (
        "waits for approval"
        in user.registry.edit_resources([{"resource": "quay 1", "up_mw": 1}]).warnings[0]
    )
    with pytest.raises(ApiError, match=r"0.5 MW is approved"):
        user.flex.bids.post(call.id, [offer("all", 1, resources="quay 1")])
    assert [row.name for row in harbour.dso.registry.resources(status="pending")] == ["quay 1"]
    harbour.decide("approve", "quay 1")
    assert harbour.dso.registry.resources(status="pending") == []
    assert user.flex.bids.post(call.id, [offer("all", 1, resources="quay 1")]).accepted == 1


def test_a_resource_cannot_leave_its_awards_and_frees_its_connection_afterwards(harbour):
    user, call = harbour.aggregator(asset("quay 1"), asset("quay 2")), harbour.call()
    user.flex.bids.post(call.id, [offer("won", 1, resources="quay 1")])
    harbour.cleared(call)
    with pytest.raises(ApiError, match=r"409.*give a later day"):
        user.registry.retire_resources([{"resource": "quay 1"}, {"resource": "quay 2"}])
    with pytest.raises(ApiError, match=r"409.*declare what is unavailable"):
        user.registry.edit_resources([{"resource": "quay 1", "up_mw": 0.1}])
    user.registry.retire_resources([{"resource": "quay 2"}])
    assert user.registry.resources()[1].valid_until <= datetime.now(UTC).date()
    assert harbour.aggregator(asset("quay 2")).registry.resources()[0].status == "approved"


def away(period, **named):
    return [{"start": DAY.start_of(period), "end": DAY.start_of(period + 1)} | named]


def test_what_is_declared_unavailable_before_the_gate_is_not_bought(harbour):
    user, call = harbour.aggregator(asset("quay 1"), asset("quay 2")), harbour.call()
    user.flex.bids.post(
        call.id,
        [offer("cheap", 1, 10, resources="quay 1"), offer("dear", 1, 90, resources="quay 2")],
    )
    user.registry.declare_unavailability(away(19, resource="quay 1", available_kw=250))
    assert harbour.ordered(call) == {"cheap": 0.25, "dear": 0.75}


def test_after_the_result_the_dso_is_told_what_is_missing_and_its_checks_see_it(harbour):
    user = harbour.aggregator(
        asset("quay 1", 0.6, portfolio="Port"), asset("pier 1", 0.6, portfolio="Port")
    )
    call = harbour.open_call(schedule := harbour.schedule())
    user.flex.bids.post(call.id, [offer("all", 1.2, portfolio="Port")])
    assert (harbour.ordered(call), harbour.loadings(schedule)) == ({"all": 1}, {})
    assert user.registry.declare_unavailability(away(19, resource="pier 1")).shortfalls == 1
    [told] = events(harbour.dso, "shortfall.declared")
    assert told["payload"]["missing_mwh"] == pytest.approx(0.4, abs=1e-3)
    assert [round(row.missing_kw) for row in user.registry.dispatches()] == [400]
    assert harbour.dso.registry.shortfalls() == user.registry.shortfalls() != []
    assert harbour.loadings(schedule) == {19: 106.7}  # 6.4 MW on a cable of 6 MVA


def test_an_option_is_not_used_beyond_what_is_still_available(harbour):
    user, schedule = harbour.aggregator(asset("quay 1")), harbour.schedule({19: 4})
    assessment = harbour.assessed(schedule, quay_mw=[4, 6])
    call = harbour.call_for_options(assessment)
    user.flex.bids.post(call.id, [offer("ready", 1, resources="quay 1", reservation_fee=1)])
    harbour.cleared(call)
    user.registry.declare_unavailability(away(19, resource="quay 1", available_mw=0.3))
    assert [row.state for row in harbour.dso.registry.shortfalls()] == ["reserved"]
    harbour.updated(schedule, [{"period": 19, "element": "load", "index": 0, "p_mw": 6}])
    [dispatch] = user.registry.dispatches()
    assert (dispatch.product, round(dispatch.kw), dispatch.missing_kw) == ("option", 300, 0)


def test_a_resource_without_a_grid_sells_once_its_operator_has_approved_it(server):
    auctions, user = Auctions(server, require_resources=True), server.join("aggregator")
    user.registry.register_resources([off_grid("mill")])
    with pytest.raises(ApiError, match=f"not approved by {auctions.operator.id}"):
        auctions.offer(user, "drx", 1, resources="mill")
    auctions.admit(user)
    assert [row.status for row in user.registry.qualifications()] == ["approved"]
    auctions.offer(user, "drx", 1, resources="mill")
    auctions.offer(user, "iso", 1, period=20, resources="mill")
    read(user, "baselines", mill=1)
    auctions.clear("drx")
    auctions.admit(user, "suspend")
    auctions.clear("iso")
    read(auctions.operator, "readings", mill=0.25)
    assert (paid(user), user.iso.contracts.list(auctions.ids["iso"])) == (
        {("drx", "offer"): 75},
        [],
    )
