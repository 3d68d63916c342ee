"""The limits that hold while a real fault lasts."""

import pandapower
import pandapower.networks

from flexclear.core.grid.own_limits import loading_limits
from flexclear.core.grid.ratings import Rating, rated_for
from flexclear.core.grid.reader import read_grid
from flexclear.flex.engine.case import GridDay
from flexclear.flex.real_time.actual_faults import without_second_faults
from tests.support.cases import DAY


def test_a_season_scales_a_three_winding_transformers_limit_for_faults_once():
    net = pandapower.networks.example_multivoltage()
    net.trafo3w["max_loading_percent"] = 80.0
    winter = Rating(element="trafo3w", from_month=1, to_month=1, factor=1.1)
    day = GridDay(
        horizon=DAY,
        limits={},
        grid=rated_for(read_grid(pandapower.to_json(net).encode()).grid, [winter], DAY.day),
        schedule={name: [] for name in ("period", "element", "index", "p_mw", "q_mvar")},
        contingency_limits={"max_loading_percent": 120},
    )
    faulted = without_second_faults(day, {19}, [19])
    assert set(loading_limits(faulted.grid, faulted.limits).tolist()) == {120, 105.6}
