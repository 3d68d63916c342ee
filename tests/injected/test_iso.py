"""Faults that are injected into the commitment, or into its result, fail verification."""

from dataclasses import replace

import numpy as np
import pandapower
import pytest

from flexclear.contracts.iso.offers import Unit
from flexclear.core.powerflow import net as nets
from flexclear.iso.engine import clearing
from flexclear.iso.engine.case import CommitmentCase, Timeline
from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.inputs.system import read_network
from flexclear.iso.engine.model import wiring
from flexclear.iso.engine.model.fleet import Fleet
from flexclear.iso.engine.model.stages import System
from flexclear.iso.engine.verifier import verify
from tests.support.changes import changed
from tests.support.commitments import TRIANGLE, contract, day, reserve, unit, wind, windy
from tests.support.injection import (
    becomes,
    distort,
    failed,
    forbid,
    held_back,
    plus,
    with_first_twice,
    without_first,
)

# The line 1-3 takes two thirds of what "cheap" sends and a third of what "dear" does, and is full
# at 80 MW. So in period 2 they make 90 and 60 MW, and a MW at bus 3 costs 2 x 30 - 10.
CONGESTED = day(
    [60, 150],
    unit("cheap", 300, 10, bus=1, no_load_per_hour=5),
    unit("dear", 300, 30, bus=2, no_load_per_hour=50),
    bus=3,
    network=TRIANGLE,
    lost_load_per_mwh=1000,
)
CASES = {"congested": CONGESTED, "windy": windy(valuations=["real_time_dr"], reserve_up_mw=1)}
CHEAP, DEAR = unit("cheap", 100, 10), unit("dear", 100, 30)


@pytest.fixture(scope="module")
def results():
    found = {name: clear(case) for name, case in CASES.items()}
    assert [bus.price_per_mwh[1] for bus in found["congested"].buses] == [10, 30, 50]
    return found


def committing(monkeypatch, *rows):
    """The optimiser considers only this commitment, and takes its cost for the bound."""
    monkeypatch.setattr(Fleet, "on_bounds", lambda _: (np.array(rows, bool),) * 2)


def misreading(monkeypatch, path, value):
    """The optimiser's model is built from a case with one other value."""
    honest = clearing.DayAheadModel

    def build(system):
        return honest(System(changed(system.case, path, becomes(value)), system.wiring))

    monkeypatch.setattr(clearing, "DayAheadModel", build)


@pytest.mark.parametrize(
    ("case", "on", "detail"),
    [
        (day([50], CHEAP, DEAR), [[0], [1]], "turning cheap on in periods 1 to 1 saves 1,000.00"),
        (day([50], CHEAP, lost_load_per_mwh=1000), [[0]], "saves 49,500.00"),
        (
            day([50, 50], CHEAP, DEAR | {"no_load_per_hour": 70}),
            [[1, 1], [0, 1]],
            "turning dear off in periods 2 to 2 saves 70.00",
        ),
        (
            day([50], CHEAP | {"min_mw": 40}, DEAR | {"min_mw": 40}),
            [[0], [1]],
            "turning cheap on in periods 1 to 1 and turning dear off in periods 1 to 1 saves 1,000",
        ),
        (
            day([90] * 3, CHEAP | {"ramp_up_mw_per_hour": 20, "ramp_down_mw_per_hour": 20}, DEAR),
            [[0, 0, 0], [1, 1, 1]],
            f"saves {(20 + 40 + 60) * 20:,.2f}",
        ),
        (CONGESTED, [[0, 0], [1, 1]], f"saves {(60 + 90) * 20 - 2 * 5:,.2f}"),
    ],
    ids=["loses the cheap unit", "loses all units", "needless unit", "swap", "ramps", "full line"],
)
def test_a_bad_commitment_with_a_gap_of_zero_is_not_published(monkeypatch, case, on, detail):
    committing(monkeypatch, *on)
    with held_back("choice of commitments", detail):
        clear(case)


