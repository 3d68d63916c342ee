"""Where pandapower, MATPOWER, HiGHS or numba do something other than one would expect."""

import copy
import json
import math
import runpy

import linopy
import numpy as np
import pandapower
import pandas as pd
import pytest
import xarray as xr
from numba.core.caching import CacheImpl

from flexclear.core.errors import EngineError, InputError
from flexclear.core.grid.matlab import run_script
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.optimisation.formulation import Formulation
from flexclear.core.optimisation.linopy_models import solve
from flexclear.core.optimisation.program import Instance, Program
from flexclear.core.optimisation.solver import solver_options
from flexclear.core.powerflow import kernel
from flexclear.core.powerflow.circuit import build_circuit, element_powers, schedule_injections
from flexclear.core.powerflow.net import build_net, run_power_flow
from flexclear.core.powerflow.newton import solve_flow
from flexclear.core.powerflow.reference import ReferenceFlow
from tests.support.cases import matpower

NO_SCHEDULE = Schedule(period=[], element=[], index=[], p_mw=[], q_mvar=[])


@pytest.fixture(scope="module")
def infeed():
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, vn_kv=[110, 20, 20])
    pandapower.create_ext_grid(net, 0)
    return net


@pytest.fixture
def net(infeed):
    """Three buses with nothing between them."""
    return copy.deepcopy(infeed)


def add_transformer(net, bus, **terms):
    """Without losses while idle, so that an idle bus shows the ratio."""
    pandapower.create_transformer_from_parameters(net, 0, bus, 40, 110, 20, 0.1, 10, 0, 0, **terms)


def add_three_windings(net, **terms):
    ratings = 110, 20, 20, 40, 20, 20
    pandapower.create_transformer3w_from_parameters(
        net, 0, 1, 2, *ratings, *[1e-3] * 3, *[0] * 5, **terms
    )


def add_tap_table(net, **positions):
    steps = {"step": [-1, 1], "voltage_ratio": [0.95, 1.05], "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 7, **steps, "vk_percent": 10.0, "vkr_percent": 0.1}
    )
    for bus, position in enumerate(positions.values(), start=1):
        tap = {"tap_side": "hv", "tap_pos": position, "tap_changer_type": "Tabular"}
        add_transformer(net, bus, **tap, tap_dependency_table=True, id_characteristic_table=7)


def grid_of(net, version="3.3.0"):
    tables = {
        name: {"_module": "pandas", "_class": "DataFrame", "_object": table.to_json(orient="split")}
        for name, table in net.items()
        if isinstance(table, pd.DataFrame) and len(table)
    }
    document = tables | {"version": version, "user_pf_options": net.user_pf_options}
    return read_grid(json.dumps(document).encode()).grid


def state_of(grid):
    return ReferenceFlow(grid, NO_SCHEDULE).state(1, {})


def test_a_transformer_with_a_dead_third_winding_is_still_overloaded(net):
    add_three_windings(net)
    pandapower.create_load(net, 1, p_mw=30)
    net.bus.loc[2, "in_service"] = False
    assert state_of(grid_of(net)).loading_percent == pytest.approx([150])


def test_a_tap_at_the_star_point_acts_without_a_step_in_degrees(net):
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 5, "tap_step_percent": 1}
    add_three_windings(net, **tap, tap_changer_type="Ratio", tap_at_star_point=True)
    assert state_of(grid_of(net)).vm_pu == pytest.approx([1, 1 / 1.05, 1 / 1.05])


def test_transformers_that_share_a_tap_table_keep_their_own_positions(net):
    add_tap_table(net, first=-1, second=1)
    assert state_of(grid_of(net)).vm_pu == pytest.approx([1, 1 / 0.95, 1 / 1.05])


def test_a_position_that_the_tap_table_lacks_is_refused(net):
    add_tap_table(net, first=2)
    with pytest.raises(InputError, match=r"trafo 0, column tap_pos: .* has no step 2"):
        grid_of(net)


def test_a_phase_shifter_of_pandapower_2_turns_the_voltage_and_keeps_its_size(net):
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 5}
    add_transformer(net, 1, **tap, tap_step_percent=2)
    add_transformer(net, 2, **tap, tap_step_degree=2)
    net.trafo = net.trafo.drop(columns="tap_changer_type", errors="ignore")
    net.trafo["tap_phase_shifter"] = [True, False]
    assert run_power_flow(built := build_net(grid_of(net, "2.14.0")))
    assert built.res_bus.vm_pu.tolist() == pytest.approx([1, 1, 1])
    turned = -2 * math.degrees(math.asin(0.1 / 2))
    assert built.res_bus.va_degree.tolist() == pytest.approx([0, turned, 0], abs=1e-6)


def test_automatic_angles_find_the_flow_behind_a_vector_group(net):
    add_transformer(net, 1, shift_degree=150)
    pandapower.create_load(net, 1, p_mw=0, q_mvar=36)
    net.trafo["vkr_percent"] = 0.0
    net.user_pf_options = {"calculate_voltage_angles": "auto"}
    circuit = build_circuit(grid := grid_of(net))
    scheduled = schedule_injections(grid, circuit, element_powers(grid, NO_SCHEDULE, 1))
    point = solve_flow(circuit, scheduled.generation[0], scheduled.injection[0])
    assert point.state.vm_pu[1] == pytest.approx(0.9)  # V (1 - V) = 0.1 x 36 / 40


