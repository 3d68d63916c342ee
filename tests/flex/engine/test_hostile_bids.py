"""Legal bids that would spoil a clearing: for a trace of an effect, tiny, or huge."""

import pandapower
import pandapower.networks
import pandapower.topology
import pytest

from flexclear.flex.engine.clearing import clear, find_congestions
from tests.flex.engine.test_options import hedged, option
from tests.support.cases import block, bought, case, matpower, paid_back, profile, reasons
from tests.support.operated import given

# Two feeders of 10 MVA, to buses 3 and 4, behind one impedance. Relief on one raises the other's
# voltage, and so lowers its current by about 1 % of what relief there would.
COUPLED = matpower([1e-9, 5, 5], [(1, 2, 99, 0.01, 0.01), (2, 3, 10), (2, 4, 10)])


def both_feeders(first_mw, second_mw):
    return f"period,element,index,p_mw\n19,load,1,{first_mw}\n19,load,2,{second_mw}\n".encode()


def test_a_fortune_is_not_paid_at_a_bus_that_the_call_did_not_name():
    net = pandapower.networks.mv_oberrhein()
    graph = pandapower.topology.create_nxgraph(net, include_trafos=False, nogobuses=[39, 319])
    feeder, other = (set(pandapower.topology.connected_component(graph, bus)) for bus in (80, 86))
    loads = net.load[net.load.bus.isin(feeder)].p_mw
    rows = "".join(f"19,load,{index},{1.02 * mw:.4f}\n" for index, mw in loads.items())
    bus = int(net.load.bus[net.load.bus.isin(other)].iloc[0])
    given = case(
        f"period,element,index,p_mw\n{rows}".encode(),
        [block("far", 0.5, 1e6, bus=bus)],
        pandapower.to_json(net).encode(),
    )
    [need] = find_congestions(given).needs
    assert bus not in need.buses
    result = clear(given)
    assert (result.status, result.cost, reasons(result)) == ("partial", 0, {"far": "no_effect"})


@pytest.mark.parametrize("kind", ["day_ahead", "real_time", "exercise"])
def test_a_trace_of_an_effect_is_not_bought(kind):
    given = case({19: 12}, [block("near", 1, 50), block("far", 1, 50, bus=4)], COUPLED)
    result = clear(given.model_copy(update={"kind": kind}))
    assert (bought(result), reasons(result)) == ({"near": 1}, {"far": "no_effect"})
    assert [(need.period, need.buses) for need in result.needs] == [(19, [3])]


def test_a_dso_can_ask_for_weaker_relief_too():
    options = {"min_effectiveness": 0.001}
    assert bought(
        clear(case({19: 12}, [block("far", 1, 50, bus=4)], COUPLED, options=options))
    ) == {"far": 1}


@pytest.mark.parametrize("dear_price", [70, 1e6])
@pytest.mark.parametrize("least_mw", [0, 1])
def test_a_bid_that_one_congestion_could_use_is_not_bought_for_another(dear_price, least_mw):
    dear = block("dear", 1, dear_price, bus=4, min_quantity_mw=least_mw)
    result = clear(case(both_feeders(12, 10.2), [block("cheap", 1, 50, bus=4), dear], COUPLED))
    assert set(bought(result)) == {"cheap"}
    assert [violation.index for violation in result.remaining] == [1]
    # No more of the cheap one is bought than its own feeder needs.
    assert result.loadings_percent[2].after[18] == pytest.approx(100, abs=0.002)


def test_a_trace_is_not_bought_as_a_profile_or_as_the_payback_of_another_hour():
    sly = block("sly", 5, 1e6, period=3, direction="down", payback=(0.01, 19, 19))
    result = clear(case({19: 12}, [sly], COUPLED, profiles=profile("far", 1e5, {19: 1}, bus=4)))
    assert (result.cost, result.profiles[0].reason) == (0, "no_effect")


def test_an_option_is_not_reserved_for_a_trace_of_an_effect():
    given = hedged([9, 12], [option("near", 1, 50, fee=1), option("far", 1, 50, fee=1e6, bus=4)])
    result = clear(given.model_copy(update={"grid": case({}, [], COUPLED).grid}))
    assert ([r.block for r in result.reservations], reasons(result)) == (
        ["near"],
        {"far": "no_effect"},
    )


def test_making_room_for_payback_still_counts():
    blocks = [block("shift", 1, 50, payback=(1, 20, 20)), block("room", 2, 30, period=20)]
    result = clear(case({19: 11, 20: 9.6}, blocks))
    assert bought(result) == pytest.approx({"shift": 1, "room": 0.6}, abs=1e-4)
    assert paid_back(result) == pytest.approx({("shift", 20): 1}, abs=1e-4)


