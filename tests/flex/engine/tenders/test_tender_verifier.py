"""Each check of a tender fails when the result, or the case under it, is changed."""

from decimal import Decimal
from functools import cache

import pytest

from flexclear.contracts.flex.tender_clearing import TenderSpending
from flexclear.core.errors import EngineError
from flexclear.flex.engine.tenders import clearing
from flexclear.flex.engine.tenders.verifier import verify
from tests.support.cases import matpower
from tests.support.tenders import bid, state, tender, window

LEVELS = [
    {"quantity_mw": 1, "hours": 4, "runs": 4, "run_minutes": 60},
    {"quantity_mw": 0.5, "hours": 10},
]
BIDS = [bid("a", 2, 10, 100), bid("b", 2, 20, 200), bid("c", 2, 0, 0, bus=4)]
CASE = tender(BIDS, [window(levels=LEVELS)])


@cache
def honest():
    return clearing.clear(CASE)


def failed(case, result):
    """Return the checks that fail, apart from the hash, which any change of the case breaks."""
    report = verify(case, result.model_copy(update={"input_hash": case.input_hash}))
    assert report.passed or not report.proven
    return {check.name for check in report.checks if not check.passed}


def changed(holder, table, row=0, **cells):
    rows = list(getattr(holder, table))
    rows[row] = rows[row].model_copy(update=cells)
    return holder.model_copy(update={table: rows})


def test_an_honest_result_passes_and_says_what_is_left_open():
    report = verify(CASE, honest())
    assert report.passed
    assert any("no other mix of bids costs less" in sentence for sentence in report.not_proven)


def test_a_result_of_another_input_fails():
    report = verify(CASE, honest().model_copy(update={"input_hash": "0"}))
    assert [check.name for check in report.checks if not check.passed] == ["input_hash"]


@pytest.mark.parametrize(
    ("name", "table", "row", "cells"),
    [
        ("rows", "awards", 1, {"bid": "a"}),
        ("rows", "awards", 0, {"use_mw": [1.0]}),
        ("rows", "states", 0, {"contingency": "line 0"}),
        ("quantities", "awards", 0, {"mw": 2.1}),
        ("quantities", "awards", 0, {"mw": -1.0}),
        ("use_limits", "awards", 0, {"use_mw": [1.1, 0.5]}),
        ("window_totals", "awards", 0, {"use_mw": [1.0, 0.4]}),
        ("window_totals", "windows", 0, {"hours": 41.0}),
        ("money", "awards", 0, {"availability_amount": Decimal("400.01")}),
        ("money", "awards", 1, {"expected_use_amount": Decimal(1)}),
        ("money", "awards", 0, {"expected_use_mwh": 8.0}),
        ("money", "windows", 0, {"expected_use_cost": Decimal(0)}),
        ("dispatch", "states", 0, {"dispatch": {"a": 1.5}}),
        ("dispatch", "states", 0, {"dispatch": {"a": 1.0, "b": 0.1}}),
        ("dispatch", "states", 0, {"dispatch": {"a": 0.9}}),
        ("dispatch", "states", 0, {"purpose": "no_harm"}),
        ("ac_limits", "states", 0, {"dispatch": {"a": 0.999}}),
        ("congestions", "states", 0, {"before": []}),
        ("congestions", "states", 0, {"unsupplied_mw": 1.0}),
        ("no_new_violation", "states", 0, {"dispatch": {"a": 30.0}}),
        ("use_relieves", "awards", 0, {"use_mw": [1.0, 0.1]}),
        ("status", "windows", 0, {"missing_mw": 0.1}),
        ("reasons", "awards", 1, {"reason": None}),
        ("reasons", "awards", 1, {"reason": "above_use_cap"}),
        ("effect", "awards", 1, {"reason": "no_effect"}),
    ],
)
def test_a_changed_row_fails_its_check(name, table, row, cells):
    assert name in failed(CASE, changed(honest(), table, row, **cells))


@pytest.mark.parametrize(
    ("name", "fields"), [("status", {"status": "partial"}), ("money", {"cost": Decimal(1)})]
)
def test_a_changed_headline_fails_its_check(name, fields):
    assert failed(CASE, honest().model_copy(update=fields)) == {name}


@pytest.mark.parametrize(
    ("name", "row", "terms"),
    [
        ("quantities", 0, {"min_quantity_mw": 1.5}),
        ("use_limits", 0, {"max_hours": 8.9}),
        ("use_limits", 0, {"max_runs": 6}),
        ("use_limits", 0, {"max_run_minutes": 59}),
        ("effect", 0, {"bus": 4}),
        ("merit_order", 1, {"availability_price_per_mwh": 9, "use_price_per_mwh": 100}),
    ],
)
def test_a_result_fails_against_other_terms_of_a_bid(name, row, terms):
    assert name in failed(changed(CASE, "bids", row, **terms), honest())


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("budget", {"budget": 1299.99}),
        ("caps", {"availability_cap_per_mwh": 9}),
        ("caps", {"use_cap_per_mwh": 99}),
    ],
)
def test_a_result_fails_against_tighter_spending(name, limit):
    assert name in failed(CASE.model_copy(update={"spending": TenderSpending(**limit)}), honest())


def test_a_shortfall_that_a_bid_could_fill_fails():
    short = clearing.clear(tender([bid("a", 0.5, 1, 1)]))
    assert failed(tender([bid("a", 1, 1, 1)]), short) == {"shortfall"}


@pytest.mark.parametrize(
    ("name", "mw_by_bus"), [("ac_limits", {3: 2, 4: 0.1}), ("quantities", {3: 0.9})]
)
def test_a_portfolio_is_held_to_its_worst_split_and_its_capacity(name, mw_by_bus):
    def with_members(by_bus):
        members = [{"portfolio": "p", "bus": bus, "capacity_mw": mw} for bus, mw in by_bus.items()]
        return tender([bid("p", 2, 1, 1, portfolio="p")], portfolios=members)

    assert name in failed(with_members(mw_by_bus), clearing.clear(with_members({3: 2})))


def test_a_diverged_state_must_be_reported():
    case = tender([], states=[state({})], grid=matpower([30], [(1, 2, 99, 0.1, 0)]))
    assert "ac_limits" in failed(case, changed(clearing.clear(case), "states", remaining=[]))


def test_a_result_that_fails_is_not_returned(monkeypatch):
    wrong = honest().model_copy(update={"cost": Decimal(1)})
    monkeypatch.setattr(clearing, "draft_result", lambda *_: wrong)
    with pytest.raises(EngineError, match="money"):
        clearing.clear(CASE)
