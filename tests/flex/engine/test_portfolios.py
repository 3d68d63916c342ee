"""Portfolios on feeders without losses. 1-2-3 and 1-4 are rated 10 MVA, and carry 5 MW each."""

import pytest

from flexclear.contracts.flex.clearing import Profile
from flexclear.contracts.flex.spending import Spending
from flexclear.core.grid.switching import Switching
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.solution import successive_lp
from tests.support.accelerations import accelerate
from tests.support.cases import (
    block,
    bought,
    case,
    matpower,
    paid_back,
    profile,
    reasons,
    scenarios,
)
from tests.support.operated import fault, given
from tests.support.portfolios import committed, members, pooled, with_pool

# Bus 2 has load 0, and feeds a spur of 3 MVA to bus 3 and a strong one to bus 4.
FORK = matpower([5, 1e-9, 1e-9], [(1, 2, 10), (2, 3, 3), (2, 4, 99)])


def approx(expected):
    return pytest.approx(expected, abs=2e-4)


def on_the_fork(mw_by_period, blocks, capacity_by_bus, **fields):
    rows = "".join(f"\n{period},load,0,{mw},0" for period, mw in mw_by_period.items())
    day = case(f"period,element,index,p_mw,q_mvar{rows}".encode(), blocks, FORK)
    return given(day, portfolios=members("pool", capacity_by_bus), **fields)


def test_a_portfolio_behind_the_congestion_is_bought_like_a_block():
    result = clear(with_pool({19: 11}, [pooled("a", 3, 50, bus=4)], {2: 2, 3: 2}))
    assert (result.status, bought(result)) == ("cleared", approx({"a": 1}))
    assert {"portfolios", "every_split"} <= {made.name for made in result.verification.checks}


def test_a_useless_member_is_bought_in_full_before_any_relief_counts():
    result = clear(with_pool({19: 11}, [pooled("a", 5, 50)], {3: 3, 4: 2}))
    assert (result.status, bought(result)) == ("cleared", approx({"a": 3}))
    assert float(result.cost) == pytest.approx(150, abs=0.01)


@pytest.mark.parametrize(("rival_price", "winner"), [(149, {"rival": 1}), (151, {"greedy": 3})])
def test_a_greedy_portfolio_competes_with_all_that_its_relief_costs(rival_price, winner):
    blocks = [pooled("greedy", 5, 50), block("rival", 2, rival_price)]
    result = clear(with_pool({19: 11}, blocks, {3: 3, 4: 2}))
    assert bought(result) == approx(winner)
    assert set(reasons(result).values()) == {"too_dear"}


def test_a_block_that_useless_members_could_deliver_alone_is_not_bought():
    result = clear(with_pool({19: 11}, [pooled("greedy", 2, 1)], {3: 3, 4: 2}))
    assert (result.status, result.activations) == ("partial", [])
    assert reasons(result) == {"greedy": "no_effect"}


def test_a_harmful_member_caps_the_award_at_what_its_own_line_takes():
    """All could come from bus 3, whose spur then exports it."""
    blocks = [pooled("a", 6, 10), block("rival", 6, 90, bus=2)]
    result = clear(on_the_fork({19: 15}, blocks, {3: 6, 4: 6}))
    assert bought(result) == approx({"a": 3, "rival": 2})


def test_a_harmful_member_that_is_too_small_to_break_its_line_caps_nothing():
    blocks = [pooled("a", 6, 10), block("rival", 6, 90, bus=2)]
    assert bought(clear(on_the_fork({19: 15}, blocks, {3: 2.9, 4: 6}))) == approx({"a": 5})


def test_blocks_of_one_portfolio_share_its_useless_members_and_its_capacity():
    blocks = [pooled("a", 2, 10), pooled("b", 9, 20), block("rival", 9, 500)]
    result = clear(with_pool({19: 14}, blocks, {3: 3, 4: 2}))
    assert bought(result) == approx({"a": 2, "b": 3, "rival": 1})


def test_a_negative_price_buys_no_more_than_the_members_have():
    result = clear(with_pool({}, [pooled("a", 2, -10), pooled("b", 9, -5)], {3: 2, 4: 1}))
    assert bought(result) == approx({"a": 2, "b": 1})


def test_members_count_only_in_their_period_and_direction():
    rows = members("pool", {3: 2}) + members("pool", {4: 1}, period=18)
    rows += members("pool", {4: 5}, direction="down")
    blocks = [pooled("early", 3, 10, period=18), pooled("late", 3, 10)]
    result = clear(given(case({18: 11, 19: 11}, blocks), portfolios=rows))
    assert bought(result) == approx({"early": 2, "late": 1})