@pytest.mark.parametrize(
    "terms",
    [
        {"min_mw": 60},
        {"starts": [{"start_cost": 1000}]},
        {"min_down_hours": 2, "initial_hours": 1},
        {"min_mw": 20, "start_mw": 10},
    ],
    ids=["minimum", "start cost", "down time", "start limit"],
)
def test_a_cheap_unit_may_stay_off_where_its_terms_rule_out_a_saving(monkeypatch, terms):
    committing(monkeypatch, [0], [1])
    assert clear(day([50], CHEAP | terms, DEAR)).cost == 50 * 30


def test_a_bad_commitment_passes_only_with_a_bound_that_admits_it(monkeypatch):
    committing(monkeypatch, [0], [1])
    result = clear(day([50], CHEAP | {"min_mw": 60}, DEAR))
    case = day([50], CHEAP, DEAR)

    def claiming(bound, converged=False):
        solver = result.solver.model_copy(update={"gap": 1 - bound / 1500, "converged": converged})
        claims = {"input_hash": case.input_hash, "bound": bound, "solver": solver}
        return failed(verify(case, result.model_copy(update=claims)))

    assert claiming(500) == set()
    assert claiming(501) == {"choice of commitments"}
    assert claiming(500, converged=True) == {"gap"}


@pytest.mark.parametrize(
    ("case", "path", "value", "check", "detail"),
    [
        (day([50], CHEAP, DEAR), "units.0.steps.0.max_mw", 20, "dispatch", "cheap would gain"),
        (day([150], CHEAP, DEAR), "units.0.steps.0.max_mw", 200, "output and ramps", "cheap"),
        (
            day([90, 90], CHEAP | {"ramp_up_mw_per_hour": 30, "ramp_down_mw_per_hour": 0}, DEAR),
            "units.0.ramp_up_mw_per_hour",
            20,
            "dispatch",
            "cheap would gain with higher output",
        ),
        (
            day(
                [50],
                CHEAP | reserve(20, 1),
                unit("spare", 99, 10, **reserve(20, 4)),
                reserve_up_mw=9,
            ),
            "units.0.reserve_up_mw",
            0,
            "dispatch",
            "cheap would gain",
        ),
        (day([50], DEAR, **wind([20])), "renewables.0.max_mw", [5], "dispatch", "wind is not"),
        (windy(), "units.0.reserve_down_mw", 0, "dispatch", "gas would gain"),
        (
            day([50], DEAR, contracts=[contract("mill", 1, 1, 8, 5)]),
            "contracts.0.windows.0.max_mw",
            4,
            "dispatch",
            "mill would gain",
        ),
        (
            day([50], DEAR, contracts=[contract("mill", 1, 1, 8, 5)]),
            "contracts.0.max_calls",
            0,
            "choice of commitments",
            "turning mill on in periods 1 to 1 saves 200.00",
        ),
        (
            day([50, 150], CHEAP, DEAR, contracts=[contract("oven", 2, 2, 8, 5, kind="shift")]),
            "contracts.0.recovery_mw",
            3,
            "dispatch",
            "oven would gain",
        ),
        (day([50], DEAR, lost_load_per_mwh=900), "lost_load_per_mwh", 9, "dispatch", "shed load"),
        (day([50], CHEAP | reserve(20, 1)), "reserve_up_mw", 9, "prices", "up reserve"),
    ],
)
def test_a_term_that_the_model_misreads_is_not_published(
    monkeypatch, case, path, value, check, detail
):
    misreading(monkeypatch, path, value)
    with held_back(check, detail):
        clear(case)


@pytest.mark.parametrize(
    ("field", "factor", "check"),
    [
        ("capacity_mw", 2, "line limits"),
        ("capacity_mw", 0.9, "prices"),
        ("reactance_pu", 2, "balance"),
    ],
)
def test_a_line_that_is_wired_wrongly_is_not_published(monkeypatch, field, factor, check):
    def fault(wired):
        *others, line = wired.lines
        wrong = line.model_copy(update={field: factor * getattr(line, field)})
        return replace(wired, lines=[*others, wrong])

    distort(monkeypatch, clearing, "wiring_of", fault)
    with held_back(check):
        clear(CONGESTED)


