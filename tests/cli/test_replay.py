"""Clearings that earlier releases stored or exported, cleared again by this version."""

import json
import lzma
import shutil
import sqlite3
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import pytest

from flexclear.chassis.storage.database import SQLITE_FILE
from tests.support.commands import invoke
from tests.support.stored import ARCHIVES

EXPORTED = Path(__file__).parents[1] / "exported"
FIRST = EXPORTED / "0.1.0"

# By folder: a word of the rule, whether the replay agrees, and the cost that is right.
CORRECTED = {
    "flex-early-payback": ("leaves the most room", True, 1 * 50),
    "flex-trace-of-an-effect": ("trace of an effect", False, 10),
    "flex-overpriced-profile": ("price limit", False, 25),
    "flex-joined-buses": ("voltage dependence", False, None),
}


def replay(*arguments):
    answer = invoke("replay", *arguments, "--json")
    found = json.loads(answer.stdout)
    assert answer.returncode == (0 if found["agrees"] else 1)
    return found


def kinds(found):
    return [cause["kind"] for cause in found["causes"]]


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: archive.name)
def test_every_clearing_in_a_released_database_replays(archive, tmp_path):
    (file := tmp_path / SQLITE_FILE).write_bytes(lzma.decompress((archive / "db.xz").read_bytes()))
    with closing(sqlite3.connect(file)) as database:
        tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master")]
        hashes = {
            clearing: sealed
            for table in tables
            if table.endswith(("_calls", "_auctions")) and not table.startswith("ix_")
            for clearing, sealed in database.execute(
                f"SELECT gated.id, input_hash FROM {table} AS gated "
                "JOIN jobs ON jobs.id = job_id WHERE jobs.status = 'succeeded'"
            )
        }
    assert {name.partition("_")[0] for name in hashes} == {"call", "auction", "coupling", "iso"}
    for clearing, sealed in hashes.items():
        found = replay(clearing, "--data", tmp_path)
        assert (found["agrees"], found["input_hash"]) == (True, sealed), found
        assert (found["stored_version"], found["failed_checks"]) == (archive.name, [])


@pytest.mark.parametrize(
    "folder",
    sorted(EXPORTED.glob("*/*/")),
    ids=lambda folder: f"{folder.parent.name} {folder.name}",
)
def test_every_exported_folder_keeps_its_hash_and_agrees_unless_a_rule_was_corrected(folder):
    found, stored = replay(folder), json.loads((folder / "result.json").read_text())
    assert found["input_hash"] == stored["input_hash"]
    versions = folder.parent.name, version("flexclear")
    assert (found["stored_version"], found["replayed_version"]) == versions
    if folder.parent != FIRST or folder.name not in CORRECTED:
        assert (found["agrees"], found["failed_checks"]) == (True, [])
        return
    rule, agrees, cost = CORRECTED[folder.name]
    assert (found["agrees"], kinds(found)[0]) == (agrees, "corrected_rule")
    assert all(word in found["causes"][0]["explanation"] for word in (rule, *versions))
    assert cost is None or found["cost"] == pytest.approx(cost, abs=1e-3)


@pytest.fixture(scope="module")
def tied_once(tmp_path_factory):
    """Either of two whole blocks mends the feeder, at the same price."""
    folder = shutil.copytree(FIRST / "flex-early-payback", tmp_path_factory.mktemp("tie") / "case")
    (folder / "bids.csv").write_text(
        "id,aggregator,bus,period,direction,quantity_mw,price_per_mwh,min_quantity_mw\n"
        "left,agg,3,19,up,1,50,1\nright,agg,3,19,up,1,50,1\n"
    )
    return folder, invoke("clear", folder, "--json").stdout


@pytest.fixture
def tied(tied_once, tmp_path):
    folder, printed = tied_once
    return shutil.copytree(folder, tmp_path / "case"), json.loads(printed)


def test_another_answer_at_the_same_cost_agrees_as_a_tie(tied):
    folder, result = tied
    [bought], [rejected] = result["activations"], result["rejections"]
    bought["block"], rejected["block"] = rejected["block"], bought["block"]
    (folder / "result.json").write_text(json.dumps(result))
    found = replay(folder)
    assert (found["agrees"], kinds(found), len(found["differences"])) == (True, ["tie"], 2)
    assert "It is a tie" in invoke("replay", folder).stdout


def test_a_stored_result_that_is_not_feasible_disagrees_though_its_total_is_right(tied):
    folder, result = tied
    result["activations"][0]["period"] = 18
    (folder / "result.json").write_text(json.dumps(result))
    found = replay(folder)
    assert (found["agrees"], kinds(found)) == (False, ["failed_check"])
    assert found["cost"] == found["stored_cost"] == 50


def test_a_changed_case_disagrees_as_other_input(tied):
    folder, result = tied
    (folder / "result.json").write_text(json.dumps(result))
    bids = folder / "bids.csv"
    bids.write_text(bids.read_text() + "late,agg,4,3,up,1,50,0\n")
    found = replay(folder)
    assert (found["agrees"], kinds(found)) == (False, ["other_input"])
