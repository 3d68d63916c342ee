import copy
import functools

import numpy as np
import pandapower
import pandapower.networks
import pytest

from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.powerflow import reference
from flexclear.core.powerflow.batch import BatchFlow
from flexclear.core.powerflow.circuit import (
    build_circuit,
    element_nodes,
    element_powers,
    schedule_injections,
)
from flexclear.core.powerflow.newton import solve_flow
from tests.support.cases import matpower

NO_SCHEDULE = Schedule(period=[], element=[], index=[], p_mw=[], q_mvar=[])


def meshed():
    net = pandapower.networks.create_cigre_network_mv(with_der="all")
    net.switch["closed"] = True
    return net


def voltage_dependent():
    net = pandapower.networks.case33bw()
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0, 30.0
    net.line["max_i_ka"] = 0.3
    return net


def built_once(make):
    """pandapower takes up to a second to build one of its grids, and far less to copy it."""
    cached = functools.cache(make)
    return lambda: copy.deepcopy(cached())


GRIDS = {
    "two infeeds and open switches": built_once(pandapower.networks.mv_oberrhein),
    "meshed": built_once(meshed),
    "generators, three windings and wards": built_once(pandapower.networks.example_multivoltage),
    "voltage-dependent loads": built_once(voltage_dependent),
}


def by_pandapower(net):
    pandapower.runpp(net, numba=False, tolerance_mva=1e-10, max_iteration=50)
    loadings = [net[f"res_{name}"].loading_percent for name in ("line", "trafo", "trafo3w")]
    return np.nan_to_num(np.concatenate(loadings)), net.res_bus.vm_pu.to_numpy(copy=True)


@pytest.mark.parametrize("make", GRIDS.values(), ids=GRIDS)
def test_flow_and_sensitivities_match_pandapowers(make):
    net = make()
    grid = read_grid(pandapower.to_json(net).encode()).grid
    circuit = build_circuit(grid)
    scheduled = schedule_injections(grid, circuit, element_powers(grid, NO_SCHEDULE, 1))
    point = solve_flow(circuit, scheduled.generation[0], scheduled.injection[0])
    loadings, voltages = by_pandapower(net)
    order = net.bus.index.get_indexer(grid.table("bus").rows)
    assert point.state.loading_percent == pytest.approx(loadings, abs=1e-4)
    assert point.state.vm_pu == pytest.approx(voltages[order], abs=1e-7)

    bus, step = net.load.bus.iloc[-1], 1e-5 + 2e-5j
    pandapower.create_sgen(net, bus, p_mw=step.real, q_mvar=step.imag)
    moved_loadings, moved_voltages = by_pandapower(net)
    loaded = np.flatnonzero(loadings > 5)
    node = circuit.bus_nodes[grid.table("bus").positions()[bus]]
    rows = point.sensitivities(loaded, np.arange(len(order)))[:, node]
    actual = np.concatenate(
        [(moved_loadings - loadings)[loaded], (moved_voltages - voltages)[order]]
    )
    assert (rows.conj() * step).real == pytest.approx(actual, rel=0.01, abs=2e-8)


def partly_dark():
    net = pandapower.networks.case30()
    net.bus.loc[[12, 22], "in_service"] = False  # both have a generator
    net.line.loc[net.line.to_bus.isin([10, 25]), "in_service"] = False
    net.gen.loc[0, "in_service"] = False
    return net


@pytest.mark.parametrize("make", [*GRIDS.values(), partly_dark], ids=[*GRIDS, "partly dark"])
def test_a_reference_run_that_continues_from_a_wrong_start_equals_a_cold_one(make, monkeypatch):
    grid = read_grid(pandapower.to_json(make()).encode()).grid
    cold = reference.ReferenceFlow(grid, NO_SCHEDULE)
    monkeypatch.setattr(reference, "MOST_COLD_BUSES", 0)
    warm = reference.ReferenceFlow(grid, NO_SCHEDULE)
    wrong = build_circuit(grid).start_voltage * (1.02 + 0.03j)
    for factor in (1, 0.9, 1e4, 0.95, 1.02):
        powers = {name: factor * values for name, values in cold.powers(1).items()}
        added = {grid.table("load").column("bus")[-1]: 0.01 / factor}
        expected, found = cold.state(1, added, powers), warm.state(1, added, powers, wrong)
        assert (found is None) == (expected is None) == (factor == 1e4)
        if found:
            assert found.vm_pu == pytest.approx(expected.vm_pu, abs=1e-7, nan_ok=True)
            assert found.loading_percent == pytest.approx(
                expected.loading_percent, abs=1e-4, nan_ok=True
            )


