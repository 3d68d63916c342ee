"""Rows from CSV and its relatives."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from flexclear.core.errors import Fault, InputError
from flexclear.core.files.text import Decoded
from flexclear.core.tables.cells import MAX_TITLE_ROWS, TOO_LARGE, Row, Sheet, within_limits

_DELIMITERS = ",;\t| "
_SAMPLE_CHARACTERS = 200_000
_LONGEST_SAMPLE = 2_000_000


def read_delimited(decoded: Decoded, score: Callable[[Sequence[str]], int]) -> Sheet:
    """Split by the delimiter under which one of the first rows scores best."""
    # The sample ends with a line, since the header of a wide table can be longer than it.
    line_end = decoded.text.find("\n", _SAMPLE_CHARACTERS, _LONGEST_SAMPLE)
    start = decoded.text[: max(line_end, _SAMPLE_CHARACTERS)]

    def best_score(delimiter: str) -> tuple[int, bool]:
        """Where no row scores, a delimiter that leaves the quotes sound is the better one."""
        best, is_sound = 0, False
        with suppress(InputError):
            sample = split_rows(start, delimiter)
            for _, cells in islice(sample, MAX_TITLE_ROWS):
                best = max(best, score(cells))
            is_sound = True
        return best, is_sound and not best and delimiter in start

    delimiter = max(_DELIMITERS, key=best_score)
    return Sheet(
        rows=list(split_rows(decoded.text, delimiter)),
        decimal="." if delimiter == "," else None,
        guessed_encoding=decoded.guessed,
        delimiter=delimiter,
    )


def _without_padding(text: str, delimiter: str) -> str:
    """The strict parser would refuse spaces after a closing quote. Those inside the quotes stay."""
    ends = rf"{re.escape(delimiter.strip(' '))}\r\n"
    padding = rf" +(?=[{ends}]|\Z)"
    if not re.search(f'"{padding}', text):
        return text
    return re.sub(rf'(?<![^{ends} ])("[^"]*(?:""[^"]*)*")(?:{padding})?', r"\1", text)


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    if not within_limits(text.count("\n"), text.count(delimiter)):
        raise InputError(TOO_LARGE)
    text = _without_padding(text, delimiter)
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = 1
    try:
        for cells in reader:
            if not within_limits(number, 0):
                raise InputError(TOO_LARGE)
            if "".join(cells).strip():
                yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        message = f"a quoted cell is not closed properly, or a cell is too long ({error})"
        raise InputError(Fault(row=number, message=message)) from None
