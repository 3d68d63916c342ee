"""Taps without a changer type. An idle bus behind a transformer shows its ratio and its shift."""

import copy
import json

import pandapower
import pytest

from flexclear.core.grid.pandapower_json import to_pandapower_json
from flexclear.core.grid.reader import read_grid
from flexclear.core.powerflow.net import build_net, run_power_flow
from tests.support.taps import untyped_tap


@pytest.fixture(scope="module")
def untyped():
    return pandapower.from_json_string(untyped_tap().decode())


@pytest.fixture
def net(untyped):
    return copy.deepcopy(untyped)


def file_of(net, version=None, **columns):
    net.trafo = net.trafo.assign(**columns)
    document = json.loads(pandapower.to_json(net))
    if version:
        document["_object"] |= {"version": version, "format_version": version}
    return json.dumps(document).encode()


def ratio_and_shift(grid):
    built = build_net(grid)
    assert run_power_flow(built)
    infeed, *_, idle = built.res_bus.itertuples()
    return pytest.approx((infeed.vm_pu / idle.vm_pu, idle.va_degree), abs=1e-6)


SECOND_TAP = {"tap2_side": "lv", "tap2_neutral": 0, "tap2_pos": 4, "tap2_step_percent": 1}
IGNORED = {
    "no type": ({"tap_changer_type": None}, (0.95, 0)),
    "a column of NaN": ({"tap_changer_type": float("nan")}, (0.95, 0)),
    "empty text": ({"tap_changer_type": ""}, (0.95, 0)),
    "a misspelt type": ({"tap_changer_type": "ratio"}, (0.95, 0)),
    "on the low side": ({"tap_side": "lv"}, (1 / 0.95, 0)),
    "a step in degrees": ({"tap_step_percent": 0, "tap_step_degree": 3}, (1, 6)),
    "both taps": (SECOND_TAP | {"tap2_step_degree": 0}, (0.95 / 1.04, 0)),
}


@pytest.mark.parametrize(("columns", "applied"), IGNORED.values(), ids=IGNORED)
def test_a_tap_without_a_type_is_ignored_with_a_warning_or_applied_on_request(
    net, columns, applied
):
    content = file_of(net, **columns)
    as_given, inferred = read_grid(content), read_grid(content, infer_tap_changers=True)
    [warning] = as_given.warnings
    assert "tap position of trafo 0 is ignored" in warning
    assert ratio_and_shift(as_given.grid) == (1, 0)
    assert (inferred.warnings, ratio_and_shift(inferred.grid)) == ([], applied)
    assert read_grid(to_pandapower_json(inferred.grid)) == inferred


def test_a_missing_column_is_an_empty_one_unless_the_old_flag_stands_for_it(net):
    net.trafo = net.trafo.drop(columns="tap_changer_type", errors="ignore")
    assert len(read_grid(file_of(net)).warnings) == 1
    assert ratio_and_shift(read_grid(file_of(net), infer_tap_changers=True).grid) == (0.95, 0)
    flagged = read_grid(file_of(net, tap_phase_shifter=False))
    assert (flagged.warnings, ratio_and_shift(flagged.grid)) == ([], (0.95, 0))


UNAFFECTED = {
    "a type": ({"tap_changer_type": "Ratio"}, 0.95),
    "pandapower 2": ({"version": "2.14.0", "tap_step_degree": 0.0}, 0.95),
    "the neutral position": ({"tap_neutral": -2}, 1),
    "no position": ({"tap_pos": float("nan")}, 1),
    "no step": ({"tap_step_percent": float("nan")}, 1),
}


@pytest.mark.parametrize(("columns", "ratio"), UNAFFECTED.values(), ids=UNAFFECTED)
def test_a_tap_that_acts_already_or_never_would_is_left_alone(net, columns, ratio):
    as_given = read_grid(content := file_of(net, **columns))
    assert (as_given.warnings, ratio_and_shift(as_given.grid)) == ([], (ratio, 0))
    assert read_grid(content, infer_tap_changers=True) == as_given


def test_a_three_winding_transformer_is_named_and_its_tap_applied(net):
    net.trafo = net.trafo.iloc[:0]
    tertiary, ratings = pandapower.create_bus(net, 20), (110, 20, 20, 40, 20, 20)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 3, "tap_step_percent": 1}
    pandapower.create_transformer3w_from_parameters(
        net, 0, 1, tertiary, *ratings, *[10] * 3, *[0] * 5, **tap, index=7
    )
    assert "of trafo3w 7 is ignored" in read_grid(file_of(net)).warnings[0]
    assert ratio_and_shift(read_grid(file_of(net), infer_tap_changers=True).grid) == (1.03, 0)


def test_many_taps_get_one_warning_and_a_given_type_is_kept(net):
    net.trafo = net.trafo.loc[[0] * 9].reset_index(drop=True)
    content = file_of(net, tap_changer_type=["Ideal", *[None] * 8])
    [warning] = read_grid(content).warnings
    assert "of trafo 1, trafo 2, trafo 3, trafo 4, trafo 5 and 3 more is" in warning
    transformers = read_grid(content, infer_tap_changers=True).grid.table("trafo")
    assert transformers.column("tap_changer_type") == ["Ideal", *["Ratio"] * 8]
