import numpy as np
import pandapower
import pandapower.networks
import pytest

from flexclear.core.grid.reader import read_grid
from flexclear.core.powerflow.reference import ReferenceFlow
from tests.core.test_library_facts import NO_SCHEDULE


def test_the_verifiers_gradients_are_the_difference_quotients_of_runpp():
    """The grid has three windings, open switches, generators and voltage-dependent loads."""
    net = pandapower.networks.example_multivoltage()
    net.load["const_z_p_percent"], net.load["const_i_q_percent"] = 40.0, 70.0
    grid = read_grid(pandapower.to_json(net).encode()).grid
    flow, step = ReferenceFlow(grid, NO_SCHEDULE), 1e-3
    state = flow.state(1, {})
    branches = np.flatnonzero(state.loading_percent > 2)
    buses = np.flatnonzero(np.isfinite(state.vm_pu))
    growth = state.solution.growth(branches, buses)

    def sizes(mva, bus):
        moved = flow.state(1, {bus: mva})
        return np.log(np.r_[moved.loading_percent[branches], moved.vm_pu[buses]])

    for bus in sorted({*net.load.bus[::8], *net.gen.bus, *net.trafo3w.lv_bus}):
        mva = step * min(net.bus.vn_kv[bus], 10) / 10
        for unit, part in ((1, np.real), (1j, np.imag)):
            quotient = (sizes(unit * mva, bus) - sizes(-unit * mva, bus)) / (2 * mva)
            position = grid.table("bus").positions()[bus]
            assert part(growth[:, position]) == pytest.approx(quotient, rel=2e-3, abs=1e-4)
