"""Tenders worked out by hand. A window has 40 hours, of which 10 are expected to be used."""

import random
from decimal import Decimal

import pytest
from pytest import approx  # noqa: PT013

from flexclear.core.errors import EngineError, InputError
from flexclear.flex.engine.tenders.clearing import clear
from tests.support.cases import matpower
from tests.support.tenders import bid, reasons, state, tender, window, won

HONEST = bid("honest", 2, 10, 100)
"""One MW of it costs 40 * 10 + 10 * 100 = 1,400."""
PEAK_AND_BASE = [{"quantity_mw": 1, "hours": 2}, {"quantity_mw": 0.5, "hours": 30}]


def members(mw_by_bus):
    return [{"portfolio": "p", "bus": bus, "capacity_mw": mw} for bus, mw in mw_by_bus.items()]


def test_availability_and_use_are_weighed_together():
    result = clear(tender([HONEST, bid("low_fee", 1, 1, 140), bid("low_use", 1, 35, 1)]))
    assert (result.status, won(result)) == ("cleared", approx({"honest": 1}))
    assert (float(result.availability_cost), float(result.cost)) == approx((400, 1400))
    assert reasons(result) == {"low_fee": "too_dear", "low_use": "too_dear"}


def test_the_peak_goes_to_a_low_fee_and_the_base_to_a_low_use_price():
    bids = [bid("base", 1, 20, 10), bid("peaker", 1, 1, 200, bus=2)]
    result = clear(tender(bids, [window(levels=PEAK_AND_BASE)]))
    assert won(result) == approx({"base": 0.5, "peaker": 0.5})
    assert float(result.cost) == approx(0.5 * (800 + 32 * 10) + 0.5 * (40 + 2 * 200))


@pytest.mark.parametrize(
    ("limit", "mw"),
    [
        ({"max_hours": 5}, 2),
        ({"max_runs": 2}, 2.5),
        ({"max_run_minutes": 30}, 4),
        ({"max_run_minutes": 60, "max_runs": 2}, 5),
    ],
)
def test_a_limited_bid_needs_more_mw_for_the_same_use(limit, mw):
    need = window(expected_runs=5, run_minutes=120)
    assert won(clear(tender([bid("a", 9, 1, 1, **limit)], [need]))) == approx({"a": mw})


def test_more_than_the_windows_mw_is_bought_if_the_grid_needs_it():
    result = clear(tender([HONEST], states=[state({1: 11.5})]))
    assert (result.status, won(result)) == ("cleared", approx({"honest": 1.5}))


def test_each_state_gets_the_bids_that_help_it():
    states = [state({1: 11}), state({2: 10.5}, "other")]
    result = clear(tender([HONEST, bid("b", 2, 20, 100, bus=4)], states=states))
    dispatch = {finding.state: finding.dispatch for finding in result.states}
    assert dispatch == {"peak": approx({"honest": 1}), "other": approx({"b": 0.5})}


def test_a_down_window_takes_up_a_surplus():
    result = clear(tender([HONEST], [window(direction="down")], [state({1: -11})]))
    assert (result.status, won(result)) == ("cleared", approx({"honest": 1}))


def test_a_contingency_has_its_own_topology_and_limits():
    ring = matpower([13], [(1, 2, 10), (1, 2, 10)])
    states = [state({}, contingency="line 0")]
    terms = {"single_outages": True, "contingency_limits": {"max_loading_percent": 115}}
    result = clear(tender([bid("a", 5, 1, 1, bus=2)], states=states, grid=ring, **terms))
    assert won(result) == approx({"a": 1.5})


def test_a_state_has_the_ratings_of_its_day():
    summer = {"element": "line", "index": 0, "from_month": 6, "to_month": 8, "factor": 0.8}
    states = [state({1: 11}), state({1: 10}, "hot", day="2027-07-01")]
    assert won(clear(tender([HONEST], states=states, ratings=[summer]))) == approx({"honest": 2})


def test_a_state_without_a_power_flow_is_brought_back_within_limits():
    weak = matpower([30], [(1, 2, 99, 0.1, 0)])
    result = clear(tender([bid("a", 40, 1, 1, bus=2)], [window(5)], [state({})], weak))
    assert [found.kind for found in result.states[0].before] == ["diverged"]
    # 0.9 pu is reached at 0.9 * 0.1 / 0.1 pu of load, which is 9 MW.
    assert (result.status, won(result)) == ("cleared", approx({"a": 21}, rel=1e-4))


def test_a_bid_that_a_fault_cuts_off_loses_and_the_load_is_reported():
    states = [state({1: 11}, contingency="line 2")]
    result = clear(tender([HONEST, bid("cut", 1, 0, 0, bus=4)], states=states, single_outages=True))
    assert (reasons(result), result.states[0].unsupplied_mw) == ({"cut": "no_effect"}, 5)


