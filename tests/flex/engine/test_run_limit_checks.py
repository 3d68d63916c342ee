"""Run limits in case folders, and results that break them."""

from decimal import Decimal

import pytest

from flexclear.contracts.flex.clearing import LimitedOption
from flexclear.core.errors import InputError
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.folder import read_case
from flexclear.flex.engine.verifier import verify
from tests.support.cases import block, bought, case, reasons
from tests.support.run_limits import as_folder, failures, limited, offers

UNLIMITED = {"rest_minutes": 0}
BLOCKS = offers("a", 1, 10, [17, 18, 19, 20])
SCHEDULE = {17: 11, 18: 11, 20: 11}


@pytest.fixture(scope="module")
def three_hours():
    """The resource gives 1 MW in periods 17, 18 and 20."""
    return clear(limited(SCHEDULE, BLOCKS, {"a": UNLIMITED}))


def faults_under(result, limits, earlier=()):
    given = limited(SCHEDULE, BLOCKS, {"a": UNLIMITED | limits}, {"a": earlier})
    return failures(verify(given, result.model_copy(update={"input_hash": given.input_hash})))


@pytest.mark.parametrize(
    ("limits", "earlier", "breach"),
    [
        ({"daily_energy_mwh": 2.99}, [], "moves more energy up than its day allows"),
        ({"daily_energy_mwh": 4, "used_up_mwh": 1.1}, [], "moves more energy up"),
        ({"min_run_minutes": 61}, [], "runs for 60 minutes from period 20"),
        ({"max_run_minutes": 119}, [], "runs for 120 minutes from period 17"),
        ({"max_run_minutes": 120}, [16], "runs for 180 minutes from period 16"),
        ({"rest_minutes": 61}, [], "rests for only 60 minutes from period 19"),
        ({"max_runs": 1}, [], "has 2 runs"),
        ({"max_runs": 2}, [3], "has 3 runs"),
        ({"first_period": 18}, [], "is not left its notice time"),
    ],
)
def test_the_verifier_names_the_limit_that_a_result_breaks(three_hours, limits, earlier, breach):
    assert f"a {breach}" in faults_under(three_hours, limits, earlier)["run_limits"]


def test_a_result_that_just_keeps_each_limit_passes(three_hours):
    limits = {"daily_energy_mwh": 3, "max_run_minutes": 120, "rest_minutes": 60, "max_runs": 2}
    assert faults_under(three_hours, limits | {"first_period": 17}, earlier=[]) == {}


def test_a_sliver_does_not_join_two_runs(three_hours):
    terms = {"block": "a19", "period": 19, "mw": 0.01, "amount": Decimal("0.1")}
    sliver = three_hours.activations[0].model_copy(update=terms)
    awards = {"activations": [*three_hours.activations, sliver], "rejections": []}
    forged = three_hours.model_copy(update=awards | {"cost": three_hours.cost + sliver.amount})
    assert "by only 0.01 MW in period 19" in faults_under(forged, {"max_runs": 1})["run_limits"]


def test_a_block_is_not_told_of_limits_that_leave_room_for_it():
    given = limited(
        {19: 11}, [*offers("a", 1, 90, [19]), block("b", 2, 10)], {"a": {"max_runs": 1}}
    )
    result = clear(given)
    untrue = [result.rejections[0].model_copy(update={"reason": "run_limits"})]
    found = failures(verify(given, result.model_copy(update={"rejections": untrue})))
    assert reasons(result) == {"a19": "too_dear"}
    assert "its resource has room for it" in found["reasons"]


def test_only_a_held_option_can_be_called_limited(three_hours):
    forged = three_hours.model_copy(update={"limited_options": [LimitedOption(block="x", mw=0)]})
    assert "x is no held option" in faults_under(forged, {})["run_limits"]


def test_an_exercise_uses_options_only_as_far_as_the_energy_goes():
    options = offers("a", 1, 10, [19, 20], reservation_fee=1)
    limits = {"a": {"daily_energy_mwh": 2, "used_up_mwh": 1.5}}
    result = clear(limited({19: 11}, options, limits, kind="exercise", firm_periods=[19]))
    assert (result.status, bought(result)) == ("partial", pytest.approx({"a19": 0.5}))


def test_a_case_without_resources_is_sealed_and_checked_as_before():
    given = case({19: 11}, [block("a", 2, 10)])
    assert b"resource" not in given.seal()
    assert b"earlier_runs" not in given.seal()
    assert "run_limits" not in [check.name for check in clear(given).verification.checks]


def test_an_exported_case_reads_back_with_its_limits(tmp_path):
    limits = {"daily_energy_mwh": 2.5, "max_runs": 2, "first_period": 3, "used_down_mwh": 1}
    given = limited(SCHEDULE, [*BLOCKS, block("b", 1, 5)], {"a": limits, "b": {}}, {"a": [5, 4]})
    read = read_case(as_folder(given, tmp_path))
    assert (read.resources, read.earlier_runs) == (given.resources, given.earlier_runs)
    assert read.input_hash == given.input_hash


@pytest.mark.parametrize(
    ("file", "table", "complaint"),
    [
        ("resources.csv", "id\nb\n", "bids.csv.*the case has no resource 'a'"),
        ("resources.csv", "id\na\na\n", "row 3.*id"),
        ("resources.csv", "id,min_run_minutes,max_run_minutes\na,90,60\n", "above max_run_minutes"),
        ("resources.csv", "id,daily_energy_mwh\na,-1\n", "daily_energy_mwh"),
        ("earlier_runs.csv", "resource,period\nb,3\n", "the case has no resource 'b'"),
        ("earlier_runs.csv", "resource,period\na,201\n", "row 2.*period"),
        ("earlier_runs.csv", "resource,period\na,3\na,3\n", "repeats row 2"),
    ],
)
def test_a_faulty_table_of_limits_is_refused_with_its_cause(tmp_path, file, table, complaint):
    folder = as_folder(limited(SCHEDULE, BLOCKS, {"a": {}}, {"a": [4]}), tmp_path)
    (folder / file).write_text(table)
    with pytest.raises(InputError, match=complaint):
        read_case(folder)
