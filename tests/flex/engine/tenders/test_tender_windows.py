from datetime import UTC, datetime

import pytest

from flexclear.contracts.flex.tender_clearing import window_faults
from tests.support.tenders import window

ZONE = "Europe/Berlin"
SPRING, AUTUMN = "2027-03-28", "2027-10-31"


def on_one_day(day, from_time, to_time, **terms):
    days = {"first_day": day, "last_day": day, "weekdays": "mon-sun", "expected_hours": None}
    return window(from_time=from_time, to_time=to_time, **days | terms)


@pytest.mark.parametrize(
    ("day", "from_time", "to_time", "hours"),
    [
        (SPRING, "00:00", "24:00", 23),
        (AUTUMN, "00:00", "24:00", 25),
        (SPRING, "01:00", "02:30", 1),
        (SPRING, "02:30", "04:00", 1),
        (SPRING, "02:00", "03:00", 0),
        (AUTUMN, "02:00", "03:00", 2),
        ("2027-03-27", "22:00", "06:00", 7),
        ("2027-10-30", "22:00", "22:00", 25),
    ],
)
def test_a_window_has_the_hours_that_pass_when_the_clocks_change(day, from_time, to_time, hours):
    assert on_one_day(day, from_time, to_time).hours(ZONE) == hours


def test_a_night_counts_to_its_evening():
    [*_, last] = window(from_time="22:00", to_time="06:00", weekdays="fri").spans(ZONE)
    assert last == (datetime(2027, 1, 29, 21, tzinfo=UTC), datetime(2027, 1, 30, 5, tzinfo=UTC))


def test_a_curve_below_the_windows_mw_gets_one_run_at_the_peak():
    curve = window(2, levels=[{"quantity_mw": 1, "hours": 9}]).use_curve()
    assert [tuple(dict(level).values()) for level in curve] == [(2, 1, 1, 60), (1, 9, 5, 60)]


@pytest.mark.parametrize(
    ("terms", "column"),
    [
        ({"name": "w", "direction": "down"}, "id"),
        ({"from_time": "18:45", "to_time": "20:00"}, "from_time"),
        ({"from_time": "23:00", "to_time": "17:15", "weekdays": "sun"}, "from_time"),
        ({"from_time": "24:00"}, "from_time"),
        ({"last_day": "2027-01-03"}, "last_day"),
        ({"last_day": "2029-01-04"}, "last_day"),
        ({"last_day": "2027-01-05", "weekdays": "sun"}, "weekdays"),
        ({"direction": "down", "expected_hours": 41}, "expected_hours"),
        ({"direction": "down", "levels": [{"quantity_mw": 2, "hours": 1}]}, "quantity_mw"),
    ],
)
def test_a_fault_names_its_row_and_column(terms, column):
    faults = window_faults([window(), window(**{"name": "x"} | terms)], ZONE)
    assert [(fault.row, fault.column) for fault in faults] == [(2, column)]


def test_windows_may_touch_and_may_overlap_those_of_the_other_direction():
    later = window(name="x", from_time="19:00", to_time="17:00", last_day="2029-01-03")
    assert window_faults([window(), later, window(name="y", direction="down")], ZONE) == []


def test_a_tender_has_at_most_fifty_windows():
    assert "50 windows" in window_faults([window()] * 51, ZONE)[0].message
