import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from flexclear.contracts.scenarios import NewSet, Panel, Turbine
from flexclear.core.errors import InputError
from flexclear.core.scenario_set import ScenarioSet
from flexclear.core.series.series import Series
from flexclear.core.tables.scenarios import as_csv, as_json, read_set
from flexclear.core.time import Horizon
from flexclear.scenarios.engine.sampling.draws import achieved_mapes, draw_set, panel_mw, turbine_mw
from flexclear.scenarios.engine.sampling.laws import site_laws
from flexclear.scenarios.engine.sampling.reduction import reduce_set

DAY = Horizon(day="2027-06-14", timezone="UTC")
# With these, a site's MW are its m/s or its W/m2.
ANEMOMETER = {"rated_mw": 100, "cut_in_m_per_s": 0, "rated_m_per_s": 100, "cut_out_m_per_s": 101}
PYRANOMETER = {"rated_mw": 1000, "power_per_kelvin": 0}


def wind(name="w", **law):
    return {"kind": "wind", "name": name, "turbine": ANEMOMETER} | (
        law or {"mean_m_per_s": {"values": [8]}}
    )


def pv(**law):
    return {"kind": "pv", "name": "p", "panel": PYRANOMETER} | law


def load(name="l", mw=(10,), mape=0.08):
    return {"kind": "load", "name": name, "forecast_mw": {"values": mw}, "mape": mape}


def drawn(*sites, history=None, horizon=DAY, count=5000, **options):
    request = NewSet(horizon=horizon, sites=sites, count=count, **options)
    inputs = {}
    if history is not None:  # hourly, around the same date a year before
        start = int(DAY.start.timestamp()) - 395 * 86_400
        inputs["history"] = Series(start + 3600 * np.arange(history.size + 1), history.ravel())
    return draw_set(request, site_laws(request, inputs))


def fits(sample, law):
    return stats.kstest(sample, law.cdf).pvalue > 0.01


def test_wind_speeds_follow_rayleighs_law_with_a_scale_of_1_128_means():
    speeds = drawn(wind(mean_m_per_s={"values": [5] * 12 + [9] * 12})).values[:, 0]
    for period, mean in ((0, 5), (23, 9)):
        assert fits(speeds[:, period], stats.rayleigh(scale=1.128 * mean / np.sqrt(2)))
    assert not fits(speeds[:, 0], stats.rayleigh(scale=5 / np.sqrt(2)))


def test_a_weibull_law_is_recovered_from_a_history():
    scales = np.linspace(6, 9, 24)
    history = scales * np.random.default_rng(1).weibull(3, (60, 24))
    speeds = drawn(wind(history_id="history", shape="fitted"), history=history).values[:, 0]
    assert speeds.mean(axis=0) == pytest.approx(history.mean(axis=0), rel=0.02)
    assert stats.weibull_min.fit(speeds[:, 7], floc=0)[0] == pytest.approx(3, rel=0.06)


def test_the_turbine_curve_is_the_papers():
    speeds = np.array([0, 2.9, 3, 7.5, 12, 24.9, 25, 40])
    assert turbine_mw(Turbine(rated_mw=20), speeds).tolist() == [0, 0, 0, 10, 20, 20, 0, 0]
    tabulated = Turbine(rated_mw=20, curve=[(3, 0.1), (12, 0.9)])
    assert turbine_mw(tabulated, speeds) == pytest.approx([0, 0, 2, 10, 18, 18, 0, 0])


def test_irradiance_follows_betas_law_and_is_zero_at_night():
    # A mean of 0.4 and a variance of 0.04 make alpha 2 and beta 3.
    site = pv(
        mean_w_per_m2={"values": [0] * 6 + [400] * 12 + [0] * 6}, variance={"values": [40_000]}
    )
    sun = drawn(site).values[:, 0]
    assert fits(sun[:, 11], stats.beta(2, 3, scale=1000))
    assert not sun[:, :6].any()
    assert not sun[:, 18:].any()


