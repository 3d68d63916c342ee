"""The outage calendar. The north draws 4 MW, and each of its two cables carries 3 MVA."""

import io
from datetime import UTC, datetime

import openpyxl
import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.grids import OutageUpload
from tests.support.cases import DAY
from tests.support.towns import Town, day_after, events, faults, offer

LOCAL = OutageUpload(timezone=DAY.timezone)


@pytest.fixture
def town(server):
    return Town(server)


def work(start="08:30", end="10:00", **fields):
    times = {"start": f"{DAY.day} {start}", "end": f"{DAY.day} {end}"}
    return {"element": "line", "index": 1} | times | fields


def test_a_planned_outage_feeds_the_call_for_its_day_and_opens_none(town):
    user, schedule = town.aggregator(1), town.schedule({19: 3})
    [outage] = town.flex.post_outages(town.grid_id, [work()], LOCAL)
    assert town.loadings(schedule) == {9: 133.3, 10: 133.3}
    assert town.loadings(town.schedule({19: 3}, day_after(1))) == {}
    assert town.flex.calls() == []

    call = town.open_call(schedule)
    assert [(need.period, need.buses) for need in call.needs] == [(9, [1]), (10, [1])]
    user.flex.bids.post(call.id, [offer(f"at {p}", 2, period=p, bus=1) for p in (9, 10)])
    result = town.cleared(call)
    assert (result.status, result.cost) == ("cleared", pytest.approx(100, abs=0.1))

    assert town.flex.cancel_outage(outage.id).status == "cancelled"
    assert town.idle(1) == [("at 10", "no_congestion"), ("at 9", "no_congestion")]
    assert town.flex.outages(town.grid_id, status="planned") == []


def test_the_bidders_of_an_open_call_hear_of_the_needs_that_an_outage_adds(town):
    user, call = town.aggregator(1), town.open_call(town.schedule({19: 3}))
    town.flex.post_outages(town.grid_id, [work(end="09:00")], LOCAL)
    town.wait_for_jobs()
    need = {"period": 9, "direction": "up", "buses": [1], "product": "firm"}
    told = [event for event in events(user, "call.needs_changed") if event["subject_id"] == call.id]
    assert (call.needs, [event["payload"]["needs"] for event in told]) == ([], [[need]])
    assert user.http.get(f"/v1/flex/calls/{call.id}").json()["needs"] == [need]
    assert [(row.period, row.value) for row in town.cleared(call).remaining] == [
        (9, pytest.approx(133.3, abs=0.1))
    ]


def test_an_outage_follows_its_element_and_yields_to_an_update(town):
    schedule = town.schedule({19: 3})
    [outage] = town.flex.post_outages(town.grid_id, [work()], LOCAL)
    town.new_version(first=10)
    assert town.flex.post_outages(town.grid_id, [work(index=11)], LOCAL) == [outage]
    back = [{"period": 10, "element": "line", "index": 11, "state": "in_service"}]
    update = town.flex.post_update(schedule.id, back)
    assert town.loadings(schedule) == {9: 133.3}
    assert f"/grids/{town.grid_id}/outages" in update.warnings[0]
    assert any(outage.id in warning for warning in town.new_version(without=["north"]).warnings)


def test_a_workbooks_times_are_local(town):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["element", "index", "start", "end"])
    book.active.append(["line", 0, *(datetime(2037, 7, 1, hour) for hour in (8, 16))])  # noqa: DTZ001
    book.save(file)
    [outage] = town.flex.post_outages(town.grid_id, file.getvalue(), LOCAL)
    assert outage.start == datetime(2037, 7, 1, 6, tzinfo=UTC)
    assert town.flex.outages(town.grid_id, start=outage.end) == []
    assert town.flex.outages(town.grid_id, DAY.start, outage.end) == [outage]


def test_a_table_with_a_fault_enters_no_outage(town):
    rows = [work(), work(index=7), work(end="08:00"), work(state="in_service"), work(start="soon")]
    with pytest.raises(ApiError, match="row 1 has line 1 out_of_service") as refusal:
        town.flex.post_outages(town.grid_id, rows, LOCAL)
    assert faults(refusal) == [(2, "index"), (3, "end"), (4, "state"), (5, "start")]
    for table, request, message in (
        ([work()], None, "has no zone"),
        ([work(), work(element="ext_grid", index=0)], LOCAL, "no infeed"),
        ([work()] * 5001, LOCAL, "at most 5,000 rows"),
        ([], LOCAL, "has no outages"),
    ):
        with pytest.raises(ApiError, match=message):
            town.flex.post_outages(town.grid_id, table, request)
    assert town.flex.outages(town.grid_id) == []
