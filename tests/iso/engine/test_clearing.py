"""Small days whose every figure follows by hand."""

import time

import pytest
from pytest import approx  # noqa: PT013

from flexclear.core.errors import EngineError
from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.solution.diagnosis import InfeasibleError
from tests.support.commitments import TRIANGLE, contract, day, reserve, unit, wind, windy

QUARTERS = {"day": "2037-01-14", "timezone": "UTC", "period_minutes": 15}
TWO_BUSES = unit("cheap", 300, 10, bus=1), unit("dear", 300, 30, bus=2)


def test_a_full_line_parts_the_prices_and_earns_rent():
    result = clear(day([150], *TWO_BUSES, bus=3, network=TRIANGLE))
    # Line 1-3 carries two thirds of bus 1's output and a third of bus 2's.
    assert [planned.mw for planned in result.units] == [approx([90]), approx([60])]
    assert [bus.price_per_mwh for bus in result.buses] == [[10], [30], [50]]
    assert (result.cost, result.congestion_rent) == (2700, 150 * 50 - 2700)


def test_a_unit_is_offered_at_each_periods_own_prices():
    dearer = {"period": 2, "to_period": 3, "max_mw": 100, "price_per_mwh": 50}
    scarce = {"period": 3, "to_period": 3, "reserve_up_price_per_mwh": 7}
    hydro = unit("hydro", 100, 10, min_mw=20, must_run=True, period_prices=[dearer, scarce])
    hydro |= reserve(10, 1)
    result = clear(day([60, 60, 60], hydro, unit("gas", 100, 30), reserve_up_mw=10))
    assert {planned.id: planned.mw for planned in result.units}["hydro"] == approx([60, 20, 20])
    assert result.buses[0].price_per_mwh == [10, 30, 30]
    assert [period.reserve_up_price_per_mwh for period in result.periods] == [1, 1, 7]
    assert result.cost == 600 + 2 * (20 * 50 + 40 * 30) + 10 + 10 + 70


def test_n_minus_1_keeps_a_line_within_its_limit_after_an_outage():
    units = TWO_BUSES[0], unit("local", 300, 30, bus=3)
    spur = {"id": "spur", "from_bus": 3, "to_bus": 4, "reactance_pu": 0.1}
    network = {"buses": [1, 2, 3, 4], "lines": [*TRIANGLE["lines"], spur]}
    intact, secure = (
        clear(day([150], *units, bus=3, network=network, n_minus_1=n)) for n in (False, True)
    )
    assert (intact.units[0].mw, secure.units[0].mw) == (approx([120]), approx([80]))
    assert secure.unsecured_lines == ["spur"]


def test_a_unit_dispatched_at_a_loss_is_made_whole():
    peaker = unit("peaker", 50, 40, min_mw=20, no_load_per_hour=30, starts=[{"start_cost": 100}])
    result = clear(day([110], unit("base", 100, 10), peaker))
    paid = result.payments[1]
    assert (paid.energy, paid.offered_cost, paid.uplift, result.uplift) == (200, 930, 730, 730)


@pytest.mark.parametrize(("is_paid", "uplift"), [(True, 2000), (False, 0)])
@pytest.mark.parametrize(
    "terms", [{"must_run": True}, {"initial_on": True, "initial_hours": 1, "min_up_hours": 3}]
)
def test_a_unit_that_forces_itself_on_is_made_whole_only_by_rule(terms, is_paid, uplift):
    units = unit("base", 100, 10), unit("idle", 1, 20, no_load_per_hour=1000, **terms)
    assert clear(day([50, 50], *units, pay_self_commitment=is_paid)).uplift == uplift


def test_a_unit_that_is_exactly_full_sets_the_price():
    units = unit("base", 100, 10), unit("dear", 50, 40)
    result = clear(day([100, 150], *units, lost_load_per_mwh=3000))
    assert result.buses[0].price_per_mwh == [10, 40]


def test_the_reserve_price_includes_the_profit_that_a_unit_gives_up():
    units = unit("base", 100, 10, **reserve(50, 2), **reserve(50, 3, "down")), unit("dear", 99, 25)
    result = clear(day([120], *units, reserve_up_mw=30, reserve_down_mw=5))
    [period] = result.periods
    assert (period.reserve_up_price_per_mwh, period.reserve_down_price_per_mwh) == (25 - 10 + 2, 3)
    assert result.reserve_payment == 30 * 17 + 5 * 3


def test_a_start_costs_more_after_a_longer_rest():
    starts = [{"start_after_hours": h, "start_cost": c} for h, c in ((1, 10), (3, 500))]
    gas = unit("gas", 100, 0, min_mw=10, starts=starts, initial_on=True)
    assert clear(day([50, 0, 0, 50, 0, 0, 0, 50], gas)).cost == 510


def test_quadratic_costs_meet_at_one_marginal_cost():
    units = (unit(n, 200, 10, quadratic_per_mw2h=q) for n, q in (("a", 0.1), ("b", 0.2)))
    result = clear(day([150], *units))
    assert [planned.mw[0] for planned in result.units] == approx([100, 50], abs=1e-2)
    assert (result.cost, result.buses[0].price_per_mwh[0]) == approx((3000, 30), abs=1e-2)


