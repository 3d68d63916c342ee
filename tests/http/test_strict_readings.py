"""Readings and baselines under a programme and in a strict auction."""

from datetime import timedelta

import pytest

from flexclear.client import ApiError
from tests.support.cases import DAY
from tests.support.harbours import Auctions, Harbour, asset, off_grid, read
from tests.support.rehearsals import local, standing
from tests.support.towns import events


def history(port, user, days=5, **mw_by_resource):
    for back in range(2, 2 + days):
        day = port.horizon.model_copy(update={"day": port.day - timedelta(back)})
        read(user, "readings", day, **mw_by_resource)


def test_a_reading_for_a_period_that_has_not_ended_is_refused_on_every_route(port):
    port.start()
    seller, rows = port.seller(), [{"resource": "quay 1", "period": 19, "mw": 1}]
    port.until("18:45")
    for client in (seller.flex, seller.registry, port.flex):
        with pytest.raises(ApiError, match="row 1, column period: this time has not passed yet"):
            client.post_readings(port.horizon, rows)
    port.until("19:00")
    assert seller.flex.post_readings(port.horizon, rows).warnings == []


def test_without_a_programme_the_same_readings_are_taken_with_warnings(server):
    seller = Harbour(server).aggregator(asset("quay 1", 0.7))
    receipt = read(seller, "readings", quay_1=284)
    assert receipt.accepted == 1
    assert receipt.warnings == [
        "A programme would have refused readings for the future: 'quay 1' at 2037-01-14 18:00 CET.",
        "A programme would have refused values far beyond the resource's power: "
        "'quay 1' at 2037-01-14 18:00 CET.",
    ]


def test_a_site_far_larger_than_its_flexible_part_is_confirmed_once(port):
    port.start()
    seller = port.seller(mw=0.1)
    first, second = (
        port.horizon.model_copy(update={"day": port.day - timedelta(back)}) for back in (3, 2)
    )
    rows = [{"resource": "quay 1", "period": 19, "mw": 4}]
    with pytest.raises(ApiError, match=r"4 MW is far beyond the resource's power of 0\.1 MW"):
        seller.flex.post_readings(first, rows)
    seller.flex.post_readings(first, rows, confirm=True)
    assert read(seller, "readings", second, quay_1=7.9).accepted == 1
    with pytest.raises(ApiError, match="confirm=true"):
        read(seller, "readings", second, quay_1=4000)


def test_an_invented_baseline_is_refused_and_earns_little_if_it_is_confirmed(port):
    port.start()
    seller = port.seller(mw=0.7)
    history(port, port.dso, quay_1=0.7)
    rows = [{"resource": "quay 1", "period": 19, "mw": 50}]
    with pytest.raises(ApiError, match="50 MW is far beyond"):
        seller.flex.nominate_baselines(port.horizon, rows)
    [warning] = seller.flex.nominate_baselines(port.horizon, rows, confirm=True).warnings
    assert warning.startswith("Settlement will cut these baselines")
    port.forecast({19: 6})
    port.until("20:00")
    read(port.dso, "readings", port.horizon, quay_1=0.9)
    [line] = seller.registry.settlement_lines()
    # With the move the wrong way, the shortfall of 0.9 MW costs 100 per MWh.
    assert (line.baseline_mw, line.payment, line.penalty) == (0.7, 0, 90)
    assert "its size and history bear out of 50 MW, as nominated" in line.explanation


def test_one_unread_meter_leaves_a_pool_at_full_pay_only_until_the_deadline(port):
    port.start(settlement={"reading_deadline_days": 2, "penalty_per_mwh": 500})
    names = ["quay 1", "quay 2", "quay 3"]
    seller = port.aggregator(*(asset(name, 0.25, portfolio="pumps") for name in names))
    offer = standing("pumps", 100) | {"resources": None, "portfolio": "pumps"}
    seller.flex.standing_offers.post(port.grid_id, [offer])
    read(seller, "baselines", port.horizon, quay_1=0.25, quay_2=0.25, quay_3=0.25)
    port.forecast({19: 6})
    port.until("20:00")
    read(port.dso, "readings", port.horizon, quay_1=0.25, quay_2=0.15)
    port.until("23:59", port.day + timedelta(2))
    [line] = seller.registry.settlement_lines()
    assert (line.status, line.readings_due_at) == ("open", local(port.day + timedelta(3), "00:00"))
    port.until("00:00", port.day + timedelta(3))
    [line] = seller.registry.settlement_lines()
    assert (line.status, line.payment, line.penalty) == ("settled", 10, 325)
    assert "quay 3 had no reading by the deadline" in line.explanation
    parts = port.dso.registry.measured_resources(line.id)
    assert [(part.name, part.missing) for part in parts][1:] == [
        ("quay 2", None),
        ("quay 3", "reading"),
    ]
    assert len(events(seller, "lines.settled")) == 1
    [job] = seller.registry.jobs()
    with pytest.raises(ApiError, match="nobody can cancel it"):
        seller.registry.cancel_job(job.id)


