"""The study's costs, against the bounds of a MILP that is written apart from the engine."""

import time

import pytest

from flexclear.studies import real_time_dr
from tests.support.figures import assert_figures, between
from tests.support.six_bus import Commitment


@pytest.fixture(scope="module")
def timed_report():
    started = time.perf_counter()
    return real_time_dr.run(), time.perf_counter() - started


def test_every_figure_has_its_reference_and_its_right_value(timed_report):
    (report, seconds), system = timed_report, real_time_dr.stochastic_system()
    expected = {"Seconds for case 2": (0.91, "published", between(0.01, seconds / 2))}
    for name, published, first_price in (
        ("Cost of case 2", 89217.89, 11),
        ("Cost with price set 1", 88100, 6),
        ("Cost with price set 8", 88700, 35),
    ):
        case = real_time_dr.with_response(system, first_price)
        bound = Commitment(case, gap=1e-3).least_cost({load.bus: load.mw for load in case.loads})
        # The study clears to a gap of 0.5 %.
        expected[name] = published, "published", between(bound, 1.005 * bound)
    assert_figures(report.model_dump()["figures"], expected)


def test_the_papers_findings_hold(timed_report):
    cases, price_sets, scenarios = (
        [dict(zip(table.columns, row, strict=True)) for row in table.rows]
        for table in timed_report[0].tables
    )
    assert cases[1]["Cost"] < cases[0]["Bound"]
    costs = [row["Cost"] for row in price_sets]
    assert (len(costs), costs) == (8, sorted(costs))
    used = [row["Real-time DR MWh"] for row in sorted(scenarios, key=lambda row: row["Wind MWh"])]
    assert sum(used[:5]) > 2 * sum(used[5:])
