"""Bids that name their resources or a portfolio, and are measured on those alone."""

import json

import pytest

from flexclear.client import ApiError
from tests.support.harbours import Harbour, asset, paid, read
from tests.support.towns import faults, offer

PENALTY = {"settlement": {"penalty_per_mwh": 200}}


@pytest.fixture
def harbour(server):
    return Harbour(server)


@pytest.fixture
def user(harbour):
    return harbour.aggregator(
        *(asset(name, portfolio="All") for name in ("quay 1", "pier 1", "south 1"))
    )


def test_a_bid_is_not_penalised_for_an_idle_neighbour(harbour):
    user, call = harbour.aggregator(asset("quay 1"), asset("quay 2")), harbour.call(**PENALTY)
    read(user, "baselines", quay_1=0, quay_2=0.1)
    user.flex.bids.post(call.id, [offer("battery", 0.5, 100, bus=1, resources="quay 1")])
    harbour.cleared(call)
    read(harbour.dso, "readings", quay_1=-0.5, quay_2=0.4)
    assert paid(user) == {("flex", "battery"): 50}


@pytest.mark.parametrize("area", [{}, {"area": "Harbour"}])
def test_a_portfolio_delivers_from_any_member_that_helps_and_from_no_other(harbour, user, area):
    call = harbour.call(**PENALTY)
    read(user, "baselines", quay_1=1, pier_1=1, south_1=1)
    row = {"id": "pool", "period": 19, "direction": "up", "quantity_mw": 0.7, "price": 70}
    user.flex.profiles.post(call.id, [row | {"portfolio": "All"} | area])
    user.flex.profiles.replace(call.id, user.flex.profiles.list(call.id))
    harbour.cleared(call)
    assert [row.resources for row in user.registry.dispatches()] == ["pier 1;quay 1"]
    read(harbour.dso, "readings", quay_1=1, pier_1=0.3, south_1=1)
    assert paid(user) == {("flex", "pool"): 70}
    read(harbour.dso, "readings", pier_1=1, south_1=0.3)
    assert paid(user) == {("flex", "pool"): -140}


def test_resources_of_which_one_is_useless_are_bought_only_for_what_the_others_must_give(
    harbour, user
):
    call = harbour.call()
    user.flex.bids.post(call.id, [offer("mixed", 2, resources="south 1; quay 1")])
    assert harbour.ordered(call) == {"mixed": 2}  # The first MW may all come from the south.


def test_a_portfolio_is_not_bought_beyond_what_its_worst_split_leaves_safe(harbour, tmp_path):
    members = asset("quay 1", 5, portfolio="Port"), asset("pier 1", 5, portfolio="Port")
    user, call = harbour.aggregator(*members, asset("quay 2", 5)), harbour.call({19: 10})
    user.flex.bids.post(
        call.id, [offer("cheap", 5, 10, portfolio="Port"), offer("dear", 5, 90, resources="quay 2")]
    )
    # With more than 4 MW from the pier, whose own load is 1 MW, its cable of 3 MVA would overload.
    assert harbour.ordered(call) == pytest.approx({"cheap": 4, "dear": 1}, abs=0.01)
    harbour.flex.export_case(call.id, tmp_path)
    assert "portfolios" in json.loads((tmp_path / "case.json").read_text())
    assert harbour.server.cli("replay", call.id).returncode == 0


def test_a_member_that_is_suspended_before_the_gate_neither_delivers_nor_is_measured(harbour, user):
    call = harbour.call()
    user.flex.bids.post(call.id, [offer("all", 2, portfolio="All")])
    harbour.decide("suspend", "pier 1")
    assert harbour.ordered(call) == {"all": 1}
    assert [row.resources for row in user.registry.dispatches()] == ["quay 1"]


def test_a_bid_that_names_what_it_cannot_is_told_why(harbour, user):
    call, _ = harbour.call(), harbour.aggregator(asset("quay 2"))
    rows = [
        offer("foreign", 1, resources="quay 2"),
        offer("unknown", 1, portfolio="None"),
        offer("both", 1, portfolio="All", resources="quay 1"),
        offer("outside", 1, resources="south 1", area="Harbour"),
        offer("no area", 1, portfolio="All", area="Moon"),
        offer("pinned", 1, portfolio="All", bus=1),
        offer("too much", 2.5, portfolio="All"),
        offer("down", 1, resources="quay 1") | {"direction": "down"},
    ]
    with pytest.raises(ApiError) as refusal:
        user.flex.bids.post(call.id, rows)
    columns = [
        "resources",
        "portfolio",
        "resources",
        "resources",
        "area",
        "bus",
        "quantity_mw",
        "resources",
    ]
    assert sorted(faults(refusal)) == list(enumerate(columns, 1))


def test_an_aggregator_learns_the_areas_of_its_approved_resources_only(harbour, user):
    user.flex.register_resources(harbour.grid_id, [asset("pier 2")])
    areas = {(row.area, row.resource) for row in user.flex.resource_areas(harbour.grid_id)}
    assert {area for area, name in areas if name == "pier 1"} == {"Harbour", "pier"}
    assert {name for _, name in areas} == {"quay 1", "pier 1", "south 1"}


def test_a_huge_portfolio_gets_no_cap_that_a_block_cannot_have(harbour):
    members = asset("quay 1", portfolio="Port"), asset("quay 2", 1e5, portfolio="Port")
    user, call = harbour.aggregator(*members), harbour.call()
    user.flex.bids.post(call.id, [offer("huge", 2e4, portfolio="Port", payback_factor=10)])
    assert harbour.ordered(call) == {"huge": 1}
