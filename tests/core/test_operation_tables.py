"""Ratings, contingencies, controllers and own limits, as a careless user gives them."""

from datetime import date

import pandapower
import pytest
from pandapower import control

from flexclear.core.errors import InputError
from flexclear.core.grid.contingencies import read_contingencies, read_switching_actions
from flexclear.core.grid.controllers import read_tap_controllers
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.own_limits import loading_limits
from flexclear.core.grid.pandapower_json import to_pandapower_json
from flexclear.core.grid.ratings import rated_for, read_ratings
from flexclear.core.grid.reader import read_grid
from tests.support.named_grid import sheets
from tests.support.operated import open_ring, substation

RATINGS = "element,index,from_month,to_month,from_day,max_i_ka,sn_mva,factor\n"


def read(net, **settings):
    return read_grid(pandapower.to_json(net).encode(), **settings)


@pytest.fixture(scope="module")
def grid():
    net = substation()
    pandapower.create_switch(net, 1, 0, "l")
    pandapower.create_switch(net, 2, pandapower.create_bus(net, 20), "b")
    return read(net).grid


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        ("line,0,1,12,,400,,", "max_i_ka", "0.421 kA: give it in kA"),
        ("line,,1,12,,400,,", "max_i_ka", "give it in kA"),
        ("trafo,0,1,12,,,25000,", "sn_mva", "25 MVA: give it in MVA"),
        ("line,0,2,4,30,0.3,,", "from_day", "month 2 has no day 30"),
        ("switch,0,1,12,,,,0.5", "factor", "gives switch 0 no rating"),
        ("switch,1,1,12,,0.4,,", "index", "finds no current"),
        ("line,7,1,12,,0.4,,", "index", "no line 7"),
    ],
)
def test_a_rating_that_would_mislead_or_do_nothing_is_refused(grid, row, column, words):
    with pytest.raises(InputError, match=words) as refused:
        read_ratings((RATINGS + row).encode(), grid)
    assert [(fault.row, fault.column) for fault in refused.value.faults] == [(2, column)]


@pytest.mark.parametrize(("own_limits", "percent"), [(True, 50), (False, 100)])
def test_rating_a_switch_does_not_turn_the_files_own_limits_on(own_limits, percent):
    net = open_ring()
    net.line["max_loading_percent"], net.switch["in_ka"] = 50.0, 0.4
    grid = read(net, own_limits=own_limits).grid
    ratings = read_ratings(f"{RATINGS}switch,0,1,12,,,,0.5".encode(), grid)
    rated = rated_for(grid, ratings, date(2037, 1, 1))
    assert loading_limits(rated, Limits()).tolist() == [percent] * 5 + [100]
    assert rated.table("switch").column("in_ka") == [0.2]


@pytest.mark.parametrize(("stated", "factor"), [(80, 1.2), (80, 0.9), (120, 0.8), (100, 1)])
def test_a_season_scales_all_limits_of_a_three_winding_transformer(stated, factor):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, [110, 20, 10])
    pandapower.create_ext_grid(net, 0)
    pandapower.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    grid = read(net).grid
    ratings = read_ratings(f"{RATINGS}trafo3w,0,1,12,,,{63 * factor},".encode(), grid)
    rated = read_grid(to_pandapower_json(rated_for(grid, ratings, date(2037, 1, 1)))).grid
    limits, after_fault = Limits(max_loading_percent=stated), Limits(max_loading_percent=150)
    assert loading_limits(rated, limits) == pytest.approx([stated * factor])
    assert loading_limits(rated, limits, after_fault) == pytest.approx([150 * factor])


def test_spaces_that_nobody_sees_do_not_split_a_fault(grid):
    rows = "contingency,element,index\nboth\N{NO-BREAK SPACE}out,line,0\nboth  out,trafo,0\n"
    assert {step.name for step in read_contingencies(rows.encode(), grid)} == {"both out"}


def test_restoration_under_another_spelling_of_its_fault_is_refused(grid):
    rows = b"contingency,element,index,state\nwest head,line,0,open\nWest-head,switch,1,closed\n"
    with pytest.raises(InputError, match=r"row 3.*to follow 'west head'"):
        read_contingencies(rows, grid)


@pytest.mark.parametrize(
    ("cell", "words"), [(0.8, "almost no loading"), ("80 %", "is not used"), (-5, "is not used")]
)
def test_an_own_limit_that_is_no_likely_percentage_gets_a_warning(cell, words):
    net = substation()
    net.line["max_loading_percent"] = cell
    [warning] = read(net).warnings
    assert "max_loading_percent of line 0" in warning
    assert words in warning


def test_a_controller_that_is_left_out_is_named_with_its_setting():
    net = substation()
    control.DiscreteTapControl(net, 0, 101, 103)
    net.controller.object[0].vm_lower_pu = None
    warnings = " ".join(read(net).warnings)
    assert "DiscreteTapControl 1, whose vm_lower_pu cannot be followed" in warnings
    assert "trafo 0 (give vm_lower_pu and vm_upper_pu" in warnings


def test_one_workbook_holds_all_tables_with_states_in_plain_words(grid):
    book = sheets(
        {
            "Read me": [["Winter 2027"]],
            "Ratings": [
                ["Element", "Index", "From month", "To month", "Factor"],
                ["Line", 0, 6, 8, 0.9],
            ],
            "Tap controllers": [["Element", "Index", "Vm set (pu)"], ["Trafo", 0, "1,02"]],
            "Contingencies": [
                ["Contingency", "Element", "Index", "State"],
                ["Dig", "Line", 0, "Out of service"],
            ],
            "Switching actions": [
                ["Action", "Element", "Index", "State"],
                ["Cut", "Switch", 0, "Open"],
            ],
        }
    )
    assert [row.factor for row in read_ratings(book, grid)] == [0.9]
    assert [row.vm_set_pu for row in read_tap_controllers(book, grid)] == [1.02]
    assert [row.state for row in read_contingencies(book, grid)] == ["out_of_service"]
    assert [row.action for row in read_switching_actions(book, grid)] == ["Cut"]