def generated(seed):
    """A loop through a phase shifter, two infeeds, and two generators that hold their voltage."""
    draw, net = np.random.default_rng(seed), pandapower.create_empty_network()
    buses = pandapower.create_buses(net, 25, vn_kv=20)
    parents = [draw.integers(bus) for bus in buses[1:]]
    pandapower.create_lines(
        net, parents, buses[1:], draw.uniform(0.2, 3, 24), "NA2XS2Y 1x95 RM/25 12/20 kV"
    )
    pandapower.create_loads(net, buses[1:], draw.uniform(0, 0.5, 24), draw.uniform(0, 0.2, 24))
    pandapower.create_transformer_from_parameters(
        net, 3, 24, 5, 20, 20, 1, 8, 1, 0.1, shift_degree=3
    )
    for bus in (0, 12):
        pandapower.create_ext_grid(net, bus, vm_pu=draw.uniform(1, 1.02))
        pandapower.create_gen(net, bus + 7, p_mw=draw.uniform(0, 2), vm_pu=1.005)
    return net


BATCH_GRIDS = GRIDS | {
    "transmission": pandapower.networks.case30,
    "generated": lambda: generated(1),
    "generated again": lambda: generated(2),
}


@pytest.mark.parametrize("make", BATCH_GRIDS.values(), ids=BATCH_GRIDS)
def test_a_batch_matches_pandapower_dense_and_compiled(make, monkeypatch):
    # Newton's method would make up for an iteration that never settles.
    monkeypatch.setattr("flexclear.core.powerflow.batch.controlled_flow", lambda *_: None)
    net, factors = make(), np.linspace(0.5, 1.05, 19)
    grid = read_grid(pandapower.to_json(net).encode()).grid
    circuit = build_circuit(grid)
    scheduled = schedule_injections(grid, circuit, element_powers(grid, NO_SCHEDULE, 1))
    loads = element_nodes(grid, circuit, "load") @ element_powers(grid, NO_SCHEDULE, 1)["load"][0]
    injection = scheduled.injection[0, :, None] - np.outer(loads, factors - 1)
    batches = [
        BatchFlow(circuit, compiled).solve(scheduled.generation[0], injection)
        for compiled in (False, True)
    ]
    order, scaling = net.bus.index.get_indexer(grid.table("bus").rows), net.load.scaling.copy()
    for flow in (0, 9, 18):
        net.load["scaling"] = scaling * factors[flow]
        loadings, voltages = by_pandapower(net)
        for states in batches:
            assert states.vm_pu[circuit.bus_nodes, flow] == pytest.approx(voltages[order], abs=1e-6)
            assert states.loading_percent[:, flow] == pytest.approx(loadings, abs=1e-3)


@pytest.mark.parametrize("compiled", [False, True])
def test_only_a_flow_without_a_solution_diverges_in_a_batch(compiled):
    # Over 0.5 pu of resistance at most 5 MW arrive, at V = (1 + sqrt(1 - P / 5)) / 2.
    circuit = build_circuit(read_grid(matpower([1], [(1, 2, 99, 0.5, 1e-9)])).grid)
    injection = np.array([[0, 0, 0], [-1.8, -5.1, -4.998]], complex)
    states = BatchFlow(circuit, compiled).solve(np.zeros(2), injection)
    assert states.converged.tolist() == [True, False, True]
    assert states.vm_pu[1] == pytest.approx([0.9, np.nan, 0.51], nan_ok=True)
