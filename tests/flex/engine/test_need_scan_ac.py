"""Need scans on grids with losses and controls, against plain pandapower in every period."""

import copy
from dataclasses import replace

import numpy as np
import pandapower
import pandas as pd
import pytest

from flexclear.core.powerflow.reference_gradients import Matrices, Solution
from flexclear.flex.engine.needs.folder import read_need_case
from flexclear.flex.engine.needs.record import NeedSeries
from flexclear.flex.engine.needs.scan import scan
from flexclear.flex.engine.verifier.need_flows import ReferenceYear
from flexclear.flex.engine.verifier.need_scan import verify_needs
from flexclear.flex.engine.verifier.need_starts import Starts
from tests.support.operated import open_ring, substation
from tests.support.years import dairy, scanned, stamps, write

HOURS = stamps("2027-01-04", 1)[:12]


def measured(net, low, high, table="load"):
    factors = np.random.default_rng(1).uniform(low, high, (len(HOURS), len(net[table])))
    titles = [f"{table} {index} MW" for index in net[table].index]
    return pd.DataFrame((factors * net[table].p_mw.to_numpy()).round(4), HOURS, titles)


def flow(net, row, bus=0, mw=0.0):
    net = copy.deepcopy(net)
    for title, value in row.items():
        table, index, _ = title.split()
        net[table].loc[int(index), "p_mw"] = value
    pandapower.create_sgen(net, bus, mw)
    pandapower.runpp(net, run_control=not net.controller.empty, numba=False)
    return net


def excess(net, need):
    if need.kind == "overload":
        return net[f"res_{need.element}"].loading_percent[need.index] - need.limit
    return (
        100
        * (net.res_bus.vm_pu[need.index] - need.limit)
        * (1 if need.kind == "overvoltage" else -1)
    )


def assert_agrees(result, net, table):
    flows = [flow(net, row) for _, row in table.iterrows()]
    for need in result.constraints:
        assert need.hours == sum(excess(solved, need) > 1e-3 for solved in flows), need.id
        mw = need.peak_mw * (1 if need.direction == "up" else -1)
        left = excess(flow(net, table.loc[need.peak_start], need.best_bus, mw), need)
        assert -0.02 < left < 1e-3, need.id
    return flows


def test_each_feeder_has_its_own_voltage_constraint_at_its_worst_bus(tmp_path):
    net = open_ring()
    table = measured(net, 0.6, 1.8)
    result = scanned(tmp_path, table, net, limits={"min_vm_pu": 0.995})
    assert sorted(one.id for one in result.constraints) == [
        "undervoltage-bus-2-up",
        "undervoltage-bus-4-up",
    ]
    flows = assert_agrees(result, net, table)
    broken = [
        at.res_bus.vm_pu.min() < 0.995 or at.res_line.loading_percent.max() > 100 for at in flows
    ]
    assert result.congested_hours == sum(broken)

    [need] = (one for one in result.constraints if one.id == "undervoltage-bus-2-up")
    row = table.loc[need.peak_start]
    before, near, far = (excess(flow(net, row, bus, 0.01), need) for bus in (0, 1, 2))
    share = pytest.approx((before - near) / (before - far), abs=0.005)
    assert [(at.bus, at.effectiveness) for at in need.buses] == [(2, 1), (1, share)]


@pytest.mark.parametrize("set_point", [None, 1.02], ids=["discrete", "continuous"])
def test_taps_act_in_every_period_and_while_the_need_is_met(tmp_path, set_point):
    net = substation(set_point=set_point)
    table = measured(net, 0.8, 1.45)[:5]
    result = scanned(tmp_path, table, net, limits={"min_vm_pu": 0.96})
    assert {one.kind for one in result.constraints} == {"overload", "undervoltage"}
    assert_agrees(result, net, table)


def test_generators_of_both_kinds_follow_their_measurements(tmp_path):
    net = open_ring()
    pandapower.create_sgen(net, 2, 18)
    pandapower.create_gen(net, 4, 18, vm_pu=1.04)
    table = measured(net, 0.6, 1.5, "sgen").join(measured(net, 0.8, 1.5, "gen"))
    result = scanned(tmp_path, table, net, limits={"max_vm_pu": 1.045})
    assert {one.direction for one in result.constraints} == {"down"}
    assert {"overvoltage-bus-2-down", "overload-line-3-down"} <= {
        at.id for at in result.constraints
    }
    assert_agrees(result, net, table)


def test_restoration_after_a_fault_moves_the_need_to_the_other_feeder(tmp_path):
    steps = "contingency,element,index,state\nwest,line,0,open\nwest,switch,0,closed\n"
    net = open_ring()
    table = measured(net, 0.6, 1.1)
    result = scanned(tmp_path, table, net, contingencies=steps)
    assert (result.constraints[0].index, result.constraints[0].contingency) == (2, "west")
    net.line.loc[0, "in_service"], net.switch["closed"] = False, True
    assert_agrees(result, net, table)