def test_ratings_that_the_shared_net_doubles_are_not_trusted(monkeypatch):
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 2, vn_kv=10)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_line_from_parameters(net, 0, 1, 1, 0, 1, 0, max_i_ka=3**-0.5)  # 10 MVA
    network = read_network(pandapower.to_json(net).encode())

    def doubled(built):
        built.line["max_i_ka"] *= 2
        return built

    distort(monkeypatch, nets, "build_net", doubled)
    with held_back("line limits", "line 0 is over its limit"):
        clear(day([15], CHEAP | {"bus": 0}, DEAR | {"bus": 1}, bus=1, network=network))


@pytest.mark.parametrize(
    ("method", "factor", "check"),
    [("load_mw", 0.9, "balance"), ("available_mw", 2, "renewables and shed load")],
)
def test_a_fault_in_a_method_of_the_case_is_not_published(monkeypatch, method, factor, check):
    distort(monkeypatch, CommitmentCase, method, lambda mw: factor * mw)
    with held_back(check):
        clear(day([50], DEAR, **wind([20])))


def test_wind_that_the_optimiser_overlooks_is_not_published(monkeypatch):
    distort(monkeypatch, CommitmentCase, "available_mw", lambda mw: mw / 2)
    with held_back("dispatch", "wind is not at its best output"):
        clear(day([50], DEAR, **wind([20])))


def test_prices_by_period_that_the_optimiser_overlooks_are_not_published(monkeypatch):
    peak = {"period": 1, "to_period": 1, "max_mw": 100, "price_per_mwh": 70}
    monkeypatch.setattr(Unit, "repriced", lambda _: {})
    with held_back("cost"):
        clear(day([50], CHEAP | {"period_prices": [peak]}, DEAR))


@pytest.mark.parametrize(
    ("case", "path", "change", "check"),
    [
        ("congested", "input_hash", becomes("0" * 64), "sealed_input"),
        ("congested", "buses.2.price_per_mwh.1", plus(1), "prices"),
        ("congested", "buses.0.price_per_mwh.1", becomes(-1e6), "dispatch"),
        ("congested", "lines.2.mw.1", plus(-1), "balance"),
        ("congested", "costs.reserve", plus(1), "cost"),
        ("congested", "bound", plus(-100), "cost"),
        ("congested", "payments.0.offered_cost", plus(1), "payments"),
        ("congested", "payments.0.kind", becomes("contract"), "payments"),
        ("congested", "payments", with_first_twice, "payments"),
        ("congested", "uplift", plus(1), "payments"),
        ("congested", "periods.0.units_mw", plus(1), "summaries"),
        ("congested", "periods.1.max_price_per_mwh", plus(-1), "summaries"),
        ("congested", "unsecured_lines", becomes(["1-2"]), "summaries"),
        ("congested", "periods", without_first, "completeness"),
        ("congested", "units", with_first_twice, "completeness"),
        ("congested", "buses.0.bus", becomes(99), "completeness"),
        ("congested", "units.0.on.0", becomes(10**400), "completeness"),
        ("congested", "periods.0.reserve_up_price_per_mwh", becomes(1e308), "prices"),
        ("windy", "scenarios.0.buses.0.price_per_mwh.0", plus(50), "dispatch"),
        ("windy", "periods.0.reserve_down_price_per_mwh", plus(1), "prices"),
        ("windy", "values.0.at_most", plus(-1), "valuations"),
        ("windy", "values", without_first, "valuations"),
        ("windy", "scenarios", without_first, "completeness"),
    ],
)
def test_a_false_figure_in_a_published_result_fails(results, case, path, change, check):
    assert check in failed(verify(CASES[case], changed(results[case], path, change)))


@pytest.mark.parametrize("case", CASES)
def test_the_verifier_needs_none_of_the_optimisers_builders(monkeypatch, results, case):
    forbid(monkeypatch, CommitmentCase, "buses", "load_mw", "available_mw")
    forbid(monkeypatch, Timeline, "hours", "days", "by_period", "periods_for", "periods_within")
    forbid(monkeypatch, Unit, "repriced", "max_mw", "deploy_prices")
    forbid(monkeypatch, wiring, "Wiring")
    assert not failed(verify(CASES[case], results[case]))
