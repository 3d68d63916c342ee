import pytest

from flexclear.core.errors import InputError
from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.inputs.actuals import Actuals
from flexclear.iso.engine.real_time import redispatch
from tests.support.commitments import TRIANGLE, day, reserve, unit, wind, windy

CASE = windy()


@pytest.fixture(scope="module")
def schedule():
    """Gas makes 76 MW and holds 6 up and 10 down. The mill takes off 4, and can add 4."""
    return clear(CASE)


def actual(first, *mw):
    return Actuals(first_period=first, last_period=first + len(mw) - 1, mw={"wind": mw})


def test_a_shortfall_takes_reserve_then_response_then_load_and_a_surplus_is_spilled(schedule):
    result = redispatch(CASE, schedule, actual(1, 7, 35))
    [gas], [mill], [bus] = result.units, result.demand_response, result.buses
    assert (gas.up_mw, gas.down_mw, mill.mw, bus.shed_mw) == ([6, 0], [0, 10], [4, 0], [3, 0])
    assert (result.renewables[0].mw, bus.price_per_mwh) == ([7, 30], [1000, 0])
    assert result.cost == 6 * 20 + 4 * 22 + 3 * 1000 - 10 * 20


def test_a_later_run_leaves_earlier_periods_as_they_were(schedule):
    first = redispatch(CASE, schedule, actual(1, 12))
    second = redispatch(CASE, schedule, actual(2, 17), first)
    assert (first.cost, second.cost) == (6 * 20 + 2 * 22, 9 * 20 + 2 * 22)
    assert (second.units[0].up_mw, second.buses[0].price_per_mwh) == ([6, 3], [22, 20])
    with pytest.raises(InputError, match="go on with period 2"):
        redispatch(CASE, schedule, actual(1, 12), first)


def test_a_shortfall_is_shed_as_a_last_resort():
    strict = windy(lost_load_per_mwh=None, last_resort_per_mwh=700)
    [bus] = redispatch(strict, clear(strict), actual(1, 20, 7)).buses
    assert (bus.shed_mw, bus.price_per_mwh[1]) == ([0, 3], 700)


def test_reserve_that_just_suffices_sets_the_price(schedule):
    assert redispatch(CASE, schedule, actual(1, 10, 10)).buses[0].price_per_mwh == [22, 22]


def test_period_by_period_it_keeps_the_ramp_that_a_scenario_will_need():
    both_ways = reserve(50, 1) | reserve(50, 1, "down")
    gas = unit("gas", 200, 20, initial_on=True, ramp_up_mw_per_hour=15, **both_ways)
    case = day([100, 100], gas, lost_load_per_mwh=1000, **wind([20, 20], [35, 10], [35, 30]))
    schedule = clear(case)
    first = redispatch(case, schedule, actual(1, 35))
    second = redispatch(case, schedule, actual(2, 10), first)
    # Gas has to stay at 75 MW to reach 90 in time, and so 10 MW of wind are spilled.
    assert (second.renewables[0].mw, second.buses[0].shed_mw) == ([25, 10], [0, 0])


def test_wind_that_cannot_be_balanced_names_its_period():
    weak = [line | {"capacity_mw": 10 if line["id"] == "1-2" else 99} for line in TRIANGLE["lines"]]
    network = TRIANGLE | {"lines": weak}
    case = day(
        [100, 100], unit("gas", 99, 20, bus=1), bus=3, network=network, **wind([50, 50], bus=2)
    )
    with pytest.raises(InputError, match=r"period 2, line limit: '1-2' .* in real time"):
        redispatch(case, clear(case), actual(1, 50, 0))
