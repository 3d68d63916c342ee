"""Needs that can be worked out by hand. The town's two lossless cables carry 3 MVA each."""

import numpy as np
import pandas as pd
import pytest

from flexclear import InputError
from tests.support.towns import DAIRY, SCHOOL
from tests.support.years import ZONE, dairy, scanned

EVENINGS = {
    "2027-01-04 17:00": 5.5,
    "2027-01-04 18:00": 7,
    "2027-01-05 18:00": 6,
    "2027-01-07 19:00": 5.25,
}
"""With the school's 1 MW, these are 0.5, 2, 1 and 0.25 MW too much."""
FAULT = [{"contingency": "cable fault", "element": "line", "index": 0, "state": "open"}]


def about(value):
    return pytest.approx(value, rel=1e-3)


def of_cable(result, index=1):
    return [one for one in result.constraints if (one.element, one.index) == ("line", index)]


def test_a_constraint_has_its_hours_peak_energy_window_and_helpers(tmp_path):
    result = scanned(tmp_path, dairy(mw=EVENINGS))

    assert [one.id for one in result.constraints] == ["overload-line-0-up", "overload-line-1-up"]
    [need] = of_cable(result)
    assert (need.hours, need.peak_mw, need.mwh) == (4, about(2), about(3.75))
    assert (need.name, need.best_bus, need.worst_value) == ("cable 1", 1, about(800 / 6))
    assert need.peak_start == pd.Timestamp("2027-01-04 18:00", tz=ZONE)
    assert {row.connection: row.effectiveness for row in need.connections} == {DAIRY: 1, SCHOOL: 1}
    [window] = need.windows
    days = str(window.first_day), str(window.last_day), window.weekdays
    assert days == ("2027-01-04", "2027-01-07", "mon-fri")
    assert (window.from_time, window.to_time, window.window_hours) == ("17:00", "20:00", 12)
    assert [moment.need_mw for moment in window.worst] == about([2, 1, 0.25])
    assert (result.congested_hours, result.verification.passed) == (4, True)


def test_a_duration_curve_says_how_long_and_how_often_each_slice_is_called(tmp_path):
    evenings = EVENINGS | {"2027-01-04 17:00": 5.7, "2027-01-05 18:00": 6.2}
    [window] = of_cable(scanned(tmp_path, dairy(mw=evenings)))[0].windows
    assert [tuple(dict(level).values()) for level in window.duration_curve] == [
        (about(0.5), 0, 4, 3, 120),
        (about(1), about(0.5), 3, 2, 120),
        (about(1.5), about(1), 2, 2, 60),
        (about(2), about(1.5), 1, 1, 60),
    ]


def test_seasons_mornings_and_midnight_part_the_windows(tmp_path):
    times = "01-04 07:15", "01-09 23:45", "01-10 00:00", "03-29 07:00"
    table = dairy(days=90, step="15min", mw={f"2027-{time}": 6 for time in times})
    [need] = of_cable(scanned(tmp_path, table))
    assert [
        (f"{at.first_day:%m-%d}", at.weekdays, at.from_time, at.to_time) for at in need.windows
    ] == [
        ("01-10", "sat-sun", "00:00", "00:30"),
        ("01-04", "mon-fri", "07:00", "07:30"),
        ("01-09", "sat-sun", "23:30", "24:00"),
        ("03-29", "mon-fri", "07:00", "07:30"),
    ]
    assert (need.hours, need.mwh, need.longest_run_minutes) == (1, about(1), 30)


def test_a_cable_that_is_overloaded_both_ways_has_two_constraints(tmp_path):
    table = dairy(mw={"2027-01-04 18:00": 6, "2027-01-05 12:00": -9, "2027-01-05 13:00": -7.5})
    assert [(one.direction, one.hours, one.mwh) for one in of_cable(scanned(tmp_path, table))] == [
        ("down", 2, about(2.5)),
        ("up", 1, about(1)),
    ]


def test_reactive_power_raises_the_need_and_beyond_the_rating_nothing_helps(tmp_path):
    """Beside 3.6 Mvar, 6 MVA leave room for 4.8 MW."""
    table = dairy(mw={"2027-01-04 18:00": 5}).assign(**{"load 0 Mvar": 0.0})
    table.iloc[18, 1], table.iloc[42, 1] = 3.6, 6.5
    result = scanned(tmp_path, table, price_per_mwh=1, reinforcement_cost_per_year=1e6)
    [need] = of_cable(result)
    assert (need.hours, need.unrelieved_hours, need.peak_mw) == (2, 1, about(1.2))
    assert need.cheaper == "reinforcement"
    assert "no active power" in result.warnings[-1]


def test_a_period_that_is_just_beyond_help_does_not_hide_the_need_of_the_others(tmp_path):
    """Up to 6 Mvar, the cables have room for the root of 36 less their square, in MW."""
    mvar = np.linspace(0, 6.2, 24)
    table = dairy(days=1).assign(**{"load 0 MW": 6.0, "load 0 Mvar": mvar})
    [need] = of_cable(scanned(tmp_path, table))
    mw = 7 - np.sqrt(36 - mvar[mvar < 6] ** 2)
    assert (need.hours, need.unrelieved_hours) == (24, 1)
    assert (need.peak_mw, need.mwh) == (about(mw.max()), pytest.approx(mw.sum(), rel=0.005))


