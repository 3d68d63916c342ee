"""The series that a file holds, and choosing one of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.files.text import code_page_advice, is_certain
from flexclear.core.series.layout import plain
from flexclear.core.series.series import Series

# OMIE's names for its two zones.
_ALIASES = {
    "spain": "espan",
    "es": "espan",
    "espana": "espan",
    "portugal": "portugu",
    "pt": "portugu",
}
_MOST_LISTED = 40


@dataclass(frozen=True)
class Candidate:
    name: str
    unit: str | None
    """The unit is as the file writes it."""
    read: Callable[[list[str]], Series]
    """This reads the series, and adds its notes to the list that it is given."""
    secondary: bool = False
    """A secondary series is of a later auction for the same times, and is read only on request."""
    empty: bool = False
    guessed_encoding: bool = False
    """The name and unit come from a file that does not name its code page."""

    @property
    def may_be_garbled(self) -> bool:
        return self.guessed_encoding and not is_certain(self.name)


def choose(candidates: Sequence[Candidate], wanted: str | None, notes: list[str]) -> Candidate:
    """Choose a series by its whole name, by parts of that separated by |, or by its number."""
    if not candidates:
        raise InputError("the file has no column of numbers")
    found = _matching(candidates, wanted) if wanted else list(candidates)
    found = [candidate for candidate in found if not candidate.empty] or found
    main = [candidate for candidate in found if not candidate.secondary] or found
    if len(main) == 1:
        if len(found) > 1:
            notes.append("Rows of a second auction for the same intervals are left out.")
        if main[0].may_be_garbled:
            notes.append(f"The name may be garbled, since {code_page_advice(main[0].name)}.")
        return main[0]
    listed = "; ".join(
        f"{candidates.index(candidate) + 1}: {candidate.name}"
        for candidate in (main or candidates)[:_MOST_LISTED]
    )
    cause = "there are several series" if main else f"no series is called {quote(wanted)}"
    message = f"{cause}: set column to a name, a part of one, or a number ({listed})"
    if garbled := next((candidate for candidate in candidates if candidate.may_be_garbled), None):
        message += f"; {code_page_advice(garbled.name)}"
    raise InputError(Fault(field="column", message=message))


def _matching(candidates: Sequence[Candidate], wanted: str) -> list[Candidate]:
    names = [plain(candidate.name) for candidate in candidates]
    parts = [f" {plain(part)}" for part in wanted.split("|") if plain(part)]
    alias = _ALIASES.get(plain(wanted), "\0")
    rules: list[Callable[[int, Candidate], bool]] = [
        lambda _, candidate: candidate.name.casefold() == wanted.casefold(),
        lambda at, _: names[at] == plain(wanted),
        lambda at, _: wanted == str(at + 1),
        lambda at, candidate: plain(candidate.name.split("[")[0]) == plain(wanted),
        lambda at, candidate: alias in names[at] and "/" in (candidate.unit or ""),
        lambda at, _: bool(parts) and all(f"{part} " in f" {names[at]} " for part in parts),
        lambda at, _: bool(parts) and all(part in f" {names[at]}" for part in parts),
    ]
    matches = (
        [candidate for at, candidate in enumerate(candidates) if rule(at, candidate)]
        for rule in rules
    )
    return next(filter(None, matches), [])