def test_branches_without_reactance_and_loads_with_empty_shares_have_a_flow(net):
    add_transformer(net, 1)
    net.trafo["vkr_percent"] = net.trafo.vk_percent
    pandapower.create_impedance(net, 1, 2, rft_pu=0.1, xft_pu=0, sn_mva=40)
    pandapower.create_load(net, 2, p_mw=32)
    net.load["const_z_p_percent"] = np.nan
    # V (1 - V) = 0.2 x 32 / 40
    assert state_of(grid_of(net)).vm_pu == pytest.approx([1, 0.9, 0.8], abs=1e-5)


def test_branches_out_of_service_may_have_any_parameters(net):
    for bus in (1, 2, 2):
        add_transformer(net, bus)
    add_three_windings(net, in_service=False)
    pandapower.create_line_from_parameters(net, 1, 2, 1, 0, 0, 0, max_i_ka=0, in_service=False)
    net.trafo.loc[2, ["in_service", "df", "vk_percent", "pfe_kw"]] = False, 0, np.nan, 1
    net.trafo3w[["vk_hv_percent", "vk_mv_percent", "vk_lv_percent"]] = 0.0
    assert state_of(grid_of(net)).loading_percent == pytest.approx([0] * 5, abs=1e-6)


def test_matpower_drops_the_branches_of_an_isolated_bus():
    case = matpower([0, 0], [(1, 2, 10, 0, 0.1), (2, 3, 10)])
    state = state_of(read_grid(case + b"mpc.bus(3, 2) = 4; mpc.branch(2, 5) = 1;").grid)
    assert state.vm_pu[:2] == pytest.approx([1, 1])


def test_matpower_takes_the_first_pv_bus_where_the_reference_has_no_generator():
    case = matpower([0, 0], [(1, 2, 10), (2, 3, 10)]) + b"mpc.bus(2:3, 2) = 2;"
    generators = b"mpc.gen = [1 0 0 9 -9 1 10 0; 3 0 0 9 -9 1 10 1; 2 0 0 9 -9 1 10 1];"
    infeeds = read_grid(case + generators).grid.table("ext_grid")
    assert (infeeds.column("bus"), infeeds.column("in_service")) == ([1, 2], [False, True])


def test_end_belongs_to_the_matrix_whose_subscript_it_is():
    script = "a = [1; 2; 3]; first = [2]; a(first(1, 1):end, 1) = 0;"
    assert run_script(script, {})["a"].ravel().tolist() == [1, 0, 0]


def test_an_optimum_within_rounding_of_zero_has_no_gap():
    draw, model = np.random.default_rng(21), linopy.Model()
    offers, rows = pd.RangeIndex(12, name="offer"), pd.RangeIndex(3, name="row")
    taken = model.add_variables(coords=[offers], binary=True, name="taken")
    mw = model.add_variables(0, 1, coords=[offers], name="mw")
    excess = model.add_variables(0, coords=[rows], name="excess")
    model.add_constraints(mw <= taken)
    model.add_constraints(mw >= 0.8 * taken)
    effects = draw.uniform(-30, 30, (3, 12))
    met = effects @ (0.8 * draw.integers(0, 2, 12))
    for sign, short in ((1, 2.1e-7), (-1, 0)):
        moved = (xr.DataArray(sign * effects, [rows, offers]) * mw).sum("offer")
        model.add_constraints(moved - excess <= xr.DataArray(sign * met - short, [rows]))
    model.add_objective(excess.sum())
    assert solve(model, solver_options(5e-4), 10).gap == 0


def test_rows_that_highs_refuses_are_an_error_not_left_out():
    model = Formulation()
    mw = model.variables("mw", [5, 5])
    model.require("limit", mw * [1, 1e16] <= 1)
    model.pay(-mw)
    program = Program(model)
    with pytest.raises(EngineError, match="refuses"):
        Instance(program, program.lower, program.upper, None).relax(math.inf)


def test_the_kernel_loads_where_numba_has_no_folder_for_its_cache(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    assert "solve_alike" in runpy.run_path(kernel.__file__)


def test_an_extended_ward_without_impedance_is_refused_by_name():
    net = pandapower.create_empty_network()
    pandapower.create_ext_grid(net, bus := pandapower.create_bus(net, 20))
    pandapower.create_xward(net, bus, 1, 0, 0, 0, r_ohm=0, x_ohm=0, vm_pu=1)
    with pytest.raises(InputError, match=r"xward 0.*x_ohm: the impedance is zero"):
        read_grid(pandapower.to_json(net).encode())


@pytest.mark.parametrize("numbers", [(7, 8), (8, 7), (2, 3), (1024, 5), (40, 16)])
def test_joined_buses_follow_their_voltage_as_runpp_has_them_under_the_files_numbers(numbers):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, vn_kv=20, index=[0, *numbers])
    pandapower.create_ext_grid(net, 0)
    pandapower.create_line_from_parameters(net, 0, numbers[0], 10, 0.4, 0.3, 0, 0.2)
    pandapower.create_switch(net, *numbers, "b")
    pandapower.create_load(net, numbers[0], 3, const_z_p_percent=100)
    pandapower.create_load(net, numbers[1], 3)
    grid = grid_of(net)
    pandapower.runpp(net, numba=False)
    assert run_power_flow(optimisers := build_net(grid))
    expected = pytest.approx(net.res_line.loading_percent[0], abs=1e-5)
    assert optimisers.res_line.loading_percent[0] == expected
    assert state_of(grid).loading_percent[0] == expected
