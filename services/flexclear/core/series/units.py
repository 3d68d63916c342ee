"""Units as files name them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

_CURRENCIES = {"€": "EUR", "euro": "EUR", "£": "GBP", "$": "$", "currency": "currency"} | {
    code.lower(): code
    for code in "EUR GBP USD CHF DKK NOK SEK PLN CZK HUF RON BGN UAH TRY AUD CAD NZD JPY".split()  # noqa: SIM905
}
_CENTS = dict.fromkeys(("c", "ct", "cent", "cents", "c€", "€ct", "€cent", "eurct"), "EUR")
_CENTS |= {"p": "GBP", "rp": "CHF", "öre": "SEK", "snt": "EUR", "¢": "$"}
_PER_MWH = {"kwh": 1000.0, "mwh": 1.0}
_PREFIXES = {"": 1e-6, "k": 1e-3, "M": 1.0, "G": 1e3}

IRRADIANCE_UNITS = {"W/m2": 1, "Wh/m2": 1, "kW/m2": 1e3, "kWh/m2": 1e3}
SPEED_UNITS = {"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704}
POWER_UNITS = {
    prefix + unit: factor for prefix, factor in _PREFIXES.items() for unit in ("W", "Wh")
}
_NAMES = {unit.lower(): unit for unit in (*POWER_UNITS, *SPEED_UNITS, *IRRADIANCE_UNITS)}
_NAMES |= {"knots": "kn", "kt": "kn", "kmh": "km/h", "wm2": "W/m2", "maw": "MW"}
_SPELT_PREFIXES = {"": "", "kilo": "k", "mega": "M"}
_SPELT = re.compile(r"\b(kilo|mega|)watts?(?:[- ]?(hours?|stunden?|heures?))?\b", re.IGNORECASE)
_BEFORE_WATTS = {"in", "en", "em", "p", "power", "load", "value", "leistung", "puissance"}
_BEFORE_WATTS |= {"import", "export", "net", "consumption", "production", "generation"}
_LONGEST_TITLE = 300
_OTHER_UNIT = re.compile(r"[km]?va(?:rh?|h)?|m[3³]|therms?|ccf", re.IGNORECASE)
_PER_INTERVAL = re.compile(r"hh|half|interval\w*|period\w*|kvarh?|\d+(?:min)?", re.IGNORECASE)
# Titles such as Verbrauch/kWh put a quantity, and no currency, before the slash.
_QUANTITY = re.compile(r"(?!pr[ei]|cost|kost|tarif|euro|cent|pence|dollar|kron)[^\W\d]{5,}", re.I)
_FIGURE = re.compile(r"\d{1,6}(?:[.,]\d+)?")
_FIGURE_WITH_UNIT = re.compile(r"(?<![\w.:/-])\d[\d.,]* ?[kMG]?Wh?\b", re.IGNORECASE)
_OF_THE_SITE = re.compile(r"contra[ct]|souscrit|anschlussleistung|installed|nominal|peak", re.I)


def parse_unit(text: str) -> tuple[str, float] | None:
    """Return a unit's usual name and the factor to it, which makes a price one per MWh."""
    plain = re.sub(r"\s|\^", "", text.lower().replace(" per ", "/").replace("²", "2"))
    if plain in _NAMES:
        return _NAMES[plain], 1.0
    money, _, energy = plain.partition("/")
    if energy in _PER_MWH and (currency := _CURRENCIES.get(money) or _CENTS.get(money)):
        return f"{currency}/MWh", _PER_MWH[energy] / (100 if money in _CENTS else 1)
    return None


@lru_cache(maxsize=1024)
def unit_in(title: str) -> str | None:
    """Find the unit that a title names, in brackets or among its words."""
    title = unicodedata.normalize("NFKC", title[:_LONGEST_TITLE])
    title = re.sub(r"\b([kKMG]) (?=W[hH]?\b)", r"\1", title)  # as in K Wh
    bracketed: list[str] = re.findall(r"[\[(]([^\[\]()]+)[\])]", title)
    alone = (re.sub(r"^in |,.*", "", text.strip()) for text in bracketed)
    if known := next((text for text in alone if parse_unit(text)), None):
        return known
    for text in (*bracketed, title):
        if len(found := {text.lower(): text for text in _units_among_words(text)}) == 1:
            return found.popitem()[1]
    # Square brackets hold a unit even if it is not one of ours.
    others: list[str] = re.findall(r"\[([^\[\]]{1,20})\]", title)
    return next(iter(others), None)


