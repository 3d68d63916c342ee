from datetime import date
from itertools import islice

import pytest

from flexclear.core.delivery import SettlementTerms, comparable_days, settle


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
