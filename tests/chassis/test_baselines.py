"""What a meter would have shown. The day is a Wednesday, and every figure follows by hand."""

import pytest

from flexclear.core.errors import InputError
from flexclear.core.time import Horizon
from tests.support.cases import DAY
from tests.support.metered import DSO, QUARTERS, days_before

TWO_DAYS = {"baseline": "history", "baseline_days": 2}


def read_history(metered, mw_by_days_back, period=19, horizon=DAY, **how):
    for back, mw in mw_by_days_back.items():
        metered.read({period: mw}, horizon=days_before(back, horizon), **how)


def test_a_baseline_is_the_mean_of_the_latest_working_days_that_have_a_reading(metered):
    # Tuesday has no reading, the weekend does not count, and Thursday is one day too many.
    read_history(metered, {0: 3, 2: 4, 3: 60, 4: 70, 5: 3.5, 6: 80})
    line = metered.award(1, 50, terms=TWO_DAYS)
    assert (line.baseline_mw, line.delivered_mw, line.payment) == (3.75, 0.75, 37.5)


def test_a_sunday_is_compared_with_weekend_days(metered):
    sunday = days_before(3)
    read_history(metered, {0: 1, 1: 2, 2: 99, 7: 5}, horizon=sunday)
    assert metered.award(1, 50, horizon=sunday, terms=TWO_DAYS).baseline_mw == 3.5


@pytest.mark.parametrize(("location", "baseline_mw"), [("north", 5), ("south", 2.5)])
def test_a_day_with_an_order_at_the_same_location_is_no_history(metered, location, baseline_mw):
    read_history(metered, {0: 3, 1: 1, 2: 4, 5: 6})
    metered.award(1, 50, period=8, horizon=days_before(1), location=location)
    assert metered.award(1, 50, terms=TWO_DAYS).baseline_mw == baseline_mw


def test_a_line_waits_until_there_are_enough_days_and_says_so(metered):
    line = metered.award(1, 50, terms=TWO_DAYS)
    assert line.waiting_for == "a reading of store"
    read_history(metered, {0: 3, 1: 4})
    assert line.waiting_for == "readings of store on 2 comparable days, of which 1 are there"
    read_history(metered, {2: 5})
    assert (line.status, line.waiting_for, line.baseline_mw) == ("settled", None, 4.5)


@pytest.mark.parametrize(
    ("method", "is_nominated", "baseline_mw"),
    [
        ("either", True, 9),
        ("either", False, 4.5),
        ("history", True, 4.5),
        ("nominated", True, 9),
        ("nominated", False, None),
    ],
)
def test_the_terms_choose_between_nomination_and_history(
    metered, method, is_nominated, baseline_mw
):
    read_history(metered, {0: 3, 1: 4, 2: 5})
    metered.nominate({19 if is_nominated else 20: 9})
    line = metered.award(1, 50, terms=TWO_DAYS | {"baseline": method})
    assert line.baseline_mw == baseline_mw
    assert baseline_mw or "not nominated before the gate" in line.waiting_for


def test_history_follows_the_local_clock_across_a_change_to_summer_time(metered):
    monday = Horizon(day="2037-03-30", timezone="Europe/Berlin")
    metered.read({8: 70, 9: 4, 10: 80}, horizon=days_before(3, monday))
    metered.read({9: 3}, horizon=monday)
    line = metered.award(1, 50, period=9, horizon=monday, terms={"baseline_days": 1})
    assert line.baseline_mw == 4


def test_a_day_on_which_the_clock_skips_the_hour_is_left_out(metered):
    sunday = Horizon(day="2037-04-05", timezone="Europe/Berlin")  # a week after the change
    read_history(metered, {0: 1, 1: 2, 7: 99, 8: 4}, period=3, horizon=sunday)
    assert metered.award(1, 50, period=3, horizon=sunday, terms=TWO_DAYS).baseline_mw == 3


def test_only_the_dso_may_change_a_reading_that_a_baseline_rests_on(metered):
    read_history(metered, {0: 3, 1: 4, 2: 3.5, 5: 80})
    line = metered.award(1, 50, terms=TWO_DAYS)
    read_history(metered, {5: 90})  # no baseline rests on this day
    with pytest.raises(InputError, match="would change an award's baseline, which only the DSO"):
        read_history(metered, {1: 5})
    read_history(metered, {1: 5}, sender=DSO)
    assert (line.baseline_mw, line.payment) == (4.25, 50)


def test_an_aggregator_may_not_fill_a_gap_that_would_move_a_settled_baseline(metered):
    read_history(metered, {0: 3, 2: 4, 5: 3})
    metered.award(1, 50, terms=TWO_DAYS)
    with pytest.raises(InputError, match="would change the settled baseline of 2037-01-14"):
        read_history(metered, {1: 9})


def test_a_locked_baseline_can_be_repeated_or_skipped_but_not_changed(metered):
    metered.nominate({19: 4})
    metered.locked = [("north", DAY, [19])]
    for horizon, period in ((DAY, 19), (QUARTERS, 74)):
        with pytest.raises(InputError, match="the baseline is locked"):
            metered.nominate({period: 5}, horizon=horizon)
    assert metered.nominate({19: 4, 20: 3}).accepted == 2
    assert metered.nominate({19: 5}, "mill").accepted == 1
    assert metered.nominate({19: 5, 20: 2}, skip_locked=True).accepted == 1
    metered.read({19: 3, 20: 1})
    assert [metered.award(1, 50, period).baseline_mw for period in (19, 20)] == [4, 2]
