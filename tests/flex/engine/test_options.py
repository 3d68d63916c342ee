"""The first feeder takes 10 MW. Scenarios give its load in period 19, and 5 MW holds otherwise."""

import itertools
import random
from decimal import Decimal

import pytest

from flexclear.core.errors import EngineError
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.folder import case_files, read_case
from flexclear.flex.engine.products.options import sizing
from flexclear.flex.engine.verifier import verify
from tests.support.cases import block, bought, case, paid_back, reasons, scenarios


def option(name, mw, price, fee, **terms):
    return block(name, mw, price, reservation_fee=fee, **terms)


def hedged(loads, blocks, share=1, schedule=None, fresh=None, **more):
    mandate = {"firm_periods": [], "option_periods": [19], "safe_share": share} | more
    uncertainty = scenarios({"load 1": loads}, fresh=fresh and {"load 1": fresh})
    return case(schedule or {}, blocks, options={"gap": 0}).model_copy(
        update={"uncertainty": uncertainty, **mandate}
    )


def reserved(result):
    return {r.block: pytest.approx(r.mw, abs=1e-4) for r in result.reservations}


def risk(result, period=19):
    found = result.cover.risks[period - 1]
    return found.before, found.after_firm, found.remaining


@pytest.mark.parametrize(("share", "mw"), [(0.4, None), (0.41, 0.5), (0.8, 1), (0.81, 3)])
def test_options_are_sized_for_the_share_of_scenarios(share, mw):
    result = clear(hedged([13, 9, 10.5, 8, 11], [option("a", 5, 80, fee=2)], share))
    assert reserved(result) == ({"a": mw} if mw else {})
    assert (result.status, result.cost) == ("cleared", 2 if mw else 0)


def test_the_remaining_risk_is_measured_on_the_fresh_scenarios():
    result = clear(hedged([9, 11], [option("a", 5, 80, fee=2)], fresh=[9, 10.5, 11, 11.5]))
    assert (result.cover.fresh, result.cover.options[0].safe_share) == (True, 1)
    assert risk(result) == (0.75, 0.75, 0.25)


def test_what_is_sold_as_firm_is_not_sold_again_as_an_option():
    blocks = [option("cheap", 1.5, 50, 1, activation_price_per_mwh=60), option("dear", 2, 90, 5)]
    result = clear(hedged([10.5, 12], blocks, schedule={19: 11}, firm_periods=[19]))
    assert bought(result) == pytest.approx({"cheap": 1}, abs=1e-4)
    assert reserved(result) == {"cheap": 0.5, "dear": 0.5}
    assert risk(result) == (1, 0.5, 0)
    assert result.cover.options[0].expected_cost == pytest.approx(0.5 * (30 + 45) + 6, abs=0.01)


def test_firm_payback_is_in_the_schedule_when_options_are_sized():
    blocks = [block("firm", 1, 50, period=18, payback=(1, 19, 19)), option("a", 5, 80, fee=2)]
    result = clear(hedged([8, 9.5], blocks, schedule={18: 11}, firm_periods=[18]))
    assert (reserved(result), risk(result)) == ({"a": 0.5}, (0, 0.5, 0))


def test_a_congestion_that_is_left_to_options_is_not_bought_firm_nor_made_worse():
    blocks = [block("firm", 1, 50, period=18, payback=(1, 19, 20)), block("unasked", 1, 1)]
    blocks.append(option("a", 5, 80, fee=2))
    result = clear(hedged([10.5], blocks, schedule={18: 11, 19: 10.5}, firm_periods=[18]))
    assert paid_back(result) == pytest.approx({("firm", 20): 1}, abs=1e-4)
    assert (result.status, [v.period for v in result.remaining]) == ("cleared", [19])
    assert reasons(result) == {"unasked": "not_called_for"}


def test_scenarios_that_need_opposite_things_each_get_their_own_options():
    blocks = [option("up", 5, 80, 1), option("down", 5, 80, 1, direction="down")]
    blocks.append(option("elsewhere", 5, 1, 0, bus=4))
    result = clear(hedged([12, 10.5, 0, -11], blocks))
    assert (reserved(result), risk(result)[2]) == ({"up": 2, "down": 1}, 0)
    assert reasons(result) == {"elsewhere": "no_effect"}


def test_options_that_are_held_already_are_not_bought_again():
    held = [block("earlier", 1.5, 200)]
    result = clear(hedged([9, 12], [option("a", 5, 80, fee=2)], held_options=held))
    assert (reserved(result), risk(result)[2]) == ({"a": 0.5}, 0)


