import json

import numpy as np
import pandapower
import pandapower.networks
import pytest
from scipy.stats import norm

from flexclear.contracts.flex.risk import SiteLink, Strategy
from flexclear.core.errors import InputError
from flexclear.core.grid.switching import Switching
from flexclear.core.powerflow.state import GridState
from flexclear.flex.engine.folder import case_files
from flexclear.flex.engine.network.network import Network
from flexclear.flex.engine.network.scenarios import ScenarioFlows
from flexclear.flex.engine.uncertainty import linked
from flexclear.flex.engine.verifier import verify_flows
from tests.support.cases import DAY, TWO_FEEDERS, case, matpower, scenario_set, schedule_csv
from tests.support.risks import assessed, factors_on
from tests.support.servers import run_here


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
    day = case({}, [])
    assert verify_flows(day, factors_on(day, [1.2], [1.0]), [(1, 1, state)]).passed == passes


def test_an_outage_counts_only_in_its_periods():
    twin = matpower([6], [(1, 2, 5), (1, 2, 5)])
    out = [Switching(period=4, element="line", index=1, state="out_of_service")]
    day = case(schedule_csv({}), [], twin).model_copy(update={"switching": out})
    risk = assessed(day, [0.5, 1], [0.3, 0.7])
    assert {p.period: (p.probability, p.congested) for p in risk.periods if p.probability} == {
        4: (0.7, True)
    }


def test_sites_move_loads_generators_and_storage_as_pandapower_would_have_them():
    net = pandapower.networks.create_cigre_network_mv(with_der="all")
    net.load[["const_z_p_percent", "const_i_q_percent"]] = 40.0, 30.0
    net.sgen.loc[[0, 1], "p_mw"], net.sgen["q_mvar"] = 0.0, 0.01
    pandapower.create_gen(net, 14, p_mw=0.5, vm_pu=1.02)
    day = case(schedule_csv({}), [], pandapower.to_json(net).encode())
    drawn = scenario_set({"sgen 8": [2], "dark": [0.6], "gen": [1.5], "load": [30], "half": [0.5]})
    links = [
        SiteLink(site="sgen 8", element="sgen", indices=[8]),
        SiteLink(site="dark", element="sgen", indices=[0, 1]),
        SiteLink(site="gen", element="gen"),
        SiteLink(site="load", element="load"),
        SiteLink(site="half", element="storage", values="factor"),
    ]
    uncertainty = linked(day.grid, DAY, drawn, None, links)
    network = Network(day)
    state = ScenarioFlows(network, drawn, uncertainty.sites).sample(network.scheduled[19], 0)
    net.sgen.loc[[8, 0, 1], "p_mw"], net.gen["p_mw"] = [2, 0.3, 0.3], 1.5
    net.load[["p_mw", "q_mvar"]] *= 30 / net.load.p_mw.sum()
    net.storage["p_mw"] *= 0.5
    pandapower.runpp(net, numba=False)
    assert state.vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert verify_flows(day, uncertainty, [(19, 1, state)]).passed


@pytest.mark.parametrize(
    ("site", "links", "message"),
    [
        ("farm", None, "say which elements the site 'farm' stands for"),
        ("load 9", None, "the grid has no load 9"),
        ("farm", [{"site": "town", "element": "load"}], "no site 'town', only: farm"),
        ("a", [{"site": "a", "element": "load", "indices": [1, 1]}], "belongs to another site"),
    ],
)
def test_a_site_that_fits_no_elements_is_refused(site, links, message):
    links = links and [SiteLink(**link) for link in links]
    with pytest.raises(InputError, match=message):
        linked(case({}, []).grid, DAY, scenario_set({site: [1]}), None, links)


@pytest.mark.parametrize(
    ("probability", "actions"),
    [
        (0.39, ["option", "wait"]),
        (0.4, ["option", "option"]),
        (0.9, ["option", "option"]),
        (0.91, ["firm", "option"]),
    ],
)
def test_the_default_strategy_is_the_papers_table_3(probability, actions):
    assert [Strategy().action(1, probability, congested) for congested in (True, False)] == actions


def test_the_command_gives_the_tail_of_a_normal_error(tmp_path):
    for name, content in case_files(case({18: 9, 19: 10, 20: 11}, [])).items():
        (tmp_path / name).write_bytes(content)
    printed = json.loads(
        run_here("assess", tmp_path, "--scenarios", 4000, "--mape", 0.08, "--json").stdout
    )
    expected = [norm.sf(10 / mw - 1, scale=0.08 * np.sqrt(np.pi / 2)) for mw in (9, 10, 11)]
    assert [p["probability"] for p in printed["periods"][17:20]] == pytest.approx(
        expected, abs=0.025
    )
    assert printed["power_flows"] == 96_000
