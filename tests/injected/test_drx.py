"""Faults that are injected into the exchange, or into its result, fail verification."""

from dataclasses import replace

import numpy as np
import pytest

from flexclear.core.orderbook.blocks import Blocks
from flexclear.core.orderbook.book import NONE, Book
from flexclear.core.orderbook.crossing import Crossing
from flexclear.core.time import Horizon
from flexclear.drx.engine.clearing import clear
from flexclear.drx.engine.solution import search
from flexclear.drx.engine.verifier import verify
from tests.support.books import auction, buy, sell
from tests.support.changes import changed
from tests.support.injection import (
    becomes,
    distort,
    failed,
    forbid,
    held_back,
    plus,
    with_first_twice,
    without_first,
)

# In period 1 the price is 50. The block "good" saves 20 x 30, and its rival only 20 x 10.
# "Huge" would gain at 50, but would push the price down to 10. In period 2 any price from 20 to 60
# would do.
CASE = auction(
    [
        buy("bid", 100, 90),
        sell("cheap", 30, 10),
        sell("dear", 60, 50),
        sell("dear too", 60, 50, participant="other"),
        sell("good", 20, 20, block="good", exclusive_group="plant"),
        sell("huge", 90, 45, block="huge"),
        sell("rival", 20, 40, block="rival", exclusive_group="plant"),
        buy("second bid", 5, 60, period=2),
        sell("second offer", 5, 20, period=2),
    ]
)


@pytest.fixture(scope="module")
def result():
    found = clear(CASE)
    assert found.welfare == 100 * 90 - 30 * 10 - 20 * 20 - 50 * 50 + 5 * 40
    assert [block.paradoxically_rejected for block in found.blocks] == [False, True, False]
    return found


def choosing(monkeypatch, accepted, **claims):
    def choose(market, *_):
        return search.Best(market.choose(np.array(accepted, bool)), **claims)

    monkeypatch.setattr(search, "choose_blocks", choose)


def out_of_the_market(book, is_lost):
    prices = np.where(is_lost, 3000.0, book.start_price)
    return replace(book, start_price=prices, end_price=prices)


@pytest.mark.parametrize(
    ("fault", "check"),
    [
        (lambda book: out_of_the_market(book, book.start_price == 10), "curves_filled"),
        (lambda book: out_of_the_market(book, book.sells), "curves_filled"),
        (lambda book: out_of_the_market(book, book.block != NONE), "choice_of_blocks"),
        (lambda book: replace(book, quantity_mw=2 * book.quantity_mw), "curves_filled"),
        (lambda book: replace(book, group=np.full(3, NONE)), "blocks"),
        (lambda book: replace(book, owner=book.owner[::-1]), "payments"),
    ],
    ids=["cheap offer", "all offers", "all blocks", "doubled MW", "no groups", "other owners"],
)
def test_a_book_that_is_read_wrongly_is_not_published(monkeypatch, fault, check):
    distort(monkeypatch, Book, "of", fault)
    with held_back(check):
        clear(CASE)


@pytest.mark.parametrize(
    ("accepted", "detail"),
    [
        ([0, 0, 0], "accepting seller/good gains 600.00"),
        ([0, 0, 1], "accepting seller/good and dropping seller/rival gains 400.00"),
    ],
)
def test_a_bad_choice_of_blocks_with_a_gap_of_zero_is_not_published(monkeypatch, accepted, detail):
    choosing(monkeypatch, accepted)
    with held_back("choice_of_blocks", detail):
        clear(CASE)


def test_a_bad_choice_is_published_only_with_a_gap_that_admits_it(monkeypatch):
    """Without blocks the welfare is 5,400, and 600 more is 11.1 %."""
    choosing(monkeypatch, [0, 0, 0], gap=0.112, converged=False)
    assert clear(CASE).welfare == 5400
    choosing(monkeypatch, [0, 0, 0], gap=0.111, converged=False)
    with held_back("choice_of_blocks"):
        clear(CASE)
    choosing(monkeypatch, [0, 0, 0], gap=0.112)
    with held_back("gap"):
        clear(CASE)


def test_a_child_that_is_rejected_along_with_its_parent_is_not_published(monkeypatch):
    """The parent only breaks even, and its child saves 10 x 30."""
    family = sell("a", 10, 50, block="a"), sell("b", 10, 20, block="b", parent="a")
    choosing(monkeypatch, [0, 0])
    with held_back("choice_of_blocks", "accepting seller/b, seller/a gains 300.00"):
        clear(auction([buy("bid", 100, 90), sell("dear", 200, 50), *family]))


def test_a_block_that_would_spare_the_operator_is_not_left_out(monkeypatch):
    choosing(monkeypatch, [0])
    case = auction([sell("dear", 50, 80), sell("k", 10, 30, block="k")], required_mw={1: 20})
    with held_back("choice_of_blocks", "gains 500.00"):
        clear(case)


def test_a_block_that_loses_is_not_published(monkeypatch):
    monkeypatch.setattr(Blocks, "fair_prices", lambda _, __, aims, *___: aims)
    choosing(monkeypatch, [0, 1, 0])
    with held_back("no_block_loses"):
        clear(CASE)


def test_a_price_from_the_end_of_its_range_is_not_published(monkeypatch):
    monkeypatch.setattr(Crossing, "aim", lambda crossing, *_: crossing.lowest)
    with held_back("price_rule", "period 2"):
        clear(CASE)


@pytest.mark.parametrize(
    ("path", "change", "check"),
    [
        ("input_hash", becomes("0" * 64), "sealed_input"),
        ("periods.0.price_per_mwh", becomes(-1e6), "prices"),
        ("periods.0.price_per_mwh", plus(1), "curves_filled"),
        ("periods.1.price_per_mwh", plus(1), "price_rule"),
        ("periods.0.volume_mw", plus(1), "balance"),
        ("fills.2.mw", plus(1), "pro_rata"),
        ("welfare", plus(1), "totals"),
        ("accepted_blocks", plus(1), "totals"),
        ("blocks.0.surplus", plus(1), "totals"),
        ("blocks.1.paradoxically_rejected", becomes(False), "block_flags"),
        ("blocks.2.paradoxically_rejected", becomes(True), "block_flags"),
        ("payments.0.amount", plus(1), "payments"),
        ("curves.0.price_per_mwh", lambda prices: prices[::-1], "aggregate_curves"),
        ("solver.gap", becomes(-1), "gap"),
        ("fills", without_first, "completeness"),
        ("blocks", with_first_twice, "completeness"),
        ("fills.0.order", becomes("stranger"), "completeness"),
        ("curves.0.period", becomes(99), "completeness"),
        ("curves.0.mw", without_first, "completeness"),
        ("fills.0.mw", becomes(1e308), "completeness"),
    ],
)
def test_a_false_figure_in_a_published_result_fails(result, path, change, check):
    assert check in failed(verify(CASE, changed(result, path, change)))


def test_the_verifier_needs_none_of_the_optimisers_builders(monkeypatch, result):
    forbid(monkeypatch, Book, "of")
    forbid(monkeypatch, Blocks, "of")
    forbid(monkeypatch, Horizon, "period_count", "period_hours")
    assert not failed(verify(CASE, result))
