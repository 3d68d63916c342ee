"""Programmes, and the best rates."""

import random
from itertools import product

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx  # noqa: PT013

from flexclear.contracts.iso.tariffs import TariffStudy
from flexclear.core.errors import InputError
from flexclear.iso.engine.tariffs.comparison import compare
from flexclear.iso.engine.verifier.tariffs import verify_outcome
from flexclear.studies import tariffs as paper
from tests.support.commitments import TRIANGLE, contract, day, reserve, unit, wind

ELASTICITY = [[-0.4, 0.1], [0.2, -0.5]]
UNITS = unit("base", 100, 10), unit("peaker", 100, 60, no_load_per_hour=200)
CASE = day([60, 120], *UNITS)
LIMITS = {"min_per_mwh": 20, "max_per_mwh": 100}


def study(share=0.5, elasticity=ELASTICITY, **fields):
    given = {
        "base_tariff_per_mwh": 50,
        "groups": {"night": [1], "peak": [2]},
        "customers": [{"responsive_share": share, "elasticity": elasticity}],
        "options": {"gap": 0},
    }
    return TariffStudy.model_validate(given | fields)


def best(kind, scope="uniform", **terms):
    peak = {"groups": ["peak"]} if kind in ("critical_peak", "emergency") else {}
    limits = {"max_per_mwh": 60} if kind == "emergency" else LIMITS
    return {"name": f"{scope} {kind}", "kind": kind, "scope": scope} | peak | limits | terms


def test_programmes_are_evaluated_and_ranked():
    programmes = [
        {"name": "same", "kind": "time_of_use", "tariff_per_mwh": [50, 50]},
        {"name": "dear peak", "kind": "critical_peak", "tariff_per_mwh": {"peak": 100}},
        {"name": "rebate", "kind": "emergency", "incentive_per_mwh": {"peak": 25}},
        {"name": "free", "kind": "time_of_use", "tariff_per_mwh": {"peak": -200}},
        {"name": "market", "kind": "real_time"},
    ]
    found = compare(CASE, study(programmes=programmes))
    flat, same, dear, rebate = map(found.outcome, ("flat", "same", "dear peak", "rebate"))
    assert (flat.load_mw, flat.operating_cost, flat.bills) == ([60, 120], 3000, 9000)
    assert (same.buses, same.ranks) == (flat.buses, flat.ranks)
    assert (dear.load_mw, dear.operating_cost, dear.bills) == ([63, 90], 1530, 3150 + 9000)
    assert (rebate.load_mw, rebate.incentive_cost) == ([61.5, 105], 15 * 25)
    assert (rebate.operating_cost, rebate.bills) == (1615 + 500 + 375, 166.5 * 50 - 375)
    assert (found.outcomes[0], dear.ranks["bills"], dear.load_factor) == (dear, 5, 0.85)
    assert found.outcome("market").buses[0].tariff_per_mwh == approx([50 / 3.5, 300 / 3.5])
    [failure] = found.failures
    assert (failure.name, failure.error[:31]) == ("free", "infeasible in period 2, balance")


def test_each_class_responds_at_its_buses_and_never_below_zero():
    loads = [{"bus": bus, "mw": [10, 20]} for bus in (1, 2, 3)]
    customers = [
        {"buses": [1, 2], "load_share": 0.5, "responsive_share": 1, "elasticity": ELASTICITY},
        {
            "buses": [2],
            "load_share": 0.5,
            "responsive_share": 0.2,
            "elasticity": [[0, 0], [0, -0.1]],
        },
    ]
    steep = {"name": "steep", "kind": "critical_peak", "tariff_per_mwh": {"peak": 300}}
    found = compare(
        day([0, 0], unit("a", 99, 1, bus=1), loads=loads),
        study(customers=customers, programmes=[steep]),
    )
    assert [bus.load_mw for bus in found.outcome("steep").buses] == [
        [12.5, 10],
        [12.5, 9],
        [10, 20],
    ]


