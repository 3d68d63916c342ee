import json

import numpy as np
import pandapower
import pandapower.networks
import pytest
from pandapower.control import ConstControl, ContinuousTapControl

from flexclear.core.errors import InputError
from flexclear.core.grid.matlab import run_script
from flexclear.core.grid.pandapower_json import to_pandapower_json
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.schedule import Schedule
from flexclear.core.powerflow.reference import ReferenceFlow
from tests.support.cases import TWO_FEEDERS

NO_SCHEDULE = Schedule(period=[], element=[], index=[], p_mw=[], q_mvar=[])


@pytest.fixture(scope="module")
def simple():
    return pandapower.to_json(pandapower.networks.example_simple())


def state_of(content):
    return ReferenceFlow(read_grid(content).grid, NO_SCHEDULE).state(1, {})


def with_cell(text, table, column, value):
    document = json.loads(text)
    frame = document["_object"][table]
    split = json.loads(frame["_object"])
    split["data"][0][split["columns"].index(column)] = value
    frame["_object"] = json.dumps(split)
    return json.dumps(document).encode()


def test_an_exported_grid_opens_in_pandapower_and_reads_back_equal(simple):
    grid = read_grid(simple.encode()).grid
    exported = to_pandapower_json(grid)
    nets = [pandapower.from_json_string(text, convert=True) for text in (simple, exported.decode())]
    for net in nets:
        pandapower.runpp(net, numba=False)
    assert nets[1].res_bus.vm_pu.tolist() == pytest.approx(nets[0].res_bus.vm_pu.tolist())
    assert read_grid(exported).grid == grid


def test_what_a_file_holds_and_is_not_used_gets_a_warning():
    net = pandapower.networks.example_simple()
    ContinuousTapControl(net, 0, vm_set_pu=1.0)
    ConstControl(net, "load", "p_mw", 0)
    net.switch.loc[0, "in_ka"] = 0.4  # It joins two buses, and has no impedance.
    read = read_grid(pandapower.to_json(net).encode())
    controller, switch, generator = read.warnings
    assert "ConstControl" in controller
    assert "in_ka of switch 0 is not used" in switch
    assert "reactive limits of gen 0 are not used" in generator
    assert [given.vm_set_pu for given in read.grid.tap_controllers] == [1.0]


def test_a_file_of_pandapower_2_gives_the_same_flow(simple):
    old = simple.replace("const_z_p_percent", "const_z_percent").replace("_q_percent", "_unused")
    document = json.loads(old.replace("const_i_p_percent", "const_i_percent"))
    document["_object"] |= {"version": "2.14.11", "format_version": "2.14.0"}
    expected = state_of(simple.encode()).vm_pu
    assert state_of(json.dumps(document).encode()).vm_pu == pytest.approx(expected)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("line", "max_i_ka", None, "line 0, column max_i_ka: should be a number above zero"),
        ("line", "to_bus", 99, "line 0, column to_bus: should be a bus of the grid"),
        ("load", "p_mw", "2", "load 0, column p_mw: should be a number"),
        ("switch", "element", 99, "switch 0, column element: there is no bus 99"),
        ("ext_grid", "in_service", False, "the grid has no infeed"),
        (
            "bus",
            "name",
            {"_module": "os", "_class": "system"},
            "names the Python object 'os.system'",
        ),
    ],
)
def test_a_fault_in_a_grid_names_its_table_row_and_column(simple, table, column, value, message):
    with pytest.raises(InputError, match=message):
        read_grid(with_cell(simple, table, column, value))


def test_an_option_that_the_optimiser_cannot_follow_is_refused(simple):
    document = json.loads(simple)
    document["_object"]["user_pf_options"] = {"distributed_slack": True}
    with pytest.raises(InputError, match="distributed_slack"):
        read_grid(json.dumps(document).encode())


# The lowest voltages that Baran and Wu, and Das, Kothari and Kalam, are known for.
@pytest.mark.parametrize(("name", "lowest_pu"), [("case33bw", 0.9131), ("case15da", 0.9445)])
def test_distribution_cases_are_converted_from_ohms_and_kilowatts(shared_data, name, lowest_pu):
    state = state_of((shared_data / "matpower" / f"{name}.m").read_bytes())
    assert state.vm_pu.min() == pytest.approx(lowest_pu, abs=1e-4)


def test_a_tapped_and_charged_branch_follows_matpowers_own_equations():
    r, x, b, tap, load = 0.01, 0.1, 0.2, 0.95, 0.5 + 0.2j
    state = state_of(
        f"""mpc.baseMVA = 100; mpc.gen = [7 0 0 Inf -Inf 1.02 100 1];
        mpc.bus = [7 3 0 0 0 0 1 1 0 20; 900 1 50 20 0 0 1 1 0 110];
        mpc.branch = [7 900 {r} {x} {b} 0 0 0 {tap} 0 1];""".encode()
    )
    series, voltage = 1 / complex(r, x), 1.0
    for _ in range(100):
        voltage = (series * 1.02 / tap - np.conj(load / voltage)) / (series + 0.5j * b)
    assert state.vm_pu == pytest.approx([1.02, abs(voltage)])


def test_matlab_statements_are_run_as_matlab_runs_them():
    script = """
        % a = 9; it's a comment
        a = [1 -2, 6/3 ...
             4 - 1; 5 6 7 8];   names = {'50% ]'; 'b'};
        %{
        a = 0;
        %}
        pf = 0.8;  off = 0;
        a(:, [1 2]) = a(:, [1, 2]) * sin(acos(pf));
        a(2:end, 4) = -2^2;
        if off
            a = a * 1000;
        end
    """
    expected = [[0.6, -1.2, 2, 3], [3, 3.6, 7, -4]]
    assert run_script(script, {})["a"] == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("mpc = scale_load(2, mpc);", "row 5: 'scale_load' is not known"),
        ("system('ls');", "only assignments"),
        ("for k = 1:3", "for is not supported"),
        ("mpc.bus(9, 3) = 1;", "outside 1 to 4"),
        ("mpc.branch(1, 2) = 9;", "branch, row 1, column T_BUS: there is no bus 9"),
        ("mpc.bus(2, 3) = 0/0;", "bus, row 2, column PD"),
        ("mpc.bus = [1 2; 3];", "row 2 of the matrix has 1 values"),
        ("mpc.bus = [1 2", "not closed"),
        (f"x = {'(' * 99}1{')' * 99};", "nested too deeply"),
    ],
)
def test_a_statement_that_is_not_understood_is_refused_not_skipped(statement, message):
    with pytest.raises(InputError, match=message):
        read_grid(TWO_FEEDERS + statement.encode())