def test_a_window_without_states_does_no_harm_and_says_that_relief_is_not_proven():
    bids = [bid("near", 9, 1, 1), bid("far", 9, 2, 2, bus=4)]
    result = clear(tender(bids, [window(8, direction="down")], []))
    assert (result.status, won(result)) == ("cleared", approx({"near": 5, "far": 3}))
    assert "Relief was not proven" in result.verification.not_proven[0]


def test_what_cannot_be_met_is_partial_and_all_that_helps_is_bought():
    result = clear(tender([bid("dear", 0.4, 1000, 1000), bid("elsewhere", 5, 0, 0, bus=4)]))
    assert (result.status, won(result)) == ("partial", approx({"dear": 0.4}))
    assert (result.windows[0].missing_mw, result.windows[0].missing_mwh) == approx((0.6, 6))
    assert result.states[0].remaining[0].value == approx(106)


def test_a_tender_without_bids_is_partial():
    result = clear(tender([]))
    assert (result.status, result.cost, result.windows[0].missing_mw) == ("partial", 0, 1)


@pytest.mark.parametrize("budget", [0, 700, 1000 / 3, 1399.9])
def test_the_budget_buys_as_much_as_it_can_and_is_never_passed(budget):
    result = clear(tender([HONEST, bid("b", 1, 20, 100)], spending={"budget": budget}))
    assert result.cost <= Decimal(str(budget))
    assert (result.status, result.windows[0].awarded_mw) == ("partial", approx(budget / 1400))
    assert reasons(result)["b"] == "over_budget"


def test_one_budget_goes_to_the_window_where_it_relieves_most():
    windows = [window(), window(name="x", from_time="07:00", to_time="09:00")]
    states = [state({1: 11}), state({1: 11}, "morning", "x")]
    bids = [HONEST, bid("cheap", 1, 5, 50, window="x")]
    result = clear(tender(bids, windows, states, spending={"budget": 1400}))
    assert won(result) == approx({"cheap": 1, "honest": 0.5})


def test_a_price_above_a_cap_loses_and_one_at_the_cap_wins():
    caps = {"availability_cap_per_mwh": 10, "use_cap_per_mwh": 100}
    result = clear(tender([HONEST, bid("a", 1, 11, 0), bid("u", 1, 0, 101)], spending=caps))
    assert reasons(result) == {"a": "above_availability_cap", "u": "above_use_cap"}


@pytest.mark.parametrize(
    ("greedy", "reason"),
    [
        (bid("greedy", 1, 0, 1e6), "too_dear"),
        (bid("greedy", 1e5, 0, 0, max_hours=1e-6), "limits_too_tight"),
        (bid("greedy", 1e5, 0, 0, max_run_minutes=1), "limits_too_tight"),
        (bid("greedy", 1e5, 1e-3, 0, min_quantity_mw=1e5), "minimum_too_large"),
        (bid("greedy", 15, 5, 0, min_quantity_mw=15), "minimum_too_large"),
        (bid("greedy", 1e5, 1e6, 1e6), "too_dear"),
        (bid("greedy", 1e-6, 1e6, 1e6, min_quantity_mw=1e-6), "too_dear"),
        (bid("greedy", 1e5, 0, 0, bus=4), "no_effect"),
        (bid("greedy", 1e5, 0, 0, bus=1), "no_effect"),
    ],
)
def test_a_greedy_bid_changes_nothing(greedy, reason):
    result = clear(tender([HONEST, greedy]))
    assert (won(result), reasons(result)) == (approx({"honest": 1}), {"greedy": reason})


def test_an_absurd_use_price_does_not_win_the_mw_above_the_highest_level():
    need = window(2, levels=[{"quantity_mw": 1, "hours": 10}])
    assert won(clear(tender([HONEST, bid("greedy", 1, 0, 1e6)], [need]))) == approx({"honest": 2})


def test_a_dear_use_price_cannot_hide_behind_a_free_bid_for_another_state():
    """Priced for the peak alone, the greedy bid would cost 2 * 300 against 400 + 2 * 100."""
    states = [state({1: 11}), state({2: 10.01}, "other")]
    bids = [HONEST, bid("greedy", 1, 0, 250), bid("partner", 1, 0, 0, bus=4)]
    result = clear(tender(bids, [window(levels=PEAK_AND_BASE)], states))
    honest = next(award for award in result.awards if award.bid == "honest")
    assert honest.use_mw[1] == approx(0.5)


def test_a_trace_of_relief_is_not_bought_when_a_limit_cannot_be_met():
    """Less load at bus 4 lifts the voltage a little, and so lowers the other feeder's current."""
    grid = matpower([1e-9, 5, 5], [(1, 2, 99, 0.01, 0.01), (2, 3, 10), (2, 4, 10)])
    states = [state({1: 11, 2: 10.5})]
    result = clear(tender([bid("trace", 9, 1e5, 1e5, bus=4)], [window(0.1)], states, grid))
    assert result.status == "partial"
    assert 0.5 < won(result)["trace"] < 0.8


