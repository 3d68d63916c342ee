"""Checking the profiles that an aggregator posts to a call.

A profile sells in the directions in which it meets a need with an approved resource. Its other
moves are payback, which needs no approved capacity and is neither paid nor measured.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from sqlalchemy import func

from flexclear.chassis.markets.bid_kinds import Post, Records
from flexclear.contracts.flex.profiles import ProfileRow
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.engine.products.profiles.bids import (
    Numbered,
    grouped,
    profile_faults,
    profiles_of,
    rows_of,
)
from flexclear.flex.products.capacity import Capacity, Claim, Place
from flexclear.flex.products.interface import Intake
from flexclear.flex.products.profiles.tables import ProfileBidRow

MAX_PROFILES, MAX_ROWS = 1000, 100_000
"""One aggregator may have at most this many in one call."""
_MOST_PAYBACK = 10  # times what is sold, as for a block


def check(
    post: Post[CallRow, ProfileRow], capacity: Capacity, pool: list[int] | None = None
) -> Records:
    """Check a post of profiles. A `pool` names the buses that the platform spread them over."""
    table, stored = post.table, post.stored
    call, aggregator, numbers = stored.subject, stored.bidder, table.row_numbers
    stored_rows = stored.session.scalar(stored.select(func.sum(ProfileBidRow.row_count))) or 0
    if stored_rows + len(numbers) > MAX_ROWS:
        raise InputError(f"one participant's profiles may have at most {MAX_ROWS:,} rows here")
    profiles = grouped(numbers, table.rows)
    rows = {name: list(chain(*alternatives.values())) for name, alternatives in profiles.items()}
    needs = {
        (need["period"], need["direction"], bus)
        for need in call.needs
        for bus in need["buses"]
        if (aggregator, bus, need["direction"]) in capacity.approved
    }
    sold = {name: _directions_sold(rows[name], needs) for name in profiles}
    claims = {name: _claims(aggregator, rows[name], sold[name]) for name in profiles}
    refuse(
        [
            *table.faults,
            *profile_faults(numbers, table.rows, call.schedule.horizon),
            *post.id_faults([rows[name][0][0] for name in profiles], list(profiles)),
            *post.signature_faults("aggregator"),
            *capacity.faults(chain(*claims.values())),
            *(
                fault
                for name, alternatives in profiles.items()
                for alternative in alternatives.values()
                for fault in _alternative_faults(call, alternative, sold[name])
            ),
        ]
    )
    capacity.take(chain(*claims.values()))
    return [
        {
            **profile.model_dump(),
            "claims": [(at.bus, at.period, at.direction, mw) for at, mw, _ in claims[profile.id]],
            "row_count": len(rows[profile.id]),
            "pool": pool,
        }
        for profile in profiles_of(table.rows, aggregator)
    ]


def _directions_sold(rows: Sequence[Numbered], needs: set[tuple[int, str, int]]) -> set[str]:
    """Return the directions in which a profile meets a need, or else that of its largest move."""
    met = {row.direction for _, row in rows if (row.period, row.direction, row.bus) in needs}
    return {*met} or {max((row.quantity_mw, row.direction) for _, row in rows)[1]}


def _claims(aggregator: str, rows: Iterable[Numbered], sold: set[str]) -> list[Claim]:
    """Alternatives exclude each other, so only the largest one counts at each place."""
    most: dict[Place, Claim] = {}
    for number, row in rows:
        place = Place(aggregator, row.bus, row.period, row.direction)
        if row.direction in sold and (place not in most or row.quantity_mw > most[place].mw):
            most[place] = Claim(place, row.quantity_mw, number)
    return list(most.values())


def _alternative_faults(call: CallRow, rows: Sequence[Numbered], sold: set[str]) -> Iterator[Fault]:
    room: dict[int, float] = defaultdict(float)
    for number, row in rows:
        room[row.bus] += _MOST_PAYBACK * row.quantity_mw * (row.direction in sold)
        if row.period < call.first_period:
            yield Fault(row=number, column="period", message="is over")
    for number, row in ((number, row) for number, row in rows if row.direction not in sold):
        room[row.bus] -= row.quantity_mw
        if room[row.bus] < -1e-9:
            message = (
                f"payback may be at most {_MOST_PAYBACK} times what the option sells, "
                f"{' and '.join(sold)}, at bus {row.bus}"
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
    ProfileRow,
    _EXAMPLES,
    MAX_PROFILES,
    check,
    lambda bid: rows_of(bid.as_profile()),
)
