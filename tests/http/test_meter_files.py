"""Meters' own files as readings, and the job that takes large ones."""

import gzip
from datetime import UTC, datetime, timedelta
from struct import pack

import pytest
from sqlalchemy import func, select

from flexclear.chassis.settlement.tables import MeterDayRow, UploadPartRow, UploadRow
from flexclear.chassis.tables import JobRow
from flexclear.client import ApiError
from flexclear.core.time import Horizon
from tests.support.cases import DAY
from tests.support.harbours import Harbour, asset, read
from tests.support.servers import Market, bid, eventually, meter_rows
from tests.support.towns import events

LONDON = Horizon(day="2025-02-17", timezone="Europe/London", period_minutes=30)
HALF_HOURS = (
    b"Consumption (kWh), Start, End\n"
    b"0.3, 2025-02-17T00:00:00+00:00, 2025-02-17T00:30:00+00:00\n"
    b"0.4, 2025-02-17T00:30:00+00:00, 2025-02-17T01:00:00+00:00\n"
)


@pytest.fixture
def harbour(server):
    harbour = Harbour(server)
    harbour.seller = harbour.aggregator(asset("quay 1"), asset("Dairy", connection="quay 2"))
    harbour.ids = {row.name: row.id for row in harbour.seller.registry.resources()}
    return harbour


def metered(harbour, name, horizon=LONDON, periods=2):
    values = harbour.flex.meter_values(harbour.ids[name], horizon)
    return [value.metered_mw for value in values[:periods]]


def long_file(kwh_by_meter, first_day=LONDON, days=120):
    """Return so many days of quarter-hours, which are too many for a request to store."""
    starts = [first_day.start + timedelta(minutes=15 * at) for at in range(96 * days)]
    rows = (
        f"{meter},{start:%Y-%m-%dT%H:%M:%SZ},{kwh}\n"
        for meter, kwh in kwh_by_meter.items()
        for start in starts
    )
    return ("meter,start,kWh\n" + "".join(rows)).encode()


def test_a_file_that_names_no_meter_needs_its_resource_in_the_request(harbour):
    with pytest.raises(ApiError, match="resource: the file does not say whose meter it is"):
        harbour.flex.post_meter_file(HALF_HOURS)
    assert harbour.flex.post_meter_file(HALF_HOURS, resource="Dairy", **dict(LONDON)).accepted == 2
    assert metered(harbour, "Dairy") == pytest.approx([0.0006, 0.0008])


def test_meters_go_by_their_connections_and_strangers_are_refused_or_skipped(harbour):
    content = (
        b"Meter;Start;Import kWh;Export kWh\n"
        b"quay\xc2\xa02;17.02.2025 00:00;1,5;0,5\nquay\xc2\xa02;17.02.2025 00:30;0;2\n"
        b"far away;17.02.2025 00:00;1;0\nfar away;17.02.2025 00:30;1;0\n"
    )
    with pytest.raises(ApiError, match="row 4: the meter 'far away' is neither the name nor"):
        harbour.flex.post_meter_file(content, timezone="Europe/London")
    assert metered(harbour, "Dairy") == [None, None]
    receipt = harbour.flex.post_meter_file(content, timezone="Europe/London", skip_unknown=True)
    assert receipt.accepted == 2
    assert any("'far away' are left out" in note for note in receipt.notes)
    assert metered(harbour, "Dairy") == pytest.approx([0.002, -0.004])


def test_a_file_of_one_known_meter_is_not_taken_for_another_resource(harbour):
    with pytest.raises(ApiError, match="has the values of 'quay 1', and not those of 'Dairy'"):
        harbour.flex.post_meter_file(long_file({"quay 1": 1}, days=1), resource="Dairy")


def test_readings_without_a_unit_are_refused(harbour):
    with pytest.raises(ApiError, match="unit"):
        harbour.flex.post_meter_file(HALF_HOURS.replace(b" (kWh)", b""), resource="Dairy")