def test_growth_compounds_and_the_narrowest_place_sets_its_rate(tmp_path):
    """The dairy's 4 MW grow by 20 % twice, the school's 1 MW by 10 %, and the mill's 2 by 50 %."""
    rates = [
        {"connection": DAIRY, "load_growth_percent": 20},
        {"area": "North", "load_growth_percent": 10},
    ]
    table = dairy(mw={"2027-01-04 18:00": 4})
    result = scanned(tmp_path, table, years=2, load_growth_percent=50, growth=rates)
    [need] = of_cable(result)
    assert need.peak_mw == about(5.76 + 1.21 - 6)
    [state] = result.worst_states.of(need.windows[0].id)
    assert [(row.element, row.index, row.p_mw) for row in state.powers] == [
        ("load", 0, about(5.76)),
        ("load", 1, about(1.21)),
        ("load", 2, about(4.5)),
    ]
    assert "p_mw" not in result.model_dump_json()


def test_a_contingency_has_its_own_limits_and_a_summer_rating_its_own_days(tmp_path):
    """After the fault, one cable may carry 120 % of 3 MVA in May, and of 2.4 MVA in June."""
    table = dairy("2027-05-31", 2, mw={"2027-05-31 23:00": 2.5, "2027-06-01 00:00": 2.5})
    summer = [{"element": "line", "from_month": 6, "to_month": 8, "factor": 0.8}]
    limits = {"max_loading_percent": 120}
    result = scanned(
        tmp_path, table, contingencies=FAULT, contingency_limits=limits, ratings=summer
    )
    [need] = result.constraints
    assert (need.contingency, need.hours, need.peak_mw) == ("cable fault", 1, about(3.5 - 2.88))
    assert (need.limit, need.worst_value) == (120, about(350 / 2.4))


def test_a_fault_that_adds_nothing_repeats_no_constraint_and_lost_supply_is_named(tmp_path):
    result = scanned(tmp_path, dairy(mw=EVENINGS), single_outages=True)
    assert {one.contingency for one in result.constraints} == {None, "line 0", "line 1"}
    assert [dict(row) for row in result.lost_supply] == [
        {"contingency": "line 2", "consumers": 1, "peak_mw": 2}
    ]


def test_the_cheaper_of_flexibility_and_reinforcement_is_named(tmp_path):
    """3.75 MWh at 200, and 2 MW held for 12 hours at 10, cost 990."""
    own = [{"element": "line", "index": 0, "cost_per_year": 900}]
    prices = {"price_per_mwh": 200, "availability_price_per_mw_h": 10}
    result = scanned(
        tmp_path, dairy(mw=EVENINGS), reinforcement=own, reinforcement_cost_per_year=1365, **prices
    )
    assert [
        (one.flexibility_cost_per_year, one.cheaper, one.break_even_price_per_mwh)
        for one in result.constraints
    ] == [(about(990), "reinforcement", about(176)), (about(990), "flexibility", about(300))]


def test_costs_are_those_of_one_year_and_of_the_worst_contingency(tmp_path):
    """In two years, the cable left after the fault lacks 5 MW once. Intact, 2 MW would do."""
    table = dairy("2026-01-01", 730, mw={"2027-01-04 18:00": 7})
    result = scanned(tmp_path, table, contingencies=FAULT, price_per_mwh=100)
    assert [one.flexibility_cost_per_year for one in of_cable(result)] == about([250, 250])


def test_a_quiet_year_has_no_constraint(tmp_path):
    result = scanned(tmp_path, dairy(), price_per_mwh=1)
    assert (result.constraints, result.verification.passed) == ([], True)
    assert "No limit is broken" in result.html()


def test_growth_beyond_all_reason_is_refused(tmp_path):
    with pytest.raises(InputError, match="at most 1,000"):
        scanned(tmp_path, dairy(), years=50, load_growth_percent=100)


def test_every_overloaded_quarter_hour_of_a_random_year_is_counted(tmp_path):
    table = dairy("2027-01-01", 365, "15min")
    table["load 0 MW"] = mw = np.random.default_rng(0).normal(3, 0.8, len(table)).round(2)
    [need] = of_cable(scanned(tmp_path, table))
    excess = mw[mw > 5] - 5
    assert (need.hours, need.mwh) == (len(excess) / 4, about(excess.sum() / 4))
    assert sum(window.hours for window in need.windows) == need.hours


@pytest.mark.parametrize("second", [2028, 2030])
def test_two_januaries_are_two_years_whatever_lies_between(tmp_path, second):
    """Each lacks 2 MW for an hour, so a year costs 200 at 100 for each MWh."""
    table = pd.concat(
        dairy(f"{year}-01-01", 31, mw={f"{year}-01-04 18:00": 7}) for year in (2027, second)
    )
    result = scanned(tmp_path, table, price_per_mwh=100)
    assert result.years_of_data == 2
    assert of_cable(result)[0].flexibility_cost_per_year == about(200)
    assert any("covers 31 of 365 days" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("rates", "warned"),
    [
        ({"load_growth_percent": 0.05}, ["No rate in the table of growth is above 0.05 %"]),
        ({"generation_growth_percent": 5}, [f"The growth of the connection '{DAIRY}' has no"]),
        ({"load_growth_percent": 0.5, "generation_growth_percent": 5}, []),
    ],
)
def test_growth_that_is_a_fraction_or_applies_to_nothing_gets_a_warning(tmp_path, rates, warned):
    result = scanned(tmp_path, dairy(days=1), growth=[{"connection": DAIRY} | rates])
    found = [warning for warning in result.warnings if "growth" in warning]
    assert len(found) == len(warned)
    assert all(map(str.startswith, found, warned))
