"""What an award is paid once its meters are read. Every figure follows by hand."""

import pytest

from flexclear.chassis.settlement.lines import cancel_lines, planned_relief_mw
from flexclear.chassis.settlement.statements import statement
from flexclear.contracts.settlement import SettlementLine
from flexclear.core.errors import InputError
from tests.support.cases import DAY
from tests.support.metered import DSO, QUARTERS


@pytest.mark.parametrize(
    ("metered_mw", "delivered_mw", "payment", "penalty"),
    [
        (2, 2, 100, 0),
        (1, 2, 100, 0),  # more than was ordered earns no more
        (2.2, 1.8, 100, 0),  # the shortfall is just within the tolerance
        (2.5, 1.5, 75, 10),
        (4, 0, 0, 40),
        (5, 0, 0, 60),  # a move the wrong way adds to the shortfall
    ],
)
@pytest.mark.parametrize("direction", ["up", "down"])
def test_an_order_is_paid_for_what_it_moves_from_its_baseline(
    metered, direction, metered_mw, delivered_mw, payment, penalty
):
    metered.nominate({19: 4})
    terms = {"tolerance": 0.1, "penalty_per_mwh": 20}
    line = metered.award(2, 50, direction=direction, terms=terms)
    assert (line.status, metered.balance()) == ("open", 100)
    metered.read({19: metered_mw if direction == "up" else 8 - metered_mw})
    assert (line.delivered_mw, line.payment, line.penalty) == (delivered_mw, payment, penalty)
    assert metered.balance() == -metered.balance("dso") == payment - penalty


def test_a_quarter_hour_is_paid_a_quarter_and_takes_its_hours_baseline(metered):
    metered.nominate({19: 4})
    line = metered.award(2, 50, period=74, horizon=QUARTERS)
    metered.read({74: 3}, horizon=QUARTERS)
    assert (line.awarded, line.payment) == (25, 12.5)


def test_a_corrected_reading_adds_the_difference_and_only_the_dso_can_correct_its_own(metered):
    metered.nominate({19: 4})
    metered.award(1, 50, terms={"penalty_per_mwh": 20})
    assert metered.read({19: 3.5}).settled == 1
    assert metered.read({19: 3.5}).corrected == 0
    assert metered.read({19: 3.2}, sender=DSO).corrected == 1
    # 0.8 MW earn 40 and cost a penalty of 4, where 0.5 MW had come to 25 - 10.
    booked = [("award", 50), ("shortfall", -25), ("penalty", -10), ("correction", 21)]
    assert metered.entries() == booked
    with pytest.raises(InputError, match="the DSO or operator has posted another reading"):
        metered.read({19: 3})


def test_meters_at_one_location_deliver_together_and_orders_share_a_shortfall(metered):
    both = ["store", "pump"]
    for meter in both:
        metered.nominate({20: 2}, meter)
    metered.award(0.5, 0, 20, "payback", meters=both, direction="down")
    small, large = (metered.award(mw, 40, 20, meters=both) for mw in (0.25, 0.75))

    # With the payback they should draw 4 + 0.5 - 1 MW, and they draw 1.7 + 2 MW.
    assert metered.read({20: 1.7}).settled == 0
    assert metered.read({77: 1, 78: 3, 79: 2}, "pump", QUARTERS).settled == 0
    assert metered.read({80: 2}, "pump", QUARTERS).settled == 2
    assert (small.delivered_mw, large.delivered_mw) == (0.2, 0.6)


def test_another_locations_move_counts_only_in_a_pool(metered):
    pool = {"meters": ["store", "mill"], "pool": ["north", "south"]}
    pooled = [metered.award(1, 50, 19, location=name, **pool) for name in pool["pool"]]
    alone = metered.award(1, 50, 20)
    for meter, mw in (("store", 4), ("mill", 2.5)):
        metered.nominate({19: 4, 20: 4}, meter)
        metered.read({19: mw, 20: mw}, meter)
    assert [line.delivered_mw for line in (*pooled, alone)] == [0.75, 0.75, 0]


def test_what_was_sold_in_another_market_is_no_delivery_here(metered):
    metered.nominate({19: 11})
    line = metered.award(1, 50)
    metered.award(2, 0, product="forwarded", meters=[])
    metered.read({19: 8.5})
    assert line.delivered_mw == 0.5


def test_a_cancelled_line_is_reversed_and_leaves_the_delivery_to_the_others(metered):
    metered.nominate({19: 4})
    cancelled, kept = (metered.award(1, 50, terms={"penalty_per_mwh": 20}) for _ in range(2))
    metered.read({19: 3})
    assert metered.balance() == 2 * (25 - 10)
    cancel_lines(metered.session, [cancelled])
    assert (cancelled.payment, kept.payment, metered.balance()) == (0, 50, 50)


def test_planned_relief_nets_orders_and_payback_in_any_period_length(metered):
    metered.award(2, 50, period=73, horizon=QUARTERS)
    metered.award(0.5, 0, 22, "payback", direction="down")
    metered.award(9, 50, location="south")
    cancel_lines(metered.session, [metered.award(1, 50, period=5)])
    relief_mw = planned_relief_mw(metered.session, "aggregator", ["north"], DAY)
    assert relief_mw == {5: 0, 19: 0.5, 22: -0.5}


def test_a_statement_adds_up_a_day_and_values_the_energy_that_was_moved(metered):
    metered.nominate({19: 4})
    prices = {
        metered.award(2, 50, terms={"penalty_per_mwh": 20}): 60,
        metered.award(1, 0, 22, "payback", direction="down"): 30,
        metered.award(1, 7, 13, "reservation_fee"): 999,
        metered.award(1, 80, 13, "option", location="south", meters=["mill"]): 40,
    }
    metered.read({19: 2.5})
    lines = [SettlementLine.model_validate(line, from_attributes=True) for line in prices]
    by_id = {line.id: price for line, price in prices.items()}
    north, south, total = statement("aggregator", lines, by_id)
    assert (north.cost, south.cost, total.location) == (75 - 10 + 7, 80, "total")
    assert (total.firm, total.reservation_fees, total.option_activations) == (75, 7, 80)
    assert (total.penalties, total.open_lines, total.open_amount) == (10, 1, 80)
    assert (total.resale, total.payback_cost) == (1.5 * 60 + 40, 30)
    assert total.net_profit == 152 + 130 - 30
    assert statement("dso", lines, None)[-1].net_profit is None
