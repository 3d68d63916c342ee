"""Finding a table's header among title rows, and matching it to the expected columns."""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

from pydantic import BaseModel

from flexclear.core.errors import Fault, InputError, quote, refuse
from flexclear.core.tables.cells import MAX_COLUMNS, MAX_TITLE_ROWS, Sheet, is_blank

REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks"}
_MONEY_PER_MWH = re.compile(
    r"(?:[€£$]|(?<![a-z])(?:euro?|gbp|usd|chf|sek|nok|dkk|pln|czk)) ?(?:/|per) ?(?=mwh)"
)
_OTHER_UNIT = re.compile(r"(?<![a-z])(?:[kg]?wh?|k?var|ct|cents?)(?![a-z])", re.IGNORECASE)
_TITLES_OF_CONNECTION = ("ean", "mpan", "connection_id")
_KNOWN_HEADERS, _LONG_TITLE = 8, 50
"""A stream of single rows repeats its titles, so a few headers with short ones are remembered."""


def title_key(title: object) -> str:
    """Reduce a title to what is left without case, spaces, punctuation and currency."""
    return re.sub(r"[\W_]", "", _MONEY_PER_MWH.sub("per", str(title).casefold()))


class Header:
    """A header knows the columns that a row model expects, and the fields of each synonym."""

    def __init__(self, row_model: type[BaseModel], synonyms: Mapping[str, Sequence[str]]) -> None:
        self.synonyms = synonyms
        fields = row_model.model_fields
        self.names = {title_key(name): name for name in (*fields, *synonyms)}
        if "connection" in self.names:
            for title in _TITLES_OF_CONNECTION:
                self.names.setdefault(title_key(title), "connection")
        self.required = [name for name, field in fields.items() if field.is_required()]
        self.expected = self.required
        """A table is looked for under these titles."""
        self._match_known = lru_cache(_KNOWN_HEADERS)(self._match)

    def column(self, title: object) -> str | None:
        """Return the name of the column that has this title."""
        return self.names.get(title_key(title))

    def expectation(self) -> str:
        """Say what a file without a header should have had."""
        return f"the columns {', '.join(self.expected or dict.fromkeys(self.names.values()))}"

    def score(self, cells: Sequence[Any]) -> int:
        return len(self.names.keys() & map(title_key, cells[:MAX_COLUMNS]))

    def locate(self, sheets: Sequence[Sheet], table_name: str = "") -> tuple[Sheet, int]:
        """Return the sheet that holds the table, and the position of the header among its rows.

        Where several sheets could hold it, the only one whose tab has `table_name` in it does.
        """
        candidates = [
            (self.score(cells), sheet, position)
            for sheet in sheets
            for position, (_, cells) in enumerate(sheet.rows[:MAX_TITLE_ROWS])
        ]
        best = max((score for score, _, _ in candidates), default=0)
        if not best:
            cause = "no header row was found" if candidates else "the file is empty"
            raise InputError(f"{cause}: expected {self.expectation()}")
        enough = min(best, len(self.expected)) or 1
        names = list({sheet.name: None for score, sheet, _ in candidates if score >= enough})
        named = [name for name in names if title_key(table_name) in title_key(name)]
        if len(named) == 1 < len(names):
            return self.locate([sheet for sheet in sheets if sheet.name in named])
        if len(names) > 1:
            listed = ", ".join(map(quote, names))
            advice = f", or give just one a name with {table_name} in it" if table_name else ""
            raise InputError(
                f"the sheets {listed} all hold such a table: set sheet to one of them{advice}"
            )
        return next((sheet, position) for score, sheet, position in candidates if score == best)

    def match(self, row: int | None, titles: Sequence[Any]) -> dict[str, int]:
        """Return each column's position. A misspelt title is refused, so that no term is lost."""
        is_plain = all(isinstance(title, str) and len(title) < _LONG_TITLE for title in titles)
        return dict((self._match_known if is_plain else self._match)(row, tuple(titles)))

    def _match(self, row: int | None, titles: Sequence[Any]) -> dict[str, int]:
        if not all(map(is_blank, titles[MAX_COLUMNS:])):
            raise InputError(f"a table may have at most {MAX_COLUMNS} columns")
        refuse(self._faults(row, [title for title in titles if not is_blank(title)]))
        return {name: at for at, name in enumerate(map(self.column, titles)) if name}

    def _faults(self, row: int | None, titles: Sequence[Any]) -> Iterator[Fault]:
        names, seen = self.names, set()
        for title in titles:
            key = title_key(self.column(title) or title)  # A column may have several titles.
            if key in names and key in seen:
                yield Fault(row=row, column=names[key], message="the column is given twice")
            elif key not in names and key not in REMARKS:
                near = difflib.get_close_matches(key[:100], names, n=1)
                hint = f"did you mean {names[near[0]]}?" if near else self._listing()
                if near and _OTHER_UNIT.search(str(title)):
                    hint += " Then convert the values to that unit too."
                yield Fault(row=row, column=quote(title), message=f"unknown column; {hint}")
            seen.add(key)
        for synonym, fields in self.synonyms.items():
            if title_key(synonym) in seen:
                seen.update(map(title_key, fields))
        for name in self.required:
            if title_key(name) not in seen:
                yield Fault(row=row, column=name, message="the column is missing")

    def _listing(self) -> str:
        return f"the columns are {', '.join(dict.fromkeys(self.names.values()))}"
