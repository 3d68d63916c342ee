"""A DSO checks resources against its grid, and approves them with the limits that it is given."""

import csv
import io

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.grid_check import NewGridCheck
from tests.support.cases import DAY
from tests.support.harbours import Harbour, asset, harbour
from tests.support.towns import day_after, offer


@pytest.fixture
def port(server):
    return Harbour(server)


def applying(port, *assets):
    user = port.server.join("aggregator")
    user.flex.register_resources(port.grid_id, assets)
    return user


def checked(port, **request):
    check = port.flex.start_grid_check(port.grid_id, NewGridCheck(**request))
    result = port.flex.grid_check_result(check.id, timeout=120)
    rows = {(row.name, row.direction): row for row in port.flex.grid_check_findings(check.id)}
    return check, result, rows


def as_csv(port, check, table):
    return port.dso.http.get(f"/v1/flex/grid-checks/{check.id}/{table}?format=csv").content


def about(mw):
    return pytest.approx(mw, rel=0.005)


def test_a_dso_learns_what_a_battery_would_break_when_and_up_to_which_power_it_is_safe(port):
    port.schedule({18: 4})
    schedule = port.schedule({18: 4.2, 19: 4.5})
    applying(port, asset("quay 1", down_mw=1), asset("south 1"))

    started = port.dso.http.post(f"/v1/flex/grids/{port.grid_id}/grid-checks", json={})
    assert started.status_code == 202
    assert started.headers["Location"].endswith(started.json()["job_id"])
    check, result, rows = checked(port)

    assert [(day.schedule_id, day.version) for day in result.days] == [(schedule.id, 1)]
    assert (result.resources, result.safe, result.limited, result.warnings) == (2, 1, 1, [])
    assert result.verification.passed
    assert rows["quay 1", "up"].verdict == rows["south 1", "up"].verdict == "safe"
    row = rows["quay 1", "down"]
    assert (row.verdict, row.safe_mw, row.value) == ("limited", about(0.5), about(650 / 6))
    assert (row.element, row.index, row.day, row.period, row.limit) == ("line", 0, DAY.day, 19, 100)
    assert row.unsafe_periods[0].periods == [18, 19]
    assert "periods 18-19 of 2037-01-14" in row.explanation
    assert port.flex.grid_checks(port.grid_id)[-1] == port.flex.grid_check(check.id)


def test_the_suggested_decisions_post_back_unchanged_and_tell_nothing_of_the_grid(port):
    port.schedule({19: 4.5})
    user = applying(port, asset("quay 1", down_mw=1) | {"name": "=1+1"}, asset("south 1"))
    check, _, _ = checked(port)

    findings = list(csv.DictReader(io.StringIO(as_csv(port, check, "findings").decode())))
    assert {row["name"] for row in findings} == {"'=1+1", "south 1"}
    assert port.flex.decide_resources(port.grid_id, as_csv(port, check, "decisions")).accepted == 2

    entries = {row.name: row for row in user.registry.resources()}
    battery = entries["=1+1"]
    assert (battery.status, battery.up_limit_mw, battery.down_limit_mw) == (
        "approved",
        1,
        about(0.5),
    )
    limit = f"{battery.down_limit_mw:g} MW down"
    assert battery.reason == f"The grid can safely take {limit} at this connection."
    assert (entries["south 1"].status, entries["south 1"].reason) == ("approved", None)


def test_assets_that_are_safe_alone_are_approved_with_their_share_of_the_feeder(server):
    port = Harbour(server, connections_per_bus=500)
    pumps = [asset(f"quay {number}", 0, down_mw=0.01) for number in range(1, 501)]
    applying(port, *pumps, asset("south 1", 0, down_mw=1))
    check, result, rows = checked(port)

    assert (result.safe, result.limited_together) == (501, 500)
    assert [(limit.index, limit.share) for limit in result.joint_limits] == [(0, about(2 / 5))]
    assert "Together with the other resources, line 0" in rows["quay 7", "down"].explanation
    alone = port.flex.suggested_decisions(check.id, basis="alone")
    assert sum(row.down_limit_mw for row in alone) == about(5 + 1)
    port.flex.decide_resources(port.grid_id, port.flex.suggested_decisions(check.id))
    approved = port.dso.registry.resources(port.grid_id, "approved")
    assert sum(row.down_limit_mw for row in approved) == about(2 + 1)


def test_a_day_without_a_schedule_is_judged_on_the_grid_file_and_says_so(port):
    port.schedule({19: 3})
    applying(port, asset("quay 1", 0, down_mw=3))
    later = day_after(3).day
    _, result, rows = checked(port, days=[later], limits={"max_loading_percent": 90})

    assert [(day.schedule_id, day.horizon) for day in result.days] == [(None, day_after(3))]
    assert result.warnings == [
        f"There is no schedule for {later}, so the grid file's own loads were used."
    ]
    assert rows["quay 1", "down"].safe_mw == about(0.9 * 6 - 4)


