"""The series that a file holds, and choosing one of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.files.text import code_page_advice, is_certain
from flexclear.core.series.series import Series
from flexclear.core.series.words import plain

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
    found = list(candidates)
    if wanted:
        names, units = [entry.name for entry in found], [entry.unit for entry in found]
        found = [candidates[at] for at in matching(names, wanted, units)]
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


def matching(names: Sequence[str], wanted: str, units: Sequence[str | None] = ()) -> list[int]:
    """Return the positions of the names that fit `wanted` best."""
    plains = [plain(name) for name in names]
    parts = [f" {plain(part)}" for part in wanted.split("|") if plain(part)]
    alias = _ALIASES.get(plain(wanted), "\0") if units else "\0"
    rules: list[Callable[[int], bool]] = [
        lambda at: names[at].casefold() == wanted.casefold(),
        lambda at: plains[at] == plain(wanted),
        lambda at: wanted == str(at + 1),
        lambda at: plain(names[at].split("[")[0]) == plain(wanted),
        lambda at: alias in plains[at] and "/" in (units[at] or ""),
        lambda at: bool(parts) and all(f"{part} " in f" {plains[at]} " for part in parts),
        lambda at: bool(parts) and all(part in f" {plains[at]}" for part in parts),
    ]
    return next(filter(None, (list(filter(rule, range(len(names)))) for rule in rules)), [])


def chosen_labels(labels: Sequence[str], wanted: str | None) -> set[str]:
    """Return the registers of a meter file that `wanted` names, with ` + ` between several."""
    if not wanted:
        return set(labels)
    chosen = set()
    for part in [wanted] if wanted in labels else wanted.split(" + "):
        if not (found := matching(labels, part.strip())):
            listed = "; ".join(f"{at}: {name}" for at, name in enumerate(labels[:_MOST_LISTED], 1))
            message = f"no column or register is called {quote(part)} ({listed})"
            raise InputError(Fault(field="column", message=message))
        chosen |= {labels[at] for at in found}
    return chosen