def unit_of_cell(cell: object) -> str | None:
    """Return the unit of a cell that holds nothing else, as `kWh`, `[W]` and `in MW` do."""
    text = re.sub(r"^in ", "", str(cell).strip().strip("[]()"))
    return text if len(text) < 20 and (parse_unit(text) or is_other_unit(text)) else None


def lone_watts(title: str) -> str | None:
    """Return W if that is the whole title. Among several columns, it would rather be a name."""
    return "W" if title.strip() in ("W", "w") else None


def unit_to_use(asked: str | None, stated: str | None, notes: list[str]) -> str | None:
    """Prefer the user's unit to the file's, with a note if they contradict each other."""
    own, other = parse_unit(asked or ""), parse_unit(stated or "")
    if own and other and own != other:
        # These signs leave the currency open, so that naming it contradicts nothing.
        names_currency = other[0] in ("currency/MWh", "$/MWh") and own[0].endswith("/MWh")
        if not (names_currency and own[1] == other[1]):
            notes.append(
                f"The file states {stated}, but unit is set to {asked}, so the values are read as "
                f"{asked}."
            )
    return asked or stated


def is_other_unit(text: str) -> bool:
    """Say whether this is a unit that meters export beside active power and energy."""
    return bool(_OTHER_UNIT.fullmatch(text))


def unit_above(rows: Iterable[Sequence[Any]], column: int | None = None) -> str | None:
    """Find the one unit that the rows above a table state for it, or for one of its columns.

    A figure with its unit, such as a contract's 6.9 kW, states nothing about the table.
    """
    own, alone, in_text = dict[str, str](), dict[str, str](), dict[str, str]()
    for cells in rows:
        for at, cell in enumerate(cells):
            if not isinstance(cell, str):
                continue
            if unit := unit_of_cell(cell):
                if at == column:
                    own[unit.lower()] = unit
                if not at or not _FIGURE.fullmatch(str(cells[at - 1]).strip()):
                    alone[unit.lower()] = unit
            elif _OF_THE_SITE.search(cell):
                break
            elif (unit := unit_in(_FIGURE_WITH_UNIT.sub("", cell))) and _is_unit(unit):
                in_text[unit.lower()] = unit
    found = own or alone or in_text
    return found.popitem()[1] if len(found) == 1 else None


def to_mw(unit: str) -> tuple[float, bool] | None:
    """Return the factor from a unit to MW or MWh, and whether it is one of energy."""
    name, _ = parse_unit(unit) or ("", 1)
    return (POWER_UNITS[name], name.endswith("h")) if name in POWER_UNITS else None


def _is_unit(text: str) -> bool:
    return bool(parse_unit(text)) or "wh" in text.lower()


def _units_among_words(text: str) -> Iterator[str]:
    """Yield each unit in a text. A rate that is not known, such as kr/kWh, is kept whole."""
    is_spelt = bool(_SPELT.search(text))
    text = _SPELT.sub(
        lambda found: f"{_SPELT_PREFIXES[found[1].lower()]}W{'h' * bool(found[2])}", text
    )
    text = re.sub(r"(?<=[a-z]{2}|Wh|WH)\.(?=[A-Za-z])", " ", text)
    spaced = re.sub(r"(?<=[a-z]{3})(?=(?:[kKM]W|Kw|Mw)[hH]?\b)", " ", text).replace("_", " ")
    joined = re.sub(r" ?/ ?| (?:per|pro|je|par) ", "/", spaced)
    words = re.findall(r"[^\s,;:=()\[\]*-]+", joined)
    for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
        parts = word.rstrip(".").split("/")
        if parse_unit(rate := f"{before}/{word}"):  # as in price_eur_mwh
            yield rate
        elif parse_unit(rate := "/".join(parts[-2:])):
            # A lone W is more often a name than a unit.
            is_named = len(rate) > 2 or rate.lower() in ("kw", "mw", "gw", "wh") or not after
            if (is_named and len(rate) > 1) or (
                rate in ("W", "w") and (is_spelt or before.lower() in _BEFORE_WATTS)
            ):
                yield rate
        elif to_mw(parts[0]) and len(parts[0]) > 1 and _PER_INTERVAL.fullmatch(parts[-1]):
            yield parts[0]
        elif len(parts) > 1 and parts[-1].lower() in _PER_MWH:
            yield parts[-1] if _QUANTITY.fullmatch(parts[-2]) else rate
