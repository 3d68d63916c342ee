"""Books that can be cleared by hand, and OMIE's."""

import json

import pytest

from flexclear.core.errors import InputError
from flexclear.core.time import Horizon
from flexclear.drx.engine.case import case_files, read_case
from flexclear.drx.engine.clearing import clear
from tests.support.books import auction, buy, filled, sell


def first(orders, **rules):
    period = clear(auction(orders, **rules)).periods[0]
    return period.price_per_mwh, period.volume_mw


def test_slopes_cross_where_their_lines_do():
    result = clear(auction([sell("s", 100, 10, 60), buy("b", 100, 100, 0)]))
    period = result.periods[0]
    assert (period.price_per_mwh, period.volume_mw) == (40, 60)
    assert (result.buyer_surplus, result.seller_surplus, result.welfare) == (1800, 900, 2700)
    assert [(p.participant, p.amount) for p in result.payments] == [
        ("buyer", -2400),
        ("seller", 2400),
        (None, 0),
    ]


def test_the_papers_form_is_a_slope_that_willingness_lowers():
    assert first([sell("s", 50, None, a=2, b=40, theta=0.75), buy("b", 15, 99)]) == (40, 15)


@pytest.mark.parametrize(
    ("orders", "expected"),
    [
        pytest.param([sell("s", 5, 20), buy("b", 5, 80)], (50, 5), id="interval"),
        pytest.param(
            [sell("s", 0.1, 10), sell("t", 0.2, 20), buy("b", 0.3, 80)],
            (50, 0.3),
            id="interval in rounded sums",
        ),
        pytest.param([sell("s", 5, 20), buy("b", 5, 3000)], (20, 5), id="interval up to the cap"),
        pytest.param([sell("s", 5, 80), buy("b", 5, 20)], (50, 0), id="no crossing"),
        pytest.param([sell("s", 5, 80)], (None, 0), id="one side"),
        pytest.param([], (None, 0), id="empty"),
        pytest.param([sell("s", 5, 20), buy("b", 9, 3000)], (3000, 5), id="scarcity"),
        pytest.param([sell("s", 9, -500), buy("b", 5, -20)], (-500, 5), id="glut"),
        pytest.param([sell("s", 9, 30), buy("b", 5, 30)], (30, 5), id="tie"),
    ],
)
def test_the_price_follows_the_stated_rules(orders, expected):
    assert first(orders) == expected


def test_steps_at_the_price_share_pro_rata():
    orders = [sell("cheap", 2, 10), sell("big", 6, 30), sell("small", 2, 30), buy("b", 6, 90)]
    assert filled(clear(auction(orders))) == {"cheap": 2, "big": 3, "small": 1, "b": 6}


def test_a_nearly_flat_slope_leaves_no_trace_on_the_price():
    orders = [
        sell("flat", 1e6, 5, 5.000001),
        sell("s", 10, 0, 100),
        buy("b", 1e6, 999),
        buy("c", 7, 999),
    ]
    assert first(orders) == pytest.approx((70, 1e6 + 7), abs=1e-3)


@pytest.mark.parametrize(
    ("required", "expected"),
    [(40, (40, 60, 0, 0)), (80, (50, 80, 30, 0)), (130, (200, 100, 100, 30))],
)
def test_the_operator_buys_what_is_short_of_the_required_volume(required, expected):
    orders = [sell("s", 100, 10, 60), buy("b", 100, 100, 0)]
    result = clear(auction(orders, cap=200, required_mw={1: required}))
    period = result.periods[0]
    assert (period.price_per_mwh, period.volume_mw, period.operator_mw, period.unmet_mw) == expected
    assert result.payments[-1].amount == -expected[0] * expected[2]


def test_a_block_is_bought_for_the_required_volume_alone():
    result = clear(
        auction([sell("a", 5, 70, block="a"), sell("b", 5, 60, block="b")], required_mw={1: 5})
    )
    assert (filled(result), result.periods[0].price_per_mwh) == ({"b": 5}, 60)


def test_a_block_that_would_lower_the_price_below_its_own_is_rejected_and_reported():
    # With the block the price is 20 and the welfare 610. Without it, 80 and 400.
    orders = [
        sell("cheap", 5, 20),
        sell("dear", 10, 80),
        buy("b", 10, 90),
        sell("k", 6, 35, block="k"),
    ]
    result = clear(auction(orders))
    assert (result.periods[0].price_per_mwh, result.welfare) == (80, 400)
    [block] = result.blocks
    assert (block.accepted, block.surplus, block.paradoxically_rejected) == (False, 270, True)


def test_a_block_may_lose_in_one_period_if_it_gains_in_all():
    orders = [
        buy("low", 9, 20),
        buy("high", 9, 70, period=2),
        sell("k", 4, 40, block="k", to_period=2),
    ]
    result = clear(auction(orders))
    assert [period.seller_surplus for period in result.periods[:2]] == [-80, 120]


