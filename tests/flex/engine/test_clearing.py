"""On lossless feeders of 10 MVA, where 11 MW of load needs exactly 1 MW of relief."""

import pytest

from flexclear.core.errors import EngineError
from flexclear.core.time import Horizon
from flexclear.flex.engine.clearing import clear, find_congestions
from flexclear.flex.engine.solution import successive_lp
from tests.support.cases import (
    TWO_FEEDERS,
    block,
    bought,
    case,
    matpower,
    paid_back,
    reasons,
    schedule_csv,
)


def approx(expected):
    return pytest.approx(expected, abs=1e-5)


def test_the_cheapest_blocks_are_bought_and_paid_as_bid():
    blocks = [block("a", 0.6, 50), block("b", 0.6, 80), block("c", 1, 90), block("d", 1, 1, bus=4)]
    result = clear(case({19: 11}, [*blocks, block("wrong way", 1, 1, direction="down")]))
    assert result.status == "cleared"
    assert bought(result) == approx({"a": 0.6, "b": 0.4})
    assert float(result.cost) == pytest.approx(0.6 * 50 + 0.4 * 80, abs=1e-3)
    assert reasons(result) == {"c": "too_dear", "d": "no_effect", "wrong way": "no_effect"}
    values = {(v.bus, v.period, v.direction): v.value_per_mwh for v in result.marginal_values}
    assert values == {(2, 19, "up"): 80, (3, 19, "up"): 80}
    evening = result.periods[18]
    assert (evening.max_loading_before_percent, evening.max_loading_after_percent) == approx(
        (110, 100)
    )


def test_nothing_is_bought_without_a_congestion_even_for_free():
    result = clear(case({19: 9}, [block("free", 1, 0)]))
    assert (result.status, result.cost, result.activations) == ("cleared", 0, [])


def test_a_quarter_hour_costs_a_quarter():
    quarters = Horizon(day="2027-01-14", timezone="Europe/Berlin", period_minutes=15)
    result = clear(case({19: 11}, [block("a", 2, 100)], horizon=quarters))
    assert float(result.cost) == pytest.approx(25, abs=1e-3)
    assert {value.value_per_mwh for value in result.marginal_values} == {100}


def test_equivalent_blocks_share_a_tie_pro_rata():
    twins = [block(name, mw, 50, payback=(1, 20, 20)) for name, mw in (("small", 1), ("large", 3))]
    result = clear(case({19: 11}, twins))
    assert bought(result) == approx({"small": 0.25, "large": 0.75})
    assert paid_back(result) == approx({("small", 20): 0.25, ("large", 20): 0.75})


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ((1.0, 20, 20), {20: 1.0}),
        ((0.8, 3, 6), dict.fromkeys(range(3, 7), 0.2)),
        ((1.2, 19, 22), dict.fromkeys(range(20, 23), 0.4)),
        ((0.5, None, None), {period: 0.5 / 23 for period in range(1, 25) if period != 19}),
        ((0.0, None, None), {}),
    ],
    ids=["next period", "window before", "window from its own period", "any period", "none"],
)
def test_payback_is_spread_over_the_equally_loaded_periods_of_its_window(terms, expected):
    result = clear(case({19: 11}, [block("a", 2, 50, payback=terms)]))
    assert {payback.period: payback.mw for payback in result.paybacks} == approx(expected)


def test_payback_is_split_to_fit_headroom_and_its_cap():
    capped = block("a", 2, 50, payback=(1, 20, 23), payback_cap_mw=0.4)
    result = clear(case({19: 11, 20: 9.8, 21: 10}, [capped]))
    assert paid_back(result) == approx({("a", 20): 0.2, ("a", 22): 0.4, ("a", 23): 0.4})


@pytest.mark.parametrize("window", [(20, 20), (19, 19)], ids=["full period", "own period"])
def test_the_cheapest_block_is_left_out_if_its_payback_has_no_room(window):
    result = clear(
        case({19: 11, 20: 10}, [block("a", 1, 10, payback=(1, *window)), block("b", 2, 90)])
    )
    assert bought(result) == approx({"b": 1})
    assert reasons(result) == {"a": "no_payback_room"}


def test_room_for_payback_is_bought_where_that_is_cheaper():
    blocks = [
        block("a", 1, 10, payback=(1, 20, 20)),
        block("room", 1, 20, period=20),
        block("b", 1, 90),
    ]
    assert bought(clear(case({19: 11, 20: 10}, blocks))) == approx({"a": 1, "room": 1})


