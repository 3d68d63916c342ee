"""Each check fails on a result that is wrong in its way, or that the case does not allow."""

import pytest

from flexclear.coupling.engine.clearing import clear
from flexclear.coupling.engine.verifier import verify
from tests.support.books import buy, sell
from tests.support.changes import changed
from tests.support.zones import both_ways, coupled, windy

ORDERS = [
    sell("a", 100, 10, zone="A"),
    sell("b", 100, 50, zone="B"),
    sell("k", 5, 20, zone="B", block="k"),
]
OFFER = {"id": "dr", "participant": "agg", "zone": "B", "period": 1, "quantity_mw": 8}
CASES = {
    "certain": coupled(
        "AB",
        [*ORDERS, buy("c", 30, 90, zone="B")],
        both_ways("A", "B", 30),
        forecasts=[
            {"zone": "B", "period": 1, "demand_mw": 50, "wind_mw": 3},
            {"zone": "A", "period": 1, "demand_mw": 9},
        ],
        demand_response=[OFFER | {"price_per_mwh": 30, "inside_share": 0.5}],
    ),
    "windy": windy().model_copy(update={"reactive": True}),
}


@pytest.fixture(scope="module")
def results():
    return {name: clear(case) for name, case in CASES.items()}


def failed(case, result):
    return {done.name for done in verify(case, result).checks if not done.passed}


@pytest.mark.parametrize(
    ("case", "path", "more", "check"),
    [
        ("certain", "fills.0.mw", 1, "balance"),
        ("certain", "flows.0.mw", -1, "prices along links"),
        ("certain", "flows.0.mw", 1, "links"),
        ("certain", "flows.24.mw", 1, "links"),
        ("certain", "prices.0.price_per_mwh", 41, "prices along links"),
        ("certain", "prices.0.price_per_mwh", 1, "orders"),
        ("certain", "prices.24.price_per_mwh", 3000, "prices"),
        ("certain", "prices.24.price_per_mwh", -31, "blocks"),
        ("certain", "prices.24.renewables_mw", -1, "orders"),
        ("certain", "prices.24.demand_mw", -1, "orders"),
        ("certain", "fills.3.mw", -1, "blocks"),
        ("certain", "response_fills.0.inside_mw", 1, "demand response"),
        ("certain", "demand_response.0.mw", 1, "demand response"),
        ("certain", "welfare", 1, "welfare and payments"),
        ("certain", "congestion_rent", 1, "welfare and payments"),
        ("certain", "payments.0.amount", 1, "welfare and payments"),
        ("certain", "prices.0.period", 1, "completeness"),
        ("windy", "slack.0.reserve_mw", -1, "scenarios"),
        ("windy", "prices.0.price_per_mwh", 1, "orders"),
        ("windy", "scenarios.0.regulation_mw.0", -1, "scenarios"),
        ("windy", "scenarios.0.cost", 1, "scenarios"),
        ("windy", "reactive.slack_mvar.0", 1, "reactive balance"),
    ],
)
def test_a_wrong_result_fails(results, case, path, more, check):
    assert check in failed(CASES[case], changed(results[case], path, lambda value: value + more))


@pytest.mark.parametrize(
    ("case", "path", "term", "check"),
    [
        ("certain", "zones.1.dr_potential_share", 0.05, "demand response"),
        ("certain", "links.1.capacity_mw", 1, "demand response"),
        ("certain", "demand_response.0.quantity_mw", 20, "demand response"),
        ("certain", "orders.parent.3", "other", "blocks"),
        ("windy", "links.0.capacity_mw", 85, "scenarios"),
        ("windy", "slack.max_reserve_mw", 9, "scenarios"),
        ("windy", "scenarios.1.available_mw.B/wind.0", 29, "scenarios"),
    ],
)
def test_a_result_fails_under_other_terms(results, case, path, term, check):
    assert check in failed(changed(CASES[case], path, lambda _: term), results[case])
