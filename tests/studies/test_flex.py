"""The paper's figures, or where ours must differ, those that follow from its tables by hand."""

import json
from itertools import combinations

import pytest

from flexclear.studies import flex_tables as paper
from tests.support.commands import invoke
from tests.support.figures import assert_figures, between, near

TABLE_14 = {
    10: (0.123, 0.362, 0.365, 0.295, 0.165, 0.279),
    20: (0, 0.519, 0.270, 0.590, 0, 0.209),
    30: (0, 0.450, 0.274, 0.759, 0, 0.105),
    40: (0, 0.391, 0.365, 0.832, 0, 0),
    50: (0, 0.482, 0.457, 0.650, 0, 0),
}


@pytest.fixture(scope="module")
def report():
    return json.loads(invoke("study", "flex", "--json").stdout)


def merit_order(blocks, needs, weight, level=10):
    """Return the least and the most that `weight` times MW adds up to in a cheapest purchase.

    On a lossless feeder each hour takes its cheapest blocks. The two differ only where the last
    price is that of several blocks, of which any may be taken.
    """
    totals = []
    for sign in (1, -1):
        missing, total = dict(needs), 0
        for block in sorted(blocks, key=lambda block: (block.price_per_mwh, sign * weight(block))):
            mw = min(missing[block.period], block.quantity_mw * level / 10)
            missing[block.period] -= mw
            total += mw * weight(block)
        totals.append(total)
    return totals


def firm(weight, level=10):
    return merit_order(paper.firm_blocks(), paper.FIRM_NEED_MW, weight, level)


def firm_cost(level):
    return firm(lambda block: block.price_per_mwh, level)[0]


def best_options():
    """Return the least expected cost (17) of any set of options, and that set's fees."""
    best = []
    for hour, need in paper.OPTION_NEED_MW.items():
        offers, costs = [block for block in paper.option_blocks() if block.period == hour], []
        for chosen in (pick for size in range(9) for pick in combinations(offers, size)):
            if sum(block.quantity_mw for block in chosen) >= need - 1e-9:
                fees = sum(block.reservation_fee for block in chosen)
                activation, _ = merit_order(chosen, {hour: need}, lambda b: b.price_per_mwh)
                costs.append((fees + paper.OPTION_PROBABILITY[hour] * activation, fees))
        best.append(min(costs))
    return [sum(column) for column in zip(*best, strict=True)]


def net_profit(cost):
    """(9), at 54.8 EUR/MWh. Block (4,1) has no room for its payback in real time."""
    usable = [block for block in paper.real_time_blocks() if not block.id.startswith("4,1")]
    later = merit_order(usable, {12: 0.475}, lambda block: block.payback_factor)
    least, most = (
        first + 0.8 * 0.372 + last
        for first, last in zip(firm(lambda block: block.payback_factor), later, strict=True)
    )
    return between(cost + 54.8 * (2.434 - most), cost + 54.8 * (2.434 - least), 0.01)


def test_every_figure_has_its_reference_and_its_right_value(report):
    expected_cost, fees = best_options()
    day_cost = 123.89 + 6.73 + 32.38 + 51.26
    published = {
        "Firm cost, EUR": (124, near(123.89)),
        "Firm purchase, MWh": (1.59, near(0.534 + 0.391 + 0.269 + 0.393, 0.0005)),
        "Firm payback, MWh": (1.46, between(*firm(lambda block: block.payback_factor))),
        "Options: fees, EUR": (6.73, near(fees)),
        "The paper's pick: fees, EUR": (6.73, near(6.73)),
        "The paper's pick: activation, EUR": (30.5, near(32.38)),
        "Real-time cost, EUR": (51.26, near(51.26)),
        "Real time: block (4,1), MW": (0, 0),
        "The DSO's cost of the day, EUR": (212.49, near(day_cost)),
        "Aggregators' net profit (9), EUR": (226.23, net_profit(day_cost)),
        "Saving at 50 % penetration, %": (4.5, near(100 * (1 - firm_cost(50) / firm_cost(10)))),
    }
    for probability, bid, cost in ((0.3, 2, 6.3), (0.5, 1, 9.2), (0.8, 1, 13.4)):
        published[f"Option chosen at probability {probability}"] = bid, bid
        published[f"Its expected cost at {probability}, EUR"] = cost, near(cost)
    for metered, net in {7: 14, 8: 14, 9: -4, 10: -22, 11: -33}.items():
        published[f"Shapeshifter's example, {metered} MW metered, EUR"] = net, net
    for level, row in TABLE_14.items():
        for bus, mw in enumerate(row, start=1):
            bought = between(*firm(lambda block, bus=bus: block.bus == bus, level))
            published[f"Bought at bus {bus} at {level} %, MWh"] = mw, bought
    expected = {name: (value, "published", ours) for name, (value, ours) in published.items()}
    expected["Options: expected cost (17), EUR"] = 26.6, "worked_out", near(expected_cost)
    expected["The paper's pick: expected cost, EUR"] = 26.6, "worked_out", near(26.6)
    assert_figures(report["figures"], expected)


@pytest.mark.parametrize("level", TABLE_14)
def test_each_penetration_level_buys_the_need_at_the_cost_of_its_merit_order(report, level):
    ours = {line["name"]: line["ours"] for line in report["figures"] + report["findings"]}
    assert ours[f"Cost at {level} % penetration, EUR"] == near(firm_cost(level))
    bought = sum(ours[f"Bought at bus {bus} at {level} %, MWh"] for bus in range(1, 7))
    assert bought == near(1.587, 0.002)


def test_the_printed_table_says_where_each_reference_comes_from():
    lines = [" ".join(line.split()) for line in invoke("study", "flex").stdout.splitlines()]
    assert "Real-time cost, EUR 51.26 Published: Table 12 51.26" in lines
    assert sum("26.6 Worked out by us: (17) on Tables 8 and 9" in line for line in lines) == 2