def test_only_bidders_without_a_nomination_are_reminded_before_it_locks(port):
    port.start(settlement={"baseline": "nominated", "baseline_by_technology": {"battery": "zero"}})
    forgetful, careful = port.seller("quay 1"), port.seller("quay 2")
    battery = port.seller("quay 3", technology="battery")
    read(careful, "baselines", port.horizon, quay_2=2)
    port.forecast({19: 6})
    port.until("13:30", port.eve)
    [reminder] = (event["payload"] for event in events(forgetful, "baselines.due"))
    assert (reminder["resources"], reminder["without_fallback"]) == (["quay 1"], 1)
    read(forgetful, "baselines", port.horizon, quay_1=2)
    port.until("14:00", port.eve)
    assert [len(events(user, "baselines.due")) for user in (forgetful, careful, battery)] == [
        1,
        0,
        0,
    ]


def test_each_method_shows_how_well_it_would_have_predicted_the_quiet_days(port):
    port.start(settlement={"baseline_days": 1, "candidate_days": 2, "adjustment_cap": 0})
    seller = port.seller(mw=2)
    # Each day is flat, and 0.01 MW above the day before. All five are working days.
    last = next(day for back in range(2, 9) if (day := port.day - timedelta(back)).weekday() == 4)
    rows = [
        {"resource": "quay 1", "day": last - timedelta(back), "period": at, "mw": 1 - back / 100}
        for back in range(5)
        for at in range(1, 25)
    ]
    seller.flex.post_readings(port.horizon, rows)
    [resource] = seller.registry.resources()
    found = seller.flex.baseline_accuracy(resource.id, last_day=last, days=2)
    assert {row.method: (row.hours, row.bias_mw, row.is_in_force) for row in found} == {
        "nominated": (0, None, True),
        "history": (48, -0.01, True),
        "x_of_y": (48, -0.01, False),
        # Only the orders beside midnight see another day. The last of them has no hour after it.
        "before_after": (46, round(-0.01 / 46, 9), False),
        "zero": (48, -0.995, False),
    }
    assert found[1].error_share == 0.005


def test_a_strict_auction_has_a_deadline_and_takes_no_reading_for_the_future(server):
    auctions = Auctions(server, strict=True)
    seller = server.join("aggregator")
    seller.registry.register_resources([off_grid("mill")])
    auctions.admit(seller)
    for market, auction_id in auctions.ids.items():
        auction = getattr(seller, market).auction(auction_id)
        assert (auction.strict, auction.require_resources) == (True, True)
        terms = auction.settlement
        assert (terms.reading_deadline_days, terms.nomination_margin) == (10, 0)
    with pytest.raises(ApiError, match="this time has not passed yet"):
        read(seller, "readings", DAY, mill=0)


def test_an_aggregator_cannot_choose_a_better_baseline_by_changing_its_technology(port):
    port.start(settlement={"baseline": "nominated", "baseline_by_technology": {"battery": "zero"}})
    seller = port.seller(technology="solar")
    [warning] = seller.registry.edit_resources(
        [{"resource": "quay 1", "technology": "battery"}]
    ).warnings
    assert "new technology of these waits for approval" in warning
    read(seller, "baselines", port.horizon, quay_1=-1.5)
    port.forecast({19: 6})
    port.until("12:00")
    port.decide("approve", "quay 1")  # The award stands on what was approved before.
    port.until("20:00")
    read(port.dso, "readings", port.horizon, quay_1=-1.5)
    [line] = seller.registry.settlement_lines()
    assert (line.baseline_method, line.delivered_mw) == ("nominated", 0)
    [resource] = seller.registry.resources()
    in_force = (row.method for row in port.flex.baseline_accuracy(resource.id) if row.is_in_force)
    assert list(in_force) == ["zero"]