def test_prices_leave_the_middle_of_their_intervals_only_as_far_as_a_block_needs():
    # Both intervals are 40 to 80. The block needs 65 on average, and weighs 1 to 2.
    orders = [sell("k1", 1, 65, block="k"), sell("k2", 2, 65, period=2, block="k")]
    for period in (1, 2):
        orders += [
            buy(f"b{period}", period, 80, period=period),
            buy(f"c{period}", 9, 40, period=period),
        ]
    prices = [period.price_per_mwh for period in clear(auction(orders)).periods[:2]]
    assert prices == pytest.approx([63, 66], abs=1e-6)


def test_blocks_alone_trade_at_the_mean_of_their_prices():
    assert first([sell("s", 5, 50, block="s"), buy("b", 5, 100, block="b")]) == (75, 5)


def test_a_child_needs_its_parent_and_cannot_pay_for_its_loss():
    family = [sell("parent", 1, 55, block="p"), sell("child", 5, 10, block="c", parent="p")]
    assert filled(clear(auction([*family, buy("b", 9, 50)]))) == {}
    assert filled(clear(auction([*family, buy("b", 9, 56)]))) == {"parent": 1, "child": 5, "b": 6}


def test_only_the_best_of_an_exclusive_group_is_accepted():
    group = [sell(n, mw, 10, block=n, exclusive_group="g") for n, mw in (("x", 2), ("y", 3))]
    result = clear(auction([*group, buy("b", 9, 50)]))
    assert (filled(result), result.paradoxically_rejected_blocks) == ({"y": 3, "b": 3}, 0)


@pytest.mark.parametrize(("day", "count"), [("2027-03-28", 92), ("2027-10-31", 100)])
def test_a_clock_change_day_clears_to_its_last_quarter_hour(day, count):
    horizon = Horizon(day=day, timezone="Europe/Berlin", period_minutes=15)
    orders = [sell("s", 8, -30, period=count), buy("b", 4, -10, period=count)]
    result = clear(auction(orders, horizon))
    assert (len(result.periods), result.periods[-1].price_per_mwh, result.welfare) == (
        count,
        -30,
        20,
    )
    with pytest.raises(InputError, match=f"there is no period {count + 1}"):
        auction([sell("s", 1, 1, period=count + 1)], horizon)


def test_every_fault_of_a_book_is_listed_with_its_row_and_column():
    rows = {
        "end_price_per_mwh: the curve runs the wrong way, from 50 to 40": sell("a", 1, 50, 40),
        "end_price_per_mwh: the curve runs the wrong way, from 40 to 50": buy("b", 1, 40, 50),
        "id: 'a' is also in row 1": sell("a", 1, 1),
        "price_per_mwh: the price 3000.01 is above the cap of 3000": buy("c", 1, 3000.01),
        "end_price_per_mwh: the price -501 is below the floor": buy("d", 1, 0, -501),
        "a: the price 4001 is above the cap": sell("e", 4, None, a=1000, b=1),
        "price_per_mwh: a value is required": sell("f", 1, None),
        "price_per_mwh: give either": sell("g", 1, 1, a=1, b=1),
        "block: is needed with to_period": sell("h", 1, 1, to_period=3),
        "end_price_per_mwh: a block has one price": sell("i", 1, 1, 2, block="i"),
        "parent: 'j' needs a block 'x'": sell("j", 1, 1, block="j", parent="x"),
        "parent: 'k' is its own ancestor": sell("k", 1, 1, block="k", parent="k"),
        "side: differs from row 10": buy("l", 1, 1, block="i", participant="seller"),
    }
    with pytest.raises(InputError) as refusal:
        auction(list(rows.values()))
    for row, (expected, fault) in enumerate(zip(rows, refusal.value.faults, strict=True), start=1):
        assert str(fault).startswith(f"row {row}, column {expected}")


def test_a_case_reads_back_from_its_files_with_the_same_hash(tmp_path):
    orders = [sell("=s", 50, None, a=1 / 3, b=40), buy("b", 1.234, 99, block="k", to_period=3)]
    case = auction(orders, required_mw={2: 1, 10: 3})
    for name, content in case_files(case).items():
        (tmp_path / name).write_bytes(content)
    assert read_case(tmp_path).input_hash == case.input_hash


def test_omies_book_crosses_where_its_offered_curves_do(shared_data, tmp_path):
    [file] = (shared_data / "omie-auction").iterdir()
    cells = [line.split(";") for line in file.read_text("latin-1").splitlines()]
    rows = [
        f"{n};omie;{'buy' if c[4] == 'C' else 'sell'};1;{c[5]};{c[6]}e1"
        for n, c in enumerate(cells)
        if c[7:8] == ["O"]
    ]
    header = "id;participant;side;period;quantity_mw;price_per_mwh"
    (tmp_path / "orders.csv").write_text("\n".join([header, *rows]))
    horizon = {"day": "2009-01-02", "timezone": "Europe/Madrid"}
    manifest = {"market": "drx", "horizon": horizon, "orders": "orders.csv"}
    (tmp_path / "case.json").write_text(json.dumps(manifest))
    result = clear(read_case(tmp_path))
    assert (len(rows), result.periods[0].price_per_mwh, result.periods[0].volume_mw) == (
        1241,
        49.94,
        25347.1,
    )
    assert result.welfare == pytest.approx(4_204_989.55, abs=0.005)
