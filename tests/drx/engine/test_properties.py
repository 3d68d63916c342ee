import itertools
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flexclear.core.orderbook.book import Book
from flexclear.drx.engine.clearing import clear
from flexclear.drx.engine.model.market import Market
from flexclear.drx.engine.solution import search
from tests.support.books import (
    auction,
    by_brute_force,
    by_quadratic_program,
    filled,
    random_blocks,
    random_curves,
)

SEEDS, PERIODS = st.integers(0, 2**32), [1, 2, 3]


@settings(max_examples=15)
@given(SEEDS)
def test_curves_clear_as_a_quadratic_program_does(seed):
    draw = random.Random(seed)
    orders = random_curves(draw, PERIODS, draw.randint(2, 40))
    result, (welfare, mw) = clear(auction(orders)), by_quadratic_program(orders)
    assert result.welfare == pytest.approx(welfare, abs=1e-3)
    for order in orders:
        if order["end_price_per_mwh"] is not None:  # a step's fill need not be unique
            assert filled(result).get(order["id"], 0) == pytest.approx(mw[order["id"]], abs=1e-3)


@settings(max_examples=10)
@given(SEEDS)
def test_blocks_clear_as_brute_force_does_in_any_order_of_bids(seed):
    draw = random.Random(seed)
    steps = random_curves(draw, PERIODS, draw.randint(2, 16), sloped=0)
    blocks = random_blocks(draw, PERIODS, 6)
    result = clear(auction(steps + blocks))
    assert result.welfare == pytest.approx(by_brute_force(steps, blocks, PERIODS), abs=1e-4)
    assert clear(auction(draw.sample(steps + blocks, len(steps) + 6))) == result


@settings(max_examples=6)
@given(SEEDS)
def test_the_search_for_large_books_cuts_off_no_fair_choice(seed):
    draw = random.Random(seed)
    orders = random_curves(draw, PERIODS, draw.randint(10, 40)) + random_blocks(draw, PERIODS, 8)
    case = auction(orders, required_mw={3: draw.choice([0, 0, 15])}, options={"gap": 1e-6})
    market = Market(Book.of(case.orders, 24), case)
    blocks, choices = market.blocks, map(np.array, itertools.product([False, True], repeat=8))
    fair = [
        choice.welfare
        for flags in choices
        if (blocks.without(flags, ~flags) == flags).all() and flags[blocks.group >= 0].sum() <= 1
        if (choice := market.choose(flags)).prices is not None
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "MOST_PLAIN_BLOCKS", 0)
        best = search.choose_blocks(market, case.options, lambda *_: None)
    assert (best.choice.welfare, best.converged) == (pytest.approx(max(fair), rel=2e-6), True)


@settings(max_examples=60)
@given(SEEDS)
def test_any_book_with_a_required_volume_is_verified(seed):
    draw = random.Random(seed)
    orders = random_curves(draw, PERIODS, draw.randint(0, 20))
    required = {period: draw.randint(0, 12) for period in PERIODS}
    result = clear(auction(orders, floor=-70, cap=130, required_mw=required))
    for period in result.periods[:3]:
        offers = [o for o in orders if (o["period"], o["side"]) == (period.period, "sell")]
        assert period.volume_mw >= min(
            required[period.period], sum(o["quantity_mw"] for o in offers)
        )
