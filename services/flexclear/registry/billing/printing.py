"""The font of an invoice's PDF, and the texts that it cannot print."""

import unicodedata
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from flexclear.contracts.billing import BillingDetails

_FONT_FILES = {"": "DejaVuSans.ttf", "B": "DejaVuSans-Bold.ttf"}
_FREE_TEXTS = ("legal_name", "street", "city", "exemption_reason")
_RIGHT_TO_LEFT = ("R", "AL")
"""These are Unicode's classes for the letters of scripts such as Hebrew and Arabic."""
_EXAMPLES = 5
_ADVICE = "The XML keeps the text as it is. For the PDF, give it in Latin letters."


def font_files() -> dict[str, Path]:
    """Return the files of DejaVu Sans by style."""
    folder = Path(str(distribution("matplotlib").locate_file("matplotlib/mpl-data/fonts/ttf")))
    return {style: folder / name for style, name in _FONT_FILES.items()}


def warnings(details: BillingDetails) -> list[str]:
    """Say which of the texts a PDF would spoil, and how."""
    found = []
    for field in _FREE_TEXTS:
        signs = [sign for sign in getattr(details, field) or "" if not sign.isascii()]
        if lacking := [sign for sign in dict.fromkeys(signs) if ord(sign) not in _code_points()]:
            examples = " ".join(lacking[:_EXAMPLES])
            found.append(f"{field}: A PDF shows a replacement mark for {examples}. {_ADVICE}")
        if any(unicodedata.bidirectional(sign) in _RIGHT_TO_LEFT for sign in signs):
            found.append(f"{field}: A PDF prints right-to-left script backwards. {_ADVICE}")
    return found


@cache
def _code_points() -> frozenset[int]:
    """Read the font as fpdf2 does, but without it, since only workers load that library."""
    from fontTools.ttLib import TTFont  # type: ignore[import-untyped]

    with TTFont(font_files()[""], lazy=True) as font:
        return frozenset(font.getBestCmap())
