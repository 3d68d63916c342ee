import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from flexclear.contracts.iso.clearing import FullResult
from flexclear.core.errors import InputError
from flexclear.flex.engine.folder import case_files, read_case
from flexclear.iso.engine import clearing as iso
from tests.support.commands import invoke
from tests.support.servers import run

ROOT = Path(__file__).parents[2]


@pytest.fixture
def example(tmp_path):
    return shutil.copytree(ROOT / "examples" / "flex", tmp_path / "case")


@pytest.fixture(autouse=True)
def no_solver_writes_to_standard_output(capfd):
    yield
    assert capfd.readouterr().out == ""


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_json_output_is_one_document_with_the_fixed_fields(example):
    cleared = invoke("clear", example / "case.json", "--json", "--gap", 0.01, "--time-limit", 99)
    result = json.loads(cleared.stdout)
    assert result["status"] == "cleared"
    assert [activation["block"] for activation in result["activations"]] == [
        "cold-store",
        "heat-pumps",
    ]
    assert result["cost"] == pytest.approx(0.5 * 60 + result["activations"][0]["mw"] * 85)
    assert result["paybacks"][0].keys() == {"block", "period", "mw"}
    assert result["solver"]["options"].items() >= {"mip_rel_gap": 0.01, "time_limit": 99}.items()


def test_a_name_is_printed_as_text_and_not_as_markup(example):
    edit(example / "bids.csv", "heat-pumps", "[/bold]:zap:")
    assert "[/bold]:zap:" in invoke("clear", example).stdout


def test_bad_input_exits_with_2_and_lists_the_faults_of_both_tables(example):
    edit(example / "bids.csv", "spur,voltaflex,5", "spur,voltaflex,55")
    edit(example / "schedule.csv", "2.8", "much")
    refused = invoke("clear", example, "--json")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert [line for line in refused.stderr.splitlines() if line] == [
        "error: bids.csv, row 5, column bus: the grid has no bus 55",
        "error: schedule.csv, row 4, column p_mw: 'much' is not a number",
    ]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"flex"', '"fish"', "case.json, market: should be 'flex'"),
        ("Europe/Berlin", "Berlin", "horizon.timezone: 'Berlin' is not an IANA time zone"),
        ('"min_vm_pu": 0.9', '"min_vm_pu": 1.2', "min_vm_pu should be below max_vm_pu"),
        ('"limits"', '"limit"', "limit: this field is not known"),
        ("feeder.m", "lost.m", "lost.m: No such file"),
        ("}\n}", "},\n}", "not valid JSON.*line [89]"),  # Python 3.13 points at the comma
    ],
)
def test_a_fault_in_case_json_is_named(example, old, new, message):
    edit(example / "case.json", old, new)
    with pytest.raises(InputError, match=message):
        read_case(example)


def test_an_exported_case_reads_back_with_the_same_seal(example, tmp_path):
    case = read_case(example)
    for name, content in case_files(case).items():
        (tmp_path / name).write_bytes(content)
    assert read_case(tmp_path).seal() == case.seal()


def test_an_admin_command_does_not_make_a_database_by_mistake(tmp_path):
    refused = invoke("keys", "list", "--data", tmp_path / "typo")
    assert (refused.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "there is no platform in" in refused.stderr


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("main", "numpy pydantic sqlalchemy fastapi"),
        ("local", "pandapower linopy highspy pandas statsmodels"),
    ],
    ids=["help", "an API process"],
)
def test_heavy_libraries_are_not_imported_where_they_are_not_needed(module, unwanted):
    script = f"import sys, flexclear.cli.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert set(unwanted.split()).isdisjoint(loaded)


def test_an_exchange_case_clears_as_json_and_as_tables():
    result = json.loads(run("clear", ROOT / "examples" / "drx", "--json").stdout)
    # In period 19, 15 + (p - 20) / 2 MW are offered, and 10 + (160 - p) / 2 are asked for.
    evening = result["periods"][18]
    assert (evening["period"], evening["price_per_mwh"], evening["volume_mw"]) == (19, 85, 47.5)
    assert {"order": "mill", "mw": 15} in result["fills"]
    tables = invoke("clear", ROOT / "examples" / "drx" / "case.json").stdout
    assert re.search(r"kiln +rejected +250.00 +in the money", tables)


def test_a_commitment_case_clears_as_json_and_as_tables(monkeypatch):
    printed = invoke("clear", ROOT / "examples" / "iso", "--json", "--gap", 0.001).stdout
    monkeypatch.setattr(iso, "clear", lambda *_: FullResult.model_validate_json(printed))
    result = json.loads(printed)
    assert 0.999 * result["cost"] <= result["bound"] <= result["cost"]
    assert [(unit["id"], unit["on"][0], len(unit["mw"])) for unit in result["units"]] == [
        ("coal", 1, 24),
        ("gas", 0, 24),
        ("peaker", 0, 24),
    ]
    assert re.search(r"coal +#{24}", invoke("clear", ROOT / "examples" / "iso").stdout)


def test_a_coupling_case_clears_as_json_and_as_tables():
    result = json.loads(invoke("clear", ROOT / "examples" / "coupling", "--json").stdout)
    evening = {
        cell["zone"]: cell["price_per_mwh"] for cell in result["prices"] if cell["period"] == 19
    }
    assert evening == {"centre": 70, "north": 25, "south": 70}
    full = {"from_zone": "north", "to_zone": "centre", "period": 19, "mw": 300}
    assert any(full.items() <= flow.items() for flow in result["flows"])
    assert re.search(r"18:00 +70.00 +25.00", invoke("clear", ROOT / "examples" / "coupling").stdout)