def test_shifted_load_comes_back_in_its_window_and_outside_its_call():
    shift = contract("cold", 2, 2, 20, 1, kind="shift", recovery_from=2, recovery_mw=8)
    result = clear(
        day([50, 130, 90, 50], unit("base", 100, 10), unit("dear", 99, 50), contracts=[shift])
    )
    [calls] = result.demand_response
    assert (calls.mw, calls.recovery_mw) == (approx([0, 16, 0, 0]), approx([0, 0, 8, 8]))
    assert result.payments[-1].energy == 16 * 50 - 16 * 10


def test_durations_are_hours_whatever_the_period():
    once = contract("mill", 1, 8, 10, 0, max_hours=0.75, max_calls=1)
    result = clear(day([50] * 8, unit("gas", 99, 20), contracts=[once], horizon=QUARTERS))
    assert (sum(result.demand_response[0].on), result.cost) == (3, (100 - 7.5) * 20)


def test_calls_are_counted_for_each_day():
    once = contract("mill", 1, 48, 10, 0, max_hours=2, max_calls=1)
    result = clear(day([50] * 48, unit("gas", 99, 20), contracts=[once]))
    assert sum(result.demand_response[0].mw) == approx(40)


def test_real_time_response_and_planning_for_scenarios_have_a_value():
    result = clear(windy(valuations=["real_time_dr", "stochastic_solution"]))
    # Without DR an hour costs 1600 for gas, and 10 * 5 + 10 * 6 for reserve. A MW of DR costs 1
    # more than gas a day ahead and 2 more in half of the scenarios, and saves 5 of up reserve.
    assert result.cost == approx(2 * (1710 - 4 * 3))
    response, stochastic = result.values
    assert (response.at_least, response.value, response.at_most) == approx((24, 24, 24))
    # For a certain 20 MW nothing is held, so that 10 MW are shed in half of the scenarios.
    assert stochastic.value == approx(2 * (1600 + 5000) - result.cost)


def test_without_the_tie_real_time_response_needs_no_award():
    result = clear(windy(tie_real_time_dr=False))
    assert (result.demand_response[0].mw, result.cost) == ([0, 0], approx(2 * (1710 - 4 * 4)))


SLOW = {"initial_on": True, "initial_mw": 50, "ramp_up_mw_per_hour": 10}


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (day([50, 120], unit("a", 100, 1)), "period 2, balance: .* 20 MW short.* capacity"),
        (day([50, 55, 90], unit("a", 100, 1, **SLOW)), "period 3, balance: .* ramp limits"),
        (
            day([50, 0], unit("a", 100, 1, min_mw=30, min_up_hours=2)),
            "period 2, balance: .* minimum up and down times",
        ),
        (
            day([50, 95], unit("a", 100, 1, **reserve(50, 0)), reserve_up_mw=9),
            "period 2, reserve: up reserve falls 4 MW short",
        ),
        (day([5], unit("a", 99, 1, min_mw=9, must_run=True)), "4 MW above .* from the unit 'a'"),
        (day([9, 150], TWO_BUSES[0], bus=3, network=TRIANGLE), "period 2, line limit: '1-3' is 20"),
        (
            day([100], TWO_BUSES[0], bus=3, network=TRIANGLE, n_minus_1=True),
            "period 1, N-1 security: '1-3' is 20 MW over its limit if",
        ),
        (day([50], unit("a", 45, 1), **wind([9], [9], [1])), "period 1, balance: .* scenario 2"),
        (
            day([5], unit("a", 9, 1, must_run=True, min_down_hours=3, initial_hours=1)),
            "period 1, minimum down time: the unit 'a'",
        ),
    ],
    ids=[
        "capacity",
        "ramp",
        "times",
        "reserve",
        "must run",
        "line",
        "outage",
        "scenario",
        "own terms",
    ],
)
def test_an_infeasible_case_names_the_period_and_the_kind_of_constraint(case, message):
    with pytest.raises(InfeasibleError, match=message):
        clear(case)


def test_a_time_limit_before_any_schedule_is_a_clear_failure():
    with pytest.raises(EngineError, match="the time limit passed before any schedule"):
        clear(windy(options={"time_limit_seconds": 1e-6}))


def test_a_time_limit_returns_the_best_schedule_with_its_true_gap(monkeypatch):
    units = unit("base", 100, 10), unit("peaker", 50, 40, no_load_per_hour=500)
    clock = time.monotonic

    def run_out_of_time(stage, done, standing=None):
        if standing and standing.cost:
            monkeypatch.setattr(time, "monotonic", lambda: clock() + 1e4)

    result = clear(day([110], *units), run_out_of_time)
    # The relaxation runs a fifth of the peaker.
    assert (result.cost, result.bound, result.solver.converged) == (1900, 1500, False)
    assert result.solver.gap == approx(400 / 1900)
