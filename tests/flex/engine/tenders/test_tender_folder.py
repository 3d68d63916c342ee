import json
import shutil

import pytest

import flexclear
from flexclear.flex.engine.tenders.case import TenderCase
from flexclear.flex.engine.tenders.folder import case_files
from tests.support.commands import ROOT, cleared_example, invoke
from tests.support.tenders import bid, state, tender, window

EXAMPLE = ROOT / "examples" / "tender"


def everything(order=1):
    levels = [{"quantity_mw": 1, "hours": 2, "runs": 2}, {"quantity_mw": 0.5, "hours": 9}]
    powers = dict([(1, 11), (2, 4)][::order])
    return tender(
        [bid("=a", 1, 2, 3, max_runs=9), bid("b", 1, 2, 3, portfolio="p")][::order],
        [window(levels=levels[::order]), window(name="x", direction="down")][::order],
        [state(powers, contingency="loss", day="2027-01-14"), state({}, "idle")][::order],
        portfolios=[{"portfolio": "p", "bus": bus, "capacity_mw": 1} for bus in (2, 3)][::order],
        contingencies=[{"contingency": "loss", "element": "line", "index": 2}],
        contingency_limits={"max_loading_percent": 105},
        ratings=[{"element": "line", "from_month": 6, "to_month": 8, "factor": 0.8}],
        spending={"budget": 1e4},
    )


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "tender")


def test_the_hash_ignores_the_order_of_rows_and_survives_sealing():
    case = everything()
    assert everything(-1).input_hash == case.input_hash
    assert TenderCase.unseal(case.seal()).model_copy().seal() == case.seal()


def test_an_exported_folder_reads_back_with_the_same_hash(tmp_path):
    for name, content in case_files(everything()).items():
        (tmp_path / name).write_bytes(content)
    assert flexclear.read_case(tmp_path).input_hash == everything().input_hash


def test_the_examples_hash_never_changes():
    assert flexclear.read_case(EXAMPLE).input_hash.startswith("55f4aa3e7dfc")


def test_the_library_clears_verifies_and_gives_tables():
    result = cleared_example("tender")
    assert flexclear.verify(EXAMPLE, result.model_dump_json())
    tables = result.tables()
    assert tables["awards"].availability_amount.sum() == pytest.approx(
        float(result.availability_cost)
    )
    assert list(tables["states.before"].state) == ["cold-evening", "cold-sunday"]
    assert len(tables["awards.use"]) == 7


def test_the_command_prints_tables_for_a_person():
    printed = invoke("clear", EXAMPLE).stdout
    assert printed.startswith("Cleared: 4 of 6 bids win")
    assert "Its use price is above the tender's cap." in printed


def test_a_stored_result_verifies_and_replays_until_it_is_changed(folder):
    flags = ("--gap", 0.01, "--time-limit", 60)
    result = json.loads(invoke("clear", folder, "--json", *flags).stdout)
    (folder / "result.json").write_text(json.dumps(result))
    assert invoke("verify", folder).returncode == 0
    assert json.loads(invoke("replay", folder, "--json", *flags).stdout)["agrees"]
    result["awards"][0]["mw"] -= 0.1
    (folder / "result.json").write_text(json.dumps(result))
    assert invoke("verify", folder).returncode == invoke("replay", folder, *flags).returncode == 1


@pytest.mark.parametrize(
    ("name", "old", "new", "place"),
    [
        ("bids.csv", "dairy,evenings", "diary,evenings", "row 2, column connection"),
        ("bids.csv", "dairy,evenings", "dairy,mornings", "row 2, column window"),
        ("bids.csv", "300,300", "300,301", "row 4, column min_quantity_kw"),
        ("bids.csv", "6.5", "-1", "row 2, column availability_price_per_mwh"),
        ("bids.csv", "crusher", "generator", "row 5, column id"),
        ("windows.csv", "16:30", "16:20", "row 2, column from_time"),
        ("windows.csv", "sat-sun", "fri-sun", "row 3, column from_time"),
        ("windows.csv", "800,", "700,", "row 2, column quantity_kw"),
        ("levels.csv", "evenings,350", "nights,350", "row 3, column window"),
        ("states.csv", "weekends", "sundays", "row 3, column window"),
        ("powers.csv", "cold-sunday,dairy", "cold-monday,dairy", "row 6, column state"),
        ("powers.csv", "cold-sunday,dairy", "cold-sunday,village", "row 6, column connection"),
    ],
)
def test_a_bad_file_is_told_its_row_and_column(folder, name, old, new, place):
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    refused = invoke("clear", folder)
    assert refused.returncode == 2
    assert f"{name}, {place}" in refused.stderr


def test_kilowatts_under_the_title_of_megawatts_get_a_warning(folder):
    """The evening's 6,500 are 1,625 times the 4 MW of the same loads in the grid file."""
    flexclear.read_case(folder, (warnings := []).append)
    assert warnings == []
    powers = folder / "powers.csv"
    powers.write_text(powers.read_text().replace("p_kw", "p_mw"))
    flexclear.read_case(folder, warnings.append)
    [warning] = warnings
    assert "'cold-evening'" in warning
    assert "If they are in kW" in warning


def test_a_scan_says_that_the_folder_is_a_tender():
    with pytest.raises(flexclear.InputError, match="the case of a tender"):
        flexclear.find_needs(EXAMPLE)
