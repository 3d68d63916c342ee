"""Payback that crosses midnight. The first feeder takes 10 MW, and otherwise carries 5 MW."""

import random

import pytest

from flexclear.contracts.flex.clearing import Payback
from flexclear.core.time import Horizon
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.products.blocks.bids import block_faults
from flexclear.flex.engine.products.options.remainder import remainder
from flexclear.flex.engine.solution import column_generation, diving, rough_search
from flexclear.flex.engine.verifier import verify
from tests.flex.engine.test_options import hedged, option, reserved
from tests.support.cases import DAY, block, bought, case, paid_back, reasons
from tests.support.operated import given
from tests.support.portfolios import members, pooled

BEFORE_SHORT_DAY = Horizon(day="2037-03-28", timezone="Europe/Berlin")
SHORT_DAY = Horizon(day="2037-03-29", timezone="Europe/Berlin")
BEFORE_LONG_DAY = Horizon(day="2037-10-24", timezone="Europe/Berlin")
DEAR = block("dear", 5, 90, period=22)


def near(expected):
    return pytest.approx(expected, abs=1e-3)


def late(name, mw, price, payback, **terms):
    return block(name, mw, price, period=22, payback=payback, **terms)


def of_a(mw_by_period):
    return near({("a", period): mw for period, mw in mw_by_period.items()})


def test_the_next_day_takes_its_share_evenly_and_the_rest_is_levelled_today():
    result = clear(case({22: 12, 23: 6, 24: 6.4}, [late("a", 3, 50, (1, 23, 26))]))
    # Half of 2 MW stays today, and raises both periods to 6.7 MW.
    assert paid_back(result) == of_a({23: 0.7, 24: 0.3, 25: 0.5, 26: 0.5})
    assert any("next day" in sentence for sentence in result.verification.not_proven)


def test_a_full_evening_cannot_push_more_payback_into_the_next_day():
    result = clear(case({22: 11, 24: 9.9}, [late("a", 2, 50, (1, 24, 27)), DEAR]))
    # A quarter of the payback has to fit into 0.1 MW.
    assert bought(result) == near({"a": 0.4, "dear": 0.6})
    assert paid_back(result) == of_a(dict.fromkeys(range(24, 28), 0.1))


def test_a_block_without_room_for_todays_share_is_left_out():
    result = clear(case({22: 11, 24: 10}, [late("a", 2, 50, (1, 24, 30)), DEAR]))
    assert reasons(result) == {"a": "no_payback_room"}


def test_a_window_wholly_in_the_next_day_needs_no_room_today():
    result = clear(case({22: 11, 23: 10, 24: 10}, [late("a", 2, 50, (0.8, 27, 28)), DEAR]))
    assert paid_back(result) == of_a({27: 0.4, 28: 0.4})
    assert reasons(result) == {"dear": "too_dear"}


@pytest.mark.parametrize("first", [23, 24, 25])
def test_the_cap_holds_on_both_sides_of_midnight(first):
    capped = late("a", 2, 50, (1, first, first + 2), payback_cap_mw=0.2)
    result = clear(case({22: 11}, [capped, DEAR]))
    assert bought(result) == near({"a": 0.6, "dear": 0.4})
    assert paid_back(result) == of_a(dict.fromkeys(range(first, first + 3), 0.2))


@pytest.mark.parametrize("first", [24, 25])
@pytest.mark.parametrize(("cap_mw", "fits"), [(0.5, True), (0.4, False)])
def test_a_whole_block_is_bought_only_if_its_cap_takes_its_payback(first, cap_mw, fits):
    whole = late("a", 1, 50, (1, first, first + 1), payback_cap_mw=cap_mw, min_quantity_mw=1)
    result = clear(case({22: 11}, [whole, DEAR]))
    assert bought(result) == near({"a" if fits else "dear": 1})
    assert reasons(result).get("a") == (None if fits else "no_payback_room")


def test_equal_blocks_share_the_next_days_payback_pro_rata():
    blocks = [late("a", 1, 50, (1, 25, 25)), late("b", 3, 50, (1, 25, 25))]
    assert paid_back(clear(case({22: 11}, blocks))) == near({("a", 25): 0.25, ("b", 25): 0.75})


@pytest.mark.parametrize(
    ("terms", "length"),
    [({}, 8), ({"first_period": 21}, 4), ({"kind": "real_time", "first_period": 21}, 3)],
)
def test_only_periods_in_which_payback_may_land_count_for_the_share(terms, length):
    result = clear(given(case({22: 11}, [late("a", 1, 50, (1, 17, 25))]), **terms))
    assert paid_back(result)["a", 25] == near(1 / length)


def test_on_a_short_day_period_24_already_lies_in_the_next_day():
    result = clear(
        case({22: 11, 23: 9.9}, [late("a", 2, 50, (1, 23, 24)), DEAR], horizon=SHORT_DAY)
    )
    assert paid_back(result) == of_a({23: 0.1, 24: 0.1})


@pytest.mark.parametrize(
    ("horizon", "last"), [(DAY, 48), (BEFORE_SHORT_DAY, 47), (SHORT_DAY, 47), (BEFORE_LONG_DAY, 49)]
)
def test_a_window_ends_with_the_next_day_at_the_latest(horizon, last):
    blocks = [late("a", 1, 50, (1, 23, last)), late("b", 1, 50, (1, 23, last + 1))]
    [fault] = block_faults([2, 3], ["a", "b"], blocks, horizon)
    assert (fault.row, fault.column) == (3, "payback_to")
    assert "must end with the next day" in fault.message
    assert fault.message.endswith(f"to {last}")