def test_the_default_check_takes_those_who_wait_or_ask_for_more_power(port):
    user = port.aggregator(asset("quay 1"), asset("quay 2"), asset("quay 3"))
    port.decide("suspend", "quay 3")
    port.decide("approve", "quay 1", up_limit_mw=0.5)
    assert checked(port)[1].resources == 0

    user.registry.edit_resources([{"resource": "quay 2", "up_mw": 2}])
    applying(port, asset("pier 1"))

    def names(**request):
        return sorted(name for name, _ in checked(port, **request)[2])

    assert names() == ["pier 1", "quay 2"]
    assert "leave out 1 of the approved" in " ".join(checked(port)[1].warnings)
    assert names(resources="all") == ["pier 1", "quay 1", "quay 2"]
    assert names(resources=["quay 3"]) == ["quay 3"]


def test_the_suggested_decisions_do_not_undo_a_later_suspension_or_rejection(port):
    applying(port, asset("quay 1"), asset("quay 2"), asset("quay 3"))
    check, _, rows = checked(port)
    port.decide("suspend", "quay 1")
    port.decide("reject", "quay 2")

    suggested = [row.resource for row in port.flex.suggested_decisions(check.id)]
    assert suggested == [rows["quay 3", "up"].resource_id]


def test_a_resource_that_is_cut_off_or_has_no_connection_is_named_and_not_approved(port):
    applying(port, asset("quay 1"), asset("pier 1"), asset("south 1"))
    version = port.flex.upload_version(port.grid_id, harbour(), DAY.day).version
    kept = [{"connection": "quay 1", "bus": 1}, {"connection": "south 1", "bus": 3}]
    port.flex.connections.put(port.grid_id, kept, version=version)
    work = {"element": "line", "index": 2, "start": DAY.start, "end": DAY.end}
    port.flex.post_outages(port.grid_id, [work])
    check, result, rows = checked(port, days=[DAY.day], timezone=DAY.timezone)

    verdicts = {name: (row.verdict, row.safe_mw) for (name, _), row in rows.items()}
    assert verdicts == {
        "quay 1": ("safe", 1),
        "pier 1": ("not_in_grid", 0),
        "south 1": ("unsupplied", 0),
    }
    assert "no infeed reaches its bus" in rows["south 1", "up"].explanation
    assert (result.not_judged, len(port.flex.suggested_decisions(check.id))) == (2, 1)


def test_the_grids_contingencies_count(port):
    applying(port, asset("south 1", 0, down_mw=7))
    port.flex.contingencies.put(
        port.grid_id, [{"contingency": "pier", "element": "line", "index": 1}]
    )
    port.flex.contingency_rules.put(port.grid_id, [{"max_loading_percent": 80}])
    row = checked(port)[2]["south 1", "down"]

    assert (row.contingency, row.limit, row.safe_mw) == ("pier", 80, about(8 - 2))


def test_a_congested_evening_is_named_whatever_has_been_bought_for_it(port):
    user, call = port.aggregator(asset("pier 1", 2)), port.call({19: 6})
    user.flex.bids.post(call.id, [offer("relief", 2, connection="pier 1")])
    assert port.ordered(call) == {"relief": 1}
    applying(port, asset("quay 1", 0, down_mw=1))
    _, result, rows = checked(port)

    row = rows["quay 1", "down"]
    assert (row.already_broken, row.safe_mw) == (True, about(0.005 * 6))
    assert "unsafe in period 19 of 2037-01-14" in row.explanation
    assert any("awards" in warning for warning in result.warnings)
    assert checked(port, broken_limits="ignore")[2]["quay 1", "down"].verdict == "safe"


def test_only_the_grids_dso_may_start_or_read_a_check(port, server):
    user, rival = applying(port, asset("quay 1")), server.join("dso", "aggregator")
    check, _, _ = checked(port)

    of_grid, one = f"/v1/flex/grids/{port.grid_id}/grid-checks", f"/v1/flex/grid-checks/{check.id}"
    for caller, status in ((user, 403), (rival, 404)):
        assert caller.http.post(of_grid, json={}).status_code == status
        for path in (of_grid, one, f"{one}/result", f"{one}/findings", f"{one}/decisions"):
            assert caller.http.get(path).status_code == status


def test_a_check_is_refused_with_every_resource_that_cannot_be_checked(port):
    applying(port, asset("quay 1"), asset("quay 2"))
    port.decide("reject", "quay 2")

    with pytest.raises(ApiError) as refusal:
        checked(port, resources=["quay 1", "quay 2", "nowhere"])
    assert [fault.field for fault in refusal.value.problem.errors] == ["resources.1", "resources.2"]


@pytest.mark.parametrize(
    "body",
    [
        {"resources": []},
        {"resources": "some"},
        {"resources": ["quay 1"] * 10_001},
        {"days": [str(day_after(days).day) for days in range(32)]},
        {"days": [str(DAY.day)] * 2},
        {"limits": {"min_vm_pu": 1.2}},
        {"timezone": "Nowhere"},
    ],
)
def test_a_request_beyond_the_limits_starts_no_check(port, body):
    answer = port.dso.http.post(f"/v1/flex/grids/{port.grid_id}/grid-checks", json=body)

    assert (answer.status_code, port.flex.grid_checks(port.grid_id)) == (422, [])