def test_a_watt_that_no_flow_could_show_is_not_bought():
    result = clear(case({19: 11}, [block("real", 0.5, 60), block("watt", 1e-6, 1e6)]))
    assert (result.cost, reasons(result)) == (30, {"watt": "no_effect"})


def test_bids_that_are_each_too_small_to_see_are_bought_where_they_help_together():
    # 50 W are 0.0005 % of the line's rating. The overload is 5 kW.
    blocks = [block(f"b{number:03}", 5e-5, 40 + number) for number in range(150)]
    result = clear(case({19: 10.005}, blocks))
    assert result.status == "cleared"
    assert sum(bought(result).values()) == pytest.approx(0.005, abs=2e-5)


@pytest.mark.parametrize(
    ("mw", "price", "reason"),
    [(1e-6, 1e9, "too_dear"), (0.5, 500_001, "too_dear"), (0.5, -500_001, "not_called_for")],
)
def test_a_profile_keeps_to_the_price_limit_of_a_block(mw, price, reason):
    result = clear(case({19: 11}, [block("a", 0.5, 60)], profiles=profile("p", price, {19: mw})))
    assert (result.cost, result.profiles[0].reason) == (30, reason)


def test_a_profile_at_the_price_limit_is_ordered():
    assert clear(case({19: 10.5}, [], profiles=profile("p", 500_000, {19: 0.5}))).cost == 500_000


def test_a_profile_cannot_raise_its_limit_with_energy_that_relieves_nothing():
    padded = profile("p", 1e9, {19: 0.001}) + profile("p", 1e9, {3: 1000}, bus=1)
    assert clear(case({19: 11}, [], profiles=padded)).cost == 0


@pytest.mark.parametrize("payback", [None, (1, 1, 24)])
def test_a_huge_bid_with_a_negative_price_is_bought_as_far_as_the_grid_allows(payback):
    grid = matpower([1e-9, 5, 5], [(1, 2, 10, 0.01, 0.01), (2, 3, 99, 0.01, 0.01), (1, 4, 10)])
    result = clear(case({19: 11}, [block("a", 2, 60), block("x", 1e5, -1, payback=payback)], grid))
    assert (result.status, result.solver.converged, set(bought(result))) == ("cleared", True, {"x"})
    # The feeder's 11 MW are covered, and a little over 10 MW are exported, with the losses.
    assert 21 < bought(result)["x"] < 21.5
    assert result.periods[18].max_loading_after_percent == pytest.approx(100, abs=0.002)


def test_a_profile_cannot_raise_its_limit_with_energy_in_quiet_periods():
    padding = profile("p", 4e7, dict.fromkeys(range(1, 25), 1.8), bus=1)
    assert clear(case({19: 11}, [], profiles=profile("p", 4e7, {19: 0.1}) + padding)).cost == 0


def test_a_whole_block_that_reverses_the_flow_is_bought_and_verified():
    result = clear(case({19: 11}, [block("a", 2, 60), block("big", 15, 1, min_quantity_mw=15)]))
    assert (result.status, bought(result)) == ("cleared", {"big": 15})


def test_a_payback_cap_of_a_watt_stops_nobody_else():
    capped = block("capped", 0.5, 10, payback=(10, 20, 20), payback_cap_mw=1e-6)
    result = clear(case({19: 11}, [block("a", 2, 60), capped]))
    assert float(result.cost) == pytest.approx(60, abs=0.01)


def test_a_block_whose_reactive_power_undoes_its_relief_is_bought_up_to_that_point():
    odd = block("odd", 5, -0.01, reactive_mvar_per_mw=3)
    result = clear(case({19: 11}, [block("a", 2, 60), odd]))
    # With P MW of load, the least of (P - x)^2 + (3 x)^2 is 0.9 P^2, at x = P / 10.
    # That is the rating's 100 at P = 10.541.
    assert bought(result) == pytest.approx({"a": 11 - 10.541, "odd": 1.054}, abs=0.02)


@pytest.mark.parametrize("sliver_mw", [1e-5, 1.5e-4])
@pytest.mark.parametrize("has_budget", [False, True])
def test_a_sliver_of_a_dear_block_does_not_fail_the_clearing(sliver_mw, has_budget):
    cheap_mw = 0.5 if has_budget else 1 - sliver_mw
    blocks = [block("cheap", cheap_mw, 50), block("dear", 1, 1e6)]
    spending = {"budget": 25 + 1e6 * sliver_mw} if has_budget else {}
    result = clear(given(case({19: 11}, blocks), spending=spending))
    assert bought(result) == pytest.approx({"cheap": cheap_mw, "dear": sliver_mw}, abs=3e-6)
