"""Lines of bids that name their resources. Every baseline is 4 MW, and a penalty is 10 per MWh."""

import pytest

TERMS = {"penalty_per_mwh": 10}
BOTH = ["store", "mill"]


@pytest.fixture
def order(metered):
    for meter in BOTH:
        metered.nominate({18: 4, 19: 4}, meter)

    def order(mw, price, meters=("store",), **fields):
        return metered.award(mw, price, terms=TERMS, meters=[*meters], is_named=True, **fields)

    return order


def read(metered, store_mw, mill_mw=4):
    metered.read({19: store_mw}, "store")
    metered.read({19: mill_mw}, "mill")


def money(*lines):
    return [(line.payment, line.penalty) for line in lines]


@pytest.mark.parametrize(("moved_mw", "payment"), [(0, 0), (0.5, 25), (2, 100)])
def test_opposite_orders_on_the_same_resources_are_paid_only_for_real_moves(
    metered, order, moved_mw, payment
):
    up, down = order(2, 50, BOTH), order(2, 50, BOTH, direction="down", subject_id="later")
    read(metered, 4 - moved_mw, 4 + moved_mw)
    assert money(up, down) == [(payment, 0)] * 2


def test_a_later_call_pays_for_undoing_an_order_on_one_resource(metered, order):
    up, down = order(2, 50), order(2, 30, direction="down", subject_id="later")
    read(metered, 4)
    assert money(up, down) == [(100, 0), (60, 0)]


@pytest.mark.parametrize(
    ("first_mw", "subject_id", "payment"), [(2, "call", 200), (0.2, "call", 2), (2, "later", 20)]
)
def test_undoing_payback_is_paid_in_full_only_if_one_clearing_has_weighed_a_true_one(
    metered, order, first_mw, subject_id, payment
):
    order(first_mw, 10, period=18, bid="first")
    order(2, 0, product="payback", direction="down", bid="first")
    second = order(2, 100, bid="second", subject_id=subject_id)
    read(metered, 4)
    assert money(second) == [(payment, 0)]


def test_a_members_move_the_wrong_way_is_penalised_once(metered, order):
    member, portfolio = order(0.5, 50), order(1, 50, BOTH)
    read(metered, 6, 3)  # Together they move 1 MW the wrong way, and so are 2.5 MW short.
    assert money(member, portfolio) == [(0, 5), (0, 20)]
