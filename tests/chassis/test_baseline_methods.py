"""X of Y, before and after, zero, holidays and the bounds of a nomination, each by hand.

The day is Wednesday 14 January 2037, so the working days before it lie 1, 2, 5, 6, 7 and 8 back.
"""

import pytest
from pydantic import ValidationError

from flexclear.chassis.storage import clock
from flexclear.core.errors import InputError
from flexclear.core.settlement_terms import SettlementTerms
from flexclear.core.time import Horizon
from tests.support.metered import DSO, QUARTERS, days_before

TWO_OF_FOUR = {"baseline": "x_of_y", "baseline_days": 2, "candidate_days": 4}
EVENINGS = {1: 4, 2: 7, 5: 5, 6: 8, 7: 99}
"""The latest four of these are the candidates."""
AFTER_THE_DEADLINE = days_before(-20).start


def read_evenings(metered, afternoon_mw=3):
    """The adjustment of an order at 18:00 looks at the hours from 15:00 to 17:00."""
    for back, mw in EVENINGS.items():
        metered.read({16: afternoon_mw, 17: afternoon_mw, 19: mw}, horizon=days_before(back))


@pytest.mark.parametrize(
    ("kept", "direction", "baseline_mw", "days"),
    [
        ("highest", "up", 7.5, "2037-01-08, 2037-01-12"),
        ("highest", "down", 4.5, "2037-01-09, 2037-01-13"),
        ("middle", "up", 6, "2037-01-09, 2037-01-12"),
    ],
)
def test_x_of_y_keeps_the_highest_or_the_middle_days(metered, kept, direction, baseline_mw, days):
    read_evenings(metered)
    metered.read({19: 6})
    terms = TWO_OF_FOUR | {"kept_days": kept, "adjustment_cap": 0}
    line = metered.award(1, 50, terms=terms, direction=direction)
    assert (line.baseline_mw, metered.view(line).baseline_days) == (baseline_mw, days)


@pytest.mark.parametrize(("afternoon_mw", "baseline_mw"), [(3.5, 8), (30, 9), (0, 6)])
def test_the_same_day_adjustment_is_capped_both_ways(metered, afternoon_mw, baseline_mw):
    read_evenings(metered)
    # The hour just before the order is left out, so that preparing for it changes nothing.
    metered.read({16: afternoon_mw, 17: afternoon_mw, 18: 60, 19: 6})
    assert metered.award(1, 50, terms=TWO_OF_FOUR).baseline_mw == baseline_mw


def test_the_adjustment_looks_at_the_hours_before_the_first_order_of_the_day(metered):
    for back, mw in EVENINGS.items():
        metered.read({14: 3, 15: 3, 16: 3, 17: 3, 19: mw}, horizon=days_before(back))
    metered.read({14: 4, 15: 4, 16: 0, 17: 0, 19: 6})
    line = metered.award(1, 50, terms=TWO_OF_FOUR)
    assert line.baseline_mw == 6
    metered.award(1, 50, period=17, terms=TWO_OF_FOUR)
    assert line.baseline_mw == 8.5


def test_holding_back_the_readings_for_the_adjustment_costs_its_whole_cap(metered):
    read_evenings(metered)
    metered.read({19: 5.5})
    line = metered.award(1, 50, terms=TWO_OF_FOUR | {"reading_deadline_days": 5})
    assert "in the hours before its first order" in line.waiting_for
    with clock.showing(AFTER_THE_DEADLINE):
        metered.measure_all_again()
    assert (line.baseline_mw, line.delivered_mw) == (6, 0.5)


def test_an_aggregator_may_not_rewrite_the_hours_that_an_adjustment_compares_with(metered):
    read_evenings(metered)
    metered.award(1, 50, terms=TWO_OF_FOUR)
    with pytest.raises(InputError, match="would change an award's baseline"):
        metered.read({16: 0}, horizon=days_before(2))


def test_before_and_after_draws_a_line_across_the_orders_and_their_payback(metered):
    terms = {"baseline": "before_after"}
    first, second = (metered.award(1, 50, period, terms=terms) for period in (19, 20))
    metered.award(1, 0, period=21, product="payback", direction="down")
    metered.read({18: 4, 19: 4, 20: 5.5, 21: 90})
    assert first.waiting_for.startswith("readings of store before and after")
    metered.read({22: 8})
    assert [(line.baseline_mw, line.delivered_mw) for line in (first, second)] == [(5, 1), (6, 0.5)]


def test_before_and_after_reaches_across_midnight(metered):
    line = metered.award(1, 50, period=96, horizon=QUARTERS, terms={"baseline": "before_after"})
    metered.read({95: 3, 96: 3}, horizon=QUARTERS)
    metered.read({1: 4}, horizon=days_before(-1, QUARTERS))
    assert line.baseline_mw == 3.5


def test_each_technology_in_a_pool_has_its_own_method(metered):
    metered.register("store", 2, "battery")
    metered.register("pump", 2, "heat_pump")
    metered.nominate({19: 9})
    metered.nominate({19: 1.5}, "pump")
    terms = {"baseline": "nominated", "baseline_by_technology": {"battery": "zero"}}
    line = metered.award(2, 50, terms=terms, meters=["store", "pump"])
    metered.read({19: -1})
    metered.read({19: 1}, "pump")
    assert (line.baseline_mw, line.metered_mw, line.delivered_mw) == (1.5, 0, 1.5)
    assert metered.view(line).baseline_method == "nominated, zero"


