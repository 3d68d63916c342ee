"""The marks that files put where a value is missing: words, signs, and numbers such as -999."""

import re

import numpy as np

from flexclear.core.arrays import Flags, Floats
from flexclear.core.tables.cells import Unreadable

_GAP = re.compile(
    r"[-\u2013\u2014?]*|#?n[/.]?[ae]\.?|#n/?[bdv]|nan|null|none|missing|unknown|unavailable"
    r"|no data|n\.d\.|k\.a\.|the cell holds the error #n/a"
)
_NINES = [
    round(10.0**digits - rest, 3) for digits in range(3, 10) for rest in (1, 0.1, 0.01, 0.001)
]
_MARKS = np.array([-mark for mark in _NINES] + [mark for mark in _NINES if mark >= 9999])
_LEAST_MARK = 999
# A mark stands apart: it is so many times as large as any other value of its sign.
_NEGATIVE_RATIO, _POSITIVE_RATIO = 2, 20


def is_gap(cell: object) -> bool:
    """Say whether a cell is empty, or holds a word or sign for a missing value."""
    text = cell.reason if isinstance(cell, Unreadable) else str(cell)
    return cell is None or bool(_GAP.fullmatch(text.strip().lower()))


def marked(values: Floats, missing: str | None = None, may_spike: bool = False) -> Flags:
    """Say which values mark a gap: those that `missing` names, or nines that stand apart.

    Where values `may_spike`, as prices do, only negative nines are marks.
    """
    if missing:
        return np.asarray(values == (np.nan if missing == "none" else float(missing)))
    is_mark: Flags = np.abs(values) >= _LEAST_MARK
    if not is_mark.any():
        return is_mark
    is_mark[is_mark] = np.isin(values[is_mark], _MARKS)
    others = values[~is_mark & ~np.isnan(values)]
    is_low = values < _NEGATIVE_RATIO * others.min(initial=0)
    is_high = values > _POSITIVE_RATIO * np.abs(others).max(initial=0)
    is_mark &= is_low | (is_high & (len(others) > 0 and not may_spike))
    return is_mark


def without_marks(
    values: Floats, missing: str | None, notes: list[str], may_spike: bool = False
) -> Floats:
    """Return the values with NaN for each mark, and note the marks that the user did not name."""
    if not (is_mark := marked(values, missing, may_spike)).any():
        return values
    for mark in np.unique(values[is_mark]).tolist() if not missing else ():
        notes.append(
            f"{mark:.12g} is taken as the mark of a missing value. If it is a value, set missing "
            "to none."
        )
    return np.where(is_mark, np.nan, values)
