"""Units as files name them."""

import re

_CURRENCIES = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "$", "currency": "currency"} | {
    code.lower(): code
    for code in "EUR GBP USD CHF DKK NOK SEK PLN CZK HUF RON BGN UAH TRY AUD CAD NZD JPY".split()  # noqa: SIM905
}
_CENTS = dict.fromkeys(("c", "ct", "cent", "cents", "c€", "€ct", "€cent", "eurct"), "EUR")
_CENTS |= {"p": "GBP", "rp": "CHF", "öre": "SEK", "¢": "$"}
_PER_MWH = {"kwh": 1000.0, "mwh": 1.0}
_PREFIXES = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3}

IRRADIANCE_UNITS = {"W/m2": 1, "Wh/m2": 1, "kW/m2": 1e3, "kWh/m2": 1e3}
SPEED_UNITS = {"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704}
POWER_UNITS = {
    prefix + unit: factor for prefix, factor in _PREFIXES.items() for unit in ("W", "Wh")
}
_NAMES = {unit.lower(): unit for unit in (*POWER_UNITS, *SPEED_UNITS, *IRRADIANCE_UNITS)}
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
