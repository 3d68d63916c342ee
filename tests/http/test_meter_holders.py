"""Whose resource a connection means, on which day, and who may say what it has drawn."""

from datetime import UTC, datetime, timedelta

import pytest

from flexclear.client import ApiError
from tests.support.cases import DAY
from tests.support.harbours import Harbour, asset, off_grid, paid, read
from tests.support.towns import day_after, offer

LAST_WEEK = DAY.model_copy(update={"day": datetime.now(UTC).date() - timedelta(7)})


@pytest.fixture
def harbour(server):
    return Harbour(server)


def metered(user, horizon=DAY):
    """Return the reading of each of a user's resources in period 19."""
    query = horizon.model_dump(mode="json")
    return [
        user.http.get(f"/v1/registry/resources/{row.id}/meter", params=query).json()["items"][18][
            "metered_mw"
        ]
        for row in user.registry.resources()
    ]


def test_a_resource_named_after_anothers_connection_gets_neither_its_readings_nor_decisions(
    harbour,
):
    holder = harbour.aggregator(asset("dairy", connection="quay 1"))
    namesake = harbour.aggregator(asset("quay 1", connection="pier 1"))
    read(harbour.dso, "readings", quay_1=0.5)
    harbour.decide("suspend", "quay 1")
    assert (metered(holder), metered(namesake)) == ([0.5], [None])
    assert [user.registry.resources()[0].status for user in (holder, namesake)] == [
        "suspended",
        "approved",
    ]


def test_a_reading_by_connection_goes_to_whoever_has_it_on_that_day(harbour):
    old, new, later = (
        harbour.aggregator(asset("quay 1")),
        harbour.server.join("aggregator"),
        day_after(1),
    )
    new.flex.register_resources(harbour.grid_id, [asset("quay 1", switch_on=str(later.day))])
    read(harbour.dso, "readings", day_after(2), quay_1=3)  # The switch is only applied for.
    harbour.decide("approve", new.registry.resources()[0].id)
    read(harbour.dso, "readings", quay_1=1)
    read(harbour.dso, "readings", later, quay_1=2)
    days = DAY, later, day_after(2)
    assert [metered(old, day) + metered(new, day) for day in days] == [
        [1, None],
        [None, 2],
        [3, None],
    ]
    by_id = {"resource": old.registry.resources()[0].id, "period": 19, "mw": 2}
    with pytest.raises(ApiError, match="has gone to another aggregator"):
        harbour.dso.registry.post_readings(later, [by_id])


def test_registering_anew_does_not_let_an_aggregator_write_its_own_history(harbour):
    user = harbour.aggregator(asset("old", connection="quay 1"))
    user.registry.retire_resources([{"resource": "old"}])
    user.flex.register_resources(harbour.grid_id, [asset("new", connection="quay 1")])
    read(user, "readings", LAST_WEEK, new=5)
    harbour.decide("approve", "new")
    with pytest.raises(ApiError, match="is yours only from"):
        read(user, "readings", LAST_WEEK, new=5)
    read(harbour.dso, "readings", LAST_WEEK, quay_1=1)
    assert metered(user, LAST_WEEK) == [1, None]
    read(harbour.dso, "readings", LAST_WEEK, new=1)
    assert metered(user, LAST_WEEK) == [1, 1]


def test_all_resources_behind_a_connection_answer_to_its_dso_and_have_their_own_meters(harbour):
    user = harbour.aggregator(asset("quay 1", submeter="a"), asset("quay 2"))
    twin = asset("twin", connection="quay 1", submeter="b")
    with pytest.raises(ApiError, match=r"409.*on its grid"):
        user.registry.register_resources([twin])
    for covering in (twin | {"submeter": None}, twin | {"connection": "quay 2"}):
        with pytest.raises(ApiError, match=r"409.*its own submeter"):
            user.flex.register_resources(harbour.grid_id, [covering])
    assert user.flex.register_resources(harbour.grid_id, [twin]).accepted == 1


def test_a_claim_that_nobody_has_approved_does_not_keep_a_connection_from_its_grid(harbour):
    harbour.server.join("aggregator").registry.register_resources([claim := off_grid("mill")])
    harbour.flex.connections.put(harbour.grid_id, [{"connection": claim["connection"], "bus": 1}])
    assert harbour.aggregator(claim).registry.resources()[0].status == "approved"


def test_a_member_without_a_nomination_has_delivered_nothing(harbour):
    user = harbour.aggregator(*(asset(name, portfolio="Port") for name in ("quay 1", "quay 2")))
    call = harbour.call(settlement={"baseline": "nominated", "penalty_per_mwh": 10})
    read(user, "baselines", quay_1=1)
    user.flex.bids.post(call.id, [offer("both", 1, 100, portfolio="Port")])
    harbour.cleared(call)
    read(harbour.dso, "readings", quay_1=0.6, quay_2=-5)
    assert paid(user) == {("flex", "both"): 0.4 * 100 - 0.6 * 10}
