"""Where payback lands. The first feeder takes 10 MW, and carries 5 MW unless a test says more."""

import random

import pandapower
import pandapower.networks
import pytest

from flexclear.flex.engine.clearing import clear
from tests.flex.engine.test_options import hedged, option, reserved
from tests.support.cases import block, case, matpower, paid_back, reasons, scenarios


def by_period(result):
    mw = {}
    for (_, period), part in paid_back(result).items():
        mw[period] = mw.get(period, 0) + part
    return mw


def test_payback_fills_the_emptiest_periods_to_one_level():
    loads = {19: 12, 20: 9.1, 21: 7, 22: 6, 23: 6.5}
    result = clear(case(loads, [block("a", 2, 50, payback=(1, 20, 23))]))
    # 2 MW raise periods 21 to 23 to (7 + 6 + 6.5 + 2) / 3 MW each.
    assert by_period(result) == pytest.approx(
        {p: 21.5 / 3 - loads[p] for p in (21, 22, 23)}, abs=1e-4
    )
    assert float(result.cost) == pytest.approx(100, abs=0.01)


def test_payback_that_has_a_choice_gives_way_to_payback_that_has_none():
    blocks = [block("free", 1, 50, payback=(1, 20, 21)), block("bound", 1, 60, payback=(1, 20, 20))]
    result = clear(case({19: 12, 20: 6, 21: 6}, blocks))
    assert paid_back(result) == pytest.approx({("bound", 20): 1, ("free", 21): 1}, abs=1e-4)


def test_payback_is_levelled_on_its_own_feeder_whatever_the_other_carries():
    table = b"period,element,index,p_mw\n19,load,1,11\n20,load,1,8\n21,load,2,9.9\n"
    result = clear(case(table, [block("a", 1, 50, payback=(1, 20, 21))]))
    assert by_period(result) == pytest.approx({21: 1}, abs=1e-4)


def test_payback_leaves_room_to_a_voltage_limit_too():
    grid = matpower([1e-9, 5], [(1, 2, 99, 0.1, 0), (2, 3, 99)])
    result = clear(case({19: 10, 20: 7.5, 21: 7}, [block("a", 2, 50, payback=(1, 20, 21))], grid))
    # 9 MW arrive at 0.9 pu, so 1 MW is shifted, and both later periods then carry 7.75 MW.
    assert by_period(result) == pytest.approx({20: 0.25, 21: 0.75}, abs=1e-3)


def test_payback_does_not_raise_the_risk_of_a_nearly_full_period():
    loads = [{19: 11, 20: 9.1 + step / 10} for step in range(-5, 6)]
    given = case({19: 11, 20: 9.1}, [block("a", 1, 50, payback=(1, 20, 24))])
    result = clear(given.model_copy(update={"uncertainty": scenarios({"load 1": loads})}))
    assert result.cover.risks[19].after_firm == 0


def two_periods(blocks, **more):
    """Periods 18 and 19 may each need 1 MW. Period 21 has room for 1 MW."""
    loads = [{18: 9, 19: 9}, {18: 11, 19: 11}]
    return hedged(loads, blocks, schedule={21: 9}, option_periods=[18, 19], **more)


def test_options_of_different_periods_do_not_count_on_the_same_payback_room():
    blocks = [option(f"shift {p}", 1, 10, 0, period=p, payback=(1, 21, 21)) for p in (18, 19)]
    blocks += [option(f"shed {p}", 1, 200, 0, period=p) for p in (18, 19)]
    result = clear(two_periods(blocks))
    assert (result.status, reserved(result)) == ("cleared", {"shift 18": 1, "shed 19": 1})
    assert reasons(result)["shift 19"] == "no_payback_room"


def test_an_option_with_a_wide_window_leaves_the_room_to_one_with_a_narrow_window():
    blocks = [
        option("wide", 1, 10, 0, period=18, payback=(1, 21, 22)),
        option("narrow", 1, 10, 0, period=19, payback=(1, 21, 21)),
    ]
    assert reserved(clear(two_periods(blocks))) == {"wide": 1, "narrow": 1}


def test_an_option_that_is_held_keeps_its_room():
    held = option("held", 0.6, 10, 0, period=10, payback=(1, 21, 21))
    blocks = [option("shift", 1, 10, 0, payback=(1, 21, 21)), option("shed", 1, 200, 0)]
    result = clear(hedged([9, 11], blocks, schedule={21: 9}, held_options=[held]))
    assert reserved(result) == {"shift": 0.4, "shed": 0.6}


@pytest.mark.parametrize("peak", [1.15, pytest.param(1.25, marks=pytest.mark.studies)])
def test_undervoltage_with_payback_converges_on_a_transmission_grid(peak):
    net, draw = pandapower.networks.case1354pegase(), random.Random(0)
    loads = net.load[net.load.p_mw > 1]
    rows = [
        f"{period},load,{load.Index},{scale * load.p_mw:.4f},{scale * load.q_mvar:.4f}\n"
        for period, share in {17: 0.4, 18: 0.8, 19: 1, 20: 0.7, 21: 0.3}.items()
        for scale in [1 + share * (peak - 1)]
        for load in net.load.itertuples()
    ]
    blocks = [
        block(
            f"b{number}",
            round(load.p_mw * draw.uniform(0.2, 1), 3),
            round(draw.uniform(40, 200), 2),
            period=(period := draw.randint(18, 20)),
            bus=int(load.bus),
            payback=(round(draw.uniform(0.5, 1.1), 2), period - 2, period + 2),
        )
        for number, load in enumerate(draw.choices(list(loads.itertuples()), k=1500))
    ]
    table = "".join(["period,element,index,p_mw,q_mvar\n", *rows]).encode()
    limits = {"min_vm_pu": 0.97, "max_vm_pu": 1.2, "max_loading_percent": 1e5}
    result = clear(case(table, blocks, pandapower.to_json(net).encode(), **limits))
    assert result.solver.converged
    assert result.paybacks
    assert sum(v.size for v in result.remaining) < sum(v.size for v in result.congestions) / 2


def test_payback_that_relieves_a_priced_limit_is_not_moved_about():
    # A hundredth of the negative bid comes back as relief, which is no reason to buy less of a.
    odd = block("odd", 1, -50, period=3, direction="down", payback=(0.01, 18, 20))
    result = clear(case({19: 11}, [block("a", 2, 60), odd]))
    assert result.periods[18].max_loading_after_percent == pytest.approx(100, abs=0.002)
