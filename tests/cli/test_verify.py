import json
from pathlib import Path

import highspy
import pytest

from tests.cli.test_replay import FIRST
from tests.support.commands import cleared_example, invoke

EXAMPLES = Path(__file__).parents[2] / "examples"
TOTALS = {"flex": "cost", "drx": "welfare", "coupling": "welfare", "iso": "cost"}


@pytest.mark.parametrize("market", TOTALS)
def test_a_result_is_verified_without_a_solver_and_a_forged_one_is_not(
    market, tmp_path, monkeypatch
):
    (file := tmp_path / "result.json").write_text(cleared_example(market).model_dump_json())
    result = json.loads(file.read_text())
    monkeypatch.setattr(highspy, "Highs", None)
    answer = invoke("verify", EXAMPLES / market, file, "--json")
    report = json.loads(answer.stdout)
    assert (answer.returncode, report["passed"]) == (0, True)
    assert report["proven"]
    assert report["not_proven"]
    assert {check["kind"] for check in report["checks"]} == {"feasibility", "optimality"}

    result[TOTALS[market]] += 1000  # its own report still says that it passed
    file.write_text(json.dumps(result))
    forged = invoke("verify", EXAMPLES / market, file)
    assert (forged.returncode, "FAILED" in forged.stdout) == (1, True)


@pytest.mark.parametrize("name", ["flex-blocks", "flex-options", "drx", "coupling", "iso"])
def test_an_export_of_the_first_release_is_verified_from_its_folder_alone(name):
    assert invoke("verify", FIRST / name).returncode == 0


def test_the_flags_that_a_result_was_cleared_with_are_taken_from_it(tmp_path):
    cleared = invoke("clear", EXAMPLES / "flex", "--json", "--gap", 0.01, "--time-limit", 99)
    (file := tmp_path / "result.json").write_text(cleared.stdout)
    answer = invoke("verify", EXAMPLES / "flex", file)
    assert (answer.returncode, "--gap 0.01 and --time-limit 99" in answer.stdout) == (0, True)


def test_the_result_of_another_case_fails():
    answer = invoke("verify", FIRST / "flex-blocks", FIRST / "flex-early-payback")
    assert (answer.returncode, "belongs to other input" in answer.stdout) == (1, True)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_that_a_windows_shell_saved_is_read(tmp_path, encoding):
    result = json.loads((FIRST / "drx" / "result.json").read_text())
    text = json.dumps(result | {"a_later_field": 1}, indent=2).replace("\n", "\r\n")
    (file := tmp_path / "result.json").write_bytes(text.encode(encoding))
    assert invoke("verify", FIRST / "drx", file).returncode == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ((FIRST / "drx" / "result.json").read_text(), "not a result of the case's market"),
        ('{"cost": 63, "input_hash": "abc"}', "activations"),
        ("Cleared: 1 MWh", "not valid JSON"),
    ],
    ids=["another market's", "incomplete", "a table"],
)
def test_a_file_that_is_no_result_is_refused_with_its_cause(tmp_path, content, cause):
    (file := tmp_path / "mine.json").write_text(content)
    refused = invoke("verify", FIRST / "flex-blocks", file, "--json")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "mine.json" in refused.stderr
    assert cause in refused.stderr
