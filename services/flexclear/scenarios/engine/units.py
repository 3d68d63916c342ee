"""Units as files name them, and their conversion to those that a kind of series is kept in."""

import re
from dataclasses import replace

import numpy as np

from flexclear.contracts.scenarios import SeriesKind
from flexclear.core.errors import Fault, InputError, quote
from flexclear.scenarios.engine.series import Series, stamp

UNNAMED_PRICE = "currency/MWh"

_CURRENCIES = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "$", "currency": "currency"} | {
    code.lower(): code
    for code in "EUR GBP USD CHF DKK NOK SEK PLN CZK HUF RON BGN UAH TRY AUD CAD NZD JPY".split()  # noqa: SIM905
}
_CENTS = dict.fromkeys(("c", "ct", "cent", "cents", "c€", "€ct", "€cent", "eurct"), "EUR")
_CENTS |= {"p": "GBP", "rp": "CHF", "öre": "SEK", "¢": "$"}
_PER_MWH = {"kwh": 1000.0, "mwh": 1.0}
_PREFIXES = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3}

_PER_SQUARE_METRE = {"W/m2": 1, "Wh/m2": 1, "kW/m2": 1e3, "kWh/m2": 1e3}
_SPEEDS = {"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704}
_POWER = {prefix + unit: factor for prefix, factor in _PREFIXES.items() for unit in ("W", "Wh")}
# By kind: the unit that is kept, and each other unit's factor to it.
_CONVERSIONS: dict[str, tuple[str, dict[str, float]]] = {
    "load": ("MW", _POWER),
    "generation": ("MW", _POWER),
    "wind_speed": ("m/s", _SPEEDS),
    "irradiance": ("W/m2", _PER_SQUARE_METRE),
}
_LOWEST = {"wind_speed": 0.0, "irradiance": -50.0}  # a pyranometer reads below zero at night
_NAMES = {unit.lower(): unit for _, units in _CONVERSIONS.values() for unit in units}
_NAMES |= {"knots": "kn", "kt": "kn", "kmh": "km/h", "wm2": "W/m2", "maw": "MW"}


def parse_unit(text: str) -> tuple[str, float] | None:
    """Return a unit's usual name and the factor to it, which makes a price one per MWh."""
    plain = re.sub(r"\s|\^", "", text.lower().replace(" per ", "/").replace("²", "2"))
    if plain in _NAMES:
        return _NAMES[plain], 1.0
    money, _, energy = plain.partition("/")
    if energy in _PER_MWH and (currency := _CURRENCIES.get(money) or _CENTS.get(money)):
        return f"{currency}/MWh", _PER_MWH[energy] / (100 if money in _CENTS else 1)
    return None


def unit_in(title: str) -> str | None:
    """Find the unit that a title names, in brackets or as its last words."""
    bracketed: list[str] = re.findall(r"[\[(]([^\[\](),]+)[^\[\]()]*[\])]", title)
    words = [word for word in re.split(r"[\s_,/]+", title.strip()) if word.lower() != "per"]
    # A lone W is more often a name than a unit.
    endings = ["/".join(words[-2:]), *(word for word in words[-1:] if len(word) > 1)]
    known = next((text for text in (*bracketed, *endings) if parse_unit(text)), None)
    # Square brackets hold a unit even if it is not one of ours, and so does a rate of energy.
    others = re.findall(r"\[([^\[\]]{1,20})\]", title) + [
        text for text in bracketed if "wh" in text.lower()
    ]
    return known or next(iter(others), None)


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
