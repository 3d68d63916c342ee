"""Signs that a text file was cut off in its last row, as by a download that broke off."""

import re
from collections.abc import Sequence

from flexclear.core.errors import InputError, quote
from flexclear.core.tables.cells import Row
from flexclear.core.tables.delimited import split_rows

TAIL_BYTES = 2**16
"""So much of a large file's end is looked at."""
_ROWS_COMPARED = 100
_USUAL_SHARE = 0.8
"""What this share of the rows before it have is expected of the last row too."""
_NUMBER = re.compile(r"[-+]?(\d*)(?:[.,](\d*))?")


def cut_notes(rows: Sequence[Row], content: bytes) -> list[str]:
    """Return a note if the last row falls short of those before it. `content` ends the file."""
    texts = [[str(cell).strip() for cell in cells] for _, cells in rows[-_ROWS_COMPARED - 1 :]]
    if len(texts) < 2 or not any(last := texts.pop()):
        return []
    # Titles and footers do not begin as the rows of values do.
    before = [cells for cells in texts if cells and _begins_alike(last, cells)]
    if not before:
        return []
    has_line_end = content[-8:].rstrip(b"\0\x1a \t").endswith((b"\n", b"\r"))
    if _is_usual([any(cells[len(last) :]) for cells in before]):
        return [
            f"The last row stops after {quote(last[-1])}, and has fewer cells than those before "
            "it. The file may be cut off."
        ]
    column = [cells[len(last) - 1] for cells in before if len(cells) >= len(last)]
    if not has_line_end and _is_usual([_is_shorter(last[-1], cell) for cell in column]):
        return [
            f"The file has no final line end, and its last cell, {quote(last[-1])}, is shorter "
            "than those above it. The file may be cut off."
        ]
    return []


def cut_notes_of_tail(tail: bytes, delimiter: str) -> list[str]:
    """Do as `cut_notes` for the last bytes of a large file, which may begin inside a row."""
    try:
        rows = list(split_rows(tail.partition(b"\n")[2].decode(errors="replace"), delimiter))
    except InputError:  # The bytes begin inside a quoted cell.
        return []
    return cut_notes(rows, tail)


def _is_usual(findings: Sequence[bool]) -> bool:
    return bool(findings) and sum(findings) >= _USUAL_SHARE * len(findings)


def _pattern(text: str) -> str:
    return re.sub(r"\d+", "0", text)


def _begins_alike(last: Sequence[str], cells: Sequence[str]) -> bool:
    """Say whether two rows begin alike but for their digits, or both have a time further on."""
    if last[0] and _pattern(cells[0]).startswith(_pattern(last[0])):
        return True
    pairs = zip(last[1:], cells[1:], strict=False)
    return any(
        re.search(r"\d[-/:]\d", own) and _pattern(own) == _pattern(cell) for own, cell in pairs
    )


def _is_shorter(last: str, above: str) -> bool:
    """Say whether a cell has fewer decimals, digits or parts of a time than one above it."""
    own, other = _NUMBER.fullmatch(last), _NUMBER.fullmatch(above)
    if own and other:
        if own[2] is None and other[2] is None:
            return len(own[1]) < len(other[1])
        return len(own[2] or "") < len(other[2] or "")
    is_time = bool(re.search(r"\d:\d\d", above))
    return is_time and len(last) < len(above) and _pattern(above).startswith(_pattern(last))
