from datetime import UTC, datetime
from decimal import Decimal

import pytest
from pydantic import ValidationError

from flexclear.core.money import payment
from flexclear.core.time import Horizon


@pytest.mark.parametrize(
    ("day", "minutes", "periods"),
    [
        ("2027-01-14", 60, 24),
        ("2027-03-28", 60, 23),
        ("2027-03-28", 15, 92),
        ("2027-10-31", 15, 100),
    ],
)
def test_a_clock_change_day_has_more_or_fewer_periods(day, minutes, periods):
    assert (
        Horizon(day=day, timezone="Europe/Berlin", period_minutes=minutes).period_count == periods
    )


def test_the_repeated_hour_is_two_periods_with_one_label():
    day = Horizon(day="2027-10-31", timezone="Europe/Berlin")
    assert [day.local_time(period) for period in (3, 4, 5)] == ["02:00", "02:00", "03:00"]
    assert day.start_of(4) == datetime(2027, 10, 31, 1, tzinfo=UTC)


@pytest.mark.parametrize("zone", ["Berlin", "../etc/passwd", "Europe", ""])
def test_only_iana_zones_are_taken(zone):
    with pytest.raises(ValidationError, match="IANA"):
        Horizon(day="2027-01-14", timezone=zone)


def test_a_payment_is_exact_where_floats_are_not():
    assert payment(0.1, 0.25, 70.1) == Decimal("1.7525")
    assert payment(0.3, 1.0, -10.1) == Decimal("-3.03")
