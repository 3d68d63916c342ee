"""Each check fails on a result that is wrong in its way, or that the case does not allow."""

import pytest

from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.verifier import verify
from tests.support.changes import changed
from tests.support.commitments import TRIANGLE, contract, day, reserve, unit, wind

CASE = day(
    [60, 170, 170, 60],
    unit("cheap", 300, 10, bus=1, initial_on=True, initial_mw=50),
    unit("dear", 300, 30, bus=2, min_mw=20, initial_hours=1, **reserve(30, 2)),
    bus=3,
    network=TRIANGLE,
    reserve_up_mw=[0, 5, 5, 0],
    contracts=[
        contract("cut", 2, 3, 4, 35, {"real_time_max_mw": 2}, bus=3),
        contract("move", 2, 3, 3, 5, bus=3, kind="shift"),
    ],
    **wind([10] * 4, [10, 2, 2, 10], [12] * 4, bus=3),
)


@pytest.fixture(scope="module")
def result():
    return clear(CASE)


def failed(case, result):
    return {done.name for done in verify(case, result).checks if not done.passed}


@pytest.mark.parametrize(
    ("path", "more", "check"),
    [
        ("units.0.mw.1", 1, "balance"),
        ("units.0.reserve_up_mw.0", 1, "output and ramps"),
        ("units.1.on.1", 1, "commitment"),
        ("units.1.reserve_up_mw.1", -5, "reserve requirement"),
        ("lines.0.mw.0", 1, "balance"),
        ("renewables.0.mw.0", 11, "renewables and shed load"),
        ("buses.2.shed_mw.0", 1, "renewables and shed load"),
        ("demand_response.0.mw.0", 1, "day-ahead demand response"),
        ("demand_response.1.recovery_mw.0", -1, "day-ahead demand response"),
        ("scenarios.0.units.0.up_mw.0", 1, "deployment"),
        ("scenarios.0.demand_response.0.mw.1", 3, "real-time demand response"),
        ("scenarios.1.renewables.0.mw.0", -1, "balance"),
        ("scenarios.1.cost", 1, "cost"),
        ("cost", -1, "cost"),
        ("bound", 1, "cost"),
        ("solver.gap", 0.01, "cost"),
        ("buses.0.price_per_mwh.0", 1, "prices"),
        ("payments.0.energy", 1, "payments"),
        ("payments.1.uplift", 1, "payments"),
        ("congestion_rent", 1, "payments"),
        ("units.0.mw", [0], "completeness"),
    ],
)
def test_a_wrong_result_fails(result, path, more, check):
    assert check in failed(CASE, changed(result, path, lambda value: value + more))


@pytest.mark.parametrize(
    ("path", "term", "check"),
    [
        ("units.1.min_up_hours", 3, "commitment"),
        ("units.1.min_down_hours", 3, "commitment"),
        ("units.1.must_run", True, "commitment"),
        ("units.1.start_mw", 20, "commitment"),
        ("units.1.stop_mw", 20, "commitment"),
        ("units.1.min_mw", 99, "output and ramps"),
        ("units.0.ramp_up_mw_per_hour", 5, "output and ramps"),
        ("units.0.ramp_down_mw_per_hour", 5, "output and ramps"),
        ("units.1.stop_cost", 5, "cost"),
        ("contracts.0.max_hours", 1, "day-ahead demand response"),
        ("contracts.0.min_hours", 3, "day-ahead demand response"),
        ("contracts.0.max_calls", 0, "day-ahead demand response"),
        ("contracts.1.recovery_from", 4, "day-ahead demand response"),
        ("contracts.0.real_time_max_hours", 1, "real-time demand response"),
        ("network.lines.2.capacity_mw", 79, "line limits"),
        ("network.lines.2.max_angle_degrees", 4, "line limits"),
        ("network.lines.2.reactance_pu", 0.2, "balance"),
        ("n_minus_1", True, "N-1 security"),
    ],
)
def test_a_result_fails_under_stricter_terms(result, path, term, check):
    assert check in failed(changed(CASE, path, lambda _: term), result)
