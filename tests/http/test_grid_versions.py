"""A grid that changes keeps its resources and awards. Every figure follows by hand."""

import pytest

from flexclear.client import ApiError
from flexclear.contracts.flex.api import NewAssessment, NewCall
from flexclear.contracts.flex.grids import NewImport
from flexclear.core.cases.folder import zipped
from tests.support import cgmes
from tests.support.cases import DAY, profile, scenario_set
from tests.support.servers import GATE, meter_rows
from tests.support.towns import DAIRY, MILL, Town, day_after, events, faults, offer
from tests.support.towns import town as town_file


@pytest.fixture
def town(server):
    return Town(server)


def bought(town, user, schedule, *bids):
    call = town.open_call(schedule)
    user.flex.bids.post(call.id, bids)
    return call, town.cleared(call)


def test_a_renumbered_grid_keeps_approvals_and_awards_and_buys_nothing_twice(town):
    user, schedule = town.aggregator(1, mw=1.5), town.schedule()
    _, result = bought(town, user, schedule, offer("a", 1.5, bus=1))
    assert result.cost == pytest.approx(50, abs=0.1)

    version = town.new_version(first=10)
    assert (version.version, version.changes["bus"].renumbered, version.warnings) == (2, 3, [])
    assert town.loadings(schedule) == town.loadings(town.schedule(index=10)) == {}
    assert town.idle(2) == []

    # With 0.4 MW more load, the 0.5 MW that the resource has left are enough, at its new bus.
    call = town.open_call(town.schedule({19: 6.4}, index=10))
    assert (call.version, [need.buses for need in call.needs]) == (2, [[11]])
    assert [effect.bus for effect in user.flex.effects(call.id)] == [11]
    with pytest.raises(ApiError, match="is sold or bid in other calls"):
        user.flex.bids.post(call.id, [offer("b", 0.6, bus=11)])
    user.flex.bids.post(call.id, [offer("b", 0.45, bus=11)])
    assert town.cleared(call).cost == pytest.approx(20, abs=0.1)

    user.flex.nominate_baselines(day_after(1), meter_rows({19: 3}, "at 1"))
    lines = user.registry.settlement_lines()
    assert (len(lines), {line.location for line in lines}) == (2, {f"{town.grid_id}/1"})


def test_a_version_holds_from_its_day_until_the_next(town):
    town.new_version(day_after(1).day, north_mva=4)
    town.new_version(day_after(2).day, north_mva=2.5)
    schedules = [town.schedule(horizon=day_after(days)) for days in range(3)]
    assert [schedule.version for schedule in schedules] == [1, 2, 3]
    assert list(map(town.loadings, schedules)) == [{19: 116.7}, {}, {19: 140}]

    town.new_version(day_after(1).day, north_mva=2.8)  # a correction of version 2
    assert list(map(town.loadings, schedules)) == [{19: 116.7}, {19: 125}, {19: 140}]
    assert [version.valid_from for version in town.flex.versions(town.grid_id)] == [
        None,
        *(day_after(days).day for days in (1, 2, 1)),
    ]
    with pytest.raises(ApiError, match="holds on no day"):
        town.flex.connections.remove(town.grid_id, version=2)


def test_an_open_call_keeps_its_bus_numbers_and_clears_on_the_new_version(town):
    user, call = town.aggregator(1, 2, mw=3), town.open_call(town.schedule())
    user.flex.bids.post(call.id, [offer("early", 0.5, 10, bus=1), offer("gone", 1, 1, bus=2)])
    user.flex.profiles.post(call.id, profile("shift", 10, {19: 0.5, 23: -0.5}, bus=1))
    version = town.new_version(first=10, north_mva=2.5, without=["south"])
    assert "'at 2' of" in version.warnings[-1]
    user.flex.bids.post(call.id, [offer("late", 2, bus=1)])

    result = town.cleared(call)  # 7 MW behind 5 MVA
    assert (result.status, {row.bus for row in result.activations}) == ("cleared", {11})
    closed = user.flex.call(call.id)
    assert (closed.version, closed.cleared_version) == (1, 2)
    awards = {award.bid: award for award in user.flex.awards(call.id)}
    assert {name: (award.bus, round(award.mw, 2)) for name, award in awards.items()} == {
        "early": (1, 0.5),
        "gone": (2, 0),
        "late": (1, 1),
    }
    assert awards["gone"].reason == "no_effect"
    [order] = user.flex.profile_awards(call.id)
    assert [(move.bus, move.period) for move in order.moves] == [(1, 19), (1, 23)]


def test_the_dso_is_told_which_awards_no_longer_help(town):
    user, schedule = town.aggregator(DAIRY), town.schedule()
    bought(town, user, schedule, offer("a", 2, connection=DAIRY))

    assert town.idle(town.new_version(north_mva=4).version) == [("a", "no_congestion")]
    [told] = events(town.dso, "awards.checked")
    assert told["payload"] == {"version": 2, "idle_awards": 1, "days": [str(DAY.day)]}

    # The dairy has moved south with its award, and the school alone overloads the north.
    moved = town.new_version(dairy_at="south", north_mva=0.4)
    assert (town.idle(moved.version), town.loadings(schedule)) == (
        [("a", "no_effect")],
        dict.fromkeys(range(1, 25), 125),
    )

    assert town.idle(town.new_version(without=["north"]).version) == [("a", "place_gone")]
    assert (town.idle(town.new_version().version), town.loadings(schedule)) == ([], {})


