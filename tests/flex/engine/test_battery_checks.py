"""Batteries in case folders, in the commands and in the library, and results that cheat on them."""

import json
import shutil
from decimal import Decimal

import pandas as pd
import pytest

import flexclear
from flexclear.contracts.flex.clearing import BatteryMove
from flexclear.contracts.flex.spending import Spending
from flexclear.core.errors import EngineError
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.folder import read_case
from flexclear.flex.engine.products.batteries import clearing, offers
from flexclear.flex.engine.verifier import verify
from tests.support.batteries import battery, moves, with_batteries
from tests.support.cases import block, case
from tests.support.commands import ROOT, invoke
from tests.support.run_limits import as_folder, failures

EVENING = ROOT / "tests/cases/flex/battery-through-the-evening"
SCHEDULE, DEAR = {4: 2, 19: 11}, [block("dear", 5, 100)]
HEADER = "id,aggregator,bus,power_mw,energy_mwh,start_mwh,efficiency,price_per_mwh"


@pytest.fixture(scope="module")
def honest():
    """The battery charges 1.25 MW in period 4, and discharges 1 MW in period 19."""
    return clear(with_batteries(SCHEDULE, [battery()], DEAR))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EVENING, tmp_path / "case")


def faults(result, terms=(), **call):
    given = with_batteries(SCHEDULE, [battery(**dict(terms))], DEAR, **call)
    return failures(verify(given, result.model_copy(update={"input_hash": given.input_hash})))


def forged(result, mw_by_period, **stated):
    """Change the moves, and make the energy and the money agree as a careful forger would."""
    out = sum(mw for _, mw in mw_by_period if mw > 0)
    taken = -sum(mw for _, mw in mw_by_period if mw < 0)
    figures = {"discharged_mwh": out, "charged_mwh": taken, "amount": 10 * Decimal(str(out))}
    answer = result.batteries[0].model_copy(update=figures | stated)
    listed = [BatteryMove(battery="b", period=period, mw=mw) for period, mw in mw_by_period]
    awards = {"batteries": [answer], "battery_moves": listed, "cost": answer.amount}
    return result.model_copy(update=awards)


@pytest.mark.parametrize(
    ("mw_by_period", "stated", "complaint"),
    [
        ([(19, 1)], {}, "ends the day with 1 MWh instead of 2"),
        ([(4, -1), (19, 1)], {}, "ends the day with 1.8 MWh"),
        ([(4, -2.5), (19, 2)], {}, "beyond its power"),
        ([(3, -2), (4, -1), (19, 1), (20, 1.4)], {}, "would hold 4.4 MWh after period 4"),
        ([(19, 1), (20, 1.4), (22, -2), (23, -1)], {}, "would hold -0.4 MWh after period 20"),
        ([(19, 1), (19, -1.25)], {}, "two moves in one period"),
        ([(19, 1), (25, -1.25)], {}, "period 25, which is over or was not offered"),
        ([(4, -1.25), (19, 1)], {"amount": Decimal("12.5")}, "is paid 12.5, not 10"),
        ([(4, -1.25), (19, 1)], {"discharged_mwh": 2}, "do not add up"),
        ([(4, -1.25), (19, 1)], {"aggregator": "other"}, "on their own terms"),
        ([(4, -1.25), (19, 1)], {"reason": "too_dear"}, "either moves or a reason"),
    ],
)
def test_the_verifier_finds_a_forged_move(honest, mw_by_period, stated, complaint):
    assert complaint in faults(forged(honest, mw_by_period, **stated))["batteries"]


@pytest.mark.parametrize(
    ("terms", "call", "check", "complaint"),
    [
        ({"from_period": 5}, {}, "batteries", "moves in period 4"),
        ({}, {"first_period": 5}, "batteries", "moves in period 4"),
        ({}, {"moved": {4: -1, 22: 0.8}}, "batteries", "moves 2.25 MW in period 4"),
        ({}, {"moved": {2: -2, 22: 1.6}}, "batteries", "would hold 4.6 MWh"),
        ({}, {"spending": Spending(price_cap_per_mwh=9)}, "batteries", "above the price cap"),
        ({}, {"spending": Spending(budget=9)}, "spending", "the budget is 9"),
        ({}, {"spending": Spending(relief_worth_per_mwh=9)}, "battery_worth", "costs more"),
        ({"resource": "r"}, {"resources": {"r": {"max_runs": 1}}}, "run_limits", "has 2 runs"),
        ({"resource": "r"}, {"resources": {"r": {"daily_energy_mwh": 1}}}, "run_limits", "down"),
        ({"resource": "r"}, {}, "run_limits", "a resource that the case does not list"),
        (
            {"resource": "r"},
            {"resources": {"r": {"max_runs": 9}}, "moved": {3: -1, 4: 0.8}},
            "batteries",
            "undoes an earlier move",
        ),
    ],
)
def test_the_verifier_holds_true_moves_to_the_terms_of_the_case(
    honest, terms, call, check, complaint
):
    assert complaint in faults(honest, terms, **call)[check]


def test_the_verifier_runs_the_grid_with_the_moves(honest):
    assert "ac_limits" in faults(forged(honest, [(4, -1), (19, 0.8)]))


def test_the_verifier_finds_a_cheap_battery_that_was_passed_over(monkeypatch):
    monkeypatch.setattr(
        clearing.FleetLimits, "allowed_parts", lambda self, **_: self._fleet.most_mw < 0
    )
    with pytest.raises(EngineError, match="more of b"):
        clear(with_batteries(SCHEDULE, [battery()], DEAR))


