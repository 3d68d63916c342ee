import pandapower
import pytest

from flexclear.contracts.flex.clearing import Commitment, Payback
from flexclear.core.errors import InputError
from flexclear.core.grid.switching import Switching
from flexclear.flex.engine.clearing import clear, find_congestions
from flexclear.flex.engine.folder import case_files, read_case
from flexclear.flex.engine.products.options.remainder import remainder
from flexclear.flex.engine.verifier import verify
from tests.support.cases import block, bought, case, matpower, paid_back, reasons, schedule_csv


def approx(expected):
    return pytest.approx(expected, abs=1e-4)


def changed(model, **fields):
    return model.model_copy(update=fields)


def state(period, element, index, value):
    return Switching(period=period, element=element, index=index, state=value)


def test_in_real_time_payback_only_comes_later():
    blocks = [block("before", 1, 10, payback=(1, 1, 18)), block("any", 1, 50, payback=(1, 1, 24))]
    urgent = changed(case({19: 11}, blocks), kind="real_time")
    result = clear(urgent)
    assert paid_back(result) == approx({("any", period): 1 / 5 for period in range(20, 25)})
    assert reasons(result) == {"before": "no_payback_room"}
    early = changed(result, paybacks=[changed(result.paybacks[0], period=18), *result.paybacks[1:]])
    assert not verify(urgent, early).passed


def test_periods_that_are_over_are_not_checked_and_take_no_payback():
    blocks = [block("past", 1, 1, period=3), block("a", 1, 50, payback=(1, 1, 24))]
    later = changed(case({3: 12, 19: 11}, blocks), first_period=15)
    result = clear(later)
    assert (result.status, [v.period for v in result.congestions]) == ("cleared", [19])
    assert paid_back(result) == approx({("a", p): 1 / 9 for p in range(15, 25) if p != 19})
    early = [Payback(block="a", period=14, mw=result.paybacks[0].mw), *result.paybacks[1:]]
    assert not verify(later, changed(result, paybacks=early)).passed


def test_earlier_commitments_relieve_and_take_room():
    earlier = [Commitment(period=19, bus=3, p_mw=0.4), Commitment(period=20, bus=3, p_mw=-4.9)]
    result = clear(
        changed(case({19: 11}, [block("a", 1, 50, payback=(1, 20, 21))]), commitments=earlier)
    )
    assert paid_back(result) == approx({("a", 21): 0.6})


def test_an_outage_and_a_closed_tie_move_the_congestion_to_the_other_feeder():
    ring = matpower([4, 7], [(1, 2, 10), (1, 3, 10), (2, 3, 99)]) + b"mpc.branch(3, 11) = 0;"
    switching = [state(p, "line", 0, "out_of_service") for p in (19, 20)]
    switching.append(state(19, "line", 2, "in_service"))
    blocks = [block("a", 2, 50, bus=2, payback=(1, 20, 21))]
    result = clear(changed(case(schedule_csv({}), blocks, ring), switching=switching))
    found = [(v.period, v.kind, v.element, v.index, v.size) for v in result.congestions]
    assert found == [(19, "overload", "line", 1, approx(10)), (20, "unsupplied", "load", 0, 4)]
    # The bus is dark in period 20, so its payback waits.
    assert (bought(result), paid_back(result)) == (approx({"a": 1}), approx({("a", 21): 1}))


def coupled_bars():
    """Two bars of 2 and 8 MW under a closed coupler, each on a cable of about 6.2 MVA."""
    net = pandapower.create_empty_network()
    source, *bars = pandapower.create_buses(net, 3, vn_kv=20)
    pandapower.create_ext_grid(net, source)
    pandapower.create_lines_from_parameters(net, [source] * 2, bars, 1, 0.1, 0.1, 0, 0.18)
    pandapower.create_loads(net, bars, [2, 8])
    pandapower.create_switch(net, *bars, et="b")
    return net


def test_buses_that_an_open_switch_separates_are_no_longer_alike():
    net = coupled_bars()
    blocks = [block("cheap", 5, 10, bus=1), block("near", 5, 90, bus=2)]
    day = case(schedule_csv({}), blocks, pandapower.to_json(net).encode())
    assert find_congestions(day).congestions == []
    result = clear(changed(day, switching=[state(19, "switch", 0, "open")]))
    assert list(bought(result)) == ["near"]
    net.switch["closed"], net.load.loc[1, "p_mw"] = False, 8 - bought(result)["near"]
    pandapower.runpp(net, numba=False)
    assert net.res_line.loading_percent.max() == pytest.approx(100, abs=1e-3)


def test_a_block_used_in_part_keeps_its_cap_but_not_its_minimum():
    whole = block("a", 3, 50, min_quantity_mw=1, payback=(0.5, 18, 21), payback_cap_mw=0.6)
    rest = remainder(whole, 1, {18: 0.3, 20: 0.2}, 24)
    # Two later periods can each take 0.4 MW more.
    assert (rest.quantity_mw, rest.min_quantity_mw, rest.payback_cap_mw) == (1.6, 0, 0.4)
    assert remainder(whole, 1.2, {20: 0.6}, 24) is None


def test_a_case_whose_switching_takes_out_the_last_infeed_is_refused(tmp_path):
    dark = changed(case({}, []), switching=[state(7, "ext_grid", 0, "out_of_service")])
    for name, content in case_files(dark).items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(
        InputError, match=r"switching\.csv: with the states of period 7, the grid has no infeed"
    ):
        read_case(tmp_path)
