"""The public library gives what the commands give, as objects, tables and figures."""

import json
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest

import flexclear
from tests.support.commands import cleared_example, invoke
from tests.support.manual import examples

ROOT = Path(__file__).parents[2]
TOTALS = {"flex": "cost", "drx": "welfare", "coupling": "welfare", "iso": "cost"}
FIGURES = {
    "flex": {"loading", "voltage", "loading_map_before", "voltage_map_after"},
    "drx": {"prices", "volumes", "curves"},
    "coupling": {"prices", "flows", "demand_response", "map"},
    "iso": {"dispatch", "prices", "commitment", "demand_response"},
}


def test_importing_the_package_loads_nothing_else():
    script = "import sys, flexclear; dir(flexclear); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert [name for name in loaded if name.startswith(("flexclear.", "numpy", "pydantic"))] == []


def test_every_public_name_is_there_and_no_other():
    assert all(callable(getattr(flexclear, name)) for name in flexclear.__all__)
    assert dir(flexclear) == flexclear.__all__
    assert not hasattr(flexclear, "solve")


def test_the_pages_examples_print_what_it_says(tmp_path, monkeypatch, capsys):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    exec(code := "\n".join(examples("library.md", "python")), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", code, re.M)


@pytest.mark.parametrize("market", ["flex", "drx", "coupling"])
def test_a_result_is_the_commands_json(market):
    printed = invoke("clear", ROOT / "examples" / market / "case.json", "--json").stdout
    assert json.loads(cleared_example(market).model_dump_json()) == json.loads(printed)


@pytest.mark.parametrize("market", TOTALS)
def test_a_result_passes_in_every_form_and_fails_once_it_is_changed(market, tmp_path):
    result, total = cleared_example(market), TOTALS[market]
    (file := tmp_path / "result.json").write_text(result.model_dump_json())
    for form in (pickle.loads(pickle.dumps(result)), json.loads(file.read_text()), str(file)):
        assert flexclear.verify(result.case, form)
    forged = result.model_copy(update={total: float(getattr(result, total)) + 1000})
    assert not flexclear.verify(result.case, forged)


def test_a_case_that_was_changed_in_place_no_longer_fits_its_result():
    result = flexclear.clear(ROOT / "examples" / "flex", gap=0.01)
    assert flexclear.verify(ROOT / "examples" / "flex", result)
    result.case.blocks.pop()
    assert "sealed_input" in repr(flexclear.verify(result.case, result))


@pytest.mark.parametrize("market", TOTALS)
def test_a_result_has_its_figures_with_titles(market):
    figures = cleared_example(market).figures()
    assert FIGURES[market] <= figures.keys()
    assert all(figure.data and figure.layout.title.text for figure in figures.values())


def test_a_file_without_a_day_is_charted_by_period(shared_data):
    result = flexclear.clear(shared_data / "pglib-opf" / "pglib_opf_case5_pjm.m")
    prices = result.figures()["prices"]
    assert (prices.layout.xaxis.title.text, prices.data[2].y) == ("Period", (30,))
    assert prices.data[2].mode == "lines+markers"


def test_tables_are_long_and_keep_their_types_without_rows():
    flex, iso = cleared_example("flex").tables(), cleared_example("iso").tables()
    assert flex["activations"].amount.sum() == pytest.approx(float(cleared_example("flex").cost))
    assert flex["remaining"].empty
    assert flex["remaining"].dtypes.equals(flex["congestions"].dtypes)
    gas = iso["units"].query("id == 'gas'")
    assert (gas.period.tolist(), gas.mw.tolist()) == (
        [*range(1, 25)],
        cleared_example("iso").units[1].mw,
    )
    assert iso["scenarios.units"].groupby("scenario").size().to_dict() == {1: 72, 2: 72}
    assert cleared_example("drx").tables()["fills"].set_index("order").mw["mill"] == 15


def test_an_assessment_is_the_commands():
    printed = invoke("assess", ROOT / "examples" / "flex", "--scenarios", 50, "--json").stdout
    risk = flexclear.assess(cleared_example("flex").case, scenarios=50)
    assert risk.tables()["periods"].to_dict("records") == json.loads(printed)["periods"]
    assert risk.figures()["risk"].data[0].x[18] == "18:00"


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: flexclear.read_case("nowhere"), "nowhere: No such file"),
        (lambda: flexclear.clear(cleared_example("drx").case, gap=5), "gap: should be less than 1"),
        (
            lambda: flexclear.verify(cleared_example("flex").case, cleared_example("drx")),
            "not a result of the",
        ),
        (lambda: flexclear.assess(cleared_example("drx").case), "only a flex case"),
        (lambda: flexclear.assess(cleared_example("flex").case, mape=5), "mape: should be less"),
        (lambda: cleared_example("drx").figures(period=0), "there is no period 0"),
    ],
)
def test_a_mistake_is_an_input_error_that_names_it(mistake, message):
    with pytest.raises(flexclear.InputError, match=message):
        mistake()


def test_swapped_arguments_are_told_what_is_expected():
    with pytest.raises(TypeError, match="a case from read_case or flex_case, not FlexResult"):
        flexclear.verify(cleared_example("flex"), cleared_example("flex").case)
