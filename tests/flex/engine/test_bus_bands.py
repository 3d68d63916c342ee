"""Voltage limits by bus. Through a resistance r, a load p leaves v with v(1 - v) = rp."""

import pandapower
import pytest

from flexclear.core.errors import InputError
from flexclear.flex.engine.clearing import clear
from flexclear.flex.engine.resale import Resale, unsafe_resales
from tests.support.cases import block, bought, case, matpower
from tests.support.risks import assessed

# r is 0.05 per MW, so bus 2 is at 0.95 pu with 0.95 MW, and at 1.02 pu with -0.408 MW.
FEEDER = matpower([0.1], [(1, 2, 99, 0.5, 1e-6)])


def banded(low=0.95, high=1.02):
    buses = f"mpc.bus = [1 3 0 0 0 0 1 1 0 20 1 1 1; 2 1 0.1 0 0 0 1 1 0 20 1 {high} {low}];"
    return FEEDER + buses.encode()


def day(mw, blocks=(), grid=None, bus_bands=True):
    rows = f"period,element,index,p_mw,q_mvar\n19,load,0,{mw},0\n".encode()
    return case(rows, list(blocks), grid or banded(), bus_bands=bus_bands)


@pytest.mark.parametrize(
    ("mw", "direction", "needed", "limit"), [(1.5, "up", 0.55, 0.95), (-1, "down", 0.592, 1.02)]
)
def test_a_bus_is_brought_within_its_own_band(mw, direction, needed, limit):
    blocks = [block("a", 2, 50, bus=2, direction=direction)]
    result = clear(day(mw, blocks))
    assert bought(result) == pytest.approx({"a": needed}, abs=1e-3)
    assert [(own.index, own.limit) for own in result.congestions] == [(2, limit)]
    assert clear(day(mw, blocks, bus_bands=False)).congestions == []


def test_risk_and_releases_keep_to_a_buss_own_band():
    risk = assessed(day(0.5), [1, 2, -1], [0.5, 0.3, 0.2])
    assert risk.periods[18].probability == 0.5
    assert {e.kind: e.probability for e in risk.elements} == {
        "undervoltage": 0.3,
        "overvoltage": 0.2,
    }
    asked = [Resale("a", 2, 19, 0.4, 0, 10), Resale("b", 2, 19, 0.1, 0, 20)]
    assert unsafe_resales(day(0), asked).keys() == {"b"}


def test_a_pandapower_bus_without_a_band_has_the_common_one():
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, vn_kv=20)
    net.bus["min_vm_pu"] = [None, 0.95, None]
    pandapower.create_ext_grid(net, 0, vm_pu=0.93)
    pandapower.create_lines_from_parameters(net, [0, 1], [1, 2], 1, 1, 1, 0, 1)
    result = clear(case(b"[]", [], pandapower.to_json(net).encode(), bus_bands=True))
    assert {own.index for own in result.remaining} == {1}


def test_a_band_that_leaves_no_voltage_is_refused():
    with pytest.raises(InputError, match=r"bus 2: no voltage is at least 1\.2 and at most 1\.1 pu"):
        clear(day(0, grid=banded(1.2, "Inf")))
