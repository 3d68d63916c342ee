"""The first feeder takes 10 MW and carries 5 unless told otherwise."""

import itertools
import random
from decimal import Decimal

import pytest

from flexclear.contracts.flex.profiles import ProfileRow
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.folder import case_files, read_case
from flexclear.flex.engine.products.profiles.bids import profile_faults
from flexclear.flex.engine.verifier import verify
from tests.support.accelerations import accelerate
from tests.support.cases import DAY, block, bought, case, profile, scenarios


def ordered(result):
    return {own.profile: (own.option, own.factor) for own in result.profiles if own.option}


@pytest.fixture(params=["small", "large"])
def either_size(request, monkeypatch):
    if request.param == "large":
        accelerate(monkeypatch)


def test_a_profile_is_ordered_in_whole_percent_for_its_worst_period(either_size):
    rows = profile("p", 100, {18: 2, 19: 2, 22: -4}, least=0.1)
    result = clear(case({18: 10.5, 19: 11.05}, [block("dear", 2, 900)], profiles=rows))
    assert (ordered(result), result.cost, result.status) == ({"p": ("1", 0.53)}, 53, "cleared")
    assert [move.quantity_mw for move in result.profiles[0].moves] == [1.06, 1.06, 2.12]


def test_options_exclude_each_other_and_blocks_make_up_the_rest(either_size):
    rows = profile("p", 10, {19: 1}, option="a") + profile("p", 12, {19: 1.5}, option="b")
    result = clear(case({19: 12}, [block("b", 2, 100)], profiles=rows))
    assert (ordered(result), bought(result)) == (
        {"p": ("b", 1)},
        pytest.approx({"b": 0.5}, abs=1e-3),
    )


def test_a_computed_minimum_factor_counts_as_its_whole_percent():
    result = clear(case({19: 10.1}, [], profiles=profile("p", 10, {19: 2}, least=0.1 * 3)))
    assert ordered(result) == {"p": ("1", 0.3)}


def test_each_profile_that_is_passed_over_is_told_why():
    rows = [
        *profile("full", 1, {19: 1, 20: -1}),
        *profile("dear", 500, {19: 1, 22: -1}),
        *profile("elsewhere", 1, {19: 1}, bus=4),
    ]
    result = clear(case({19: 11, 20: 9.9}, [block("b", 2, 100)], profiles=rows))
    reasons = {own.profile: own.reason for own in result.profiles}
    assert reasons == {"full": "causes_violation", "dear": "too_dear", "elsewhere": "no_effect"}


def test_a_profile_with_a_period_that_is_over_is_not_ordered():
    late = case({19: 11}, [], profiles=profile("p", 1, {3: -1, 19: 2}))
    result = clear(late.model_copy(update={"first_period": 10}))
    assert (ordered(result), result.status) == ({}, "partial")


def test_options_are_reserved_on_top_of_an_ordered_profile():
    offered = case(
        {19: 11}, [block("o", 2, 50, reservation_fee=1)], profiles=profile("p", 5, {19: 1.5})
    )
    risky = {"uncertainty": scenarios({"load 1": [11, 12]}), "option_periods": [19]}
    result = clear(offered.model_copy(update=risky))
    assert [own.mw for own in result.reservations] == [pytest.approx(0.5, abs=1e-3)]


@pytest.mark.parametrize("seed", range(6))
def test_the_cost_is_the_least_of_all_combinations(seed):
    draw = random.Random(seed)
    loads = {period: round(draw.uniform(9, 11.5), 2) + 0.00371 for period in (18, 19, 20)}
    offers = [
        [
            (
                draw.randint(20, 90),
                {p: draw.choice([-1, 1, 2]) for p in loads},
                draw.choice([0.6, 1]),
            )
            for _ in "ab"
        ]
        for _ in "pq"
    ]
    choices = [
        [(0, dict.fromkeys(loads, 0))]
        + [
            (price * percent / 100, {p: mw[p] * percent / 100 for p in mw})
            for price, mw, least in options
            for percent in range(round(100 * least), 101)
        ]
        for options in offers
    ]
    least = min(
        one + other + sum(100 * max(load - 10 - a[p] - b[p], 0) for p, load in loads.items())
        for (one, a), (other, b) in itertools.product(*choices)
    )
    rows = [
        row
        for name, options in zip("pq", offers, strict=True)
        for option, terms in zip("ab", options, strict=True)
        for row in profile(name, *terms, option=option)
    ]
    blocks = [block(str(period), 9, 100, period) for period in loads]
    result = clear(case(loads, blocks, options={"gap": 0}, profiles=rows))
    assert float(result.cost) == pytest.approx(least, abs=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"factor": 0.4}, "which is not offered"),
        ({"factor": 0.605}, "which is not offered"),
        ({"amount": Decimal(1)}, "not its factor times its price"),
        ({"moves": []}, "by one factor in all its moves"),
        ({"option": "2"}, "neither ordered"),
    ],
)
def test_the_verifier_refuses_an_order_that_was_not_offered(change, message):
    offered = case({19: 11}, [], profiles=profile("p", 10, {19: 2, 20: -2}, least=0.6))
    result = clear(offered)
    forged = result.model_copy(update={"profiles": [result.profiles[0].model_copy(update=change)]})
    assert message in {own.name: own.detail for own in verify(offered, forged).checks}["profiles"]


def test_a_case_with_profiles_reads_back_with_its_hash(tmp_path):
    rows = profile("p", -3.5, {19: 2, 20: -2}, least=0.07) + profile("p", 9, {5: 1}, option="=x")
    original = case({19: 11}, [], profiles=rows)
    for name, content in case_files(original).items():
        (tmp_path / name).write_bytes(content)
    assert read_case(tmp_path).input_hash == original.input_hash
    assert case({19: 11}, [], profiles=rows[::-1]).input_hash == original.input_hash


def test_every_fault_of_a_table_is_named():
    rows = [
        *profile("a", None, {19: 1}),
        *profile("b", 5, {19: 1, 25: 1}),
        *profile("b", 6, {19: 2}),
        *profile("c", 5, {19: 1}, bus=9),
    ]
    faults = profile_faults(range(1, 6), [ProfileRow(**row) for row in rows], DAY, {3})
    places = [(1, "price"), (3, "period"), (4, "period"), (4, "price"), (5, "bus")]
    assert sorted((fault.row, fault.column) for fault in faults) == places