def test_payback_must_fit_at_whichever_member_takes_it():
    """Period 20 has room for 0.5 MW at bus 3, and period 21 for 1 MW."""
    blocks = [pooled("a", 4, 10, payback=(1, 20, 21)), block("rival", 4, 90)]
    result = clear(with_pool({19: 12, 20: 9.5, 21: 9}, blocks, {2: 3, 3: 3}))
    assert bought(result) == approx({"a": 1.5, "rival": 0.5})
    assert paid_back(result) == approx({("a", 20): 0.5, ("a", 21): 1})


def test_payback_keeps_to_the_capacity_of_the_members_that_go_the_other_way():
    rows = members("pool", {2: 3, 3: 3}, direction="up")
    rows += members("pool", {3: 0.3, 4: 0.3}, direction="down")
    blocks = [pooled("a", 4, 10, payback=(1, 20, 21)), block("rival", 4, 90)]
    result = clear(given(case({19: 12, 21: 1}, blocks), portfolios=rows))
    assert paid_back(result) == approx({("a", 20): 0.6, ("a", 21): 0.6})
    assert bought(result) == approx({"a": 1.2, "rival": 0.8})


def test_levelled_payback_of_two_blocks_shares_the_members():
    blocks = [pooled(name, 1, price, payback=(1, 20, 21)) for name, price in (("a", 10), ("b", 11))]
    rows = members("pool", {3: 2}, direction="up") + members("pool", {3: 1.5}, direction="down")
    landed = paid_back(clear(given(case({19: 12, 20: 8, 21: 1}, blocks), portfolios=rows)))
    assert sum(mw for (_, period), mw in landed.items() if period == 21) == approx(1.5)


def test_reactive_power_follows_the_split():
    """12 MW less x, with x / 2 Mvar, are 10 MVA at x = 2.0530, after the useless MW."""
    bid = pooled("a", 5, 10, reactive_mvar_per_mw=0.5)
    assert bought(clear(with_pool({19: 12}, [bid], {3: 4, 4: 1}))) == approx({"a": 3.0528})


def test_an_earlier_award_relieves_only_as_much_as_its_worst_split():
    earlier = [committed(3, portfolio="pool")]
    result = clear(with_pool({19: 12}, [block("b", 5, 9)], {3: 3, 4: 2}, commitments=earlier))
    assert [found.size for found in result.congestions] == [pytest.approx(10, abs=0.01)]
    assert bought(result) == approx({"b": 1})


def test_an_earlier_award_has_used_up_the_useless_members_and_some_capacity():
    blocks, earlier = [pooled("a", 5, 10), block("b", 5, 15)], [committed(3, portfolio="pool")]
    result = clear(with_pool({19: 14}, blocks, {3: 3, 4: 2}, commitments=earlier))
    assert bought(result) == approx({"a": 2, "b": 1})


def test_an_earlier_award_that_is_larger_than_its_portfolio_is_spread_over_the_members():
    earlier = [committed(4, portfolio="pool")]
    blocks = [pooled("a", 1, 1), block("b", 5, 15)]
    result = clear(with_pool({19: 13}, blocks, {3: 1, 4: 1}, commitments=earlier))
    assert bought(result) == approx({"b": 1})


@pytest.mark.parametrize(("open_mw", "needed_mw"), [(2, 1), (-2, 3)])
def test_the_harm_of_an_open_offer_counts_and_its_relief_does_not(open_mw, needed_mw):
    day = given(case({19: 11}, [block("b", 5, 9)]), commitments=[committed(open_mw, is_firm=False)])
    assert bought(clear(day)) == approx({"b": needed_mw})


def test_an_open_offer_of_a_portfolio_keeps_capacity_and_fills_no_useless_member():
    earlier = [committed(1, portfolio="pool", is_firm=False)]
    blocks = [pooled("a", 5, 10), block("b", 5, 500)]
    result = clear(with_pool({19: 13}, blocks, {3: 3, 4: 2}, commitments=earlier))
    assert bought(result) == approx({"a": 4, "b": 1})


def test_a_member_that_a_fault_cuts_off_gives_no_relief_after_it():
    """Two lines of 10 MVA feed bus 2. The fault takes one of them, and the spur to bus 4."""
    grid = matpower([1e-9, 5, 1e-9], [(1, 2, 10), (1, 2, 10), (2, 3, 99), (2, 4, 99)])
    day = given(
        case({19: 11}, [pooled("a", 5, 10)], grid),
        portfolios=members("pool", {3: 3, 4: 2}),
        contingencies=fault("storm", ("line", 0), ("line", 3)),
    )
    assert bought(clear(day)) == approx({"a": 3})


