"""The grid check, against hand calculations and against bisection on pandapower's `runpp`."""

import copy

import numpy as np
import pandapower
import pandapower.networks
import pytest
from pandapower.control import DiscreteTapControl

from flexclear.contracts.flex.clearing import Commitment
from flexclear.core.errors import EngineError, InputError
from flexclear.core.grid.contingencies import ContingencyStep
from flexclear.core.grid.limits import LimitChanges
from flexclear.core.grid.switching import Switching
from flexclear.core.progress import silent
from flexclear.flex.engine.grid_check import alone, check
from flexclear.flex.engine.grid_check.answer import Applicant
from flexclear.flex.engine.grid_check.check import check_grid
from flexclear.flex.engine.verifier.grid_check import verify_grid_check
from tests.support.cases import case
from tests.support.harbours import harbour
from tests.support.towns import town

QUAY, PIER, SOUTH = 1, 2, 3


def day_on(grid, load_mw=None, **limits):
    """`load_mw` are the MW of load 0 by period."""
    if not isinstance(grid, bytes):
        load_mw, grid = load_mw or {1: grid.load.p_mw[0]}, pandapower.to_json(grid).encode()
    rows = "".join(f"{period},load,0,{mw}\n" for period, mw in (load_mw or {1: 3}).items())
    return case(f"period,element,index,p_mw\n{rows}".encode(), [], grid, **limits)


def at(*buses, up=0.0, down=0.0):
    return Applicant(id="r", name="r", connection=None, buses=buses, up_mw=up, down_mw=down)


def site_of(day, applicant, **terms):
    [site] = check_grid([day], [applicant], **terms).sites
    return site


def just_below(mw):
    return pytest.approx(mw * 0.9985, rel=0.002)


def unsafe_periods(site, mw):
    return [period for period, safe in enumerate(site.safe_by_period[0], start=1) if safe < mw]


def is_safe(net, injected_mw, least_pu=0.9, most_pu=1.1):
    net = copy.deepcopy(net)
    for bus, mw in injected_mw.items():
        pandapower.create_sgen(net, bus, mw)
    try:
        pandapower.runpp(net, numba=False, run_control=not net.controller.empty, max_iteration=50)
    except pandapower.LoadflowNotConverged:
        return False
    loadings = np.r_[net.res_line.loading_percent, net.res_trafo.loading_percent]
    voltages = net.res_bus.vm_pu
    return (
        np.nanmax(loadings) <= 100.001 and voltages.between(least_pu - 1e-5, most_pu + 1e-5).all()
    )


def bisected(is_safe_at, high):
    if is_safe_at(high):
        return high
    low = 0.0
    while high - low > 5e-4 * high:
        middle = (low + high) / 2
        low, high = (middle, high) if is_safe_at(middle) else (low, middle)
    return low


def test_a_battery_may_charge_with_what_the_cable_has_left_in_its_fullest_period():
    day = day_on(harbour(), {18: 4.2, 19: 4.5})
    up, down = check_grid([day], [at(QUAY, up=1, down=1)]).sites

    assert (up.safe_mw, up.breaches) == (1, [])
    assert down.safe_mw == just_below(6 - 4.5 - 1)
    assert unsafe_periods(down, 1) == [18, 19]
    [(_, breach)] = down.breaches
    assert (breach.kind, breach.element, breach.index, breach.period) == ("overload", "line", 0, 19)
    assert (breach.value_before, breach.value, breach.limit) == pytest.approx(
        (100 * 5.5 / 6, 100 * 6.5 / 6, 100), abs=1e-3
    )
    assert not breach.already_broken


def test_a_generator_may_reverse_the_flow_up_to_the_rating_of_its_cable():
    site = site_of(day_on(harbour()), at(PIER, up=10))

    assert site.safe_mw == just_below(1 + 3)
    assert site.breaches[0][1].index == 1


def test_a_resource_that_just_fits_is_safe_beside_a_larger_one_that_does_not():
    [site] = check_grid([day_on(harbour())], [at(QUAY, down=2), at(QUAY, down=3)]).sites

    assert site.safe_mw == 2
    assert [mw for mw, _ in site.breaches] == [3]


def test_an_overload_that_is_there_already_limits_only_what_makes_it_noticeably_worse():
    day = day_on(harbour(), {19: 6})
    relief, charging, south = check_grid([day], [at(QUAY, up=1, down=1), at(SOUTH, down=1)]).sites

    assert (relief.safe_mw, south.safe_mw, south.share) == (1, 1, 1)
    assert charging.safe_mw == just_below(0.005 * 6)
    assert unsafe_periods(charging, 1) == [19]
    assert charging.breaches[0][1].already_broken


def test_a_dso_that_manages_its_congestion_can_leave_broken_limits_out():
    site = site_of(day_on(harbour(), {19: 6}), at(QUAY, down=3), broken_limits="ignore")

    assert site.safe_mw == just_below(6 - 3 - 1)
    assert 19 not in unsafe_periods(site, 3)


