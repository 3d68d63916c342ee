"""Checking the profiles that an aggregator posts to a call.

A profile sells in the directions in which it meets a need with an approved resource. Its other
moves are payback, which needs no approved capacity and is neither paid nor measured.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

from sqlalchemy import func
from sqlalchemy.orm import Session

from flexclear.chassis.markets.bid_kinds import Post, Records
from flexclear.contracts.flex.profiles import ProfileBid
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.flex.calls.needs import sites_that_help
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.products.profiles.bids import (
    profile_faults,
    profiles_of,
)
from flexclear.flex.grids.sites import Site, site_name, site_of
from flexclear.flex.products.capacity import Capacity, Claim, Place
from flexclear.flex.products.interface import Intake
from flexclear.flex.products.profiles.moves import rows_of, stored_moves
from flexclear.flex.products.profiles.tables import ProfileBidRow

MAX_PROFILES, MAX_ROWS = 1000, 100_000
"""One aggregator may have at most this many in one call."""
_MOST_PAYBACK = 10  # times what is sold, as for a block

_Numbered = tuple[int, ProfileBid]


def check(
    post: Post[CallRow, ProfileBid], capacity: Capacity, pool: list[Site] | None = None
) -> Records:
    """Check a post of profiles. A `pool` names the sites that the platform spread them over."""
    table, stored = post.table, post.stored
    call, aggregator, numbers = stored.subject, stored.bidder, table.row_numbers
    stored_rows = stored.session.scalar(stored.select(func.sum(ProfileBidRow.row_count))) or 0
    if stored_rows + len(numbers) > MAX_ROWS:
        raise InputError(f"one participant's profiles may have at most {MAX_ROWS:,} rows here")
    profiles: dict[str, dict[str, list[_Numbered]]] = defaultdict(lambda: defaultdict(list))
    for number, row in zip(numbers, table.rows, strict=True):
        profiles[row.id][row.option].append((number, row))
    rows = {name: list(chain(*alternatives.values())) for name, alternatives in profiles.items()}
    helps = _helps(stored.session, call, capacity)
    sold = {name: _directions_sold(rows[name], helps) for name in profiles}
    claims = {name: list(_claims(aggregator, rows[name], sold[name])) for name in profiles}
    refuse(
        [
            *table.faults,
            *profile_faults(numbers, _with_own_buses(table.rows), call.schedule.horizon),
            *post.id_faults([rows[name][0][0] for name in profiles], list(profiles)),
            *post.signature_faults("aggregator"),
            *capacity.hold(chain(*claims.values()), with_energy=True),
            *(
                fault
                for name, alternatives in profiles.items()
                for alternative in alternatives.values()
                for fault in _alternative_faults(call, alternative, sold[name])
            ),
        ]
    )
    return [
        {
            "id": profile.id,
            "options": [
                alternative.model_dump()
                | {"moves": stored_moves(row for _, row in profiles[profile.id][alternative.name])}
                for alternative in profile.options
            ],
            "claims": _largest(claims[profile.id]),
            "row_count": len(rows[profile.id]),
            "pool": pool,
            **capacity.columns(profile.id),
        }
        for profile in profiles_of(table.rows, aggregator)
    ]


def _site(row: ProfileBid) -> Site:
    assert row.bus is not None
    return site_of(row.bus, row.connection)


def _with_own_buses(rows: Sequence[ProfileBid]) -> list[ProfileBid]:
    """Two connections at one bus are no repeat, so the engine's check sees each row's apart."""
    return [
        row.model_copy(update={"bus": -number}) if row.connection else row
        for number, row in enumerate(rows, start=1)
    ]


def _helps(session: Session, call: CallRow, capacity: Capacity) -> Callable[[ProfileBid], bool]:
    """Return the function that tells whether a row meets a need with an approved resource."""
    at_sites = sites_that_help(session, call, capacity.at_sites)

    def helps(row: ProfileBid) -> bool:
        if row.id in capacity.named:
            return capacity.backers.helps(capacity.named[row.id][1], row.period, row.direction)
        return (row.period, row.direction, _site(row)) in at_sites

    return helps


def _directions_sold(rows: Sequence[_Numbered], helps: Callable[[ProfileBid], bool]) -> set[str]:
    """Return the directions in which a profile meets a need, or else that of its largest move."""
    met = {row.direction for _, row in rows if helps(row)}
    return {*met} or {max((row.quantity_mw, row.direction) for _, row in rows)[1]}


def _claims(aggregator: str, rows: Iterable[_Numbered], sold: set[str]) -> Iterator[Claim]:
    for number, row in rows:
        if row.direction in sold:
            place = Place(aggregator, _site(row), row.period, row.direction)
            yield Claim(place, row.quantity_mw, row.id, number, row.option)


def _largest(claims: Iterable[Claim]) -> list[tuple[Site, int, str, float]]:
    """Alternatives exclude each other, so only the largest one counts at each place."""
    most: dict[Place, float] = defaultdict(float)
    for claim in claims:
        most[claim.place] = max(most[claim.place], claim.mw)
    return [(place.site, place.period, place.direction, mw) for place, mw in most.items()]


def _withdraw(session: Session, key: tuple[str, str, str], _: float) -> list[str]:
    """A profile's price is for all its moves, so it cannot be reduced."""
    session.delete(bid := session.get_one(ProfileBidRow, key))
    return [bid.id]


def _alternative_faults(
    call: CallRow, rows: Sequence[_Numbered], sold: set[str]
) -> Iterator[Fault]:
    room: dict[Site, float] = defaultdict(float)
    first_rows: dict[tuple[Site, int], int] = {}
    for number, row in rows:
        first = first_rows.setdefault((_site(row), row.period), number)
        if row.connection and first != number:
            message = f"row {first} has period {row.period} at {site_name(row.connection)} already"
            yield Fault(row=number, column="period", message=message)
        room[_site(row)] += _MOST_PAYBACK * row.quantity_mw * (row.direction in sold)
        if row.period < call.first_period:
            yield Fault(row=number, column="period", message="is over")
    for number, row in ((number, row) for number, row in rows if row.direction not in sold):
        room[_site(row)] -= row.quantity_mw
        if room[_site(row)] < -1e-9:
            message = (
                f"payback may be at most {_MOST_PAYBACK} times what the option sells, "
                f"{' and '.join(sold)}, at {site_name(_site(row))}"
            )
            yield Fault(row=number, column="quantity_mw", message=message)


_TERMS = {"id": "shift", "bus": 2, "quantity_mw": 0.4, "price": 30, "min_activation_factor": 0.5}
_EXAMPLES = [
    _TERMS | {"period": 19, "direction": "up"},
    _TERMS | {"period": 23, "direction": "down"},
]
INTAKE = Intake(
    "profile",
    ProfileBidRow,
    ProfileBid,
    _EXAMPLES,
    MAX_PROFILES,
    check,
    rows_of,
    _withdraw,
)
