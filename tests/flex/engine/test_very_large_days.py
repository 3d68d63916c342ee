"""The methods for very large days, made to run on cases that can be worked out by hand."""

import pytest

from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.solution import diving, rough_search
from tests.support.accelerations import accelerate
from tests.support.cases import block, bought, case, paid_back
from tests.support.operated import twin


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    accelerate(monkeypatch)
    monkeypatch.setattr(rough_search, "MANY_VIOLATIONS", 1)
    monkeypatch.setattr(diving, "_MANY_WHOLE_BLOCKS", 1)


def whole(name, mw, price, **terms):
    return block(name, mw, price, min_quantity_mw=mw, **terms)


def test_the_rough_search_buys_all_that_helps_and_claims_no_bound():
    blocks = [
        block("a", 1, 50),
        block("shift", 2, 10, payback=(1, 20, 20)),
        block("far", 1, 5, bus=4),
    ]
    result = clear(case({19: 15, 20: 9.5}, blocks))
    assert bought(result) == pytest.approx({"a": 1, "shift": 0.5}, abs=1e-3)
    assert paid_back(result) == pytest.approx({("shift", 20): 0.5}, abs=1e-3)
    assert (result.status, result.solver.gap, result.solver.converged) == ("partial", 1, False)


def test_a_gap_of_zero_or_a_day_that_can_be_mended_gets_the_exact_search():
    assert clear(case({19: 15}, [block("a", 1, 50)], options={"gap": 0})).solver.converged
    result = clear(case({19: 11}, [block("a", 2, 50)]))
    assert (result.status, result.solver.gap) == ("cleared", 0)


def test_payback_that_a_fault_has_no_room_for_is_given_back_with_its_activation():
    result = clear(twin({19: 16, 20: 9}, [block("shift", 3, 10, payback=(1, 20, 20))]))
    assert 0.9 < bought(result)["shift"] <= 1
    assert [left.period for left in result.remaining] == [19]


@pytest.mark.parametrize(
    ("load_mw", "expected"), [(10.9, {"whole": 1}), (10.1, {"part": 0.1})], ids=["up", "down"]
)
def test_diving_rounds_a_block_by_how_much_of_it_is_wanted(load_mw, expected):
    result = clear(case({19: load_mw}, [whole("whole", 1, 50), block("part", 1, 80)]))
    assert bought(result) == pytest.approx(expected, abs=1e-4)
    relaxed = 50 * (load_mw - 10)
    assert result.solver.gap == pytest.approx(1 - relaxed / float(result.cost), abs=1e-3)


def test_diving_takes_a_block_that_it_had_barred_if_nothing_else_mends_the_limit():
    result = clear(case({19: 10.1}, [whole("whole", 1, 50)]))
    assert (result.status, bought(result)) == ("cleared", {"whole": 1})


def test_diving_leaves_a_block_out_whose_whole_payback_has_no_room():
    blocks = [whole("shift", 1, 10, payback=(1, 20, 20)), block("part", 1, 80)]
    result = clear(case({19: 10.8, 20: 9.2}, blocks))
    assert bought(result) == pytest.approx({"part": 0.8}, abs=1e-4)