def test_relief_that_was_bought_for_one_day_makes_no_room_for_a_standing_approval():
    bought = [Commitment(period=19, bus=QUAY, p_mw=1)]
    day = day_on(harbour(), {19: 4.5}).model_copy(update={"commitments": bought})

    assert site_of(day, at(QUAY, down=1)).safe_mw == just_below(0.5)


def test_a_contingency_binds_under_its_own_limits():
    fault = ContingencyStep(contingency="cable 0", element="line", index=0)
    after = {"contingencies": [fault], "contingency_limits": LimitChanges(max_loading_percent=150)}
    site = site_of(day_on(town()).model_copy(update=after), at(1, down=1))

    assert site.safe_mw == just_below(1.5 * 3 - 4)
    assert (site.breaches[0][1].contingency, site.breaches[0][1].limit) == ("cable 0", 150)


def test_the_tightest_of_several_days_sets_the_limit_wherever_the_resource_lies_on_it():
    days = [day_on(harbour()), day_on(harbour(), {7: 4.75}), day_on(harbour(), {7: 4.9})]
    for number, day in enumerate(days):
        horizon = day.horizon.model_copy(update={"day": day.horizon.day.replace(day=number + 1)})
        days[number] = day.model_copy(update={"horizon": horizon})
    [site] = check_grid(days, [at(None, PIER, SOUTH, down=1)]).sites

    assert site.safe_mw == just_below(0.25)
    assert (site.tightest.day, site.tightest.period) == (1, 7)
    assert set(site.safe_by_period[0]) == {"not_in_grid"}


@pytest.mark.parametrize(("periods", "safe_mw"), [([5], 1), (range(1, 25), 0)])
def test_a_resource_is_not_judged_while_its_bus_is_cut_off(periods, safe_mw):
    out = [Switching(period=at, element="line", index=2, state="out_of_service") for at in periods]
    site = site_of(day_on(harbour()).model_copy(update={"switching": out}), at(SOUTH, down=1))

    assert site.safe_mw == safe_mw
    assert site.safe_by_period[0].count("unsupplied") == len(periods)


def test_many_small_assets_share_the_room_of_their_feeder_and_leave_other_feeders_alone():
    assets = [at(QUAY, down=0.01)] * 250 + [at(PIER, down=0.006)] * 250 + [at(SOUTH, down=1)]
    answer = check_grid([day_on(harbour())], assets)
    quay, pier, south = answer.sites

    assert not any(site.breaches for site in answer.sites)
    assert (quay.share, pier.share, south.share) == (pytest.approx(2 / 4, rel=0.005), quay.share, 1)
    [limit] = answer.joint_limits
    assert (limit.index, limit.resources, limit.direction) == (0, 500, "down")
    assert limit.value == pytest.approx(100 * 8 / 6, abs=1e-3)


def test_room_that_a_tight_branch_cannot_use_goes_to_the_resources_before_it():
    assets = [at(PIER, down=1)] * 8 + [at(QUAY, down=1)] * 4
    day = day_on(harbour(), dict.fromkeys(range(1, 25), 0))
    pier, quay = check_grid([day], assets).sites

    assert 8 * pier.share == pytest.approx(3 - 1, rel=0.005)
    assert 4 * quay.share == pytest.approx(6 - 3, rel=0.005)


