"""A forecast's table or series in, the power of each element on each day out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from functools import partial
from typing import Any

import numpy as np

from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.grid.elements import MAX_POWER_MW
from flexclear.core.grid.forecasts.columns import ForecastColumns
from flexclear.core.grid.forecasts.coverage import Coverage
from flexclear.core.grid.forecasts.layouts import read_curves
from flexclear.core.grid.forecasts.places import ElementId, Places
from flexclear.core.grid.forecasts.spreading import ElementPower, PlacePower, claim_faults, spread
from flexclear.core.grid.forecasts.titles import ForecastHeader
from flexclear.core.time import Horizon

Warn = Callable[[str], None]
Columns = dict[str, list[Any]]
"""These are the columns of a schedule, sorted by period, element and index."""


def read_days(table: ForecastColumns, header: ForecastHeader, warn: Warn) -> dict[date, Columns]:
    """Return the schedule of each day that is wanted, or raise the faults of the whole table."""
    curves = read_curves(table, header) if table.rows else []
    named = [(curve.place, partial(curve.fault, 0)) for curve in curves]
    table.note(claim_faults(named, table.places))
    if not curves:
        raise InputError(table.faults or "the schedule has no values")
    try:
        coverage = Coverage(curves, table.calendar, may_be_ends=table.timed.stamps is None)
        table.note(coverage.faults(with_gaps=not table.has_lost_times))
    except InputError as error:
        raise InputError(list(dict.fromkeys([*table.faults, *error.faults]))) from None
    notes = list(dict.fromkeys(table.notes))
    if table.faults:  # A gap may come from what was assumed.
        raise InputError([*table.faults, *(Fault(message=note) for note in notes)])
    for note in notes:
        warn(note)
    days = coverage.days_to_keep(warn)
    elements = spread(coverage.powers(), table.places.grid, coverage.horizons, warn)
    return {day: columns for day, columns in _by_day(elements, coverage.horizons) if day in days}


def from_series(
    series: Mapping[str, Sequence[float | None]], places: Places, horizon: Horizon, warn: Warn
) -> Columns:
    """Return the schedule for series of MW by period, each under the name of its place."""
    powers, faults = [], []
    for name, values in series.items():
        fault = partial(_series_fault, name)
        try:
            p_mw = np.array(values, dtype=float)
            _check_series(p_mw, horizon)
            powers.append(PlacePower(places.named(name), p_mw, np.full_like(p_mw, np.nan), fault))
        except ValueError as error:
            faults.append(fault(str(error)))
    refuse([*faults, *claim_faults([(power.place, power.fault) for power in powers], places)])
    [(_, columns)] = _by_day(spread(powers, places.grid, [horizon], warn), [horizon])
    return columns


def _series_fault(name: str, message: str) -> Fault:
    return Fault(field=quote(name), message=message)


def _check_series(p_mw: np.ndarray, horizon: Horizon) -> None:
    if len(p_mw) != horizon.period_count:
        raise ValueError(
            f"the series has {len(p_mw)} values, but there are {horizon.period_count} periods on "
            f"{horizon.label}"
        )
    if np.isnan(p_mw).any():
        period = int(np.isnan(p_mw).argmax()) + 1
        start = horizon.local_time(period)
        raise ValueError(f"there is a gap: the series has no value for period {period}, at {start}")


def _by_day(
    elements: Mapping[ElementId, ElementPower], horizons: Sequence[Horizon]
) -> Iterator[tuple[date, Columns]]:
    order = sorted(elements)
    shape = len(order), sum(horizon.period_count for horizon in horizons)
    p_mw = np.reshape([elements[element].p_mw for element in order], shape).T
    q_mvar = np.reshape([elements[element].q_mvar for element in order], shape).T
    if (too_large := (np.fmax(abs(p_mw), abs(q_mvar)) > MAX_POWER_MW).any(axis=0)).any():
        element, index = order[int(too_large.argmax())]
        raise InputError(f"{element} {index} would get more than {MAX_POWER_MW:,.0f} MW or Mvar")
    first = 0
    for horizon in horizons:
        of_day = slice(first, first := first + horizon.period_count)
        periods, positions = given = np.nonzero(~np.isnan(p_mw[of_day]))
        listed, reactive = [order[at] for at in positions.tolist()], q_mvar[of_day][given]
        columns = {
            "period": (periods + 1).tolist(),
            "element": [element for element, _ in listed],
            "index": [index for _, index in listed],
            "p_mw": p_mw[of_day][given].tolist(),
            "q_mvar": np.where(np.isnan(reactive), None, reactive).tolist(),  # type: ignore[call-overload]
        }
        yield horizon.day, columns
