from datetime import date
from itertools import islice

import pytest

from flexclear.core.day_kinds import comparable_days
from flexclear.core.delivery import SettlementTerms, settle


@pytest.mark.parametrize(("metered", "net"), [(7, 14), (8, 14), (9, -4), (10, -22), (11, -33)])
def test_settlement_follows_shapeshifters_example(metered, net):
    worth = settle(2, 10 - metered, 1, 7, SettlementTerms(penalty_per_mwh=11))
    assert worth.payment - worth.penalty == net


@pytest.mark.parametrize(("moved", "paid", "fined"), [(1.8, 40, 0), (1.7, 34, 3)])
def test_a_shortfall_is_forgiven_up_to_the_tolerance_and_fined_whole_beyond_it(moved, paid, fined):
    worth = settle(2, moved, 0.25, 80, SettlementTerms(tolerance=0.1, penalty_per_mwh=40))
    assert (worth.mw, worth.payment, worth.penalty) == (moved, paid, fined)


@pytest.mark.parametrize(("day", "earlier"), [(13, [12, 9, 8]), (18, [17, 11, 10])])
def test_working_days_and_weekends_are_compared_with_their_own_kind(day, earlier):
    assert [d.day for d in islice(comparable_days(date(2026, 1, day)), 3)] == earlier


def curve(*points):
    return SettlementTerms(payment_curve=[{"delivered": at, "paid": paid} for at, paid in points])


@pytest.mark.parametrize(
    ("moved_mw", "paid"), [(2.5, 200), (1.9, 200), (1.8, 160), (1.5, 70), (1.2, 0), (-1, 0)]
)
def test_a_payment_curve_with_a_step_and_a_steep_fall(moved_mw, paid):
    # From 95 % all is paid. Below that, each point of shortfall costs three more.
    terms = curve((0, 0), (0.65, 0), (0.65, 0.05), (0.95, 0.95), (0.95, 1), (1, 1))
    assert settle(2, moved_mw, 1, 100, terms).payment == paid


def test_the_straight_payment_curve_is_payment_as_delivered():
    assert settle(2, 0.7, 0.5, 100, curve((0, 0), (1, 1))).payment == 35


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([(0.5, 0), (1, 1)], "should begin"),
        ([(0, 0), (1, 0.9)], "should end"),
        ([(0, 0), (0.4, 0.6), (0.5, 0.5), (1, 1)], "should never fall"),
        ([(0, 0), (0, 0.5), (1, 1)], "should pay nothing where nothing is delivered"),
    ],
)
def test_a_payment_curve_that_rewards_doing_less_is_refused(points, cause):
    with pytest.raises(ValueError, match=cause):
        curve(*points)
