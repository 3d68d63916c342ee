"""A DSO is warned of input that is allowed but probably not meant, and bidders learn nothing."""

import pandapower
import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewCall
from flexclear.contracts.flex.grids import OutageUpload
from tests.support.cases import DAY
from tests.support.towns import DAIRY, QUIET, Town, day_after, events, offer
from tests.support.towns import town as town_file


@pytest.fixture
def town(server):
    return Town(server)


def renamed(**changes):
    return town_file(**changes).replace(b"dairy", b"creamery")


def timely_call(town, schedule):
    """Its gate is before the day, so that only the forecast can give a warning."""
    return town.flex.open_call(NewCall(schedule_id=schedule.id, gate_at=DAY.start))


def test_a_renamed_load_keeps_its_forecast(town):
    schedule = town.schedule()
    assert town.flex.upload_version(town.grid_id, renamed(), DAY.day).warnings == []
    assert (town.loadings(schedule), timely_call(town, schedule).warnings) == ({19: 116.7}, [])


def test_a_lost_forecast_is_named_on_the_schedule_the_call_and_the_result(town):
    user, schedule = town.aggregator(1), town.schedule()
    town.flex.upload_version(town.grid_id, renamed(first=10), DAY.day)
    assert town.loadings(schedule) == {}
    call = timely_call(town, schedule)
    [warning] = call.warnings
    assert "load 0 ('dairy')" in warning
    assert town.dso.http.get(f"/v1/flex/schedules/{schedule.id}").json()["warnings"] == [warning]
    assert town.cleared(call).warnings == [warning]
    seen = [user.http.get(f"/v1/{path}").text for path in ("flex/calls", "registry/events")]
    assert "dairy" not in str([*seen, user.flex.call(call.id)])

    town.new_version()  # The dairy is back, but the call was cleared without it.
    assert town.dso.http.get(f"/v1/flex/schedules/{schedule.id}").json()["warnings"] == []
    assert town.flex.result(call.id).warnings == [warning]


def test_only_the_dso_is_warned_of_two_resources_on_one_meter(town):
    user = town.aggregator(DAIRY)
    second = user.flex.register_resource(town.grid_id, "again", None, 1, ["up"], DAIRY)
    [warning] = events(town.dso, "resource.registered")[-1]["payload"]["warnings"]
    assert f"'at {DAIRY}'" in warning
    assert town.flex.approve_resource(second.id).warnings == [warning]
    assert town.dso.http.get(f"/v1/flex/resources/{second.id}").json()["warnings"] == [warning]
    assert [len(resource.warnings) for resource in town.flex.resources()] == [1, 1]
    assert "a meter of its own" in town.dso.http.get("/dashboard/flex").text
    seen = second, user.flex.resources(), events(user, "resource.approved")
    assert "meter" not in str(seen)


def test_a_connection_is_approved_for_one_aggregator_at_a_time(town):
    [first], rival = town.aggregator(DAIRY).flex.resources(), town.aggregator()
    with pytest.raises(ApiError, match="409 Conflict: another aggregator has"):
        rival.flex.register_resource(town.grid_id, "mine", None, 1, ["up"], DAIRY)
    town.flex.reject_resource(first.id)
    second = rival.flex.register_resource(town.grid_id, "mine", None, 1, ["up"], DAIRY)
    approved = town.flex.approve_resource(second.id)
    assert (approved.status, approved.warnings) == ("approved", [])
    with pytest.raises(ApiError, match="would be paid twice"):
        town.flex.approve_resource(first.id)


def test_a_connection_changes_hands_only_when_nothing_is_left_to_deliver_there(town):
    user, rival, schedule = town.aggregator(DAIRY), town.aggregator(), town.schedule()
    call = town.open_call(schedule)
    user.flex.bids.post(call.id, [offer("a", 2, connection=DAIRY)])
    town.flex.reject_resource(user.flex.resources()[0].id)
    second = rival.flex.register_resource(town.grid_id, "mine", None, 2, ["up"], DAIRY)
    refusal = r"has bids or awards .* until 2037-01-14T18:00Z"
    with pytest.raises(ApiError, match=refusal):
        town.flex.approve_resource(second.id)
    town.cleared(call)
    with pytest.raises(ApiError, match=refusal):
        town.flex.approve_resource(second.id)


def test_a_connection_changes_hands_once_the_bids_there_have_lost(town):
    user, rival = town.aggregator(DAIRY), town.aggregator()
    call = town.open_call(town.schedule())
    user.flex.bids.post(call.id, [offer("not needed", 2, period=5, connection=DAIRY)])
    town.flex.reject_resource(user.flex.resources()[0].id)
    second = rival.flex.register_resource(town.grid_id, "mine", None, 2, ["up"], DAIRY)
    town.cleared(call)
    assert town.flex.approve_resource(second.id).status == "approved"


def test_a_limit_for_faults_that_looks_like_a_share_is_warned_of(town):
    rules = town.flex.contingency_rules
    [warning] = rules.put(town.grid_id, [{"max_loading_percent": 1.2}]).warnings
    assert "1.2 allows almost no loading" in warning
    assert rules.put(town.grid_id, [{"max_loading_percent": 120}]).warnings == []
    assert rules.remove(town.grid_id).warnings == []


def test_a_schedule_that_looks_like_kilowatts_is_warned_of(town):
    [warning] = town.schedule({19: 3000}).warnings
    assert "about 1,000 times" in warning


def test_a_controller_that_keeps_an_infeeds_bus_is_warned_of(town):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, [110, 20])
    pandapower.create_ext_grid(net, 0)
    pandapower.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    grid = town.flex.upload_grid("station", pandapower.to_json(net).encode())
    row = {"index": 0, "vm_lower_pu": 1.01, "vm_upper_pu": 1.03}
    assert town.flex.tap_controllers.put(grid.id, [row]).warnings == []
    [warning] = town.flex.tap_controllers.put(grid.id, [row | {"side": "hv"}]).warnings
    assert "never acts" in warning

    pandapower.control.DiscreteTapControl(net, 0, 1.01, 1.03, side="hv")
    grid = town.flex.upload_grid("controlled", pandapower.to_json(net).encode())
    assert grid.contents.warnings == [warning]


def test_an_outage_does_not_include_its_end_date(town):
    table = f"element,index,start,end\nline,1,{DAY.day},{day_after(1).day}\n"
    town.flex.post_outages(town.grid_id, table.encode(), OutageUpload(timezone=DAY.timezone))
    schedules = [town.schedule(QUIET | {24: 3, 1: 3}, day_after(days)) for days in (0, 1)]
    assert list(map(town.loadings, schedules)) == [{1: 133.3, 24: 133.3}, {}]