@pytest.mark.parametrize("form", ["groups", "hours"])
def test_the_response_does_not_depend_on_the_period_length(form):
    names = {hour: name for name, hours in paper.GROUPS.items() for hour in hours}
    hours = [names[hour] for hour in range(1, 25)]
    matrix = [[paper.ELASTICITY[a][b] for b in hours] for a in hours]
    request = study(
        0.2,
        paper.ELASTICITY if form == "groups" else matrix,
        base_tariff_per_mwh=63.2,
        groups=paper.GROUPS,
        programmes=[
            programme for programme in paper.PROGRAMMES if programme.name in ("CPP-1", "EDRP")
        ],
    )
    for count in (1, 4):
        horizon = {"day": "2037-01-14", "timezone": "Europe/Berlin", "period_minutes": 60 // count}
        found = compare(day([100] * 48 * count, unit("a", 999, 1), horizon=horizon), request)
        assert found.outcome("CPP-1").load_mw[15 * count :: 24 * count] == approx([93.68] * 2)
        assert found.outcome("EDRP").incentive_cost == approx(8 * 18.9 * 8 * 18.9 / 63.2)


def merit_order(night, peak, incentive=0.0):
    rise = np.array([night - 50, peak - 50 + incentive]) / 50
    load = np.array([60, 120]) * (1 + 0.5 * np.array(ELASTICITY) @ rise)
    above = (load - 100).clip(0)
    return (10 * load + 50 * above + 200 * (above > 1e-9)).sum() + incentive * (120 - load[1])


def test_the_best_rates_match_a_grid_search():
    requests = [
        best("time_of_use"),
        best("real_time", max_bill_rise=None),
        best("emergency", segments=6),
    ]
    found = compare(CASE, study(optimisations=requests))
    grid = list(product(np.arange(20, 100.1, 0.5), repeat=2))
    neutral = min(
        merit_order(*rates) for rates in grid if 60 * rates[0] + 120 * rates[1] <= 180 * 50
    )
    assert found.outcome("uniform time_of_use").operating_cost == approx(neutral)
    free = min(merit_order(*rates) for rates in grid)
    assert found.outcome("uniform real_time").operating_cost == approx(free)
    rebate = found.outcome("uniform emergency")
    searched = min(merit_order(50, 50, level) for level in np.arange(0, 60, 1 / 30))
    assert rebate.operating_cost == approx(searched)
    # The incentive is 100 / 3, and costs 0.6 times its square. The segments are 10 wide.
    errors = rebate.optimum.approximation_error, rebate.optimum.worst_approximation_error
    assert errors == approx((0.6 * 10 / 3 * 20 / 3, 0.6 * 25))
    assert rebate.peak_price_per_mwh == 10


def test_on_a_congested_grid_nodal_rates_are_strictly_better():
    loads = [{"bus": 1, "mw": [50, 50]}, {"bus": 3, "mw": [60, 140]}]
    units = unit("cheap", 999, 10, bus=1), unit("local", 999, 90, bus=3)
    case = day([0, 0], *units, loads=loads, network=TRIANGLE)
    found = compare(case, study(optimisations=[best("emergency", s) for s in ("uniform", "nodal")]))
    assert [outcome.name for outcome in found.outcomes] == [
        "nodal emergency",
        "uniform emergency",
        "flat",
    ]
    nodal, uniform, _ = found.outcomes
    assert nodal.operating_cost < uniform.operating_cost - 50
    assert nodal.buses[2].incentive_per_mwh[1] == approx(20 / 0.7)


def generated(seed):
    draw = random.Random(seed)
    loads = [{"bus": bus, "mw": [draw.uniform(20, 90) for _ in range(4)]} for bus in (1, 2, 3)]
    units = [
        unit(f"u{bus}", 170, draw.uniform(10, 80), bus=bus, min_mw=15, **reserve(30, 3))
        | {"starts": [{"start_cost": draw.uniform(0, 900)}], "min_up_hours": 2}
        for bus in (1, 2, 3)
    ]
    uncertain = wind([9] * 4, [2] * 4, [15] * 4, bus=2) | {"lost_load_per_mwh": 500}
    more = uncertain | {"contracts": [contract("dr", 3, 4, 5, 30, bus=3)]} if seed % 2 else {}
    matrix = [[draw.uniform(0, 0.1) - 0.6 * (a == b) for b in range(4)] for a in range(4)]
    request = study(draw.uniform(0.2, 1), matrix, groups={"night": [1, 2], "peak": [3, 4]})
    return day([0] * 4, *units, loads=loads, network=TRIANGLE, **more), request


@pytest.mark.parametrize(
    ("seed", "kind", "terms"),
    [
        (0, "time_of_use", {}),
        (1, "critical_peak", {"incentive_per_mwh": {"peak": 0}}),
        (2, "real_time", {"max_per_mwh": 900, "max_bill_rise": 3}),
        (3, "emergency", {"max_per_mwh": 900}),
        (4, "emergency", {}),
    ],
)
def test_nodal_beats_uniform_beats_flat_and_the_claim_holds_up(seed, kind, terms):
    case, request = generated(seed)
    requests = [best(kind, scope, **terms) for scope in ("nodal", "uniform")]
    found = compare(case, TariffStudy(**dict(request) | {"optimisations": requests}))
    nodal, uniform, flat = map(found.outcome, (f"nodal {kind}", f"uniform {kind}", "flat"))
    assert (
        nodal.operating_cost
        <= uniform.operating_cost + nodal.optimum.worst_approximation_error + 1e-4
    )
    assert uniform.operating_cost <= flat.operating_cost + 1e-4
    again = compare(case, request.model_copy(update={"programmes": [nodal.programme]}))
    error = nodal.optimum.approximation_error + 1e-3
    assert again.outcome(nodal.name).operating_cost == approx(nodal.optimum.claimed_cost, abs=error)


def test_tariffs_can_be_chosen_beside_a_fixed_incentive():
    request = study(optimisations=[best("time_of_use", incentive_per_mwh={"peak": 10})])
    [chosen, _] = compare(CASE, request).outcomes
    assert chosen.incentive_cost == approx(10 * (120 - chosen.load_mw[1]))
    assert chosen.optimum.claimed_cost == approx(chosen.operating_cost)


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (lambda o: {"buses": [o.buses[0].model_copy(update={"load_mw": [60, 99]})]}, "demand"),
        (lambda o: {"incentive_cost": 1}, "demand"),
        (
            lambda o: {"buses": [o.buses[0].model_copy(update={"tariff_per_mwh": [19, 60]})]},
            "limits",
        ),
        (
            lambda o: {"buses": [o.buses[0].model_copy(update={"tariff_per_mwh": [50, 51]})]},
            "limits",
        ),
        (lambda o: {"optimum": o.optimum.model_copy(update={"claimed_cost": 1})}, "claim"),
    ],
    ids=["load", "incentive", "range", "neutrality", "claim"],
)
def test_a_wrong_outcome_fails_verification(change, check):
    request = study(optimisations=[best("time_of_use")])
    outcome = compare(CASE, request).outcomes[0]
    wrong = outcome.model_copy(update=change(outcome))
    report = verify_outcome(CASE, request, wrong, request.optimisations[0])
    assert any(check in done.name and not done.passed for done in report.checks)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"elasticity": [[-0.1, 0], [0]]}, "customers.0.elasticity: is not square: row 2"),
        ({"elasticity": [[-0.1]]}, "has 1 rows, and should have 24: one for each hour, or 2"),
        ({"elasticity": [[0.1, 0], [0, 0]]}, "row 1: a self elasticity should not be above zero"),
        ({"elasticity": {"night": {"night": -1}}}, "has no value for 'peak'"),
        ({"elasticity": {"noon": {}}}, "there is no group 'noon'"),
        ({"groups": {"night": [1]}}, "groups: do not cover the day: no group has the hours 2"),
        ({"groups": {"a": [1, 2], "b": [2]}}, "listed twice: 2"),
        ({"base_tariff_per_mwh": 0}, "base_tariff_per_mwh\n.*greater than 0"),
        ({"programmes": [{"name": "a", "kind": "emergency"}]}, "0.incentive_per_mwh: a value is"),
        ({"programmes": [{"name": "flat", "kind": "real_time"}]}, "two are named 'flat'"),
        ({"optimisations": [best("emergency", groups=[])]}, "0.groups: are needed"),
        ({"optimisations": [best("time_of_use", min_per_mwh=60)]}, "makes a bill rise"),
        ({"optimisations": [best("time_of_use", min_per_mwh=101)]}, "should not exceed"),
        ({"strategy": {"agents": ["x"]}}, "nobody named 'x' has a unit"),
    ],
)
def test_a_faulty_study_is_refused_with_its_cause(fields, message):
    with pytest.raises((InputError, ValidationError), match=message):
        compare(CASE, study(**fields))


def test_a_bad_cell_of_a_matrix_is_named_once():
    with pytest.raises(ValidationError) as refused:
        study(elasticity=[[-0.1, None], [0, 0]])
    named = str(InputError.from_validation(refused.value))
    assert named == "customers.0.elasticity.0.1: should be a valid number"
