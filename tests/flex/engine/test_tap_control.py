"""Purchases on grids whose taps act, and that have limits of their own."""

import json
from datetime import date

import pandapower
import pytest

import flexclear
from flexclear.core.errors import InputError
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.ratings import rated_for, read_ratings
from flexclear.core.grid.reader import read_grid
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.folder import case_files
from tests.support.cases import block, bought, reasons
from tests.support.judge import Judge
from tests.support.operated import on_net, open_ring, substation

BAND = {"min_vm_pu": 0.95, "max_vm_pu": 1.05}


def test_nothing_is_bought_for_a_voltage_that_the_tap_changer_mends():
    stated = on_net(substation(), [block("a", 8, 200, bus=2)], BAND)
    result = clear(stated)
    assert (result.congestions, result.cost, reasons(result)) == ([], 0, {"a": "no_effect"})
    held = clear(stated.model_copy(update={"grid": stated.grid.with_fixed_taps()}))
    assert held.cost > 500


@pytest.mark.parametrize(
    ("net", "direction", "limits"),
    [
        (substation(km=25), "up", {"min_vm_pu": 0.97}),
        (substation(km=25), "up", {"min_vm_pu": 0.985}),
        (substation(km=25), "up", {"min_vm_pu": 0.95}),
        (substation(km=25, set_point=1.02), "up", {"min_vm_pu": 0.97}),
        (substation(feeder_mw=-8, busbar_mw=20, km=20), "down", {"max_vm_pu": 1.05}),
        (substation(busbar_mw=16), "up", {}),
    ],
    ids=["low", "across a step", "near an edge", "continuous", "regulator causes it", "overload"],
)
def test_a_purchase_costs_what_a_scan_with_pandapowers_controllers_finds(net, direction, limits):
    blocks = [block("a", 7.5, 100, bus=2, direction=direction)]
    result, judge = clear(on_net(net, blocks, limits)), Judge(net, blocks, Limits(**limits))
    in_period = [award for award in result.activations if award.period == 19]
    assert float(in_period[0].amount) == pytest.approx(judge.least_cost_of_one(0), rel=2e-3)
    assert judge.excess([in_period[0].mw]).max() < 1e-3


def test_a_little_load_that_makes_the_tap_step_beats_much_relief():
    net, limits = substation(km=25, busbar_mw=11.3), {"min_vm_pu": 0.94}
    blocks = [block("relief", 5, 100, bus=2), block("load", 4, 5, bus=1, direction="down")]
    result, judge = clear(on_net(net, blocks, limits)), Judge(net, blocks, Limits(**limits))
    assert judge.least_cost_of_one(1) < judge.least_cost_of_one(0) / 2
    assert float(result.cost) <= 1.002 * judge.least_cost_of_one(1)
    assert judge.excess([bought(result).get(bid.id, 0) for bid in blocks]).max() < 1e-3


def test_payback_may_make_a_tap_step_where_that_does_no_harm():
    blocks = [block("shift", 7, 10, bus=1, payback=(3, 20, 20)), block("shed", 7, 500, bus=1)]
    result = clear(on_net(substation(busbar_mw=18), blocks))
    assert set(bought(result)) == {"shift"}
    assert result.status == "cleared"


def test_a_branch_keeps_its_own_limit_and_a_switch_its_rating():
    net = open_ring()
    net.line["max_loading_percent"] = [50, 100, 100, 100, 100]
    pandapower.create_switch(net, 3, 3, "l", in_ka=0.1)
    blocks = [block("west", 5, 10, bus=2), block("east", 5, 10, bus=4)]
    result = clear(on_net(net, blocks))
    found = {(at.element, at.index, at.limit) for at in result.congestions}
    assert found == {("line", 0, 50), ("switch", 1, 100)}
    net.load.loc[[1, 3], "p_mw"] -= [bought(result)["west"], bought(result)["east"]]
    pandapower.runpp(net, numba=False)
    assert net.res_line.loading_percent[0] == pytest.approx(50, abs=2e-3)
    assert net.res_switch.loading_percent[1] == pytest.approx(100, abs=2e-3)


RATINGS = b"element,index,from_month,to_month,max_i_ka,factor\nline,0,5,9,0.2,\nline,,11,2,,1.2\n"


@pytest.mark.parametrize(
    ("day", "factors"),
    [
        (date(2037, 7, 1), [0.2 / 0.421, 1]),
        (date(2037, 1, 1), [1.2, 1.2]),
        (date(2037, 3, 1), [1, 1]),
    ],
)
def test_a_rating_holds_in_its_season(day, factors):
    grid = read_grid(pandapower.to_json(open_ring()).encode()).grid
    rated = rated_for(grid, read_ratings(RATINGS, grid), day)
    assert rated.table("line").column("df")[:2] == pytest.approx(factors)


def test_seasons_that_overlap_are_refused_by_row():
    grid = read_grid(pandapower.to_json(open_ring()).encode()).grid
    with pytest.raises(InputError, match="overlaps that of row 2"):
        read_ratings(RATINGS + b"line,0,9,10,0.3,\n", grid)


def test_a_folder_with_every_table_of_operation_is_exported_with_its_hash(tmp_path):
    net = substation()
    net.controller, net.line["max_loading_percent"] = net.controller.iloc[:0], 90.0
    files = {
        "network": pandapower.to_json(net),
        "tap_controllers": "index,vm_lower_pu,vm_upper_pu\n0,1.01,1.03\n",
        "ratings": RATINGS.decode(),
        "contingencies": "contingency,element,index,state\n=cable,line,0,out_of_service\n",
        "switching_actions": "action,element,index,state\nshed,load,0,out_of_service\n",
        "bids": "id,aggregator,bus,period,direction,quantity_mw,price_per_mwh\na,b,2,19,up,1,5\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    manifest = {"market": "flex", "horizon": {"day": "2037-01-14", "timezone": "Europe/Berlin"}}
    manifest |= {
        "limits": BAND,
        "contingency_limits": {"min_vm_pu": 0.9},
        "spending": {"budget": 9},
    }
    (tmp_path / "case.json").write_text(json.dumps(manifest | {name: name for name in files}))
    stated = flexclear.read_case(tmp_path)
    assert stated.limits_after_a_fault == Limits(min_vm_pu=0.9, max_vm_pu=1.05)
    result = flexclear.clear(stated)
    assert (result.congestions, result.cut_off[0].contingency) == ([], "=cable")
    (exported := tmp_path / "exported").mkdir()
    for name, content in case_files(stated).items():
        (exported / name).write_bytes(content)
    assert flexclear.read_case(exported).input_hash == stated.input_hash
