"""Correlated normal draws, turned into each site's power through its law."""

import numpy as np
from scipy import special, stats

from flexclear.contracts.scenarios import NewSet, Panel, Turbine
from flexclear.core.arrays import Floats
from flexclear.core.progress import Progress, silent
from flexclear.core.scenario_set import ScenarioSet
from flexclear.scenarios.engine.sampling.laws import Law, LoadLaw, PvLaw, WindLaw, site_mixing

_DECIMALS = 6  # a watt; it also hides the last digits in which machines differ
_STANDARD_W_PER_M2, _STANDARD_CELSIUS = 1000.0, 25.0
_NOCT_W_PER_M2, _NOCT_AMBIENT_CELSIUS = 800.0, 20.0


def draw_set(request: NewSet, laws: list[Law], progress: Progress = silent) -> ScenarioSet:
    values = correlated_normals(request)
    for at, law in enumerate(laws):
        progress("drawing", 0.3 * at / len(laws))
        normals = values[:, at]
        if isinstance(law, WindLaw):
            values[:, at] = turbine_mw(law.turbine, wind_speeds(law, normals))
        elif isinstance(law, PvLaw):
            values[:, at] = panel_mw(law.panel, irradiances(law, normals))
        else:
            values[:, at] = loads(law, normals)
    names, equal = [site.name for site in request.sites], np.full(request.count, 1 / request.count)
    return ScenarioSet(request.horizon, "MW", names, equal, values.round(_DECIMALS))


def correlated_normals(request: NewSet) -> Floats:
    """Draw standard normals by scenario, site and period: AR(1) in time, mixed between sites."""
    draw = np.random.default_rng(request.seed)
    count, periods = request.count, request.horizon.period_count
    normals = draw.standard_normal((count, len(request.sites), periods))
    if isinstance(mixing := site_mixing(request), dict):
        for kind, correlation in mixing.items():
            members = [at for at, site in enumerate(request.sites) if site.kind == kind]
            if members:
                common = np.sqrt(correlation) * draw.standard_normal((count, 1, periods))
                normals[:, members] = common + np.sqrt(1 - correlation) * normals[:, members]
    else:
        normals = mixing @ normals
    phi = request.time_correlation**request.horizon.period_hours
    for period in range(1, periods):
        normals[..., period] = (
            phi * normals[..., period - 1] + np.sqrt(1 - phi**2) * normals[..., period]
        )
    return normals


def wind_speeds(law: WindLaw, normals: Floats) -> Floats:
    """Turn normals into Weibull speeds. At shape 2 the scale is 1.128 times the mean."""
    shape = (
        law.shape if isinstance(law.shape, float) else stats.weibull_min.fit(law.shape, floc=0)[0]
    )
    scale = law.mean / special.gamma(1 + 1 / shape)
    return np.asarray(scale * (-special.log_ndtr(-normals)) ** (1 / shape))


def turbine_mw(turbine: Turbine, speeds: Floats) -> Floats:
    curve = turbine.curve or [(turbine.cut_in_m_per_s, 0.0), (turbine.rated_m_per_s, 1.0)]
    share = np.interp(speeds, *np.transpose(curve), left=0.0)  # type: ignore[call-overload]
    return np.asarray(turbine.rated_mw * share * (speeds < turbine.cut_out_m_per_s))


def irradiances(law: PvLaw, normals: Floats) -> Floats:
    """Turn normals into irradiance by a Beta law. Without variance, as at night, it is the mean."""
    values, varies = np.tile(law.mean, (len(normals), 1)), law.variance > 0
    mean, variance = law.mean[varies] / law.top, law.variance[varies] / law.top**2
    weight = np.minimum(mean * (1 - mean) / variance - 1, 1e9)
    shares = special.betaincinv(
        mean * weight, (1 - mean) * weight, special.ndtr(normals[:, varies])
    )
    values[:, varies] = law.top * shares
    return values


def panel_mw(panel: Panel, w_per_m2: Floats) -> Floats:
    warming = (panel.noct_celsius - _NOCT_AMBIENT_CELSIUS) * w_per_m2 / _NOCT_W_PER_M2
    efficiency = 1 + panel.power_per_kelvin * (panel.ambient_celsius + warming - _STANDARD_CELSIUS)
    power = panel.rated_mw * w_per_m2 / _STANDARD_W_PER_M2 * efficiency
    return np.clip(power, 0.0, panel.inverter_mw or np.inf)


def loads(law: LoadLaw, normals: Floats) -> Floats:
    """Turn normals into loads, none of which changes sign. The MAPE is sqrt(2 / pi) deviations."""
    return np.asarray(law.forecast * np.maximum(1 + law.mape * np.sqrt(np.pi / 2) * normals, 0.0))


def achieved_mapes(scenarios: ScenarioSet, laws: list[Law]) -> dict[str, float]:
    return {
        name: float(np.abs(scenarios.values[:, at, loaded] / law.forecast[loaded] - 1).mean())
        for at, (name, law) in enumerate(zip(scenarios.sites, laws, strict=True))
        if isinstance(law, LoadLaw) and (loaded := law.forecast != 0).any()
    }
