"""Tap controllers, reactive limits, rated switches and outages, against plain pandapower."""

import numpy as np
import pandapower
import pandapower.networks
import pytest
from pandapower import control

from flexclear.core.grid.pandapower_json import to_pandapower_json
from flexclear.core.grid.reader import read_grid
from flexclear.core.powerflow.batch import BatchFlow
from flexclear.core.powerflow.circuit import (
    CircuitBuilder,
    element_nodes,
    element_powers,
    schedule_injections,
)
from flexclear.core.powerflow.controlled import controlled_flow
from flexclear.core.powerflow.reference import ReferenceFlow
from flexclear.core.powerflow.state import branch_keys
from tests.core.test_powerflow import NO_SCHEDULE, built_once

cigre = built_once(lambda: pandapower.networks.create_cigre_network_mv(with_der="pv_wind"))


def with_taps(side="hv", degrees=0.0):
    net = cigre()
    terms = {"tap_side": side, "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_pos": 0.0}
    terms |= {"tap_step_percent": 1.25, "tap_step_degree": degrees, "tap_changer_type": "Ratio"}
    net.trafo = net.trafo.assign(**terms)
    return net


def discrete():
    net = with_taps()
    control.DiscreteTapControl(net, 0, 1.02, 1.04)
    control.DiscreteTapControl(net, 1, 0.96, 0.98)
    return net


def continuous():
    net = with_taps("lv", degrees=20.0)
    control.ContinuousTapControl(net, 0, 1.03, tol=1e-7)
    control.ContinuousTapControl(net, 1, 1.2, tol=1e-7)  # It runs into the end of its range.
    return net


def meshed_group():
    net = with_taps()
    net.switch["closed"] = True
    control.ContinuousTapControl(net, [0, 1], 1.02, tol=1e-7)
    return net


def regulator_in_a_feeder():
    """Its small impedance would defeat an iteration on the first position's factors."""
    net = discrete()
    before = pandapower.create_bus(net, 20)
    net.line.loc[net.line.to_bus == 3, "to_bus"] = before
    tap = {"tap_side": "lv", "tap_neutral": 0, "tap_min": -16, "tap_max": 16, "tap_pos": 0}
    tap |= {"tap_step_percent": 0.625, "tap_changer_type": "Ratio"}
    pandapower.create_transformer_from_parameters(
        net, before, 3, 10, 20, 20, 0.05, 0.5, 0, 0, **tap
    )
    control.DiscreteTapControl(net, 2, 1.05, 1.06, level=1)
    return net


def three_windings():
    net = pandapower.networks.example_multivoltage()
    net.trafo3w["tap_changer_type"] = "Ratio"
    control.ContinuousTapControl(net, 0, 1.02, tol=1e-7, side="mv", element="trafo3w")
    return net


def reactive_limits():
    net = discrete()
    pandapower.create_gen(net, 5, 1.0, vm_pu=1.02, min_q_mvar=-0.6, max_q_mvar=0.6)
    pandapower.create_gen(net, 14, 0.5, vm_pu=0.965, min_q_mvar=-0.8, max_q_mvar=0.8)
    pandapower.set_user_pf_options(net, enforce_q_lims=True)
    return net


def rated_switches():
    net = cigre()
    behind = pandapower.create_bus(net, 20)
    pandapower.create_load(net, behind, 0.4)
    pandapower.create_switch(net, 9, behind, "b", z_ohm=0.1)
    pandapower.create_switch(net, 1, 0, "t")
    pandapower.create_switch(net, 2, 1, "l")
    net.switch["in_ka"] = 0.2
    return net


def spline_impedance():
    net = discrete()
    net.trafo = net.trafo.drop(columns="tap_dependency_table")
    control.SplineCharacteristic(net, [-9, 0, 9], [10.5, 12.0, 14.5])
    net.trafo["tap_dependent_impedance"] = [True, False]
    net.trafo["vk_percent_characteristic"] = [0, None]
    return net


MAKERS = (discrete, continuous, meshed_group, regulator_in_a_feeder, three_windings)
GRIDS = {
    make.__name__: built_once(make)
    for make in (*MAKERS, reactive_limits, rated_switches, spline_impedance)
}
each_grid = pytest.mark.parametrize("make", GRIDS.values(), ids=GRIDS)


def by_pandapower(net, grid):
    pandapower.runpp(net, numba=False, run_control=True, tolerance_mva=1e-9, max_iteration=50)
    loadings = [net[f"res_{name}"].loading_percent[index] for name, index in branch_keys(grid)]
    return np.nan_to_num(loadings), net.res_bus.vm_pu[grid.table("bus").rows].to_numpy()


def prepared(net, flags=()):
    grid = read_grid(pandapower.to_json(net).encode()).grid
    builder = CircuitBuilder(grid)
    circuit = builder.circuit(())
    scheduled = schedule_injections(grid, circuit, element_powers(grid, NO_SCHEDULE, 1))
    circuit = circuit.without(builder.branch_rows(flags)) if flags else circuit
    return grid, circuit, scheduled.generation[0], scheduled.injection[0]


