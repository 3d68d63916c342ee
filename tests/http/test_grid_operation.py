"""Tap controllers, ratings, own limits and switching actions, as settings and tables of a grid."""

import pandapower
import pytest

from flexclear.contracts.flex.grids import NewVersion
from flexclear.core.grid.limits import Limits
from tests.support.cases import DAY
from tests.support.operated import substation
from tests.support.towns import Town, day_after, offer, town

BAND = {"index": 0, "vm_lower_pu": 1.01, "vm_upper_pu": 1.03}


def file_of(net):
    return pandapower.to_json(net).encode()


def kinds(flex, grid_id):
    table = b"period,element,index,p_mw\n1,load,0,1\n"
    schedule = flex.post_schedule(grid_id, DAY, table, Limits(min_vm_pu=0.95))
    return {row.kind for row in flex.congestions(schedule.id, 90)}


def test_a_tap_controller_of_the_file_or_of_a_table_mends_the_voltage_unless_taps_are_fixed(server):
    flex, net = server.join("dso").flex, substation()
    assert kinds(flex, flex.upload_grid("controlled", file_of(net)).id) == set()
    assert kinds(flex, flex.upload_grid("held", file_of(net), fixed_taps=True).id) == {
        "undervoltage"
    }
    net.controller = net.controller.iloc[:0]
    grid_id = flex.upload_grid("bare", file_of(net)).id
    assert kinds(flex, grid_id) == {"undervoltage"}
    flex.tap_controllers.put(grid_id, [BAND])
    assert kinds(flex, grid_id) == set()

    held = flex.upload_version(
        grid_id, file_of(net), NewVersion(valid_from=DAY.day, fixed_taps=True)
    )
    assert (kinds(flex, grid_id), "fixed_taps" in held.warnings[0]) == ({"undervoltage"}, True)
    net.trafo["tap_step_percent"] = 0.0
    without_tap = flex.upload_version(grid_id, file_of(net), DAY.day)
    assert "no place for 1 of the rows of tap-controllers" in without_tap.warnings[0]


def test_the_files_own_limits_hold_unless_they_are_turned_off(server):
    flex, net = server.join("dso").flex, substation()
    net.line["max_loading_percent"] = 40.0
    assert kinds(flex, flex.upload_grid("own", file_of(net)).id) == {"overload"}
    ignoring = flex.upload_grid("stated", file_of(net), own_limits=False)
    assert kinds(flex, ignoring.id) == set()
    assert "own_limits is false" in ignoring.contents.warnings[0]


def test_a_generator_holds_the_voltage_only_within_its_reactive_limits_if_asked(server):
    flex, net = server.join("dso").flex, substation()
    net.controller = net.controller.iloc[:0]
    pandapower.create_gen(net, 2, 0.0, vm_pu=0.98, min_q_mvar=-0.1, max_q_mvar=0.1)
    assert "undervoltage" not in kinds(flex, flex.upload_grid("free", file_of(net)).id)
    limited = flex.upload_grid("limited", file_of(net), enforce_q_lims=True)
    assert "undervoltage" in kinds(flex, limited.id)


def test_a_rating_holds_in_its_season_and_in_later_versions(server):
    place, month = Town(server), DAY.day.month
    row = {"element": "line", "from_month": month, "to_month": month, "factor": 0.5}
    place.flex.ratings.put(place.grid_id, [row])
    place.new_version(first=10)
    assert place.loadings(place.schedule({19: 3}, index=10))[19] == 133.3
    assert place.loadings(place.schedule({19: 3}, day_after(60), index=10)) == {}


def test_a_switching_action_is_named_with_what_it_would_save(server):
    place, net = Town(server), pandapower.from_json_string(town().decode())
    net.line.loc[1, "in_service"] = False
    place.flex.upload_version(place.grid_id, file_of(net), DAY.day)
    spare = {"action": "spare cable", "element": "line", "index": 1, "state": "in_service"}
    place.flex.switching_actions.put(place.grid_id, [spare])
    user, schedule = place.aggregator(1), place.schedule(dict.fromkeys(range(1, 25), 1) | {19: 3})
    assert [(row.action, row.periods) for row in place.flex.remedies(schedule.id)] == [
        ("spare cable", [19])
    ]
    call = place.open_call(schedule)
    user.flex.bids.post(call.id, [offer("a", 2, bus=1)])
    place.cleared(call)
    [remedy] = place.table(f"calls/{call.id}/remedies")
    assert float(remedy["saving"]) == pytest.approx(50, abs=0.1)


def test_a_version_keeps_neither_half_an_action_nor_a_restoration_without_its_fault(server):
    place = Town(server)
    rows = [
        {"element": "line", "index": 2, "state": "out_of_service"},
        {"element": "line", "index": 1, "state": "in_service"},
    ]
    place.flex.switching_actions.put(place.grid_id, [row | {"action": "a"} for row in rows])
    place.flex.contingencies.put(place.grid_id, [row | {"contingency": "c"} for row in rows])
    tables = place.new_version(without=["south"]).tables
    assert (tables["switching-actions"], tables["contingencies"]) == (0, 0)


def test_a_bid_names_its_connection_although_the_leading_zeros_are_lost(server):
    place = Town(server)
    place.flex.connections.put(
        place.grid_id, [{"connection": "00421", "element": "load", "index": 0}]
    )
    user, call = place.aggregator("00421"), place.open_call(place.schedule())
    table = b"id,connection,period,direction,quantity_mw,price_per_mwh\n"
    user.flex.bids.post(call.id, table + b"a,421,19,up,1,50\nb,'00421,19,up,1,60\n")
    assert [bid.connection for bid in user.flex.bids.list(call.id)] == ["00421", "00421"]
