"""The study's figures, from (1) by hand and from a MILP that is written apart from the engine."""

import numpy as np
import pytest

from flexclear.studies import six_bus, tariffs
from tests.support.figures import assert_figures, near
from tests.support.six_bus import HOURS, Commitment

GROUP_OF = {hour - 1: group for group, hours in tariffs.GROUPS.items() for hour in hours}
PEAK = [hour for hour in HOURS if GROUP_OF[hour] in ("peak", "critical")]


@pytest.fixture(scope="module")
def report():
    return tariffs.run()


def load_factor(group, rates):
    """(1), for a fifth of the load. Each hour's price counts, so a group counts by its size."""
    return 1 + sum(
        0.2 * tariffs.ELASTICITY[group][other] * len(hours) / 63.2 * (rates[other] - 63.2)
        for other, hours in tariffs.GROUPS.items()
    )


def by_group(*rates):
    return dict(zip(tariffs.GROUPS, rates, strict=True))


def cleared(programme):
    """Return the cost and the hourly prices under TOU-1, or under the best tariffs of a scope."""
    model, load = Commitment(tariffs.CASE, gap=1e-7), {}

    def free_rates():
        rates = by_group(*(model.rate(15.8, 189.6) for _ in tariffs.GROUPS))
        bill = sum(six_bus.LOAD_MW[hour] * rates[GROUP_OF[hour]] for hour in HOURS)
        model.solver.addConstr(bill <= 63.2 * sum(six_bus.LOAD_MW))
        for group in tariffs.GROUPS:  # no more than the responsive fifth can go
            model.solver.addConstr(load_factor(group, rates) >= 0.8)
        return rates

    shared = by_group(31.6, 63.2, 94.8, 94.8) if programme == "TOU-1" else free_rates()
    for base in six_bus.LOADS:
        rates = free_rates() if programme == "nodal TOU" else shared
        load[base.bus] = [base.mw[hour] * load_factor(GROUP_OF[hour], rates) for hour in HOURS]
    return model.least_cost(load), model.prices(load)


@pytest.fixture(scope="module")
def independent():
    return {name: cleared(name) for name in ("TOU-1", "uniform TOU", "nodal TOU")}


def test_every_figure_has_its_reference_and_its_right_value(report, independent):
    expected = {}
    for name, rates in (
        ("CPP-1", by_group(63.2, 63.2, 126.4, 126.4)),
        ("TOU-1", by_group(31.6, 63.2, 94.8, 94.8)),
        ("EDRP", by_group(63.2, 63.2, 63.2, 63.2 + 18.9)),
    ):
        change = near(100 * (load_factor("critical", rates) - 1))
        expected[f"Critical-peak load under {name}, change in %"] = change, "worked_out", change
    _, nodal = independent["nodal TOU"]
    # The units that set the price all add 50 % when they offer strategically, which keeps ratios.
    for offers in ("offers at cost", "strategic offers"):
        for name in ("TOU-1", "uniform TOU"):
            _, other = independent[name]
            for what, published, ratio in (
                ("Peak price at most", -12, np.min(nodal[PEAK] / other[PEAK])),
                ("Mean price", -3, nodal.mean() / other.mean()),
            ):
                figure = f"{what}: nodal against {name}, {offers}, change in %"
                expected[figure] = published, "published", near(100 * (ratio - 1), 0.02)
    assert_figures(report.model_dump()["figures"], expected)


def test_costs_are_those_of_the_other_program_and_nodal_rates_are_no_worse(report, independent):
    costs = {name: cost for name, cost, *_ in report.tables[0].rows}
    assert len(costs) == 14
    for name, (cost, _) in independent.items():
        assert costs[name] == pytest.approx(cost, rel=2e-5)
    assert costs["nodal TOU"] < costs["uniform TOU"] < costs["flat"]
    assert costs["nodal EDRP"] < costs["uniform EDRP"] < costs["EDRP"] < costs["flat"]
