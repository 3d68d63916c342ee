"""The conversion of a series to the unit that its kind is kept in."""

from dataclasses import replace

import numpy as np

from flexclear.contracts.scenarios import SeriesKind
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.series.series import Series, stamp
from flexclear.core.series.units import IRRADIANCE_UNITS, POWER_UNITS, SPEED_UNITS

UNNAMED_PRICE = "currency/MWh"

# By kind: the unit that is kept, and each other unit's factor to it.
_CONVERSIONS: dict[str, tuple[str, dict[str, float]]] = {
    "load": ("MW", POWER_UNITS),
    "generation": ("MW", POWER_UNITS),
    "wind_speed": ("m/s", SPEED_UNITS),
    "irradiance": ("W/m2", IRRADIANCE_UNITS),
}
_LOWEST = {"wind_speed": 0.0, "irradiance": -50.0}  # a pyranometer reads below zero at night


def in_unit_of(kind: SeriesKind, series: Series, unit: str | None) -> tuple[Series, str]:
    """Convert a series to the unit of its kind. Energy per interval becomes mean power."""
    if kind == "price":
        if unit and not unit.endswith("/MWh"):
            raise _mismatch(kind, unit, "a currency per MWh or kWh")
        return series, unit or UNNAMED_PRICE
    kept, conversions = _CONVERSIONS[kind]
    if (unit or kept) not in conversions:
        raise _mismatch(kind, unit, ", ".join(conversions))
    factor, per_interval = conversions[unit or kept], "Wh" in (unit or kept)
    values = series.values * factor * (3600 / series.lengths if per_interval else 1)
    if len(low := np.flatnonzero(values < _LOWEST.get(kind, -np.inf))):
        raise InputError(
            f"{values[low[0]]:g} {kept} at {stamp(series.starts[low[0]])} is not possible; "
            "if it marks a gap, leave the cell empty"
        )
    return replace(series, values=values), kept


def _mismatch(kind: str, unit: str | None, expected: str) -> InputError:
    return InputError(
        Fault(field="unit", message=f"{quote(unit)} does not fit {kind}: use {expected}")
    )
