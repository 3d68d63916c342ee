"""Each check fails on an answer that is wrong in its way."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from flexclear.core.orderbook.book import Book
from flexclear.drx.engine.clearing import clear_book
from flexclear.drx.engine.verifier import verify_book
from tests.support.books import auction, buy, sell

CASE = auction(
    [
        buy("a", 100, 100, 0),
        sell("b", 100, 10, 60),
        sell("c", 15, 20, block="c", exclusive_group="g"),
        sell("d", 1, 90, block="d", exclusive_group="g"),
        sell("e", 1, 10, block="e", parent="d"),
        sell("f", 9, 70, period=2),
    ],
    required_mw={2: 4},
)
BOOK = Book.of(CASE.orders, 24)


def stating(period=0, **fields):
    def change(outcome):
        periods = list(outcome.periods)
        periods[period] = periods[period].model_copy(update=fields)
        return replace(outcome, periods=periods)

    return change


def filling(*mw, accepted=(True, False, False)):
    return lambda outcome: replace(
        outcome, fill_mw=np.array(mw, float), accepted=np.array(accepted)
    )


def paying(*changes):
    return lambda o: replace(
        o, payments=[p + Decimal(c) for p, c in zip(o.payments, changes, strict=True)]
    )


@pytest.fixture(scope="module")
def cleared():
    found = clear_book(BOOK, CASE)
    assert found.outcome.fill_mw.tolist() == [65, 50, 15, 0, 0, 4]
    return found


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (stating(price_per_mwh=None), "prices"),
        (stating(price_per_mwh=3001), "prices"),
        (stating(price_per_mwh=35.001), "curves_filled"),
        (stating(volume_mw=65.001), "balance"),
        (stating(operator_mw=-1), "required_volume"),
        (stating(1, unmet_mw=1), "required_volume"),
        (stating(buyer_surplus=2112), "surplus"),
        (filling(65.001, 50, 15, 0, 0, 4), "balance"),
        (filling(64, 49, 15, 0, 0, 4), "curves_filled"),
        (filling(65, 50, 15, 0, 0, np.nan), "curves_filled"),
        (filling(65, 50, 15, 0, 0, 3), "required_volume"),
        (filling(65, 51, 14, 0, 0, 4), "blocks"),
        (filling(65, 49, 15, 0, 1, 4, accepted=(True, False, True)), "blocks"),
        (filling(65, 49, 15, 1, 0, 4, accepted=(True, True, False)), "blocks"),
        (filling(65, 64, 0, 1, 0, 4, accepted=(False, True, False)), "no_block_loses"),
        (paying("0.000001", 0, 0), "payments"),
        (paying("0.01", "-0.01", 0), "payments"),
        (lambda o: replace(o, positions=replace(o.positions, mw=o.positions.mw + 1)), "payments"),
        (lambda o: replace(o, curves=[(p + 1, mw) for p, mw in o.curves]), "aggregate_curves"),
    ],
)
def test_a_wrong_answer_fails(cleared, change, check):
    report = verify_book(BOOK, CASE, change(cleared.outcome), cleared.solver)
    assert check in {failed.name for failed in report.checks if not failed.passed}
    assert not report.passed
