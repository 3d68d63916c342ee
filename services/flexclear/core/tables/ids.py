"""The ids of connections, which often come back changed from a spreadsheet."""

import re
from collections.abc import Container
from typing import Annotated

from pydantic import BeforeValidator
from stdnum import ean

from flexclear.core.errors import quote
from flexclear.core.model import Label, Model

MOST_DIGITS = 24
_EAN = re.compile(r"\d{18}", re.ASCII)
# Exports write ="0042" or '0042 to make a spreadsheet keep the digits.
_KEPT_AS_TEXT = re.compile(r"=\"(\d+)\"|'(\d+)", re.ASCII)
# A spreadsheet keeps 15 digits of a number, and fills the rest with zeros.
_ROUNDED = re.compile(r"\d{15}0{3}", re.ASCII)


def _bare_digits(value: object) -> object:
    found = _KEPT_AS_TEXT.fullmatch(value) if isinstance(value, str) else None
    return found[1] or found[2] if found else value


ConnectionId = Annotated[Label, BeforeValidator(_bare_digits)]


class Named(Model):
    """This row has only an id. It serves to read a column of them."""

    connection: ConnectionId


def known_id(written: str, known: Container[str]) -> str | None:
    """Return the id that is meant: this one, or the only one that it is without leading zeros."""
    if written in known:
        return written
    if not written.isdigit() or written.startswith("0"):
        return None
    padded = (written.zfill(width) for width in range(len(written) + 1, MOST_DIGITS + 1))
    found = [name for name in padded if name in known]
    return found[0] if len(found) == 1 else None


def rounding_advice(name: str) -> str:
    """Return what to add to a fault if the id looks rounded by a spreadsheet."""
    advice = ". A spreadsheet may have rounded it: format the column as text, and enter it again"
    return advice if _ROUNDED.fullmatch(name) else ""


def ean_problem(name: str) -> str | None:
    """Say what is wrong with an id of 18 digits, which is an EAN and ends in a check digit."""
    if not _EAN.fullmatch(name) or ean.calc_check_digit(name[:-1]) == name[-1]:
        return None
    message = f"the EAN {name} fails its check digit: a digit is mistyped or was lost"
    return message + rounding_advice(name)


def unknown_connection(name: str, has_connections: bool, noun: str = "connection") -> str:
    reason = rounding_advice(name)
    if not has_connections:
        reason = ": no connections have been given for the grid"
    return f"there is no {noun} {quote(name)}{reason}"
