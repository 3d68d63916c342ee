import json

import pytest

from flexclear.contracts.flex.need_scans import NeedScanResult, WorstStates
from tests.support.commands import ROOT, invoke
from tests.support.manual import examples
from tests.support.years import dairy, write

EVENING = dairy(days=1, mw={"2027-01-04 18:00": 7})


def test_the_example_prints_tables_for_a_person():
    done = invoke("needs", ROOT / "examples" / "needs")
    assert done.returncode == 0
    for text in ("Overload of line 1, after town cable fault", "sat-sun", "estate", "Verified"):
        assert text in done.stdout


def test_the_pages_example_prints_what_it_says_and_has_tables_and_figures(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    [code], names = examples("needs.md", "python"), {}
    exec(code, names)
    assert f"# {capsys.readouterr().out}" in code
    helping = names["needs"].tables()["constraints.connections"].set_index("connection")
    assert helping.constraint_id["solar-park"] == "overload-line-3-down"
    assert len(names["needs"].figures()) == 4


def test_json_is_one_document_and_the_worst_states_another(tmp_path):
    states = tmp_path / "states.json"
    options = "--load-growth-percent", 25, "--price-per-mwh", 10, "--worst-states", states
    done = invoke("needs", write(tmp_path, EVENING), "--json", *options)
    need = NeedScanResult(**json.loads(done.stdout)).constraints[0]
    assert need.flexibility_cost_per_year == pytest.approx(10 * (8 * 1.25 - 6), abs=0.02)
    assert "power flows" in done.stderr
    [state] = WorstStates.model_validate_json(states.read_text()).of(need.windows[0].id)
    assert state.powers[0].p_mw == 8.75


def test_the_report_shows_names_as_text(tmp_path):
    name = "<img src=x onerror=alert(1)>"
    connections = [{"connection": name, "element": "load", "index": 0}]
    faults = [{"contingency": name, "element": "line", "index": 0}]
    folder = write(tmp_path, EVENING, connections=connections, contingencies=faults)
    assert invoke("needs", folder, "--html", tmp_path / "report.html").returncode == 0
    page = (tmp_path / "report.html").read_text()
    assert name not in page
    assert "after &lt;img src=x" in page


@pytest.mark.parametrize(
    ("fields", "options", "message"),
    [
        ({}, ["--years", "-1"], "years: should be greater than or equal to 0"),
        ({}, ["--price-per-mwh", "nan"], "price_per_mwh"),
        ({}, ["--html", "no/such/folder.html"], "cannot be written"),
        ({"timezone": "Berlin"}, [], "not an IANA time zone"),
        ({"horizon": {}}, [], "this is the case of one day"),
        ({"measurements": "missing.csv"}, [], "missing.csv: No such file"),
        ({"measurements": "."}, [], "this is not a file"),
        ({"measurements": "20*.csv"}, [], "no file has such a name"),
        ({"profiles": "measurements.csv"}, [], "together with their assignment"),
        ({"growth": [{"area": "Moon", "load_growth_percent": 1}]}, [], "growth.csv, row 2"),
        ({"reinforcement": [{"element": "line", "index": 9, "cost_per_year": 1}]}, [], "no line 9"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(tmp_path, fields, options, message):
    done = invoke(
        "needs", write(tmp_path, **{"measurements": EVENING} | fields), "--json", *options
    )
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