def test_irradiance_takes_mean_and_variance_from_a_history():
    history = 1100 * np.random.default_rng(1).beta(2, 3, (60, 24)) * (abs(np.arange(24) - 12) < 6)
    sun = drawn(pv(history_id="history"), history=history).values[:, 0]
    assert sun.mean(axis=0) == pytest.approx(history.mean(axis=0), rel=0.03)
    assert sun.var(axis=0) == pytest.approx(history.var(axis=0), rel=0.08)


def test_a_panel_loses_power_as_it_warms_and_an_inverter_caps_it():
    # At 800 W/m2 the cell is at its NOCT of 45 degrees: 20 K at 0.4 % cost 8 %.
    assert panel_mw(Panel(rated_mw=10), np.array([0, 800])) == pytest.approx([0, 7.36])
    assert panel_mw(Panel(rated_mw=10, inverter_mw=7), np.array([800])) == [7]


@pytest.mark.parametrize("minutes", [60, 15])
def test_load_errors_are_ar1_scale_with_the_load_and_reach_the_mape(minutes):
    horizon = DAY.model_copy(update={"period_minutes": minutes})
    request = NewSet(
        horizon=horizon, sites=[load(mw=[10] * 12 + [40] * 12)], count=5000, time_correlation=0.7
    )
    laws = site_laws(request, {})
    scenarios, hour = draw_set(request, laws), 60 // minutes
    errors = scenarios.values[:, 0] / np.repeat([10, 40], 12 * hour) - 1
    assert np.abs(errors).mean() == pytest.approx(0.08, rel=0.015)
    assert achieved_mapes(scenarios, laws) == {"l": pytest.approx(np.abs(errors).mean())}
    for period in (0, -1):
        assert fits(errors[:, period], stats.norm(scale=0.08 * 1.2533))
    correlations = np.corrcoef(errors[:, ::hour], rowvar=False)
    assert [np.diagonal(correlations, lag).mean() for lag in (1, 2, 3)] == pytest.approx(
        [0.7, 0.49, 0.343], abs=0.02
    )


@pytest.mark.parametrize(
    ("given", "loads", "load_and_wind"),
    [
        (None, 1, 0),
        (0.5, 0.5, 0),
        (0, 0, 0),
        ([[1, 0.3, -0.6], [0.3, 1, 0], [-0.6, 0, 1]], 0.3, -0.6),
    ],
)
def test_sites_are_correlated_as_asked(given, loads, load_and_wind):
    values = drawn(load("a"), load("b"), wind(), site_correlation=given).values[:, :, 5]
    ranks = stats.spearmanr(values).statistic
    assert 2 * np.sin(np.pi / 6 * ranks[0, 1:]) == pytest.approx([loads, load_and_wind], abs=0.04)


def test_without_correlation_every_draw_is_independent():
    values = drawn(wind("a"), wind("b"), time_correlation=0, site_correlation=0).values
    correlations = np.corrcoef(values.reshape(5000, -1), rowvar=False) - np.eye(48)
    assert np.abs(correlations).max() < 4.5 / np.sqrt(5000)


def test_a_seed_gives_the_same_bytes_and_another_seed_others():
    first, again, other = (
        drawn(wind(), load(), count=9, seed=seed).to_bytes() for seed in (1, 1, 2)
    )
    assert first == again != other


@pytest.mark.parametrize(
    ("site", "options", "message"),
    [
        (
            pv(mean_w_per_m2={"values": [400]}, variance={"values": [240_000]}),
            {},
            "must be below 240000",
        ),
        (
            pv(mean_w_per_m2={"values": [1200]}, variance={"values": [1]}),
            {},
            "outside 0 to max_w_per_m2",
        ),
        (wind(history_id="history"), {"history": np.arange(240.0)}, "too little history"),
        (wind(history_id="history"), {"history": np.full(1440, 7.0)}, "constant at 7"),
        (wind(mean_m_per_s={"values": [8] * 23}), {}, "23 values do not fit"),
        (wind(mean_m_per_s={"values": [-1]}), {}, "negative in period 1"),
        (wind(), {"site_correlation": [[1, 0]]}, "should be 1 by 1"),
    ],
)
def test_an_impossible_law_is_refused(site, options, message):
    with pytest.raises(InputError, match=message):
        drawn(site, **options)