@each_grid
def test_single_batch_and_reference_flows_all_equal_runpp_with_its_controllers(make, monkeypatch):
    monkeypatch.setattr("flexclear.core.powerflow.batch.controlled_flow", lambda *_: None)
    grid, circuit, generation, injection = prepared(make())
    loads = element_nodes(grid, circuit, "load") @ element_powers(grid, NO_SCHEDULE, 1)["load"][0]
    factors = np.linspace(0.2, 1.05, 11)
    injections = injection[:, None] - np.outer(loads, factors - 1)
    batch = BatchFlow(circuit, compiled=True).solve(generation, injections)
    reference = ReferenceFlow(grid, NO_SCHEDULE)
    for flow in (10, 0, 5):
        net, powers = make(), reference.powers(1)
        net.load["scaling"] *= factors[flow]
        powers["load"] *= factors[flow]
        loadings, voltages = by_pandapower(net, grid)
        single = controlled_flow(circuit, generation, injections[:, flow]).state
        checked = reference.state(1, {}, powers)
        for vm_pu, percent in (
            (batch.vm_pu[circuit.bus_nodes, flow], batch.loading_percent[:, flow]),
            (single.vm_pu, single.loading_percent),
            (checked.vm_pu, np.nan_to_num(checked.loading_percent)),
        ):
            assert vm_pu == pytest.approx(voltages, abs=1e-6)
            assert percent == pytest.approx(loadings, abs=1e-3)


@each_grid
def test_all_kinds_of_gradient_foresee_what_runpp_finds_with_a_little_more_power(make, monkeypatch):
    grid, circuit, generation, injection = prepared(make())
    (loadings, voltages), net, step = by_pandapower(make(), grid), make(), 2e-3 + 1e-3j
    bus = net.load.bus.iloc[-1 if "switch" in dict(branch_keys(grid)) else 6]
    pandapower.create_sgen(net, bus, p_mw=step.real, q_mvar=step.imag)
    moved_loadings, moved_voltages = by_pandapower(net, grid)
    loaded, buses = np.flatnonzero(loadings > 5), np.arange(len(voltages))
    actual = np.r_[(moved_loadings - loadings)[loaded] / 100, moved_voltages - voltages]
    position = grid.table("bus").positions()[bus]
    point = controlled_flow(circuit, generation, injection)
    ours = point.sensitivities(loaded, buses)[:, circuit.bus_nodes[position]]
    ours[: len(loaded)] /= 100
    everywhere = point.sensitivities(loaded, buses)
    monkeypatch.setattr("flexclear.core.powerflow.newton.MOST_SMALL_NODES", 0)
    assert point.sensitivities(loaded, buses) == pytest.approx(everywhere, rel=1e-6, abs=1e-8)
    growth = ReferenceFlow(grid, NO_SCHEDULE).state(1, {}).solution.growth(loaded, buses)
    for per_mva in (ours, growth[:, position] * np.r_[loadings[loaded] / 100, voltages]):
        assert (per_mva.conj() * step).real == pytest.approx(actual, rel=0.03, abs=3e-7)


@pytest.mark.parametrize("make", [discrete, meshed_group, reactive_limits])
@pytest.mark.parametrize(("table", "index"), [("line", 1), ("line", 10), ("trafo", 1)])
def test_a_circuit_without_a_branch_equals_runpp_with_it_out_of_service(make, table, index):
    flags, net = ((table, index, False),), make()
    net.load["scaling"] = 0.15
    grid, circuit, generation, injection = prepared(net, flags)
    net[table].loc[index, "in_service"] = False
    loadings, voltages = by_pandapower(net, grid)
    batch = BatchFlow(circuit, compiled=True).solve(generation, injection)
    single = controlled_flow(circuit, generation, injection).state
    checked = ReferenceFlow(grid, NO_SCHEDULE).state(1, {}, fault=flags)
    in_batch = np.where(circuit.bus_nodes < 0, np.nan, batch.vm_pu[circuit.bus_nodes, 0])
    for vm_pu in (in_batch, single.vm_pu, checked.vm_pu):
        assert vm_pu == pytest.approx(voltages, abs=1e-6, nan_ok=True)
    for percent in (batch.loading_percent[:, 0], single.loading_percent):
        assert percent == pytest.approx(loadings, abs=1e-3)


def test_a_tap_that_hunts_has_no_flow_and_gets_a_warning():
    net = with_taps()
    control.DiscreteTapControl(net, 0, 1.0, 1.0001)
    assert "narrower than one step" in read_grid(pandapower.to_json(net).encode()).warnings[0]
    grid, circuit, generation, injection = prepared(net)
    assert controlled_flow(circuit, generation, injection) is None
    assert not BatchFlow(circuit, compiled=True).solve(generation, injection).converged.any()
    assert ReferenceFlow(grid, NO_SCHEDULE).state(1, {}) is None


@each_grid
def test_a_grid_that_is_written_out_runs_the_same_in_pandapower_and_reads_back_unchanged(make):
    grid = prepared(make())[0]
    written = to_pandapower_json(grid)
    assert read_grid(written).grid == grid
    _, voltages = by_pandapower(pandapower.from_json_string(written.decode(), convert=True), grid)
    assert voltages == pytest.approx(by_pandapower(make(), grid)[1], abs=1e-9)
