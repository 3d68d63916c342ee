"""Published cases, and the files of our own form."""

import json
import shutil
from pathlib import Path

import pandapower
import pandapower.networks
import pytest

from flexclear.contracts.iso.offers import UnitRow
from flexclear.core.errors import InputError
from flexclear.core.tables import read_table
from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.inputs.folder import case_files, read_case
from flexclear.iso.engine.inputs.system import read_network, stated_loads
from tests.support.commitments import day, unit

EXAMPLE = Path(__file__).parents[3] / "examples" / "iso"


@pytest.fixture
def example(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "case")


@pytest.mark.parametrize(
    ("name", "bound", "cost"),
    [
        pytest.param("2020-01-27", 1_228_241, 1_233_725, marks=pytest.mark.studies),
        pytest.param("2020-04-03", 2_040_324, 2_044_595, marks=pytest.mark.studies),
        ("2020-07-06", 3_728_647, 3_732_808),
        pytest.param("2020-10-27", 1_788_778, 1_792_500, marks=pytest.mark.studies),
    ],
)
def test_a_pglib_day_lands_between_egrets_figures(shared_data, name, bound, cost):
    result = clear(read_case(shared_data / "pglib-uc" / f"{name}.json"))
    assert bound <= result.cost <= result.bound / 0.99
    assert result.bound <= cost


@pytest.mark.parametrize(
    ("name", "cost"),
    [("case5_pjm", 17_479.90), ("case14_ieee", 2051.53), ("case118_ieee", 93_132.68)],
)
def test_a_matpower_case_has_its_published_dc_cost(shared_data, name, cost):
    result = clear(read_case(shared_data / "pglib-opf" / f"pglib_opf_{name}.m"))
    assert result.cost == pytest.approx(cost, abs=0.005)
    assert all(planned.on == [1] for planned in result.units)
    assert result.ac.losses_mw[0] > 0
    if name == "case5_pjm":
        prices = [bus.price_per_mwh[0] for bus in result.buses]
        assert prices == pytest.approx([16.977, 26.384, 30, 39.943, 10], abs=5e-4)


def test_a_pandapower_grid_has_pandapowers_dc_flows_and_ac_losses():
    net = pandapower.networks.case14()
    network = read_network(pandapower.to_json(net).encode())
    loads = [{"bus": bus, "mw": [mva.real]} for bus, mva in stated_loads(network.ac).items()]
    units = unit("slack", 999, 20, bus=0), unit("second", 40, 10, bus=1)
    result = clear(day([0], *units, network=network, loads=loads))
    pandapower.rundcpp(net)
    flows = [*net.res_line.p_from_mw, *net.res_trafo.p_hv_mw]
    assert [line.mw[0] for line in result.lines] == pytest.approx(flows, abs=1e-6)
    pandapower.runpp(net, numba=False)
    losses = net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum()
    assert result.ac.losses_mw == pytest.approx([losses], abs=1e-3)


def test_the_ac_check_reports_a_bus_beyond_its_own_band():
    net = pandapower.networks.case14()
    net.bus.loc[0, "max_vm_pu"] = 1.05  # its slack holds 1.06 pu
    network, limits = read_network(pandapower.to_json(net).encode()), {"bus_bands": True}
    result = clear(day([9], unit("a", 99, 20, bus=0), bus=1, network=network, ac_limits=limits))
    [violation] = [
        listed for listed in result.ac.violations if (listed.element, listed.index) == ("bus", 0)
    ]
    assert (violation.kind, violation.value, violation.limit) == ("overvoltage", 1.06, 1.05)


def test_an_exported_case_reads_back_with_the_same_seal(example, tmp_path):
    case = read_case(example)
    for name, content in case_files(case).items():
        (tmp_path / name).write_bytes(content)
    assert read_case(tmp_path).seal() == case.seal()


def test_an_export_that_an_editor_has_saved_again_keeps_its_seal(example, tmp_path):
    case = read_case(example)
    for name, content in case_files(case).items():
        saved = json.dumps(json.loads(content), indent=2) if name.endswith(".json") else None
        (tmp_path / name).write_bytes(saved.encode("utf-8-sig") if saved else content)
    assert read_case(tmp_path).seal() == case.seal()