def test_a_switch_that_only_one_season_rates_is_watched_in_that_season(tmp_path):
    net = open_ring()
    pandapower.create_switch(net, 0, 0, "l")
    table = pd.DataFrame({"load 0 MW": 4.0}, stamps("2027-01-31", 2))
    ratings = "element,index,from_month,to_month,max_i_ka\nswitch,1,2,2,0.2\n"
    [need] = scanned(tmp_path, table, net, ratings=ratings).constraints
    assert (need.id, need.hours) == ("overload-switch-1-up", 24)
    amperes = flow(net, table.iloc[0]).res_switch.i_ka[1]
    assert need.worst_value == pytest.approx(100 * amperes / 0.2, abs=1e-3)


def test_a_period_without_a_solution_is_reported_and_never_passed_as_safe(tmp_path):
    net = open_ring()
    table = measured(net, 0.5, 0.6)
    table.iloc[3, 1] = 900
    result = scanned(tmp_path, table, net)
    assert [(row.hours, row.first_start) for row in result.unsolved] == [(1, HOURS[3])]
    assert any("no solution" in warning for warning in result.warnings)


def failed_checks(case, found, constraints):
    result = found.result.model_copy(update={"constraints": constraints})
    report = verify_needs(case, result, found.worst_states, found.record)
    return {check.name for check in report.checks if not check.passed}


@pytest.mark.parametrize(
    ("wrong", "check"),
    [
        ("a constraint is lost", "no_violation_missed"),
        ("the peak is too low", "need_removes_violation"),
        ("the peak is too high", "peak_is_least"),
        ("the bus is elsewhere", "need_removes_violation"),
        ("the period is another", "violations_are_real"),
        ("the window is too short", "windows_and_totals"),
        ("the other is cheaper", "costs"),
    ],
)
def test_the_verifier_catches(tmp_path, wrong, check):
    table = dairy(days=1, mw={"2027-01-04 18:00": 7})[16:20]
    folder = write(tmp_path, table, price_per_mwh=1, reinforcement_cost_per_year=1000)
    found = scan(case := read_need_case(folder, {}))
    first, second = found.result.constraints
    [window], series = first.windows, found.record.series(first.id)
    changes = {
        "the bus is elsewhere": {"best_bus": 2},
        "the other is cheaper": {"cheaper": "reinforcement"},
        "the window is too short": {"windows": [window.model_copy(update={"to_time": "18:00"})]},
    }.get(wrong, {})
    if "peak" in wrong:
        mw = 1.98 if "low" in wrong else 2.1
        changes = {"peak_mw": mw, "windows": [window.model_copy(update={"peak_mw": mw})]}
        found.record.add(first.id, replace(series, mw=np.array([mw])))
    if "period" in wrong:
        found.record.add(first.id, NeedSeries(series.periods + 1, series.excess, series.mw))
    constraints = [second] if "lost" in wrong else [first.model_copy(update=changes), second]
    assert check in failed_checks(case, found, constraints)


def test_a_start_is_the_solution_that_pandapower_then_finds():
    net, starts = open_ring(), Starts()
    pandapower.runpp(net, numba=False)
    injected = np.zeros(len(net.bus), complex)
    starts.remember(Solution.of_last_run(net, Matrices.of_last_run(net)), injected.copy())
    injected[2] = 3 + 1j
    pandapower.create_sgen(net, net.bus.index[2], 3, 1)
    pandapower.runpp(net, numba=False)
    assert starts.start(injected) == pytest.approx(net._ppc["internal"]["V"], abs=1e-8)
    assert starts.start(-1000 * injected) is None


def test_a_wrong_start_changes_nothing_that_the_verifier_finds(tmp_path, monkeypatch):
    net = open_ring()
    case = read_need_case(write(tmp_path, measured(net, 0.5, 1.5), net), {})

    def excesses():
        year = ReferenceYear(case)
        return np.array([year.measure(period, None, {2: 0.5}).excess for period in range(4)])

    expected, right = excesses(), Starts.start
    monkeypatch.setattr(Starts, "start", lambda self, mva: right(self, mva + 0.3))
    assert excesses() == pytest.approx(expected, abs=1e-5)


def test_the_verifier_counts_the_years_itself(tmp_path):
    found = scan(case := read_need_case(write(tmp_path, dairy(days=1)), {}))
    result = found.result.model_copy(update={"years_of_data": 2})
    report = verify_needs(case, result, found.worst_states, found.record)
    assert [check.name for check in report.checks if not check.passed] == ["costs"]