def test_an_aggregators_file_may_overlap_with_the_dsos_readings_which_go_on_counting(harbour):
    read(harbour.dso, "readings", LONDON, 1, Dairy=0.5)
    [warning] = harbour.seller.flex.post_meter_file(HALF_HOURS, resource="Dairy").warnings
    assert warning.startswith("The DSO or operator has posted other readings")
    assert metered(harbour, "Dairy") == pytest.approx([0.5, 0.0008])


def test_baselines_come_with_time_stamps_too(harbour):
    harbour.seller.flex.nominate_baseline_file(HALF_HOURS, resource="Dairy")
    values = harbour.flex.meter_values(harbour.ids["Dairy"], LONDON)
    assert [value.nominated_mw for value in values[:3]] == pytest.approx([0.0006, 0.0008, None])


def test_large_and_small_posts_replace_each_other_in_the_order_of_their_arrival(harbour, tmp_path):
    read(harbour.dso, "readings", LONDON, 1, Dairy=0.9)
    (path := tmp_path / "meters.csv.gz").write_bytes(
        gzip.compress(long_file({"quay 2": 50, "quay 1": 1}))
    )
    receipt = harbour.flex.post_meter_file(path)
    assert (receipt.accepted, receipt.is_pending) == (2 * 96 * 120, False)
    assert harbour.flex.meter_upload(receipt.upload_id).is_stored
    assert metered(harbour, "Dairy") == pytest.approx([0.2, 0.2])
    read(harbour.dso, "readings", LONDON, 2, Dairy=0.7)
    assert metered(harbour, "Dairy", periods=3) == pytest.approx([0.2, 0.7, 0.2])
    harbour.flex.post_meter_file(long_file({"quay 2": 25, "quay 1": 1}))
    assert metered(harbour, "Dairy", periods=3) == pytest.approx([0.1, 0.1, 0.1])


def stored(server, column, upload_id):
    with server.database() as database, database.reading() as session:
        return session.scalar(select(func.count()).where(column == upload_id))


def test_a_large_file_with_one_fault_stores_nothing_and_leaves_nothing_behind(harbour, server):
    with pytest.raises(ApiError, match="the meter 'stranger' is neither") as refusal:
        harbour.flex.post_meter_file(long_file({"quay 1": 1, "quay 2": 1, "stranger": 1}))
    assert refusal.value.status == 422
    assert metered(harbour, "quay 1") == [None, None]
    [upload] = harbour.flex.meter_uploads()
    assert (upload.status, upload.is_stored, upload.errors[0].row) == (
        "failed",
        False,
        2 * 96 * 120 + 2,
    )
    server.set_instant(JobRow.finished_at, upload.job_id, -61)
    eventually(lambda: not stored(server, UploadPartRow.file_id, upload.id))
    assert not stored(server, MeterDayRow.upload_id, upload.id)


def test_a_file_that_waits_for_a_worker_answers_202_and_a_repeat_follows_the_same_job(
    harbour, server
):
    content, key = long_file({"quay 1": 1, "quay 2": 1}), {"Idempotency-Key": "month"}
    with server.workers_frozen():
        first, again = (
            harbour.dso.http.post("/v1/flex/readings?wait=0", content=content, headers=key)
            for _ in range(2)
        )
        assert (first.status_code, again.status_code, first.json()) == (202, 202, again.json())
        assert metered(harbour, "quay 1") == [None, None]
        assert harbour.seller.http.get(first.headers["location"]).status_code == 404
    upload = harbour.dso.http.get(first.headers["location"], params={"wait": 60}).json()
    assert (upload["status"], upload["receipt"]["accepted"]) == ("succeeded", 2 * 96 * 120)


@pytest.fixture
def crowd(server):
    """One aggregator has won with 250 bids at one bus, each of 0.001 MW at 100."""
    market = Market(server)
    market.seller, call = market.aggregator(), market.open_call()
    market.seller.flex.nominate_baselines(DAY, meter_rows({19: 2}))
    market.seller.flex.bids.post(call.id, [bid(f"b{at}", 0.001, 100) for at in range(250)])
    market.cleared(call.id)
    return market


def paid(user):
    return sum(entry.amount for entry in user.registry.ledger_entries())