def test_too_few_options_give_a_partial_result_with_the_share_that_is_reached():
    blocks = [option("small", 1, 80, fee=2), option("early", 5, 9, fee=0, payback=(1, 1, 18))]
    result = clear(hedged([9, 10.5, 11, 14], blocks))
    assert (result.status, result.cover.options[0].safe_share) == ("partial", 0.75)
    assert (reserved(result), reasons(result)) == ({"small": 1}, {"early": "no_payback_room"})


@pytest.mark.parametrize("seed", range(4))
def test_the_expected_cost_is_the_least_over_every_set_of_blocks(seed):
    draw = random.Random(seed)
    blocks = [
        option(str(n), draw.uniform(0.3, 1), draw.uniform(50, 120), draw.uniform(0, 15))
        for n in range(7)
    ]

    def cost(chosen):
        need, total = 1.6, sum(b.reservation_fee for b in chosen)
        for b in sorted(chosen, key=lambda b: b.price_per_mwh):
            total += 0.5 * b.price_per_mwh * (mw := min(need, b.quantity_mw))
            need -= mw
        return total if need < 1e-9 else 1e9

    least = min(cost(c) for size in range(8) for c in itertools.combinations(blocks, size))
    result = clear(hedged([8, 9, 10.2, 11.6], blocks))
    assert result.cover.options[0].expected_cost == pytest.approx(least, abs=0.01)


def test_a_case_with_options_reads_back_from_its_folder(tmp_path):
    original = hedged([9, 12], [option("a", 5, 80, 2)], fresh=[3], held_options=[block("h", 1, 9)])
    for name, content in case_files(original).items():
        (tmp_path / name).write_bytes(content)
    assert read_case(tmp_path).input_hash == original.input_hash


CASE = hedged([12], [option("a", 2.5, 50, fee=3)], schedule={19: 11}, firm_periods=[19])


@pytest.fixture(scope="module")
def honest():
    return clear(CASE)


def forged(result, mw=None, used=None, **reservation):
    """With the sums made to agree."""
    [old], [test], [period] = result.reservations, result.cover.stress_tests, result.cover.options
    new = old.model_copy(update={"mw": mw or old.mw, **reservation})
    expected = new.mw * new.activation_price_per_mwh + float(new.fee)
    parts = {
        "stress_tests": [test.model_copy(update={"dispatch": {"a": used or new.mw}})],
        "options": [period.model_copy(update={"expected_cost": expected})],
    }
    cost, cover = result.cost - old.fee + new.fee, result.cover.model_copy(update=parts)
    return result.model_copy(update={"reservations": [new], "cost": cost, "cover": cover})


@pytest.mark.parametrize(
    ("forgery", "failed"),
    [
        ({}, []),
        ({"mw": 0.99}, ["stress_tests"]),
        ({"mw": 0.9, "used": 1}, ["stress_tests"]),
        ({"mw": 1.6}, ["reservations"]),
        ({"fee": Decimal(1)}, ["reservations"]),
        ({"activation_price_per_mwh": 40}, ["reservations"]),
    ],
)
def test_the_verifier_rejects_forged_options(honest, forgery, failed):
    assert [
        c.name for c in verify(CASE, forged(honest, **forgery)).checks if not c.passed
    ] == failed


def test_options_are_reserved_only_as_far_as_their_payback_finds_room_together():
    # Period 20 has room for 0.4 MW, which the two cheap ones would have to share.
    blocks = [
        option(name, 0.3, price, 0, payback=(1, 20, 20))
        for name, price in (("a", 10), ("b", 20), ("c", 30))
    ]
    blocks.append(option("later", 2, 90, 0, payback=(1, 20, 21)))
    result = clear(hedged([9, 11], blocks, schedule={20: 9.6}))
    assert reserved(result) == {"a": 0.3, "b": 0.1, "later": 0.6}
    assert reasons(result) == {"c": "no_payback_room"}


def test_firm_awards_stand_if_the_search_for_options_ends_without_an_answer(monkeypatch):
    def out_of_time(*_, **__):
        raise EngineError("out of time")

    monkeypatch.setattr(sizing, "optimise", out_of_time)
    blocks = [block("firm", 2, 50, period=5), option("a", 5, 80, fee=2)]
    result = clear(hedged([9, 11], blocks, schedule={5: 11}, firm_periods=[5]))
    assert (result.status, result.solver.converged) == ("partial", False)
    assert bought(result) == pytest.approx({"firm": 1}, abs=1e-4)
