from decimal import Decimal

import pytest

from flexclear.contracts.flex.clearing import Payback
from flexclear.core.errors import EngineError
from flexclear.core.grid.limits import Violation
from flexclear.flex.engine import clearing
from flexclear.flex.engine.products.blocks import clearing as blocks_clearing
from flexclear.flex.engine.verifier import verify
from tests.support.cases import block, case

# The answer: all of a, paid back in 21 and 22, and 0.4 MW of b. Period 20 is full.
CASE = case(
    {19: 11, 20: 10},
    [
        block("a", 0.6, 50, payback=(1, 19, 23), payback_cap_mw=0.4),
        block("b", 1, 80, min_quantity_mw=0.3),
    ],
)


@pytest.fixture(scope="module")
def honest():
    return clearing.clear(CASE)


def changed(model, **fields):
    return model.model_copy(update=fields)


def with_b(result, **fields):
    """Block b changed, and the money made to agree, as a careful forger would."""
    a, b = result.activations
    b = changed(b, **fields)
    b = changed(b, amount=round(Decimal(str(b.mw)) * Decimal(str(b.price_per_mwh)), 6))
    return changed(result, activations=[a, b], cost=a.amount + b.amount)


def with_paybacks(result, mw_by_period):
    paybacks = [Payback(block="a", period=period, mw=mw) for period, mw in mw_by_period.items()]
    return changed(result, paybacks=paybacks)


def with_flat_voltage(result):
    first, *others = result.voltages_pu
    return changed(result, voltages_pu=[changed(first, after=[1.01] * 24), *others])


PHANTOM = Violation(period=3, kind="overload", element="line", index=0, size=5, unit="percent")
TAMPERING = {
    "too little bought": (lambda r: with_b(r, mw=0.399), "ac_limits"),
    "more than offered": (lambda r: with_b(r, mw=1.1), "activations"),
    "below the minimum": (lambda r: with_b(r, mw=0.2), "activations"),
    "another price": (lambda r: with_b(r, price_per_mwh=70), "activations"),
    "an invented block": (lambda r: with_b(r, block="z"), "activations"),
    "a block twice": (lambda r: changed(r, activations=r.activations * 2), "activations"),
    "a lower cost": (lambda r: changed(r, cost=r.cost - Decimal("0.01")), "cost"),
    "payback dropped": (lambda r: with_paybacks(r, {21: 0.4}), "payback"),
    "payback in its own period": (lambda r: with_paybacks(r, {19: 0.2, 21: 0.4}), "payback"),
    "payback outside its window": (lambda r: with_paybacks(r, {21: 0.4, 24: 0.2}), "payback"),
    "payback above its cap": (lambda r: with_paybacks(r, {21: 0.6}), "payback"),
    "payback in a full period": (
        lambda r: with_paybacks(r, {20: 0.2, 21: 0.4}),
        "no_new_violation",
    ),
    "a hidden congestion": (lambda r: changed(r, congestions=[]), "congestions"),
    "an invented violation": (lambda r: changed(r, remaining=[PHANTOM]), "ac_limits"),
    "a congestion's value made worse": (
        lambda r: changed(r, congestions=[changed(v, value=300) for v in r.congestions]),
        "congestions",
    ),
    "a negative gap": (lambda r: changed(r, solver=changed(r.solver, gap=-5)), "status"),
    "a wrong status": (lambda r: changed(r, status="partial"), "status"),
    "wrong voltages": (with_flat_voltage, "grid_state"),
    "a wrong summary": (lambda r: changed(r, periods=r.periods[::-1]), "grid_state"),
    "other input": (lambda r: changed(r, input_hash="0" * 64), "sealed_input"),
}


@pytest.mark.parametrize(("tamper", "check"), TAMPERING.values(), ids=TAMPERING)
def test_a_tampered_result_is_rejected(honest, tamper, check):
    report = verify(CASE, tamper(honest))
    assert not report.passed
    assert check in {failed.name for failed in report.checks if not failed.passed}


def test_the_engine_withholds_an_answer_that_fails_verification(monkeypatch):
    award = blocks_clearing.Clearing.award
    monkeypatch.setattr(
        blocks_clearing.Clearing, "award", lambda *given: with_b(award(*given), mw=0.3)
    )
    with pytest.raises(EngineError, match=r"failed verification.*overload in period 19 at line 0"):
        clearing.clear(CASE)


@pytest.mark.parametrize("deep", [False, True])
def test_a_changed_copy_of_a_case_has_its_own_hash(deep):
    original, expected = case({19: 11}, []), case({19: 11}, [block("a", 1, 1)])
    assert original.input_hash != expected.input_hash
    changed = original.model_copy(update={"blocks": expected.blocks}, deep=deep)
    assert changed.input_hash == expected.input_hash