@pytest.mark.parametrize(
    ("minimum", "expected"),
    [(1.5, {"lump": 1.5}), (3, {"flexible": 1})],
    ids=["worth it", "too large"],
)
def test_a_block_is_taken_from_its_minimum_or_not_at_all(minimum, expected):
    blocks = [block("lump", 3, 40, min_quantity_mw=minimum), block("flexible", 2, 100)]
    result = clear(case({19: 11}, blocks))
    assert bought(result) == approx(expected)
    assert reasons(result).get("lump") == (None if "lump" in expected else "minimum_too_large")


def test_all_or_nothing_blocks_are_combined_at_least_cost():
    sizes_and_prices = {"a": (0.7, 50), "b": (0.6, 55), "c": (0.5, 60), "d": (0.4, 70)}
    blocks = [
        block(n, mw, price, min_quantity_mw=mw) for n, (mw, price) in sizes_and_prices.items()
    ]
    # The pairs that reach 1 MW cost: ab 68, ac 65, ad 63, bc 63, bd 61.
    assert bought(clear(case({19: 11}, blocks))) == {"b": 0.6, "d": 0.4}


def test_reactive_power_counts_towards_the_relief():
    schedule = b"period,element,index,p_mw,q_mvar\n19,load,1,8.8,6.6\n"  # 11 MVA
    result = clear(case(schedule, [block("a", 5, 50, reactive_mvar_per_mw=0.75)]))
    assert bought(result) == pytest.approx({"a": 0.8}, abs=2e-4)  # the voltage sags a little


def test_a_block_that_would_overload_another_line_is_left_out():
    # Bus 3 exports 2 MW over a line of 2 MVA, so more injection there has no way out.
    grid = matpower([5, 1], [(1, 2, 10), (2, 3, 2)])
    schedule = b"period,element,index,p_mw\n19,load,0,13\n19,load,1,-2\n"
    result = clear(case(schedule, [block("a", 1, 10), block("b", 2, 90, bus=2)], grid))
    assert bought(result) == approx({"b": 1})
    assert reasons(result) == {"a": "causes_violation"}


def test_too_few_bids_leave_the_least_violation_at_the_least_cost():
    blocks = [block("dear", 0.3, 9000), block("cheap", 0.3, 10), block("elsewhere", 1, 1, bus=4)]
    blocks += [block("enough", 1, 20, period=8), block("spare", 1, 30, period=8)]
    result = clear(case({8: 10.5, 19: 11}, blocks))
    assert result.status == "partial"
    assert bought(result) == approx({"dear": 0.3, "cheap": 0.3, "enough": 0.5})
    [left] = result.remaining
    assert (left.period, left.element, left.index, left.size) == (19, "line", 0, approx(4))
    assert {v.value_per_mwh for v in result.marginal_values if v.period == 19} == {None}


def test_payback_does_not_deepen_a_congestion_that_remains():
    result = clear(case({19: 11, 20: 11}, [block("a", 1, 10, payback=(0.5, 20, 20))]))
    assert (result.status, bought(result)) == ("partial", {})
    assert reasons(result) == {"a": "no_payback_room"}


def test_a_call_without_bids_is_partial():
    result = clear(case({19: 11}, []))
    assert (result.status, result.remaining) == ("partial", result.congestions)


def test_blocks_that_only_make_room_for_payback_can_be_ruled_out():
    blocks = [block("shift", 1, 50, payback=(1, 20, 20)), block("room", 2, 30, period=20)]
    screened = clear(case({19: 11, 20: 9.6}, blocks, options={"min_effectiveness": 0.05}))
    assert bought(screened) == pytest.approx({"shift": 0.4}, abs=1e-4)
    assert reasons(screened) == {"room": "no_effect"}


# Over 0.5 pu of resistance, at most 1 / (4 x 0.5) pu = 5 MW arrive, and 1.8 MW at 0.9 pu.
WEAK = matpower([1], [(1, 2, 99, 0.5, 1e-6)])


