"""Buying for faults in advance or as options, and what is reported of them."""

import pandapower.networks
import pytest

from flexclear.core.errors import InputError
from flexclear.core.grid.contingencies import read_contingencies
from flexclear.core.grid.limits import Limits
from flexclear.core.grid.reader import read_grid
from flexclear.flex.engine.clearing import clear, find_congestions
from flexclear.flex.engine.solution import fault_generation
from flexclear.flex.engine.verifier import verify
from tests.support.cases import block, bought, case, matpower, paid_back, profile, reasons
from tests.support.judge import Judge
from tests.support.operated import TWIN_LINES, action, fault, given, on_net, open_ring, twin

RESTORED = [
    *fault("west", ("line", 0), ("switch", 0, "closed")),
    *fault("east", ("line", 2), ("switch", 0, "closed")),
]


def failed(stated, result, **changes):
    report = verify(stated, result.model_copy(update=changes))
    return {check.name for check in report.checks if not check.passed}


@pytest.mark.parametrize(("percent", "mw"), [(100, 4), (130, 1), (150, 0)])
def test_what_is_bought_keeps_the_limits_that_hold_after_a_fault(percent, mw):
    limits = {"max_loading_percent": percent}
    result = clear(twin({19: 14}, [block("a", 5, 50)], contingency_limits=limits))
    assert sum(bought(result).values()) == pytest.approx(mw, abs=1e-4)
    assert (result.status, result.safety, result.remaining) == ("cleared", "safe", [])
    found = [(at.contingency, at.index, at.limit, round(at.value)) for at in result.congestions]
    assert found == [("a line trips", 1, percent, 140)] * bool(mw)


def test_payback_needs_room_after_a_fault_too():
    blocks = [block("shift", 5, 10, payback=(1, 20, 20)), block("shed", 5, 90)]
    result = clear(twin({19: 14, 20: 9}, blocks))
    assert bought(result) == pytest.approx({"shift": 1, "shed": 3}, abs=1e-4)
    assert paid_back(result) == pytest.approx({("shift", 20): 1}, abs=1e-4)
    values = {at.period: at.value_per_mwh for at in result.marginal_values if at.bus == 3}
    assert values == pytest.approx({19: 90, 20: 80}, abs=0.02)


def test_a_profile_serves_a_fault():
    base = case({19: 14}, [], TWIN_LINES, profiles=profile("p", 500, {19: 5, 3: -1}, least=0.5))
    [order] = clear(given(base, single_outages=True)).profiles
    assert (order.factor, order.amount) == (0.8, 400)


def test_a_load_that_a_fault_cuts_off_is_reported_and_buys_nothing():
    stated = twin({19: 8}, [block("a", 5, 50)], contingencies=[], single_outages=True)
    result = clear(stated)
    assert (result.status, result.cost, reasons(result)) == ("cleared", 0, {"a": "no_effect"})
    [lost] = result.cut_off
    assert (lost.contingency, lost.period, lost.mw) == ("line 2", 19, 8)
    assert [(load.element, load.index, load.size) for load in lost.consumers] == [("load", 1, 8)]
    assert failed(stated, result, cut_off=[]) == {"cut_off"}


@pytest.mark.parametrize("few_states", [200, 0], ids=["all states", "the worst states"])
def test_restoration_switching_costs_what_an_optimiser_on_runpp_finds(few_states, monkeypatch):
    monkeypatch.setattr(fault_generation, "_FEW_STATES", few_states)
    blocks = [
        block(f"at {bus}", 2.5, price, bus=bus) for bus, price in enumerate([60, 75, 50, 90], 1)
    ]
    limits = {"min_vm_pu": 0.97}
    faulted = {"max_loading_percent": 110, "min_vm_pu": 0.95}
    stated = on_net(open_ring(), blocks, limits, contingencies=RESTORED, contingency_limits=faulted)
    result = clear(stated)
    faults = [[("line", line, False), ("switch", 0, True)] for line in (0, 2)]
    judge = Judge(open_ring(), blocks, Limits(**limits), faults, Limits(**faulted))
    assert float(result.cost) == pytest.approx(judge.least_cost(), rel=1e-3)
    assert judge.excess([bought(result).get(bid.id, 0) for bid in blocks]).max() < 1e-3
    assert result.cost > 50
    assert result.cut_off == []


def test_all_single_outages_of_a_meshed_grid_cost_what_an_optimiser_on_runpp_finds():
    net = open_ring()
    net.switch["closed"] = True
    blocks = [
        block(f"at {bus}", 3, price, bus=bus) for bus, price in enumerate([80, 65, 70, 55], 1)
    ]
    result = clear(on_net(net, blocks, single_outages=True))
    judge = Judge(net, blocks, Limits(), [[("line", line, False)] for line in range(5)])
    assert float(result.cost) == pytest.approx(judge.least_cost(), rel=1e-3)
    assert result.cost > 100


def test_each_element_has_its_worst_case():
    found = find_congestions(on_net(open_ring(), [], contingencies=RESTORED))
    net = open_ring()
    net.line.loc[0, "in_service"], net.switch["closed"] = False, True
    pandapower.runpp(net, numba=False)
    worst = {(at.kind, at.index): at for at in found.worst_cases}
    line, bus = worst["overload", 2], worst["undervoltage", 1]
    assert (line.contingency, line.period, line.is_broken) == ("west", 19, True)
    assert line.value == pytest.approx(net.res_line.loading_percent[2], abs=1e-3)
    assert (bus.contingency, bus.is_broken) == ("west", False)
    assert bus.value == pytest.approx(net.res_bus.vm_pu[1], abs=1e-6)
    assert [(need.period, need.direction, need.buses) for need in found.needs] == [
        (19, "up", [1, 2, 3, 4])
    ]


