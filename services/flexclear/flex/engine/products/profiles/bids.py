"""Profiles from the rows of a table, and back."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import chain

from flexclear.contracts.flex.clearing import Move, Profile, ProfileOption
from flexclear.contracts.flex.profiles import ProfileRow
from flexclear.core.errors import Fault, quote
from flexclear.core.model import Label
from flexclear.core.time import Horizon

MAX_OPTIONS, MAX_MOVES = 20, 200_000

Numbered = tuple[int | None, ProfileRow]

_SHARED = ("price", "min_activation_factor")


class CaseProfileRow(ProfileRow):
    portfolio: Label | None = None
    """One row of a profile gives this for all, and others may repeat it."""


def grouped(
    numbers: Sequence[int | None], rows: Sequence[ProfileRow]
) -> dict[str, dict[str, list[Numbered]]]:
    """Group the numbered rows by their profile and its alternative."""
    found: dict[str, dict[str, list[Numbered]]] = defaultdict(lambda: defaultdict(list))
    for number, row in zip(numbers, rows, strict=True):
        found[row.id][row.option].append((number, row))
    return found


def profile_faults(
    numbers: Sequence[int | None],
    rows: Sequence[ProfileRow],
    horizon: Horizon,
    buses: Collection[int] | None = None,
) -> Iterator[Fault]:
    if len(rows) > MAX_MOVES:
        yield Fault(message=f"profiles may have at most {MAX_MOVES:,} rows")
        return
    last_period = horizon.period_count
    for number, row in zip(numbers, rows, strict=True):
        if row.period > last_period:
            yield Fault(row=number, column="period", message=horizon.lacks(row.period))
        if buses is not None and row.bus is not None and row.bus not in buses:
            yield Fault(row=number, column="bus", message=f"the grid has no bus {row.bus}")
    for alternatives in grouped(numbers, rows).values():
        every = [row for alternative in alternatives.values() for row in alternative]
        if len(alternatives) > MAX_OPTIONS:
            message = f"a profile may have at most {MAX_OPTIONS} options"
            yield Fault(row=every[0][0], column="option", message=message)
        yield from _disagreements(every, "aggregator")
        yield from _disagreements(every, "portfolio")
        for alternative in alternatives.values():
            yield from _alternative_faults(alternative)


def profiles_of(rows: Sequence[ProfileRow], aggregator: str | None = None) -> list[Profile]:
    """Make profiles of rows that have no faults. Their order makes no difference."""
    profiles = []
    for name, alternatives in sorted(grouped([None] * len(rows), rows).items()):
        every = [*chain(*alternatives.values())]
        owner, portfolio = aggregator or _given(every, "aggregator"), _given(every, "portfolio")
        built = [_alternative(label, its_rows) for label, its_rows in sorted(alternatives.items())]
        profiles.append(Profile(id=name, aggregator=owner, options=built, portfolio=portfolio))
    return profiles


def rows_of(profile: Profile) -> list[CaseProfileRow]:
    return [
        CaseProfileRow(
            id=profile.id,
            aggregator=profile.aggregator,
            portfolio=profile.portfolio,
            option=alternative.name,
            **dict(move),
            **{term: getattr(alternative, term) for term in _SHARED},
        )
        for alternative in profile.options
        for move in alternative.moves
    ]


def _alternative(name: str, rows: Sequence[Numbered]) -> ProfileOption:
    moves = [Move(**{term: getattr(row, term) for term in Move.model_fields}) for _, row in rows]
    return ProfileOption(
        name=name,
        price=_given(rows, "price"),
        min_activation_factor=_given(rows, "min_activation_factor") or 1.0,
        moves=sorted(moves, key=lambda move: (move.period, move.bus)),
    )


def _alternative_faults(rows: Sequence[Numbered]) -> Iterator[Fault]:
    if _given(rows, "price") is None:
        message = f"is needed in one row of the option {quote(rows[0][1].option)}"
        yield Fault(row=rows[0][0], column="price", message=message)
    for term in _SHARED:
        yield from _disagreements(rows, term)
    places = set()
    for number, row in rows:
        if (row.bus, row.period) in places:
            where = "" if row.bus is None else f" at bus {row.bus}"
            message = f"the option has a row for period {row.period}{where} already"
            yield Fault(row=number, column="period", message=message)
        places.add((row.bus, row.period))


def _given(rows: Sequence[Numbered], term: str) -> object:
    return next((cell for _, row in rows if (cell := getattr(row, term, None)) is not None), None)


def _disagreements(rows: Sequence[Numbered], term: str) -> Iterator[Fault]:
    first = _given(rows, term)
    for number, row in rows:
        if getattr(row, term, None) not in (None, first):
            yield Fault(row=number, column=term, message=f"differs from an earlier row's {first}")
