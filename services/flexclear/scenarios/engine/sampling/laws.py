"""What each site's values are drawn from, period by period, and whether that is possible."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from flexclear.contracts.scenarios import DayValues, NewSet, Panel, PvSite, Turbine, WindSite
from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.series.series import Series, instant, stamp
from flexclear.core.time import Horizon
from flexclear.scenarios.engine.forecasting.history import Calendar

SEASON_DAYS = 30
"""A history is fitted on the days within this many of the same date, in any year."""
LEAST_DAYS = 14
_DEFAULT_CORRELATION = {"load": 1.0, "wind": 0.7, "pv": 0.7}


@dataclass(frozen=True)
class WindLaw:
    turbine: Turbine
    mean: Floats
    shape: float | Floats
    """This is Weibull's k, or the observed speeds over their means, to which it is then fitted."""


@dataclass(frozen=True)
class PvLaw:
    panel: Panel
    mean: Floats
    variance: Floats
    top: float


@dataclass(frozen=True)
class LoadLaw:
    forecast: Floats
    mape: float


Law = WindLaw | PvLaw | LoadLaw


def site_laws(request: NewSet, inputs: Mapping[str, Series]) -> list[Law]:
    """Return each site's probability law, given the series and forecasts that the request names."""
    laws: list[Law] = []
    faults: list[Fault] = []
    for number, site in enumerate(request.sites):
        try:
            if isinstance(site, WindSite):
                laws.append(_wind(site, request.horizon, inputs))
            elif isinstance(site, PvSite):
                laws.append(_pv(site, request.horizon, inputs))
            else:
                laws.append(LoadLaw(_profile(site.forecast_mw, request.horizon, inputs), site.mape))
        except InputError as error:
            faults.append(Fault(field=f"sites.{number}", message=f"{site.name}: {error}"))
    refuse(faults)
    return laws


def site_mixing(request: NewSet) -> Floats | dict[str, float]:
    """Return the symmetric root of the correlation matrix, or else the correlation in each kind."""
    given = request.site_correlation
    if not isinstance(given, list):
        return {
            kind: share if given is None else given for kind, share in _DEFAULT_CORRELATION.items()
        }
    count = len(request.sites)
    if len(given) == count and all(len(row) == count for row in given):
        matrix = np.array(given)
        sizes, axes = np.linalg.eigh(matrix)
        if np.allclose(matrix, matrix.T) and np.allclose(matrix.diagonal(), 1) and sizes[0] > -1e-9:
            return np.asarray(axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T)
    message = (
        f"should be {count} by {count}, symmetric, positive semidefinite and 1 on its diagonal"
    )
    raise InputError(Fault(field="site_correlation", message=message))


def _wind(site: WindSite, horizon: Horizon, inputs: Mapping[str, Series]) -> WindLaw:
    if site.mean_m_per_s is not None:
        mean = _profile(site.mean_m_per_s, horizon, inputs)
        _refuse_periods(mean < 0, "the mean wind speed is negative")
        return WindLaw(site.turbine, mean, float(site.shape))
    days, slots = _season(inputs[site.history_id or ""], horizon)
    by_slot = np.nanmean(days, axis=0)
    if site.shape != "fitted":
        return WindLaw(site.turbine, by_slot[slots], site.shape)
    shares = (days / np.where(by_slot > 0, by_slot, np.inf)).ravel()
    if np.ptp(shares[shares > 0]) < 1e-9:
        raise InputError("every day of the history is the same, so no shape can be fitted")
    return WindLaw(site.turbine, by_slot[slots], shares[shares > 0])


def _pv(site: PvSite, horizon: Horizon, inputs: Mapping[str, Series]) -> PvLaw:
    top = site.max_w_per_m2
    if site.mean_w_per_m2 is not None and site.variance is not None:
        mean, variance = (
            _profile(term, horizon, inputs) for term in (site.mean_w_per_m2, site.variance)
        )
    else:
        days, slots = _season(inputs[site.history_id or ""], horizon)
        days = np.maximum(days, 0.0)
        mean, variance = np.nanmean(days, axis=0)[slots], np.nanvar(days, axis=0)[slots]
        top = max(top, 1.01 * float(np.nanmax(days)))
    _refuse_periods((mean < 0) | (mean > top), f"the mean is outside 0 to max_w_per_m2 ({top:g})")
    _refuse_periods(variance < 0, "the variance is negative")
    variance, bound = np.where(mean > 0, variance, 0.0), mean * (top - mean)
    if len(impossible := np.flatnonzero((variance > 0) & (variance >= bound))):
        at = impossible[0]
        raise InputError(
            f"no Beta law from 0 to {top:g} has the mean {mean[at]:g} and the variance "
            f"{variance[at]:g} of period {at + 1}: the variance must be below {bound[at]:g}"
        )
    return PvLaw(site.panel, mean, variance, top)


def _refuse_periods(wrong: np.ndarray, message: str) -> None:
    if wrong.any():
        raise InputError(f"{message} in period {wrong.argmax() + 1}")


def _profile(profile: DayValues, horizon: Horizon, inputs: Mapping[str, Series]) -> Floats:
    periods, per_hour = horizon.period_count, 60 // horizon.period_minutes
    if profile.values is None:
        source = profile.series_id or profile.forecast_id or ""
        edges = Calendar.until(horizon, horizon.day).edges
        values = inputs[source].means(edges)
        if np.isnan(values).any():
            raise InputError(f"{source} has no value at {stamp(edges[np.isnan(values).argmax()])}")
        return values
    if len(profile.values) not in (1, periods, periods / per_hour):
        raise InputError(
            f"{len(profile.values)} values do not fit {horizon.day}, which has {periods} periods "
            f"in {periods / per_hour:g} hours"
        )
    return np.repeat(profile.values, periods // len(profile.values)).astype(float)


def _season(series: Series, horizon: Horizon) -> tuple[Floats, np.ndarray]:
    """Return the days of the horizon's season by slot, and the slot of each of its periods.

    Slots follow the horizon's offset from UTC all year, since the sun ignores clock changes.
    """
    midnight, step = int(horizon.start.timestamp()), 60 * horizon.period_minutes
    begins = midnight - 86_400 * ((midnight - int(series.edges[0])) // 86_400 + 1)
    count = (int(series.edges[-1]) - begins) // 86_400 + 1
    table = series.means(begins + step * np.arange(count * 86_400 // step + 1)).reshape(count, -1)
    apart = (np.arange(count) - (horizon.start - instant(begins)) / timedelta(days=1)) % 365.2425
    near = table[np.minimum(apart, 365.2425 - apart) <= SEASON_DAYS]
    if (have := np.isfinite(near).sum(axis=0).min()) < LEAST_DAYS:
        raise InputError(
            f"too little history: it needs {LEAST_DAYS} days within {SEASON_DAYS} days of "
            f"{horizon.day:%d %B}, in any year, and has {have}"
        )
    if np.nanmax(near) == np.nanmin(near):
        raise InputError(f"the history is constant at {np.nanmax(near):g}, so no law can be fitted")
    return near, np.arange(horizon.period_count) % table.shape[1]
