"""The periods in which a standing offer holds."""

import pytest

from flexclear.contracts.flex.standing_offers import StandingOffer
from flexclear.core.time import Horizon
from flexclear.flex.standing_offers.pattern import local_minutes, periods_of

THURSDAY, SPRING, AUTUMN = "2027-01-14", "2027-03-28", "2027-10-31"


@pytest.mark.parametrize(
    ("day", "terms", "periods"),
    [
        (THURSDAY, {"from_time": "5 PM", "to_time": "19:30"}, [18, 19]),
        (THURSDAY, {"from_time": "22:00", "to_time": "2:00"}, [1, 2, 23, 24]),
        (THURSDAY, {"from_time": "22:00", "to_time": "2:00", "weekdays": "wed"}, [1, 2]),
        (THURSDAY, {"from_time": "22:00", "to_time": "0:00", "weekdays": "sa-th"}, [23, 24]),
        (THURSDAY, {"weekdays": "Fri-Wed"}, []),
        (THURSDAY, {"first_day": "2027-01-15"}, []),
        (SPRING, {"from_time": "1:00", "to_time": "4:00"}, [2, 3]),
        (AUTUMN, {"from_time": "1:00", "to_time": "4:00"}, [2, 3, 4, 5]),
    ],
)
def test_an_offer_holds_in_the_whole_periods_within_its_local_times(day, terms, periods):
    offer = StandingOffer(id="offer", direction="up", price_per_mwh=1, **terms)
    horizon = Horizon(day=day, timezone="Europe/Berlin")
    assert periods_of(offer, horizon, local_minutes(horizon, 1)) == periods


def ending_on(text):
    return StandingOffer(id="offer", direction="up", price_per_mwh=1, last_day=text)


@pytest.mark.parametrize("text", ["31/03/2027", "3/31/2027", "31 Mar 2027", "31.3.2027"])
def test_a_day_may_be_written_in_any_form_that_leaves_no_doubt(text):
    assert str(ending_on(text).last_day) == "2027-03-31"


@pytest.mark.parametrize("text", ["03/04/2027", "31/03/27", "46477"])
def test_a_day_that_could_mean_several_is_refused(text):
    with pytest.raises(ValueError, match="year-month-day"):
        ending_on(text)
