import json

import numpy as np
import pytest
from scipy.stats import norm

from flexclear.core.powerflow.state import GridState
from flexclear.flex.engine.folder import case_files
from flexclear.flex.engine.risk import assess
from flexclear.flex.engine.verifier import verify_flows
from tests.support.cases import TWO_FEEDERS, case, matpower, schedule_csv
from tests.support.servers import run


def assessed(day, factors, probabilities):
    return assess(day, np.outer(factors, np.ones(24)), np.array(probabilities))


def test_a_periods_risk_is_the_probability_of_its_congested_scenarios():
    # The feeders take 10 MW. They carry 5 MW each, but the first has 9.5 MW in period 19.
    risk = assessed(case({19: 9.5}, []), [1, 1.1, 2.1], [0.5, 0.3, 0.2])
    assert [period.probability for period in risk.periods] == [0.2] * 18 + [0.5] + [0.2] * 5
    evening = {(e.kind, e.index): e.probability for e in risk.elements if e.period == 19}
    assert evening == {("overload", 0): 0.5, ("overload", 2): 0.2}
    assert risk.power_flows == 72


def test_a_diverging_scenario_counts_as_congested_and_is_reported():
    # The voltage falls below 0.9 pu from 1.8 MW, and collapses from 5 MW.
    weak = case(schedule_csv({}), [], matpower([1], [(1, 2, 99, 0.5, 1e-6)]))
    risk = assessed(weak, [1, 2, 6], [0.5, 0.3, 0.2])
    assert (risk.periods[0].probability, risk.periods[0].diverged) == (0.5, 0.2)
    assert (risk.elements[0].kind, risk.elements[0].probability) == ("undervoltage", 0.3)


def test_an_unsupplied_load_is_a_certain_congestion():
    risk = assessed(case({}, [], TWO_FEEDERS + b"mpc.branch(:, 11) = 0;"), [1], [1.0])
    assert {period.probability for period in risk.periods} == {1}
    assert {element.kind for element in risk.elements} == {"unsupplied"}


@pytest.mark.parametrize(("loading", "passes"), [(60, True), (50, False)])
def test_the_verifier_checks_a_sampled_flow(loading, passes):
    state = GridState(np.ones(4), np.array([loading, 600 / 99, 60]))
    assert verify_flows(case({}, []), [(1, 1.2, state)]).passed == passes


def test_the_command_gives_the_tail_of_a_normal_error(tmp_path):
    for name, content in case_files(case({18: 9, 19: 10, 20: 11}, [])).items():
        (tmp_path / name).write_bytes(content)
    printed = json.loads(
        run("assess", tmp_path, "--scenarios", 4000, "--mape", 0.08, "--json").stdout
    )
    expected = [norm.sf(10 / mw - 1, scale=0.08 * np.sqrt(np.pi / 2)) for mw in (9, 10, 11)]
    assert [p["probability"] for p in printed["periods"][17:20]] == pytest.approx(
        expected, abs=0.025
    )
    assert printed["power_flows"] == 96_000
