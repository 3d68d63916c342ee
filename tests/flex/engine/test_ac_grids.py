import json

import pandapower
import pandapower.networks
import pandas as pd
import pytest

from flexclear.flex.engine.clearing import clear
from tests.support import judge
from tests.support.cases import block, case
from tests.support.servers import run


def test_the_semiurban_peak_clears_at_the_reference_cost_within_pandapowers_limits(shared_data):
    folder = shared_data / "flex" / "semiurban-peak"
    result = json.loads(run("clear", folder, "--json").stdout)
    expected = json.loads((folder / "expected.json").read_text())
    assert result["status"] == "cleared"
    assert result["cost"] == pytest.approx(expected["cost"], rel=0.002)
    assert sorted({c["period"] for c in result["congestions"]}) == expected["congested_periods"]

    net, bids = (
        pandapower.from_json(folder / "grid.json"),
        pd.read_csv(folder / "bids.csv", index_col="id"),
    )
    moves = [(a["block"], bids.period[a["block"]], a["mw"]) for a in result["activations"]]
    moves += [(p["block"], p["period"], -p["mw"]) for p in result["paybacks"]]
    for period, rows in pd.read_csv(folder / "schedule.csv", index_col="index").groupby("period"):
        for element, powers in rows.groupby("element"):
            net[element].update(powers[["p_mw", "q_mvar"]].assign(scaling=1.0))
        loadings, voltages = judge.flow(
            net, [(bids.bus[b], mw) for b, t, mw in moves if t == period]
        )
        assert loadings.max() <= 100.01
        assert 0.8999 <= voltages.min() <= voltages.max() <= 1.1001


def undervoltage():
    return pandapower.networks.case33bw(), "up", [17, 12, 32, 7], {"min_vm_pu": 0.94}


def overvoltage():
    net = pandapower.networks.case33bw()
    pandapower.create_sgens(net, [17, 32], p_mw=[2.4, 2.8])
    return net, "down", [17, 12, 32, 28], {"max_vm_pu": 1.06}


def meshed_with_two_infeeds():
    net = pandapower.networks.case33bw()
    pandapower.create_ext_grid(net, 17, vm_pu=1.0)
    net.line["in_service"], net.line["max_i_ka"] = True, 1.0
    net.line.loc[[0, 16], "max_i_ka"] = 0.11, 0.04
    return net, "up", [14, 23, 30, 7], {}


def transformer():
    net = pandapower.networks.create_cigre_network_mv()
    return net, "up", [1, 4, 11, 8], {"max_loading_percent": 97}


@pytest.mark.parametrize("make", [undervoltage, overvoltage, meshed_with_two_infeeds, transformer])
def test_the_cost_equals_a_nonlinear_optimisers_on_pandapower(make):
    net, direction, buses, limits = make()
    blocks = [
        block(f"at {bus}", 0.6, price, bus=bus, direction=direction)
        for bus, price in zip(buses, (110, 70, 90, 60), strict=True)
    ]
    # Every other period carries no power at all.
    rows = [
        f"{period},{name},{index},0,0\n"
        for name in ("load", "sgen")
        for index in net[name].index
        for period in range(1, 25)
        if period != 19
    ]
    schedule = "".join(["period,element,index,p_mw,q_mvar\n", *rows]).encode()
    congested = case(schedule, blocks, pandapower.to_json(net).encode(), **limits)
    result = clear(congested)
    assert result.status == "cleared"
    assert result.cost > 0
    assert float(result.cost) == pytest.approx(
        judge.least_cost(net, blocks, congested.limits), rel=2e-4
    )


def test_every_kind_of_consumer_is_reported_when_it_is_cut_off():
    net = pandapower.networks.example_simple()
    dark = pandapower.create_bus(net, 20)
    pandapower.create_motor(net, dark, pn_mech_mw=0.9, cos_phi=0.9, efficiency_percent=90)
    pandapower.create_ward(net, dark, ps_mw=2, qs_mvar=0, pz_mw=0, qz_mvar=0)
    pandapower.create_asymmetric_load(net, dark, p_a_mw=1, p_b_mw=2)
    pandapower.create_storage(net, dark, p_mw=4, max_e_mwh=9)
    result = clear(case(b"[]", [], pandapower.to_json(net).encode()))
    found = {left.element: left.size for left in result.remaining if left.kind == "unsupplied"}
    assert found == {"motor": 1, "ward": 2, "asymmetric_load": 3, "storage": 4}


def test_a_line_without_reactance_behind_a_phase_shift_does_not_diverge():
    net = pandapower.networks.example_simple()
    net.line.loc[1, "x_ohm_per_km"] = 0.0
    assert clear(case(b"[]", [], pandapower.to_json(net).encode())).congestions == []
