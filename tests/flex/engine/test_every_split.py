"""The verifier's checks of portfolios, and what splits do to findings, risks and resale.

The feeders 1-2-3 and 1-4 are rated 10 MVA, and carry 5 MW each.
"""

import itertools
import random

import pytest

from flexclear.core.errors import EngineError
from flexclear.flex.engine.clearing import clear, find_congestions
from flexclear.flex.engine.network import network
from flexclear.flex.engine.network.portfolios import Portfolios
from flexclear.flex.engine.resale import Resale, unsafe_resales
from flexclear.flex.engine.verifier import verify, verify_congestions
from tests.support.cases import block, case, matpower
from tests.support.changes import changed
from tests.support.operated import fault, given, twin
from tests.support.portfolios import (
    BruteForce,
    committed,
    members,
    pooled,
    random_case,
    with_pool,
)
from tests.support.risks import assessed


def failed(verification):
    return {made.name for made in verification.checks if not made.passed}


def passed_off(result, day):
    return changed(result, "input_hash", lambda _: day.input_hash)


def test_a_result_that_counts_on_the_even_split_fails():
    """2 MW of the portfolio are 1 MW on each feeder only if the aggregator so chooses."""
    blocks = [block("a", 5, 50)]
    honest = clear(case({19: 11}, blocks))
    day = with_pool({19: 11}, [pooled("a", 5, 50)], {3: 3, 4: 3})
    doubled = changed(honest, "activations.0.mw", lambda _: 2.0)
    doubled = changed(
        changed(doubled, "activations.0.amount", lambda _: 100), "cost", lambda _: 100
    )
    faults = {made.name: made for made in verify(day, passed_off(doubled, day)).checks}
    assert faults["ac_limits"].passed
    assert "a split gives overload at line 0 in period 19" in str(faults["every_split"])


def test_an_award_that_one_member_would_overload_its_line_with_fails():
    fork = matpower([1e-9, 1e-9, 15], [(1, 2, 10), (2, 3, 3), (2, 4, 99)])
    schedule = b"period,element,index,p_mw,q_mvar\n" + b"".join(
        b"%d,load,2,%d,0\n" % (period, 15 if period == 19 else 1) for period in range(1, 25)
    )
    harmless = given(
        case(schedule, [pooled("a", 6, 10)], fork), portfolios=members("pool", {3: 2, 4: 6})
    )
    day = given(harmless, portfolios=members("pool", {3: 4, 4: 12}))  # The even split is the same.
    assert failed(verify(day, passed_off(clear(harmless), day))) == {"every_split"}


def test_an_optimiser_that_overlooks_a_useless_member_publishes_nothing(monkeypatch):
    def without_the_last(day, node_of):
        return Portfolios(given(day, portfolios=day.portfolios[:-1]), node_of)

    monkeypatch.setattr(network, "Portfolios", without_the_last)
    with pytest.raises(EngineError, match="split"):
        clear(with_pool({19: 11}, [pooled("a", 5, 50)], {3: 3, 4: 2}))


def test_an_award_beyond_the_members_capacity_fails():
    larger = with_pool({19: 12}, [pooled("a", 5, 50)], {2: 2, 3: 2})
    for smaller in (
        given(larger, portfolios=members("pool", {2: 1, 3: 0.9})),
        given(larger, held_options=[pooled("held", 2.1, 1, reservation_fee=0)]),
        given(larger, commitments=[committed(2.1, portfolio="pool", is_firm=False)]),
    ):
        assert failed(verify(smaller, passed_off(clear(larger), smaller))) == {"portfolios"}


def test_a_split_that_fails_only_after_a_fault_is_found():
    grid = matpower([1e-9, 5, 1e-9], [(1, 2, 10), (1, 2, 10), (2, 3, 99), (1, 4, 99)])
    firm = given(
        case({19: 11}, [pooled("a", 2, 10)], grid),
        portfolios=members("pool", {3: 1, 4: 1}),
        contingencies=fault("a line trips", ("line", 0)),
    )
    free = given(firm, portfolios=members("pool", {3: 2, 4: 2}))
    assert failed(verify(free, passed_off(clear(firm), free))) == {"contingencies"}


def test_findings_list_what_an_open_offer_might_do_and_cannot_hide_or_invent_it():
    day = given(case({19: 9, 20: 11}, []), commitments=[committed(-2, is_firm=False)])
    day = given(day, commitments=[*day.commitments, committed(2, period=20, is_firm=False)])
    found = find_congestions(day).congestions
    assert {at.period: at.size for at in found} == pytest.approx({19: 10, 20: 10}, abs=1e-3)
    invented = [*found, found[0].model_copy(update={"index": 2})]
    for listed in (found[1:], invented):
        assert failed(verify_congestions(day, listed, lambda _: None, {})) == {"every_split"}