def test_a_flow_that_diverges_is_reported_and_never_called_clear():
    weak = case(schedule_csv({19: 6}, load=0), [block("a", 0.1, 10, bus=2)], WEAK)
    result = clear(weak)
    assert result.status == "partial"
    assert [(left.period, left.kind) for left in result.remaining] == [(19, "diverged")]
    assert reasons(result) == {"a": "power_flow_diverged"}
    assert result.periods[18].min_vm_after_pu is None
    assert find_congestions(weak).congestions == result.remaining


def test_enough_flexibility_brings_a_diverging_period_within_limits():
    result = clear(case(schedule_csv({19: 6}, load=0), [block("a", 5, 10, bus=2)], WEAK))
    assert result.status == "cleared"
    assert bought(result) == approx({"a": 6 - 1.8})


@pytest.mark.parametrize("open_branches", [":", "3"], ids=["all", "one"])
def test_an_unsupplied_load_is_reported_and_no_bid_can_help_it(open_branches):
    grid = TWO_FEEDERS + f"mpc.branch({open_branches}, 11) = 0;".encode()
    result = clear(case({}, [block("a", 1, 10, bus=4)], grid))
    assert result.status == "partial"
    dark = {(left.period, left.kind, left.size) for left in result.remaining if left.index == 2}
    assert dark == {(period, "unsupplied", 5) for period in range(1, 25)}
    assert reasons(result) == {"a": "no_effect"}


def test_a_call_names_the_buses_that_help_in_each_direction():
    found = find_congestions(case({12: -11, 19: 11}, []))
    needs = [(need.period, need.direction, need.buses) for need in found.needs]
    assert needs == [(12, "down", [2, 3]), (19, "up", [2, 3])]


def test_a_time_limit_too_short_for_any_answer_is_an_error():
    blocks = [block(f"b{n}", 0.1, 50 + n, payback=(1, 1, 24)) for n in range(20)]
    with pytest.raises(EngineError, match="time limit"):
        clear(case({19: 11}, blocks, options={"time_limit_seconds": 1e-9}))


def test_a_feeder_keeps_its_price_while_another_stays_congested():
    schedule = b"period,element,index,p_mw\n19,load,1,11\n19,load,2,12\n"
    result = clear(case(schedule, [block("a", 2, 50), block("short", 1, 70, bus=4)]))
    assert {v.bus: v.value_per_mwh for v in result.marginal_values} == {2: 50, 3: 50, 4: None}


def test_room_for_payback_has_no_price_while_it_holds_back_relief():
    blocks = [block("a", 1, 40, payback=(1, 20, 20)), block("b", 1, 50, payback=(0.9, 20, 20))]
    result = clear(case({19: 11, 20: 9.8}, blocks))
    assert bought(result) == approx({"b": 0.2 / 0.9})
    assert {(v.period, v.value_per_mwh) for v in result.marginal_values} == {(19, None), (20, None)}


@pytest.mark.parametrize("minimum", [0, 0.2])
def test_a_cheap_block_that_a_large_minimum_makes_needless_is_not_called_too_dear(minimum):
    blocks = [
        block("cheap", 0.2, 10, min_quantity_mw=minimum),
        block("lump", 1.5, 80, min_quantity_mw=1.5),
    ]
    assert reasons(clear(case({19: 11}, blocks))) == {"cheap": "displaced"}


def test_an_oversized_bid_elsewhere_does_not_prevent_a_rescue():
    grid = matpower([1, 1], [(1, 2, 99, 0.5, 1e-6), (1, 3, 99, 0.1, 0.1)])
    blocks = [block("a", 5, 10, bus=2), block("dear", 5, 99, bus=2), block("huge", 9000, 5)]
    result = clear(case(schedule_csv({19: 6}, load=0), blocks, grid))
    assert reasons(result) == {"dear": "too_dear", "huge": "no_effect"}


def test_a_search_that_runs_out_of_rounds_publishes_what_is_safe_of_its_last_plan(monkeypatch):
    # The first tangent of the voltage overrates period 20's room for payback.
    monkeypatch.setattr(successive_lp, "MAX_ROUNDS", 1)
    grid = matpower([1e-9, 1], [(1, 2, 99), (2, 3, 99, 0.1, 0)])
    result = clear(case({19: 12, 20: 7}, [block("a", 5, 50, payback=(1, 20, 20))], grid))
    assert (result.status, result.solver.converged) == ("partial", False)
    assert 1.5 < bought(result)["a"] <= 2  # 0.9 pu is reached at 9 MW
