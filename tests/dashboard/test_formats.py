from flexclear.core.time import Horizon
from flexclear.dashboard.formats import clock, number


def test_an_hour_that_comes_twice_is_told_apart_by_its_offset():
    autumn, spring = (
        Horizon(day=d, timezone="Europe/Berlin") for d in ("2026-10-25", "2026-03-29")
    )
    assert clock(autumn)[1:5] == ["01:00", "02:00 CEST", "02:00 CET", "03:00"]
    assert clock(spring)[1:3] == ["01:00", "03:00"]


def test_a_tiny_negative_number_has_no_sign():
    assert [number(-0.001), number(-1234.5), number(None)] == ["0.00", "-1,234.50", ""]