def test_scenarios_options_and_updates_follow_their_elements(town):
    user, schedule = town.aggregator(1), town.schedule({19: 4})
    quiet = dict.fromkeys(range(1, 25), 3)
    scenarios = scenario_set({"load 0": [quiet | {19: 6}, quiet | {19: 4}]})
    drawn = town.dso.scenarios.upload_set(DAY, scenarios.to_bytes())
    assessment = town.flex.start_assessment(
        NewAssessment(schedule_id=schedule.id, scenario_set_id=drawn.id)
    )
    town.flex.risk(assessment.id, timeout=90)
    town.flex.post_update(schedule.id, [{"period": 5, "element": "load", "index": 2, "p_mw": 11}])
    town.new_version(first=10)
    assert town.loadings(schedule) == {5: 110}

    call = town.flex.open_call(NewCall(assessment_id=assessment.id, gate_at=GATE))
    assert [need.buses for need in call.needs if need.period == 19] == [[11]]
    user.flex.bids.post(call.id, [offer("a", 2, bus=11, reservation_fee=5)])
    [reservation] = town.cleared(call).reservations
    assert reservation.mw == pytest.approx(1, abs=0.01)

    assert town.idle(town.new_version(first=20).version) == []
    worse = [{"period": 19, "connection": DAIRY, "p_kw": 5500}]
    update = town.flex.checked_update(town.flex.post_update(schedule.id, worse).id, timeout=90)
    [use] = user.flex.awards(update.exercise_id)
    assert (use.bus, use.reserved_in, round(use.mw, 2)) == (11, call.id, 0.5)


def test_a_refused_version_leaves_nothing_behind(town, server):
    with pytest.raises(ApiError, match="neither pandapower JSON nor"):
        town.flex.upload_version(town.grid_id, b"nothing", DAY.day)
    with pytest.raises(ApiError, match="404"):
        server.join("dso").flex.upload_version(town.grid_id, town_file(), DAY.day)
    assert len(town.flex.versions(town.grid_id)) == 1


def test_a_grid_that_is_uploaded_again_points_to_its_versions(town):
    [warning] = town.flex.upload_grid("town", town_file(north_mva=4)).contents.warnings
    assert f"/grids/{town.grid_id}/versions" in warning


def test_tables_carry_over_until_a_version_has_its_own(town):
    def places(version):
        rows = town.flex.connections.list(town.grid_id, version)
        return [(row.connection, row.index, row.bus) for row in rows]

    town.flex.areas.put(town.grid_id, [{"area": "Large", "connection": c} for c in (DAIRY, MILL)])
    second = town.new_version(first=10, without=["south"])
    assert (second.tables, len(second.warnings)) == ({"connections": 2, "areas": 1}, 2)
    assert places(2) == [(DAIRY, 10, 11), ("school", 11, 11)]
    town.new_version(day_after(1).day, first=20)
    assert places(3)[1] == (MILL, 22, 22)  # which is back

    town.flex.connections.put(town.grid_id, [{"connection": "own", "bus": 21}], version=3)
    town.flex.connections.put(town.grid_id, [{"connection": "new", "bus": 1}], version=1)
    assert (places(2), places(3)) == ([("new", None, 11)], [("own", None, 21)])
    assert town.flex.areas.list(town.grid_id, 1) == []

    wrong = [{"connection": "871685900000000005", "bus": 21}, {"connection": "x", "bus": 1}]
    with pytest.raises(ApiError, match="check digit") as refusal:
        town.flex.connections.put(town.grid_id, wrong)
    assert (faults(refusal), places(3)) == ([(1, "connection"), (2, "bus")], [("own", None, 21)])
    assert town.flex.connections.remove(town.grid_id).row_count == len(places(3)) == 0


def test_a_worker_imports_cgmes_as_a_grid_and_as_a_version(server):
    flex, archive = server.join("dso").flex, zipped(cgmes.model())
    with pytest.raises(ApiError, match="grid-imports"):
        flex.upload_grid("town", archive)
    first = flex.ended_import(flex.import_grid(archive, NewImport(name="town")).id, 120)
    assert (first.status, first.version) == ("succeeded", 1)
    assert flex.grid(first.grid_id).contents.rows["line"] == 1

    again = NewImport(grid_id=first.grid_id, valid_from=DAY.day)
    assert flex.ended_import(flex.import_grid(archive, again).id, 120).version == 2
    assert flex.version(first.grid_id, 2).changes == {}

    nothing = zipped({"EQ.xml": cgmes.document("EQ", [])})
    empty = flex.ended_import(flex.import_grid(nothing, again).id, 120)
    assert (empty.status, empty.version, "internal" in empty.error) == ("failed", None, False)
    with pytest.raises(ApiError, match="DOCTYPE"):
        flex.import_grid(zipped({"EQ.xml": b"<!DOCTYPE a><a/>"}), again)
    with pytest.raises(ApiError, match="give either name"):
        flex.import_grid(archive, NewImport(grid_id=first.grid_id))
    assert (len(flex.grid_imports()), len(flex.versions(first.grid_id))) == (3, 2)
