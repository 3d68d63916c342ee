"""Use cases: an aggregator's profiles in a call.

A profile sells in the directions in which it meets a need with an approved resource. Its other
moves are payback, which needs no approved capacity and is neither paid nor measured.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from sqlalchemy import func
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.bid_kinds import Desk
from flexclear.chassis.markets.bidding import Bids
from flexclear.contracts.flex.profiles import ProfileRow
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.tables import Table
from flexclear.core.time import Horizon
from flexclear.flex.capacity import Claim, Place, capacities
from flexclear.flex.engine.products.profiles.bids import (
    Numbered,
    grouped,
    profile_faults,
    profiles_of,
    rows_of,
)
from flexclear.flex.sealing import CALLS
from flexclear.flex.tables import CallRow, ProfileBidRow

MAX_PROFILES, MAX_ROWS = 1000, 100_000
"""Of one aggregator in one call."""
_MOST_PAYBACK = 10  # times what is sold, as for a block

_Book = Bids[ProfileBidRow, CallRow]


def add_pooled(
    session: Session, aggregator: Caller, call_id: str, table: Table[ProfileRow], pool: list[int]
) -> None:
    """Profiles that the platform has spread over these buses, which are measured together."""
    desk = replace(PROFILES, checked=partial(_checked, pool=pool))
    desk.add(session, aggregator, call_id, table)


def _checked(
    book: _Book, _: Caller, table: Table[ProfileRow], pool: list[int] | None = None
) -> list[dict[str, Any]]:
    session, call, numbers = book.session, book.subject, table.row_numbers
    stored = session.scalar(book.select(func.sum(ProfileBidRow.row_count))) or 0
    if stored + len(numbers) > MAX_ROWS:
        raise InputError(f"one participant's profiles may have at most {MAX_ROWS:,} rows here")
    groups = grouped(numbers, table.rows)
    rows = {
        name: [row for own in options.values() for row in own] for name, options in groups.items()
    }
    moves = _claims(zip(numbers, table.rows, strict=True), {"up", "down"})
    capacity = capacities(session, call, [book.bidder], moves)[book.bidder]
    needs = {
        (need["period"], need["direction"], bus)
        for need in call.needs
        for bus in need["buses"]
        if (bus, need["direction"]) in capacity.approved
    }
    sold = {name: _directions_sold(own, needs) for name, own in rows.items()}
    claims = {name: _claims(own, sold[name]) for name, own in rows.items()}
    every = [claim for own in claims.values() for claim in own]
    refuse(
        [
            *table.faults,
            *profile_faults(numbers, table.rows, Horizon(**call.schedule.horizon)),
            *book.id_faults([own[0][0] for own in rows.values()], list(rows)),
            *book.signature_faults(numbers, "aggregator", table.columns["aggregator"]),
            *capacity.faults(every),
            *(
                fault
                for name, options in groups.items()
                for option in options.values()
                for fault in _option_faults(call, option, sold[name])
            ),
        ]
    )
    return [
        {
            **profile.model_dump(),
            "claims": [(*place, mw) for _, place, mw in claims[profile.id]],
            "row_count": len(rows[profile.id]),
            "pool": pool,
        }
        for profile in profiles_of(table.rows, book.bidder)
    ]


def _directions_sold(rows: Sequence[Numbered], needs: set[tuple[int, str, int]]) -> set[str]:
    """One that meets no need may still make room for others, in its largest move's direction."""
    met = {row.direction for _, row in rows if (row.period, row.direction, row.bus) in needs}
    return {*met} or {max((row.quantity_mw, row.direction) for _, row in rows)[1]}


def _claims(rows: Iterable[Numbered], sold: set[str]) -> list[Claim]:
    """Options exclude each other, so only the largest counts at each place."""
    most: dict[Place, Claim] = {}
    for number, row in rows:
        place = row.bus, row.period, row.direction
        if row.direction in sold and (place not in most or row.quantity_mw > most[place][2]):
            most[place] = number, place, row.quantity_mw
    return list(most.values())


def _option_faults(call: CallRow, rows: Sequence[Numbered], sold: set[str]) -> Iterator[Fault]:
    room: dict[int, float] = defaultdict(float)
    for number, row in rows:
        room[row.bus] += _MOST_PAYBACK * row.quantity_mw * (row.direction in sold)
        if row.period < call.first_period:
            yield Fault(row=number, column="period", message="is over")
    for number, row in (own for own in rows if own[1].direction not in sold):
        room[row.bus] -= row.quantity_mw
        if room[row.bus] < -1e-9:
            message = (
                f"payback may be at most {_MOST_PAYBACK} times what the option sells, "
                f"{' and '.join(sold)}, at bus {row.bus}"
            )
            yield Fault(row=number, column="quantity_mw", message=message)


def _rows(row: ProfileBidRow) -> list[ProfileRow]:
    return rows_of(row.as_profile())


PROFILES = Desk(CALLS, "profile", ProfileBidRow, ProfileRow, MAX_PROFILES, _checked, _rows)
