import numpy as np
import pandapower
import pandapower.networks
import pytest

from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.powerflow.circuit import build_circuit, schedule_injections
from flexclear.core.powerflow.newton import solve_flow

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


GRIDS = {
    "two infeeds and open switches": pandapower.networks.mv_oberrhein,
    "meshed": meshed,
    "generators, three windings and wards": pandapower.networks.example_multivoltage,
    "voltage-dependent loads": voltage_dependent,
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
    scheduled = schedule_injections(grid, circuit, NO_SCHEDULE, 1)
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