def test_options_stand_by_for_a_fault_and_nothing_is_activated():
    blocks = [block("standby", 6, 100, reservation_fee=5), block("firm", 6, 20)]
    stated = twin({19: 14}, blocks, contingency_cover="options")
    result = clear(stated)
    assert (result.status, result.safety, result.cost) == ("cleared", "safe_with_options", 5)
    [plan] = result.standby
    assert (plan.period, plan.contingency, plan.safe) == (19, "a line trips", True)
    assert plan.dispatch == pytest.approx({"standby": 4}, abs=1e-4)
    assert result.activations == []
    too_little = plan.model_copy(update={"dispatch": {"standby": 3.0}})
    assert "standby" in failed(stated, result, standby=[too_little])
    assert "status" in failed(stated, result, safety="safe")


@pytest.mark.parametrize("options", [[], [block("token", 0.01, 1, reservation_fee=0)]])
def test_firm_bids_stand_in_where_options_cannot_cover_a_fault(options):
    result = clear(twin({19: 14}, [block("firm", 6, 20), *options], contingency_cover="options"))
    assert (result.status, result.safety, result.stand_in_periods) == ("cleared", "safe", [19])
    assert sum(bought(result).values()) == pytest.approx(4, abs=1e-4)


def test_a_fault_without_a_power_flow_does_not_stop_the_purchase_for_the_intact_grid():
    # Line 1 alone, with 0.5 pu of resistance, can deliver 5 MW at most.
    grid = matpower([1e-9, 5], [(1, 2, 10), (1, 2, 99, 0.5, 1e-3), (2, 3, 99)])
    result = clear(
        given(case({19: 11}, [block("a", 2, 50)], grid), contingencies=fault("f", ("line", 0)))
    )
    assert bought(result) == pytest.approx({"a": 1}, abs=1e-3)
    assert (19, "diverged", "f") in [
        (at.period, at.kind, at.contingency) for at in result.remaining
    ]
    assert (result.status, result.safety) == ("partial", "not_safe")


def test_the_verifier_finds_a_purchase_that_ignores_a_fault_or_buys_too_much():
    stated = twin({19: 14}, [block("a", 9, 50)])
    blind = clear(given(stated, contingencies=[]))
    assert "contingencies" in failed(stated, blind, input_hash=stated.input_hash)
    strict = clear(given(stated, contingency_limits={"max_loading_percent": 80}))
    true = clear(stated).congestions
    assert "single_change" in failed(stated, strict, input_hash=stated.input_hash, congestions=true)


def test_a_switching_action_that_removes_the_congestion_is_named_with_its_saving():
    net = open_ring()
    net.load.loc[1, "p_mw"] = 11.5
    actions = [
        *action("close the ring", ("switch", 0, "closed")),
        *action("shed", ("line", 1, "open")),
    ]
    stated = on_net(net, [block("a", 5, 100, bus=2)], switching_actions=actions)
    result = clear(stated)
    [remedy] = result.remedies  # Cutting a consumer off is no remedy.
    assert (remedy.action, remedy.periods, remedy.cleared_periods) == ("close the ring", [19], [19])
    assert (remedy.cost, remedy.saving, remedy.status) == (0, result.cost, "cleared")
    assert result.cost > 50
    assert failed(stated, result, remedies=[remedy.model_copy(update={"action": "shed"})]) == {
        "remedies"
    }


def test_a_table_of_contingencies_is_refused_by_row():
    rows = b"contingency,element,index,state\na,line,9,open\n"
    rows += b"b,line,0,open\nb,line,0,closed\nc,ext_grid,7,open\n"
    with pytest.raises(InputError) as refused:
        read_contingencies(rows, read_grid(TWIN_LINES).grid)
    assert [found.row for found in refused.value.faults] == [2, 4, 5]


def test_the_loss_of_the_last_infeed_cuts_all_consumers_off_and_buys_nothing():
    stated = on_net(open_ring(), [block("a", 5, 50)], contingencies=fault("dark", ("ext_grid", 0)))
    result = clear(stated)
    assert (result.status, result.cost) == ("cleared", 0)
    assert [(lost.mw, lost.consumer_count) for lost in result.cut_off] == [(17, 4)]


def test_restoration_cannot_use_a_line_that_is_out_for_maintenance():
    steps = fault("swap", ("line", 0), ("line", 1, "in_service"))
    out = [{"period": 19, "element": "line", "index": 1, "state": "out_of_service"}]
    [lost] = find_congestions(twin({19: 8}, [], contingencies=steps, switching=out)).cut_off
    assert (lost.period, round(lost.mw)) == (19, 8)


@pytest.mark.parametrize(("fee", "cost"), [(50_000, 200), (150, 150)])
def test_firm_bids_stand_in_for_options_whose_fee_alone_costs_more(fee, cost):
    blocks = [block("standby", 6, 60, reservation_fee=fee), block("firm", 6, 50)]
    result = clear(twin({19: 14}, blocks, contingency_cover="options"))
    assert float(result.cost) == pytest.approx(cost, abs=0.01)