def test_a_window_that_begins_in_the_next_day_must_say_where_it_ends():
    [fault] = block_faults([2], ["a"], [late("a", 1, 50, (1, 25, None))], DAY)
    assert (fault.column, fault.message[:9]) == ("payback_to", "is needed")


def test_a_portfolios_capacity_bounds_only_the_payback_before_midnight():
    blocks = [pooled("a", 2, 50, period=22, payback=(1, 24, 27)), DEAR]
    pool = members("pool", {3: 2}, direction="up") + members("pool", {3: 0.1}, direction="down")
    result = clear(given(case({22: 11}, blocks), portfolios=pool))
    assert bought(result) == near({"a": 0.4, "dear": 0.6})


@pytest.mark.parametrize(
    ("terms", "mw"),
    [
        ({"payback": (1, 24, 27)}, 0.4),
        ({"payback": (1, 25, 26)}, 1),
        ({"payback": (1, 25, 26), "payback_cap_mw": 0.3}, 0.6),
    ],
)
def test_an_option_is_reserved_as_far_as_its_payback_fits(terms, mw):
    blocks = [option("a", 2, 50, 1, **terms), option("dear", 2, 90, 1)]
    result = clear(hedged([9, 11], blocks, schedule={24: 9.9}))
    assert reserved(result) == ({"a": mw, "dear": 1 - mw} if mw < 1 else {"a": 1})


def test_a_held_option_books_only_the_room_that_it_needs_before_midnight():
    held = block("held", 1, 50, period=18, payback=(1, 24, 27))
    blocks = [option("new", 2, 50, 1, payback=(1, 24, 24)), option("dear", 2, 90, 1)]
    result = clear(hedged([9, 11], blocks, schedule={24: 9}, held_options=[held]))
    assert reserved(result) == {"new": 0.75, "dear": 0.25}


def test_what_an_option_has_paid_back_past_midnight_comes_off_its_cap():
    held = late("a", 2, 50, (1, 25, 26), payback_cap_mw=0.5)
    rest = remainder(held, 0.6, {25: 0.3, 26: 0.3}, 24)
    assert (rest.quantity_mw, rest.payback_cap_mw) == near((0.4, 0.2))


CROSSING = case({22: 11}, [late("a", 1, 50, (1, 24, 26))])


@pytest.mark.parametrize(
    ("mw_by_period", "fault"),
    [
        ({25: 1 / 2, 26: 1 / 2}, "more than its share past midnight"),
        ({24: 1 / 2, 25: 1 / 4, 26: 1 / 4}, "less than its share past midnight"),
        ({24: 1}, "less than its share past midnight"),
        ({24: 1 / 3, 25: 2 / 3}, "evenly"),
        ({24: 1 / 3, 25: 1 / 3, 27: 1 / 3}, "outside its window"),
    ],
)
def test_the_verifier_fails_any_other_payback_past_midnight(mw_by_period, fault):
    honest = clear(CROSSING)
    [activation] = honest.activations
    paybacks = [
        Payback(block="a", period=period, mw=share * activation.mw)
        for period, share in mw_by_period.items()
    ]
    report = verify(CROSSING, honest.model_copy(update={"paybacks": paybacks}))
    [failed] = [check for check in report.checks if not check.passed]
    assert failed.name == "payback"
    assert fault in failed.model_dump_json()


def test_the_verifier_finds_a_cheaper_block_whose_payback_lies_in_the_next_day():
    offered = case({22: 11}, [late("a", 2, 50, (1, 25, 26)), DEAR])
    dearer = clear(case({22: 11}, [late("a", 2, 95, (1, 25, 26)), DEAR]))
    report = verify(offered, dearer.model_copy(update={"input_hash": offered.input_hash}))
    assert {"first_order", "single_change"} <= {
        check.name for check in report.checks if not check.passed
    }


def random_evening(seed, with_minimums=False):
    draw, blocks = random.Random(seed), []
    for number in range(14):
        first, mw = draw.randint(19, 27), draw.uniform(0.2, 1)
        terms = {
            "payback": (draw.choice([0.5, 1, 1.3]), first, first + draw.randint(1, 5)),
            "payback_cap_mw": draw.choice([None, 0.05, 0.2]),
            "min_quantity_mw": draw.choice([0, 0, mw / 2, mw]) * with_minimums,
        }
        blocks.append(block(f"b{number}", mw, draw.uniform(20, 90), draw.randint(21, 23), **terms))
    loads = {period: draw.uniform(10.2, 10.8) for period in (21, 22, 23)}
    return case(loads | {period: draw.uniform(9.3, 9.9) for period in (20, 24)}, blocks)


@pytest.mark.parametrize("seed", range(4))
def test_column_generation_buys_what_the_whole_model_does(seed, monkeypatch):
    whole = clear(random_evening(seed))
    monkeypatch.setattr(column_generation, "MOST_CELLS", 0)
    generated = clear(random_evening(seed))
    assert generated.status == whole.status
    assert float(generated.cost) == pytest.approx(float(whole.cost), rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_the_methods_for_very_large_days_keep_the_next_days_share(seed, monkeypatch):
    monkeypatch.setattr(column_generation, "MOST_CELLS", 0)
    monkeypatch.setattr(rough_search, "MANY_VIOLATIONS", 1)
    monkeypatch.setattr(diving, "_MANY_WHOLE_BLOCKS", 1)
    evening = random_evening(seed, with_minimums=True)
    result, expected = clear(evening), {}
    for bid in evening.blocks:
        window = set(range(bid.payback_from, bid.payback_to + 1)) - {bid.period}
        if mw := bought(result).get(bid.id, 0) * bid.payback_factor / len(window):
            expected |= {(bid.id, period): mw for period in window if period > 24}
    assert expected
    assert {key: mw for key, mw in paid_back(result).items() if key[1] > 24} == near(expected)