def test_a_table_that_settles_many_lines_answers_with_its_counts_even_without_a_worker(
    crowd, server
):
    with server.workers_frozen():
        receipt = crowd.dso.flex.post_readings(DAY, meter_rows({19: 1.9}))
    assert (receipt.accepted, receipt.settled, receipt.is_pending) == (1, 250, False)
    assert paid(crowd.seller) == 10
    assert [event["payload"]["lines"] for event in events(crowd.seller, "lines.settled")] == [250]
    assert crowd.dso.flex.post_readings(DAY, meter_rows({19: 1.8})).corrected == 250
    assert paid(crowd.seller) == 20


def test_readings_that_count_are_settled_although_their_job_was_cancelled(crowd, server):
    receipt = crowd.dso.flex.post_readings(DAY, meter_rows({19: 1.9}))
    # The upload is put back to where a job leaves it that ends right after storing it.
    with server.database() as database, database.writing() as session:
        for row in session.scalars(select(MeterDayRow).filter_by(upload_id=receipt.upload_id)):
            row.quarter_hours = row.quarter_hours.replace(pack("<d", 1.9), pack("<d", 1.8))
        upload = session.get(UploadRow, receipt.upload_id)
        upload.is_finished, upload.job.status = False, "cancelled"
        upload.job.finished_at = datetime.now(UTC) - timedelta(minutes=2)
    assert crowd.dso.flex.meter_upload(receipt.upload_id, 60).receipt.corrected == 250
    assert paid(crowd.seller) == 20


def test_a_dso_withdraws_readings_that_it_has_posted_for_the_wrong_resource(server):
    market = Market(server)
    seller, call = market.aggregator(), market.open_call()
    seller.flex.nominate_baselines(DAY, meter_rows({19: 2, 20: 2}))
    seller.flex.bids.post(call.id, [bid("b", 0.5, 100)])
    market.cleared(call.id)
    [resource], flex = seller.flex.resources(), market.dso.flex
    flex.post_readings(DAY, meter_rows({19: 1}))
    flex.post_readings(DAY.next_day, meter_rows({1: 7}))
    assert flex.withdraw_readings(resource.id, DAY.day, DAY.timezone).accepted == 4
    assert (paid(seller), flex.meter_values(resource.id, DAY.next_day)[0].metered_mw) == (0, 7)
    seller.flex.post_readings(DAY, meter_rows({19: 1.75}))
    flex.post_readings(DAY, meter_rows({19: 2}))
    assert flex.withdraw_readings(resource.id, DAY.day, DAY.timezone, days=2).corrected == 1
    assert paid(seller) == 25
    with pytest.raises(ApiError, match="403"):
        seller.flex.withdraw_readings(resource.id, DAY.day, DAY.timezone)


def test_a_table_with_a_misspelt_title_is_told_so(harbour):
    with pytest.raises(ApiError, match="periode"):
        harbour.flex.post_readings(LONDON, b"resource,periode,mw\nDairy,1,0.5\n")


def test_a_line_says_that_its_reading_is_an_estimate_until_a_measured_one_comes(server):
    market = Market(server)
    seller, call = market.aggregator(), market.open_call()
    seller.flex.nominate_baselines(DAY, meter_rows({19: 2}))
    seller.flex.bids.post(call.id, [bid("b", 0.5, 100)])
    market.cleared(call.id)
    for quality, said in (("estimated", "an estimated reading"), ("measured", "a reading")):
        rows = (f"at 3,2037-01-14T{hour}:00+01:00,1750,{quality}\n" for hour in (18, 19))
        market.dso.flex.post_meter_file(f"meter,start,kWh,quality\n{''.join(rows)}".encode())
        [line] = seller.registry.settlement_lines()
        assert f"has {said} of 1.75 MW" in line.explanation


def test_one_resource_under_two_names_with_different_values_is_refused(harbour):
    with pytest.raises(ApiError, match="another meter in the file is the same resource"):
        harbour.flex.post_meter_file(long_file({"Dairy": 1, "quay 2": 2}, days=1))