def weak_line():
    """A reactance of 40 ohms at 20 kV carries at most V² / 2X = 5 MW, of which 1 MW is used."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, 20)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_line_from_parameters(net, 0, 1, 1, 0, 40, 0, 10)
    pandapower.create_line_from_parameters(net, 0, 2, 1, 0, 1, 0, 10)
    pandapower.create_load(net, 1, 1)
    return net


def test_a_power_at_which_the_voltage_collapses_is_unsafe():
    site = site_of(day_on(weak_line(), min_vm_pu=0), at(1, down=20))

    assert site.breaches[0][1].kind == "diverged"
    assert site.safe_mw == pytest.approx(5 - 1, rel=0.01)


def test_a_collapse_that_resources_cause_together_cuts_only_those_behind_the_weak_line():
    answer = check_grid([day_on(weak_line())], [at(1, down=1)] * 10 + [at(2, down=1)])
    weak, strong = answer.sites

    most_mw = 10 * 0.9 * (1 - 0.9**2) ** 0.5  # V sin(angle) / X, where cos(angle) = V
    assert (10 * weak.share, strong.share) == (pytest.approx(most_mw - 1, rel=0.01), 1)
    assert answer.joint_limits[0].kind == "diverged"


def test_a_period_that_has_no_flow_even_without_the_resource_is_reported_and_not_judged():
    answer = check_grid([day_on(weak_line(), {19: 50})], [at(1, down=1)])

    assert [moment.period for moment in answer.unsolved] == [19]
    assert answer.sites[0].safe_by_period[0][17:20] == [1, "unsolved", 1]


def cigre(is_meshed=False):
    net = pandapower.networks.create_cigre_network_mv()
    net.load[["p_mw", "q_mvar"]] *= 0.6
    net.switch["closed"] |= is_meshed
    return net


@pytest.mark.parametrize("is_meshed", [False, True])
def test_safe_limits_on_an_ac_grid_are_those_that_bisection_on_pandapower_finds(is_meshed):
    net = cigre(is_meshed)
    day = day_on(net, min_vm_pu=0.95, max_vm_pu=1.04)
    assert is_safe(net, {}, 0.95, 1.04)
    answer = check_grid([day], [at(bus, up=15, down=15) for bus in (1, 6, 14)])

    for site in answer.sites:
        [bus], sign = site.buses, 1 if site.direction == "up" else -1
        most = bisected(lambda mw, b=bus, s=sign: is_safe(net, {b: s * mw}, 0.95, 1.04), 15)
        assert is_safe(net, {bus: sign * site.safe_mw}, 0.95, 1.04)
        assert site.safe_mw == pytest.approx(most, rel=0.005)
    assert len({breach.kind for site in answer.sites for _, breach in site.breaches}) > 1
    joint = {site.buses[0]: -site.joint_mw(15) for site in answer.sites[1::2]}
    assert is_safe(net, joint, 0.95, 1.04)
    assert not is_safe(net, {bus: 1.01 * mw for bus, mw in joint.items()}, 0.95, 1.04)


def with_tap_control():
    net = cigre()
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_min": -9, "tap_max": 9}
    for column, value in (tap | {"tap_step_percent": 1.5, "tap_changer_type": "Ratio"}).items():
        net.trafo[column] = value
    DiscreteTapControl(net, 0, 1.0, 1.02)
    return net


def test_with_a_tap_controller_the_powers_below_the_limit_are_safe_too():
    net = with_tap_control()
    site = site_of(day_on(net, min_vm_pu=0.93), at(11, down=6))

    assert all(is_safe(net, {11: -mw}, 0.93) for mw in np.linspace(0, site.safe_mw, 12))
    assert not is_safe(net, {11: -1.01 * site.safe_mw}, 0.93)


@pytest.mark.parametrize("grid", [cigre, lambda: cigre(is_meshed=True), with_tap_control])
def test_sparing_the_flows_of_resources_far_from_any_limit_changes_no_limit(grid, monkeypatch):
    day = day_on(grid(), {period: 6 + period for period in range(1, 19)}, min_vm_pu=0.95)
    days = [day.model_copy(update={"single_outages": True})]
    sizes = np.geomspace(0.002, 2, 14)[np.random.default_rng(1).permutation(14)]
    assets = [at(bus, up=mw, down=mw) for bus, mw in enumerate(sizes, start=1)]
    bounds, usage_bounds = [], alone.usage_bounds

    def noted(*given):
        bounds.append(usage_bounds(*given))
        return bounds[-1].copy()

    def limits(screen):
        monkeypatch.setattr(alone, "usage_bounds", screen)
        sites = check._unverified(days, assets, "no_worse", silent).sites
        return np.array([site.safe_by_period for site in sites])

    every_flow = limits(lambda *given: usage_bounds(*given) + np.inf)
    assert limits(noted) == pytest.approx(every_flow, rel=0.002)
    assert (bounds[0] < alone.SPARED_USAGE).mean() > 0.1


@pytest.mark.parametrize(
    ("change", "failing"),
    [
        ({"safe_mw": 2.01}, "safe_alone"),
        ({"safe_mw": 1.9}, "tight"),
        ({"share": 0.51}, "safe_together"),
        ({"safe_by_period": [["unsupplied"] * 24]}, "not_judged"),
    ],
)
def test_pandapower_catches_a_limit_that_is_too_high_or_too_low(change, failing):
    days = [day_on(harbour())]
    answer = check_grid(days, [at(QUAY, down=3)] * 2)
    wrong = answer.model_copy(update={"sites": [answer.sites[0].model_copy(update=change)]})

    checks = verify_grid_check(days, wrong, "no_worse", silent).checks
    assert failing in [made.name for made in checks if not made.passed]


def test_an_answer_that_pandapower_does_not_bear_out_is_not_published(monkeypatch):
    monkeypatch.setattr(alone, "usage_bounds", lambda *given: np.zeros((1, 1)))

    with pytest.raises(EngineError, match="safe_alone"):
        check_grid([day_on(harbour())], [at(QUAY, down=3)])


def test_a_check_that_is_too_large_is_refused_before_any_flow(monkeypatch):
    monkeypatch.setattr(check, "MOST_TRIALS", 47)

    with pytest.raises(InputError, match="fewer days"):
        check_grid([day_on(harbour())], [at(QUAY, up=1, down=1)])
