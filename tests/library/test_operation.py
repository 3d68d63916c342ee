"""Controllers, contingencies and what-ifs, through the library and the commands."""

import json
import re
import shutil
from pathlib import Path

import pandapower
import pandas as pd
import pytest

import flexclear
from tests.support.commands import invoke
from tests.support.manual import ROOT, examples
from tests.support.operated import open_ring, substation

EXAMPLE = ROOT / "examples" / "operation"
FIRST_RELEASE = ROOT / "tests" / "exported" / "0.1.0"
DAY = {"day": "2027-01-14", "timezone": "Europe/Berlin"}
EAN = 871685900000000004


@pytest.fixture(scope="module")
def case():
    return flexclear.read_case(EXAMPLE)


@pytest.fixture(scope="module")
def result(case):
    return flexclear.clear(case)


def changed_example(folder, **fields):
    manifest = Path(shutil.copytree(EXAMPLE, folder / "case")) / "case.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | fields))
    return manifest


def lines_of(*arguments):
    answer = invoke(*arguments)
    assert answer.returncode == 0, answer.stderr
    return [" ".join(line.split()) for line in answer.stdout.splitlines()]


def test_the_manuals_examples_print_what_it_says(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(code := "\n".join(examples("grid-operation.md", "python")), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", code, re.M)
    files = {path.read_text() for path in EXAMPLE.glob("*.csv")}
    assert {*examples("grid-operation.md", "csv")} <= files


def test_frames_give_the_case_of_the_same_files(case):
    manifest = json.loads((EXAMPLE / "case.json").read_text())
    fields = {
        name: pd.read_csv(EXAMPLE / field) if str(field).endswith(".csv") else field
        for name, field in manifest.items()
    }
    fields["contingencies"] = fields["contingencies"].set_index("contingency").rename_axis(None)
    fields["network"] = EXAMPLE / "network.json"
    assert flexclear.flex_case(**fields).input_hash == case.input_hash


@pytest.mark.parametrize("name", [EAN, str(EAN), "0042", 42, "#1", "NA"])
def test_a_connections_id_survives_in_frames_and_beside_gaps(name):
    terms = {"aggregator": "a", "period": 19, "direction": "up"}
    terms |= {"quantity_mw": 1, "price_per_mwh": 5}
    made = flexclear.flex_case(
        open_ring(),
        horizon=DAY,
        connections=pd.DataFrame({"connection": [name], "element": "load", "index": 1}),
        areas=pd.DataFrame({"area": "west", "connection": [name]}),
        schedule=pd.DataFrame({"period": 19, "connection": [name], "p_kw": 7000}),
        warn=print,
        bids=[{"id": "a", "connection": name, **terms}, {"id": "b", "bus": 4, **terms}],
    )
    assert [block.bus for block in made.blocks] == [2, 4]
    assert (list(made.schedule.index), list(made.schedule.p_mw)) == ([1], [7])


def test_an_id_that_pandas_made_a_float_is_taken_only_if_it_is_still_exact():
    def made(name):
        connections = pd.DataFrame({"connection": [float(name)], "element": "load", "index": 1})
        schedule = [{"period": 19, "connection": str(name), "p_mw": 7}]
        return flexclear.flex_case(
            open_ring(), horizon=DAY, connections=connections, schedule=schedule, warn=print
        )

    assert list(made(42).schedule.index) == [1]
    with pytest.raises(flexclear.InputError, match=r"connections, row 2.*lost digits"):
        made(EAN)


def test_a_nets_own_controller_acts_as_in_pandapower_and_the_net_keeps_its_tap():
    net = substation()
    cleared = flexclear.clear(flexclear.flex_case(net, horizon=DAY))
    assert net.trafo.tap_pos[0] == 0
    pandapower.runpp(net, run_control=True, numba=False)
    assert net.trafo.tap_pos[0] != 0
    assert cleared.periods[0].min_vm_before_pu == pytest.approx(net.res_bus.vm_pu.min(), abs=1e-6)


def test_the_new_lists_are_tables_and_violations_name_their_fault(result):
    tables = result.tables()
    congestions = tables["congestions"]
    assert congestions[congestions.contingency.isna()].period.tolist() == [18]
    assert set(congestions.contingency.dropna()) == {"east head", "west head"}
    assert "contingency" in {*tables["remaining"]} & {*tables["certificate"]}
    assert tables["cut_off"].values.tolist() == [["east tail", 19, 7, 1]]
    assert tables["cut_off.consumers"].name.tolist() == ["depot"]
    assert {"standby", "missing", "cost_curve"} <= tables.keys()


def test_a_remedy_is_one_row_though_it_clears_fewer_periods_than_it_helps(result):
    remedy = result.remedies[0].model_copy(update={"periods": [17, 18], "cleared_periods": []})
    [row] = result.model_copy(update={"remedies": [remedy]}).tables()["remedies"].itertuples()
    assert (row.periods, row.cleared_periods, row.saving) == ([17, 18], [], float(remedy.saving))


def test_figures_show_the_intact_grid_against_a_branchs_own_limit(result):
    figures = result.figures()
    title = figures["loading"].layout.title.text
    assert all(words in title for words in ("line 0", "without a fault", "The grid is safe."))
    assert {*next(at.y for at in figures["loading"].data if at.name == "Limit")} == {70}
    assert "period 18" in figures["loading_map_before"].layout.title.text
    for when, count in (("before", 1), ("after", 0)):
        [drawn] = (at for at in figures[f"loading_map_{when}"].data if at.name == "Overloaded")
        assert sum(x is not None for x in drawn.x) == 2 * count


def test_a_what_if_finds_what_pandapower_finds_and_leaves_the_case_alone():
    net = open_ring()
    stated = flexclear.flex_case(net, horizon=DAY)
    closing = [{"element": "switch", "index": 0, "state": "closed"}]
    found = flexclear.what_if(stated, outages=[("line", 0)], switching=closing)
    net.line.loc[0, "in_service"], net.switch["closed"] = False, True
    pandapower.runpp(net, numba=False)
    table = found.tables()["congestions"]
    assert (table.period.tolist(), {*table["index"]}) == ([*range(1, 25)], {2})
    assert table.value[0] == pytest.approx(net.res_line.loading_percent[2], abs=1e-3)
    assert found.verification.passed
    assert flexclear.what_if(stated).congestions == []
    assert flexclear.what_if(found.case, limits={"max_loading_percent": 200}).congestions == []


def test_a_what_if_keeps_the_cases_other_limits_and_replaces_a_fault_by_its_name(case):
    unrestored = [{"contingency": "west head", "element": "line", "index": 0}]
    found = flexclear.what_if(
        case, contingencies=unrestored, contingency_limits={"max_loading_percent": 200}
    )
    assert {lost.contingency: lost.mw for lost in found.cut_off} == {
        "west head": 11,
        "east tail": 7,
    }
    limits = {(at.kind, at.limit) for at in found.worst_cases if at.index == 2}
    assert limits == {("overload", 200), ("undervoltage", 0.92), ("overvoltage", 1.05)}


def test_a_change_lasts_from_its_start_to_its_last_period(case):
    change = {"element": "line", "index": 3, "start": "2027-01-14 02:00", "to_period": 4}
    found = flexclear.what_if(case, switching=[change]).congestions
    assert [at.period for at in found if at.kind == "unsupplied"] == [3, 4]


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ({"outages": "line 9"}, "outages: the grid has no line 9"),
        ({"outages": ["west head"]}, "such as 'line 3'"),
        ({"outages": ["cable 1"]}, "should be 'switch', 'line'"),
        ({"outages": ["ext_grid 0"]}, "no infeed"),
        ({"switching": [{"element": "line", "index": 0, "period": 25}]}, "switching, row 2"),
        ({"switching": [{"element": "line", "index": 0, "period": 5, "to_period": 4}]}, "before"),
        ({"limits": {"max_loading": 90}}, "limits.*max_loading"),
        ({"limits": {"min_vm_pu": 1.2}}, "below max_vm_pu"),
        ({"contingency_limits": {"min_vm_pu": 1.2}}, "contingency_limits.*below max_vm_pu"),
        ({"contingencies": [{"contingency": "a", "element": "line", "index": 9}]}, "no line 9"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(case, question, words):
    with pytest.raises(flexclear.InputError, match=words):
        flexclear.what_if(case, **question)


def test_the_what_if_command_prints_the_librarys_findings(case):
    flags = "--outage", "line 4", "--fault-max-loading-percent", 120, "--fixed-taps"
    printed = json.loads(invoke("what-if", EXAMPLE, *flags, "--json").stdout)
    question = {"contingency_limits": {"max_loading_percent": 120}, "fixed_taps": True}
    found = flexclear.what_if(case, outages=["line 4"], **question)
    assert printed == json.loads(found.model_dump_json())
    assert "Limits broken: 1 without a fault, and 4 after a fault" in lines_of("what-if", EXAMPLE)
    assert invoke("what-if", ROOT / "examples" / "drx").returncode == 2


def test_clear_tells_a_person_of_options_for_faults_and_of_remedies(tmp_path):
    lines = lines_of("clear", changed_example(tmp_path, contingency_cover="options"))
    assert lines[1] == "The grid is safe only if the reserved options are used when needed."
    assert {"Options on standby", "east tail 19 7.000 1 depot"} <= {*lines}
    assert any(re.fullmatch(r"19 west head \S+ .*depot-19.* yes", line) for line in lines)
    assert any(re.fullmatch(r"close the ring 18 18 \S+ \S+ cleared", line) for line in lines)


def test_clear_tells_a_person_what_a_budget_leaves(tmp_path):
    lines = lines_of("clear", changed_example(tmp_path, spending={"budget": 50}))
    assert lines[1] == "The grid is not safe."
    titles = "What remains after a fault", "Still missing, at the best buses"
    assert {*titles, "Cost of relief, estimated"} <= {*lines}


def test_assess_names_the_worst_faults_and_keeps_its_fixed_fields():
    lines = lines_of("assess", EXAMPLE, "--scenarios", 5)
    assert "A fault would congest the schedule in: 19" in lines
    assert any(line.startswith("line 0 west head east head 19") for line in lines)
    printed = json.loads(invoke("assess", EXAMPLE, "--scenarios", 5, "--json").stdout)
    assert (printed["power_flows"], len(printed["periods"])) == ((5 + 3) * 24, 24)
    assert printed["seconds"] > 0


@pytest.mark.parametrize("name", ["flex-controller-in-the-file", "flex-own-limits"])
def test_a_result_of_the_first_release_verifies_on_a_grid_with_controllers_and_limits(name):
    report = flexclear.verify(
        flexclear.read_case(FIRST_RELEASE / name, print), FIRST_RELEASE / name
    )
    assert report.passed
    is_export = name == "flex-own-limits"
    assert any("as 0.1.0 did" in caveat for caveat in report.not_proven) != is_export
