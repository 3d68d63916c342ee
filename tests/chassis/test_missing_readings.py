"""What an order is paid when its deadline finds a reading or a baseline missing."""

from datetime import timedelta

import pytest

from flexclear.chassis.storage import clock
from flexclear.core.errors import InputError
from tests.support.cases import DAY
from tests.support.metered import DSO, days_before

TERMS = {"reading_deadline_days": 3, "penalty_per_mwh": 20}
DEADLINE = DAY.end + timedelta(days=3)


def pool_of_two(metered, **terms):
    """Of 2 MW for 100, the store delivers 0.75 MW, and the pump is never read."""
    for meter in ("store", "pump"):
        metered.nominate({19: 1}, meter)
    line = metered.award(2, 50, meters=["store", "pump"], terms=TERMS | terms)
    with clock.showing(DAY.end):
        metered.read({19: 0.25})
    return line


def at(metered, instant):
    with clock.showing(instant):
        metered.measure_all_again()


@pytest.mark.parametrize(
    ("rule", "payment", "penalty"), [("resource_idle", 37.5, 25), ("order_missed", 0, 40)]
)
def test_a_pool_with_an_unread_meter_waits_for_the_deadline_and_no_longer(
    metered, rule, payment, penalty
):
    line = pool_of_two(metered, missing_readings=rule)
    at(metered, DEADLINE - timedelta(seconds=1))
    assert (line.status, line.due_at, line.payment) == ("open", DEADLINE, 100)
    at(metered, DEADLINE)
    assert (line.status, line.payment, line.penalty) == ("settled", payment, penalty)
    assert metered.balance() == payment - penalty


def test_a_late_reading_corrects_the_line(metered):
    line = pool_of_two(metered)
    at(metered, DEADLINE)
    with clock.showing(DEADLINE):
        assert metered.read({19: 0}, "pump").corrected == 1
    assert (line.payment, line.penalty, line.has_gaps) == (87.5, 5, False)


def test_a_missing_baseline_counts_like_a_missing_reading(metered):
    line = metered.award(2, 50, terms=TERMS)
    metered.read({19: 0})
    at(metered, DEADLINE)
    assert (line.delivered_mw, line.payment, line.penalty) == (0, 0, 40)


def test_an_unread_meter_earns_nothing_for_the_payback_that_it_did_not_draw(metered):
    line = metered.award(2, 50, terms=TERMS)
    metered.award(2, 0, product="payback", direction="down")
    at(metered, DEADLINE)
    assert (line.baseline_mw, line.metered_mw, line.payment) == (None, None, 0)


def test_an_option_whose_order_is_never_read_loses_its_fee(metered):
    terms = {"terms": TERMS, "promise": "option"}
    fee = metered.award(2, 200, product="reservation_fee", **terms)
    metered.award(2, 50, product="option", **terms)
    at(metered, DEADLINE)
    assert (fee.payment, metered.balance()) == (0, -40)


def test_a_reading_that_was_posted_before_its_time_settles_nothing_early(metered):
    metered.nominate({19: 2})
    with clock.showing(DAY.start):
        metered.read({19: 0})
        line = metered.award(2, 50, terms=TERMS)
    assert line.status == "open"
    with clock.showing(DAY.end):
        metered.read({19: 1}, sender=DSO)
    assert (line.status, line.payment) == ("settled", 50)


def test_an_unread_meter_does_not_let_its_neighbours_settled_baseline_be_raised(metered):
    metered.read({19: 1}, horizon=days_before(2), sender=DSO)
    metered.read({19: 1}, sender=DSO)
    line = metered.award(2, 50, meters=["store", "pump"], terms=TERMS | {"baseline_days": 1})
    at(metered, DEADLINE)
    assert line.has_gaps
    with clock.showing(DEADLINE), pytest.raises(InputError, match="2037-01-14 for 'store'"):
        metered.read({19: 3}, horizon=days_before(1))