def test_a_bid_counts_only_as_far_as_its_own_line_carries_it():
    grid = matpower([11, 1e-9], [(1, 2, 10), (2, 3, 0.25)])
    bids = [bid("weak_line", 5, 0, 0), bid("honest", 2, 10, 100, bus=2)]
    result = clear(tender(bids, [window(2)], [state({})], grid))
    assert won(result) == approx({"weak_line": 0.25, "honest": 1.75}, rel=1e-4)


def test_no_more_than_is_needed_is_taken_of_free_bids():
    bids = [bid("free", 1e5, 0, 0), bid("whole", 9, 0, 1, min_quantity_mw=9)]
    assert won(clear(tender(bids))) == approx({"free": 1})


def test_one_watt_wins_if_it_is_cheapest():
    assert won(clear(tender([HONEST, bid("watt", 1e-6, 0, 0)])))["watt"] == 1e-6


@pytest.mark.parametrize("states", [None, []])
@pytest.mark.parametrize("bus", [2, 3])
def test_equivalent_bids_share_pro_rata(bus, states):
    result = clear(tender([bid("a", 1, 5, 50), bid("b", 3, 5, 50, bus=bus)], states=states))
    assert won(result) == approx({"a": 0.25, "b": 0.75})


def test_arrival_order_decides_no_tie():
    bids = [bid(name, 1, 5, 50, min_quantity_mw=1) for name in "abcd"]
    first, second = (clear(tender(listed)) for listed in (bids, bids[::-1]))
    assert first == second
    assert len(won(first)) == 1


def test_a_portfolio_is_counted_by_its_worst_split():
    """Its first 0.5 MW may come from the other feeder."""
    offered = [bid("p", 3, 1, 1, portfolio="p"), HONEST]
    result = clear(tender(offered, portfolios=members({3: 3, 4: 0.5})))
    assert won(result) == approx({"p": 1.5})


def test_a_portfolio_that_could_deliver_all_elsewhere_loses():
    offered = [bid("p", 1, 0, 0, portfolio="p"), HONEST]
    assert reasons(clear(tender(offered, portfolios=members({3: 9, 4: 1})))) == {"p": "no_effect"}


def test_the_bids_of_a_portfolio_share_its_capacity():
    offered = [bid("p1", 1, 1, 1, portfolio="p"), bid("p2", 1, 2, 2, portfolio="p"), HONEST]
    result = clear(tender(offered, portfolios=members({2: 0.2, 3: 0.4})))
    assert won(result) == approx({"p1": 0.6, "honest": 0.4})
    assert reasons(result) == {"p2": "portfolio_full"}


def test_a_case_whose_tables_do_not_fit_is_refused():
    with pytest.raises(InputError) as refused:
        clear(tender([bid("a", 1, 1, 1, bus=9, window="x")], states=[state({7: 1})]))
    assert {fault.column for fault in refused.value.faults} == {"bus", "window", "index"}


def test_two_thousand_bids_in_ten_windows_clear():
    draw, names = random.Random(0).uniform, [f"w{hour}" for hour in range(10)]
    windows = [
        window(3, name, from_time=f"{2 * at}:00", to_time=f"{2 * at + 2}:00", levels=PEAK_AND_BASE)
        for at, name in enumerate(names)
    ]
    bids = [
        bid(f"b{n}", mw, draw(0, 20), draw(0, 300), 2 + n % 3, names[n % 10], **terms)
        for n in range(2000)
        for mw in [round(draw(0.02, 0.2), 3)]
        for terms in [{"min_quantity_mw": mw * (n % 7 < 2), "max_hours": draw(2, 60)}]
    ]
    result = clear(tender(bids, windows, [state({1: 12}, name, name) for name in names]))
    assert (result.status, result.solver.converged) == ("cleared", True)


def test_a_dear_watt_does_not_upset_a_budget_of_nothing():
    watt = bid("watt", 1e-6, 1e6, 1e6, max_run_minutes=4)
    bids = [watt, bid("free", 0.5, 0, 0, min_quantity_mw=0.5), HONEST]
    assert won(clear(tender(bids, spending={"budget": 0}))) == {"free": 0.5}


def test_no_dispatch_goes_beyond_what_has_a_power_flow():
    """The line collapses at 25 MW, before it reaches any of these limits."""
    weak, limits = matpower([5], [(1, 2, 999, 0.1, 0)]), {"min_vm_pu": 0}
    need = window(30, direction="down")
    result = clear(tender([bid("a", 30, 1, 1, bus=2)], [need], [], weak, limits=limits))
    assert (result.status, result.solver.converged) == ("partial", False)
    assert 18 < won(result)["a"] < 20


def test_a_search_without_time_fails_and_publishes_nothing():
    bids = [bid(f"b{n}", 0.1 + n / 100, 1 + n % 7, 9, min_quantity_mw=0.1) for n in range(50)]
    with pytest.raises(EngineError, match="time limit"):
        clear(tender(bids, options={"time_limit_seconds": 1e-9}))