def set_of(points, probabilities):
    return ScenarioSet(
        DAY, "MW", ["s"], np.array(probabilities), np.array(points, float)[:, None, :]
    )


def test_reduction_by_hand():
    # Levels 0, 1, 2 and 10: keep the median, 1, and then the outlier.
    full = set_of([[level] * 24 for level in (0, 1, 2, 10)], [0.3, 0.3, 0.2, 0.2])
    kept, report = reduce_set(full, 2)
    assert (report.kept, kept.probabilities.tolist()) == ([2, 4], pytest.approx([0.8, 0.2]))
    assert report.distance == pytest.approx(0.5 * np.sqrt(24))
    assert report.relative_distance == pytest.approx(0.5 / 2.3)


def naive_selection(points, probabilities, count):
    distances, kept = cdist(points, points), []
    for _ in range(count):
        left = [probabilities @ distances[:, [*kept, u]].min(axis=1) for u in range(len(points))]
        kept.append(next(u for u, value in enumerate(left) if value <= min(left) * (1 + 1e-12)))
    shares = np.bincount(distances[:, kept].argmin(axis=1), probabilities)
    return kept, shares, min(left)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([2, 5, 30, 150, 1100]), st.booleans())
def test_reduction_equals_the_naive_method(seed, size, equally_likely):
    draw = np.random.default_rng(seed)
    points = 1e4 + draw.normal(size=(size, 24)) * draw.exponential(size=24) ** 3
    probabilities = np.full(size, 1 / size) if equally_likely else draw.dirichlet(np.ones(size))
    count = int(draw.integers(1, min(size, 12) + 1))
    kept, shares, distance = naive_selection(points, probabilities, count)
    reduced, report = reduce_set(set_of(points, probabilities), count)
    assert report.kept == [number + 1 for number in kept]
    assert reduced.probabilities == pytest.approx(shares)
    assert report.distance == pytest.approx(distance)


def test_scenarios_that_repeat_are_kept_once():
    kept, report = reduce_set(set_of([[0] * 24] * 60 + [[1] * 24] * 40, [0.01] * 100), 10)
    assert (kept.probabilities.tolist(), report.distance) == (pytest.approx([0.6, 0.4]), 0)


@pytest.mark.parametrize("form", [ScenarioSet.to_bytes, as_csv, as_json])
def test_a_set_comes_back_from_each_form_with_the_same_hash(form):
    original, _ = reduce_set(drawn(wind("=farm"), load(), count=30), 7)
    assert read_set(form(original), DAY).to_bytes() == original.to_bytes()


def with_probabilities(*probabilities, periods=24):
    rows = [
        f"s{n},{p if t == 1 else ''},{t},1\n"
        for n, p in enumerate(probabilities)
        for t in range(1, periods + 1)
    ]
    return "".join(["scenario,probability,period,value\n", *rows]).encode()


@pytest.mark.parametrize("probability", [0.333, ""])
def test_rounded_or_missing_probabilities_become_exact(probability):
    assert read_set(with_probabilities(*[probability] * 3), DAY).probabilities == pytest.approx(
        [1 / 3] * 3
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_probabilities(0.5, 0.4), "add up to 0.9"),
        (with_probabilities(1, ""), "'s1' has none"),
        (with_probabilities(0.5, 0.5, periods=23), "scenario 's0' at 'site' in period 24"),
        (with_probabilities(1) + b"s0,,3,2\n", "row 26, column period: row 4 gives"),
        (set_of([[0] * 24], [1.0]).to_bytes()[:-1], "cut off"),
    ],
    ids=range(5),
)
def test_an_incomplete_upload_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read_set(content, DAY)
