import pytest

from flexclear.core.errors import InputError
from flexclear.iso.engine.clearing import clear
from flexclear.iso.engine.inputs.actuals import Actuals
from flexclear.iso.engine.real_time import redispatch
from tests.support.commitments import windy

CASE = windy()


@pytest.fixture(scope="module")
def schedule():
    """Gas makes 76 MW and holds 6 up and 10 down. The mill takes off 4, and can add 4."""
    return clear(CASE)


def actual(first, *mw):
    return Actuals(from_period=first, to_period=first + len(mw) - 1, mw={"wind": mw})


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


def test_wind_that_cannot_be_balanced_names_its_period():
    strict = windy(lost_load_per_mwh=None)
    with pytest.raises(InputError, match=r"period 2, balance: .* 3 MW short .* real time"):
        redispatch(strict, clear(strict), actual(1, 20, 7))