@pytest.mark.parametrize(("holidays", "baseline_mw"), [(None, 1), ("DE", 1), ("de-bw", 4)])
def test_a_public_holiday_is_no_working_day(metered, holidays, baseline_mw):
    # Tuesday 6 January is Epiphany, which is a holiday in Baden-Württemberg but not everywhere.
    wednesday = days_before(7)
    for back, mw in {0: 0, 1: 1, 2: 4}.items():
        metered.read({19: mw}, horizon=days_before(back, wednesday))
    terms = {"baseline_days": 1, "holidays": holidays}
    assert metered.award(1, 50, horizon=wednesday, terms=terms).baseline_mw == baseline_mw


def test_an_order_on_a_holiday_is_compared_with_weekends_and_other_holidays(metered):
    easter_monday = Horizon(day="2037-04-06", timezone="Europe/Berlin")
    for back, mw in {0: 0, 1: 1, 2: 2, 3: 6, 4: 99}.items():  # Good Friday lies 3 back.
        metered.read({19: mw}, horizon=days_before(back, easter_monday))
    terms = {"baseline_days": 3, "holidays": "DE"}
    assert metered.award(1, 50, horizon=easter_monday, terms=terms).baseline_mw == 3


def read_usual_days(metered, mw=0.7, days=range(1, 6), **how):
    for back in days:
        metered.read({19: mw, 21: mw + 0.1, 22: 30}, horizon=days_before(back), **how)


@pytest.mark.parametrize(
    ("days", "nominated_mw", "direction", "baseline_mw"),
    [
        (5, 50, "up", 0.94),  # 0.8 two hours later, and a fifth of 0.7
        (5, 0.9, "up", 0.9),
        (5, 0.1, "up", 0.1),  # It only harms the bidder.
        (5, 0.1, "down", 0.56),
        (4, 50, "up", 7),  # Four days say too little, so ten times the power is the bound.
    ],
)
def test_a_nomination_counts_only_as_far_as_size_and_history_bear_it_out(
    metered, days, nominated_mw, direction, baseline_mw
):
    metered.register("store", 0.7)
    read_usual_days(metered, days=range(1, days + 1))
    metered.nominate({19: nominated_mw})
    metered.read({19: 0.9})
    line = metered.award(0.7, 100, terms={"nomination_margin": 0.2}, direction=direction)
    assert line.baseline_mw == baseline_mw


def test_an_aggregators_own_readings_cannot_widen_what_the_dso_has_measured(metered):
    metered.register("store", 0.7)
    read_usual_days(metered, sender=DSO)
    read_usual_days(metered, mw=40, days=[9])
    metered.nominate({19: 40})
    metered.read({19: 0.9})
    assert metered.award(0.7, 100, terms={"nomination_margin": 0.2}).baseline_mw == 0.94


def test_an_aggregator_may_post_history_that_lowers_its_settled_baseline_but_none_that_lifts_it(
    metered,
):
    metered.register("store", 0.7)
    metered.nominate({19: 1.6})
    metered.read({19: 0.9})
    line = metered.award(0.7, 100, terms={"nomination_margin": 0.2})
    read_usual_days(metered)
    assert (line.baseline_mw, line.payment) == (0.94, 4)
    with pytest.raises(InputError, match="would change the settled baseline"):
        read_usual_days(metered, mw=2, days=[9])


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"holidays": "Germany"}, "is not a country's code"),
        ({"holidays": "DE-XX"}, "DE has no region 'XX'; its regions are: BB"),
        ({"baseline": "x_of_y", "baseline_days": 11}, "cannot keep more"),
        ({"baseline_by_technology": {"toaster": "zero"}}, "heat_pump"),
    ],
)
def test_terms_that_cannot_be_applied_are_refused_with_their_cause(terms, cause):
    with pytest.raises(ValidationError, match=cause):
        SettlementTerms(**terms)


STRICT = {"nomination_margin": 0, "baseline": "history"}


def test_days_that_an_aggregator_invents_do_not_displace_the_dsos(metered):
    metered.register("store", 0.7)
    read_usual_days(metered, days=[5, 6, 7, 8, 9], sender=DSO)
    line = metered.award(0.7, 100, terms=STRICT)
    read_usual_days(metered, mw=3, days=[1, 2])
    metered.read({19: 0.7}, sender=DSO)
    assert (line.baseline_mw, line.payment) == (0.7, 0)


def test_hours_that_an_aggregator_adds_around_the_dsos_reading_are_held_to_the_dsos_history(
    metered,
):
    metered.register("store", 0.7)
    read_usual_days(metered, sender=DSO)
    line = metered.award(0.7, 100, terms=STRICT | {"baseline": "before_after"})
    metered.read({19: 0.7}, sender=DSO)
    metered.read({18: 3, 20: 3})
    assert (line.baseline_mw, line.payment) == (0.8, 10)
    assert "bear out of 3 MW" in (told := metered.view(line).explanation)
    assert "by the aggregator's own readings" in told
    metered.read({18: 0.7, 20: 0.7}, sender=DSO)
    assert line.payment == 0