def test_open_offers_in_opposite_directions_do_not_offset():
    offers = [committed(mw, is_firm=False) for mw in (-2, 2)]
    [found] = find_congestions(given(case({19: 9}, []), commitments=offers)).congestions
    assert found.size == pytest.approx(10, abs=1e-3)


def test_an_open_offer_that_could_reverse_an_idle_line_is_found():
    day = given(case({19: 0}, []), commitments=[committed(11, is_firm=False)])
    [found] = find_congestions(day).congestions
    assert (found.index, found.size) == (0, pytest.approx(10, abs=1e-3))


def test_findings_after_a_fault_take_the_worst_split():
    earlier = [committed(-2, is_firm=False)]
    findings = find_congestions(twin({19: 9}, [], commitments=earlier))
    assert [(at.contingency, round(at.size, 3)) for at in findings.congestions] == [
        ("a line trips", 10)
    ]


@pytest.mark.parametrize(
    ("earlier", "probability"),
    [
        (committed(-2, portfolio="pool"), 0.7),  # 8 MW times 1.1 or 1.3, and 2 MW more
        (committed(2, portfolio="pool"), 0.4),  # All of it may come from the other feeder.
        (committed(2, is_firm=False), 0.4),
        (committed(2), 0),
    ],
)
def test_a_scenario_is_congested_if_any_split_congests_it(earlier, probability):
    day = with_pool({19: 8}, [], {3: 2, 4: 2}, commitments=[earlier])
    risk = assessed(day, [0.9, 1.1, 1.3], [0.3, 0.3, 0.4])
    assert risk.periods[18].probability == pytest.approx(probability)


def offer(name, mw, price, portfolio="pool", bus=4):
    return Resale(name, bus, 19, mw, 0.0, price, portfolio)


def test_a_portfolio_is_resold_only_as_far_as_its_worst_member_allows():
    """The first feeder exports 8 MW. The offers' own bus is on the other."""
    asked = [offer("a", 1, 10), offer("b", 1.5, 20), offer("c", 0.9, 30)]
    assert unsafe_resales(with_pool({19: -8}, [], {3: 5, 4: 5}), asked).keys() == {"b"}
    assert unsafe_resales(with_pool({19: -8}, [], {3: 1.9, 4: 5}), asked) == {}


def test_a_resale_fits_beside_what_is_sold_and_on_offer_of_its_portfolio():
    day = with_pool({}, [], {3: 2, 4: 1}, commitments=[committed(1, portfolio="pool")])
    asked = [offer("a", 1, 10), offer("b", 0.5, 20), offer("unlisted", 0.1, 1, "other")]
    held_back = unsafe_resales(day, asked, [offer("out", 1, 5)])
    assert held_back.keys() == {"b", "unlisted"}
    assert "no capacity" in held_back["b"]


@pytest.mark.parametrize(("open_mw", "scheduled_mw"), [(1.5, -8), (-1.5, -9.5)])
def test_an_open_offer_may_take_the_room_of_a_resale_but_makes_none(open_mw, scheduled_mw):
    day = given(case({19: scheduled_mw}, []), commitments=[committed(open_mw, is_firm=False)])
    asked = [offer("large", 1, 10, None, 3), offer("small", 0.4, 20, None, 3)]
    assert unsafe_resales(day, asked).keys() == {"large"}


def test_a_portfolio_is_not_resold_if_a_fault_would_then_overload_a_line():
    day = twin({19: -8}, [], portfolios=members("pool", {1: 5, 3: 5}))
    asked = [offer("a", 1.5, 10, bus=1), offer("b", 1, 20, bus=1)]
    assert unsafe_resales(day, asked).keys() == {"b"}


@pytest.mark.parametrize("seed", range(3))
def test_what_is_resold_is_safe_at_every_vertex_and_nothing_safe_is_held_back(seed):
    net, day = random_case(seed, meshed=seed == 1)
    rows = [row.model_copy(update={"capacity_mw": 6 * row.capacity_mw}) for row in day.portfolios]
    day, draw = given(day, portfolios=rows), random.Random(seed)
    day = given(day, limits=day.limits.model_copy(update={"max_vm_pu": 1.002}))
    asked = [
        Resale(f"{name}{price}", 1, 1, draw.uniform(1, 4), 0.0, price, name)
        for price, name in enumerate("ababab")
    ]
    held_back, judge = unsafe_resales(day, asked), BruteForce(net, day)

    def is_safe(offers):
        """A portfolio's offers are worst all together or not at all."""
        return all(
            judge.worst_excess(
                [(bid.portfolio, bid.mw) for bid in offers if bid.portfolio in taken], 1 / 3
            ).max()
            < 1e-3
            for taken in itertools.chain("ab", ["ab"])
        )

    kept = [bid for bid in asked if bid.id not in held_back]
    assert is_safe(kept)
    unsafe = [bid for bid in asked if "safe" in held_back.get(bid.id, "")]
    assert unsafe
    assert not any(is_safe([*kept, bid]) for bid in unsafe)