@pytest.mark.parametrize(("percent", "cheap_mw"), [(50, 5), (0, 10)])
def test_an_island_without_a_slack_keeps_its_line_and_rating(percent, cheap_mw):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, vn_kv=10)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_gen(net, 1, p_mw=0, vm_pu=1.02)
    # It is rated 10 MVA.
    pandapower.create_line_from_parameters(
        net, 1, 2, 1, 0, 1, 0, 3**-0.5, max_loading_percent=percent
    )
    network = read_network(pandapower.to_json(net).encode())
    units = unit("cheap", 99, 10, bus=1), unit("dear", 99, 30, bus=2)
    result = clear(day([12], *units, bus=2, network=network))
    assert result.cost == pytest.approx(10 * cheap_mw + 30 * (12 - cheap_mw))


BY_PERIOD = """id,bus,period,to_period,max_mw,price_per_mwh,reserve_up_price_per_mwh
hydro,1,,,100,10,4
hydro,,,,300,20,
hydro,,18,20,300,55,
hydro,,19,,,,0
"""


def test_rows_with_a_period_reprice_a_unit_and_are_exported(example, tmp_path):
    (example / "units.csv").write_text(BY_PERIOD)
    offers = (case := read_case(example)).units[0].repriced()
    assert {
        period: [*(step.price_per_mwh for step in offer.steps), offer.reserve_up_price_per_mwh]
        for period, offer in offers.items()
    } == {18: [10, 55, 4], 19: [10, 55, 0], 20: [10, 55, 4]}
    for name, content in case_files(case).items():
        (tmp_path / name).write_bytes(content)
    assert read_case(tmp_path).seal() == case.seal()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("20,21,300,60,", "row 6, column period: an earlier row gives this price"),
        ("5,,200,60,", "row 6, column max_mw: no step of 'hydro' ends there"),
        ("5,,100,30,", "in period 5, the price of 'hydro' should not fall"),
        ("5,25,100,5,", "row 6, column to_period: there is no period 25"),
        ("5,4,100,5,", "row 6, column to_period: should not be before period"),
        (",5,,,4", "row 6, column period: a value is required with to_period"),
        ("5,,,,", "row 6, column period: only prices can differ by period"),
    ],
)
def test_a_fault_in_a_periods_prices_is_named(example, row, message):
    (example / "units.csv").write_text(f"{BY_PERIOD}hydro,,{row}")
    with pytest.raises(InputError, match=message):
        read_case(example)


def test_the_order_of_rows_changes_nothing(example):
    for table in ("units.csv", "contracts.csv", "load.csv", "renewables.csv"):
        header, *rows = (example / table).read_text().splitlines()
        (example / table).write_text("\n".join([header, *reversed(rows)]))
    assert read_case(example).seal() == read_case(EXAMPLE).seal()


@pytest.mark.parametrize(
    ("cell", "flag"), [(True, True), (1.0, True), ("WAHR", True), ("No", False), (0, False)]
)
def test_a_flag_is_read_as_a_spreadsheet_saves_it(cell, flag):
    table = read_table(json.dumps([{"id": "a", "must_run": cell}]).encode(), UnitRow)
    assert table.rows[0].must_run is flag


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("units.csv", "peaker,2", "peaker,9", "row 5, column bus: the network has no bus 9"),
        ("units.csv", "160,24", "160,4", "the price of 'coal' should not fall"),
        ("units.csv", "true", "maybe", "row 2, column initial_on: should be true or false"),
        ("contracts.csv", ",17,20", ",17,25", "column to_period: there is no period 25"),
        ("contracts.csv", ",shift,", ",curtail,", "only shifted load is recovered"),
        ("load.csv", "\n7,3", "\n6,3", "row 8, column period: row 7 gives this already"),
        ("lines.csv", "0.1,", "0,", "column reactance_pu: should not be zero"),
        ("lines.csv", "west,", "Total,", "row 4, column id: looks like a row of totals"),
        ("scenarios.csv", "wind", "sun", "site 'sun' is not among the renewables"),
        ("case.json", '"reserve_up_mw": 10', '"reserve_up_mw": [1, 2]', "one number, or 24"),
    ],
)
def test_a_fault_in_a_case_is_named(example, file, old, new, message):
    (example / file).write_text((example / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=f"{file}.*{message}"):
        read_case(example)


def test_a_pglib_file_with_too_few_values_is_refused(tmp_path):
    path = tmp_path / "day.json"
    path.write_text('{"time_periods": 2, "demand": [5], "thermal_generators": {}}')
    with pytest.raises(InputError, match="demand: has 1 values, and time_periods is 2"):
        read_case(path)