def test_the_verifier_finds_a_dear_battery_that_was_preferred(monkeypatch):
    monkeypatch.setattr(offers, "UP", 2)  # No offer is then priced.
    with pytest.raises(EngineError, match="less of b"):
        clear(with_batteries(SCHEDULE, [battery(price=200)], DEAR, options={"gap": 0}))


@pytest.mark.parametrize(
    "reason", ["no_effect", "not_called_for", "above_price_cap", "over_budget", "run_limits"]
)
def test_the_verifier_finds_an_untrue_reason(reason):
    result = clear(with_batteries(SCHEDULE, [battery(price=200)], DEAR))
    untrue = [result.batteries[0].model_copy(update={"reason": reason})]
    found = faults(result.model_copy(update={"batteries": untrue}), {"price": 200})
    assert f"b is rejected as {reason}" in found["reasons"]


def test_a_case_without_batteries_is_sealed_and_checked_as_before():
    given = case(SCHEDULE, DEAR)
    assert b"batteries" not in given.seal()
    assert "batteries" not in [check.name for check in clear(given).verification.checks]


def test_an_exported_case_reads_back_with_its_batteries_and_earlier_moves(tmp_path):
    pair = [battery(to_period=22, resource="r"), battery("a")]
    given = with_batteries(SCHEDULE, pair, moved={2: -1, 22: 0.8}, resources={"r": {}})
    read = read_case(as_folder(given, tmp_path))
    assert (read.batteries, read.earlier_moves) == (given.batteries, given.earlier_moves)
    assert read.input_hash == given.input_hash


def test_a_replay_names_the_moves_that_differ(folder):
    result = json.loads(invoke("clear", folder, "--json").stdout)
    result["battery_moves"][0]["period"] = 5
    (folder / "result.json").write_text(json.dumps(result))
    differences = json.loads(invoke("replay", folder, "--json").stdout)["differences"]
    assert any("the battery store in period 5" in line for line in differences)


def test_the_report_for_a_person_says_when_each_battery_moves():
    printed = " ".join(invoke("clear", EVENING).stdout.split())
    assert "2.000 MWh from 1 of 2 batteries, for 70.00" in printed
    assert "store 3 2.000 18-19 4, 24 40.00" in printed
    assert "elsewhere 4 0.000 0.00 no effect" in printed


def test_a_table_in_kilowatts_with_connections_is_the_same_fleet(folder):
    (folder / "connections.csv").write_text("connection,element,index\nmill,load,1\nfarm,load,2\n")
    (folder / "batteries.csv").write_text(
        "id;aggregator;connection;Power (kW);Energy (kWh);start_kwh;efficiency;price_per_mwh\n"
        "store;agg;mill;2000;2000;1000;0,8;20\nelsewhere;agg;farm;2000;2000;1000;0,8;1\n"
    )
    manifest = json.loads((folder / "case.json").read_text()) | {"connections": "connections.csv"}
    (folder / "case.json").write_text(json.dumps(manifest))
    assert read_case(folder).batteries == read_case(EVENING).batteries


@pytest.mark.parametrize(
    ("columns", "row", "complaint"),
    [
        ("", "b,agg,3,2,2,1,90,20", "is a share: write 0.9 for 90 %"),
        ("", "b,agg,3,2,2,1,1.2,20", "efficiency"),
        ("", "b,agg,3,2,2,3,0.9,20", "more than the 2 MWh that the battery can hold"),
        ("", "b,agg,3,0,2,1,0.9,20", "power_mw"),
        ("", "b,agg,9,2,2,1,0.9,20", "the grid has no bus 9"),
        ("", "b,agg,3,2,2,1,0.9,20\nb,agg,3,2,2,1,0.9,20", "'b' is also in row 2"),
        (",resource", "b,agg,3,2,2,1,0.9,20,shed", "the case has no resource 'shed'"),
        (",from_period,to_period", "b,agg,3,2,2,1,0.9,20,9,8", "is before from_period"),
        (",to_period", "b,agg,3,2,2,1,0.9,20,25", "to_period"),
    ],
)
def test_a_faulty_table_of_batteries_is_refused_with_its_cause(folder, columns, row, complaint):
    (folder / "batteries.csv").write_text(f"{HEADER}{columns}\n{row}\n")
    answer = invoke("clear", folder)
    assert answer.returncode == 2
    assert complaint in " ".join(answer.stderr.split())


def in_memory(**tables):
    return flexclear.flex_case(
        EVENING / "grid.json",
        horizon={"day": "2037-01-14", "timezone": "Europe/Berlin"},
        schedule=pd.DataFrame({"period": [4, 19], "element": "load", "index": 1, "p_mw": [2, 11]}),
        batteries=pd.DataFrame([battery().model_dump(exclude_none=True)]),
        **tables,
    )


def test_the_library_clears_a_frame_of_batteries_and_shows_their_moves():
    result = flexclear.clear(in_memory())
    assert moves(result) == pytest.approx({4: -1.25, 19: 1}, abs=1e-4)
    assert result.tables()["battery_moves"].period.tolist() == [4, 19]
    assert result.tables()["batteries"].amount.tolist() == pytest.approx([10], abs=1e-3)
    assert "Batteries" in [trace.name for trace in result.figures()["loading"].data]


def test_earlier_moves_must_name_a_battery_and_warn_if_the_grid_may_not_see_them():
    earlier = pd.DataFrame({"battery": "b", "period": [2, 22], "mw": [-1, 0.8]})
    with pytest.warns(UserWarning, match="count for the batteries' charge only"):
        in_memory(earlier_moves=earlier)
    with pytest.raises(flexclear.InputError, match="the case has no battery 'c'"):
        in_memory(earlier_moves=earlier.assign(battery="c"))