def test_a_fault_that_only_one_split_would_overload_is_found():
    """Bus 3 hangs on two spurs of 3 MVA. The even split would put just 2.5 MW on one."""
    grid = matpower([5, 1e-9, 1e-9], [(1, 2, 10), (2, 3, 3), (2, 3, 3), (2, 4, 99)])
    blocks = [pooled("a", 6, 10), block("rival", 6, 90, bus=2)]
    day = given(
        case(b"period,element,index,p_mw,q_mvar\n19,load,0,15,0", blocks, grid),
        portfolios=members("pool", {3: 6, 4: 6}),
    )
    assert bought(clear(day)) == approx({"a": 5})
    secured = given(day, contingencies=fault("a spur trips", ("line", 1)))
    assert bought(clear(secured)) == approx({"a": 3, "rival": 2})


def test_a_member_without_supply_counts_as_useless():
    switching = [Switching(period=19, element="line", index=2, state="open")]
    result = clear(on_the_fork({19: 11}, [pooled("a", 5, 10)], {2: 3, 4: 2}, switching=switching))
    assert bought(result) == approx({"a": 3})


def test_a_block_whose_portfolio_has_no_member_left_is_not_bought():
    day = case({19: 11}, [pooled("a", 5, 1), block("b", 5, 9)])
    assert (bought(result := clear(day)), reasons(result)) == (approx({"b": 1}), {"a": "no_effect"})


def test_relief_is_worth_what_the_least_helpful_member_gives():
    spending = Spending(relief_worth_per_mwh=100)
    for capacity_by_bus, expected in (({2: 2, 3: 3}, {"a": 1}), ({3: 3, 4: 2}, {})):
        day = with_pool({19: 11}, [pooled("a", 5, 50)], capacity_by_bus, spending=spending)
        assert bought(clear(day)) == approx(expected)


def test_a_profile_of_a_portfolio_is_ordered_for_its_worst_split():
    day = case({19: 11}, [], profiles=profile("p", 100, {19: 4, 20: -2}, least=0.1, bus=4))
    named = [Profile(**dict(day.profiles[0]) | {"portfolio": "pool"})]
    result = clear(given(day, profiles=named, portfolios=members("pool", {3: 3, 4: 2})))
    assert (result.status, result.profiles[0].factor) == ("cleared", 0.75)


def test_a_profile_that_is_larger_than_its_portfolio_is_not_ordered():
    day = case({19: 11}, [], profiles=profile("p", 100, {19: 4}))
    named = [Profile(**dict(day.profiles[0]) | {"portfolio": "pool"})]
    result = clear(given(day, profiles=named, portfolios=members("pool", {2: 1, 3: 2})))
    assert (result.status, result.profiles[0].option) == ("partial", None)


def with_scenarios(blocks, capacity_by_bus, **fields):
    fields |= {"option_periods": [19], "firm_periods": [], "safe_share": 1.0}
    uncertainty = scenarios({"load 1": [8, 9, 10.5, 11]})
    return with_pool({19: 9}, blocks, capacity_by_bus, uncertainty=uncertainty, **fields)


def test_an_option_of_a_portfolio_is_sized_for_its_worst_split():
    result = clear(with_scenarios([pooled("a", 5, 50, reservation_fee=1)], {3: 3, 4: 2}))
    assert [held.mw for held in result.reservations] == approx([3])
    assert (result.status, result.cover.risks[18].remaining) == ("cleared", 0)


def test_a_held_option_that_useless_members_could_deliver_lowers_the_risk_only_in_part():
    held = [pooled("held", 2.6, 50, reservation_fee=0)]
    risk = clear(with_scenarios([], {3: 3, 4: 2}, held_options=held)).cover.risks[18]
    assert (risk.before, risk.remaining) == (0.5, 0.25)


def test_new_options_and_firm_awards_leave_a_held_option_its_capacity():
    held = [pooled("held", 0.4, 50, reservation_fee=0)]
    offered = [pooled("a", 5, 5, reservation_fee=0), block("b", 5, 90, reservation_fee=0)]
    result = clear(with_scenarios(offered, {2: 0.3, 3: 0.4}, held_options=held))
    assert {held.block: held.mw for held in result.reservations} == approx({"a": 0.3, "b": 0.3})
    firm = with_pool({19: 11}, offered, {2: 0.3, 3: 0.4}, held_options=held)
    assert bought(clear(firm)) == approx({"a": 0.3, "b": 0.7})


@pytest.mark.parametrize("generates_columns", [False, True])
def test_the_search_among_many_portfolios_gets_past_useless_members(monkeypatch, generates_columns):
    monkeypatch.setattr(successive_lp, "MOST_SPLITS_IN_PIECES", 0)
    accelerate(monkeypatch, columns=generates_columns, limits=generates_columns)
    result = clear(with_pool({19: 10.2}, [pooled("a", 5, 50)], {3: 3, 4: 2}))
    assert (result.status, bought(result)) == ("cleared", approx({"a": 2.2}))
    assert (result.solver.gap, result.solver.converged) == (1, False)
