"""Writing holds: a bid takes its resources' position, and an award keeps a part of it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, delete, false, or_, select, update
from sqlalchemy.orm import Session

from flexclear.chassis.resources.pools import (
    PREFIX,
    Pool,
    load_pools,
    load_resources,
    members_of,
    store_pools,
)
from flexclear.chassis.resources.tables import DIRECTIONS, HoldRow, HoldState, ResourceRow
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.rows import insert_rows
from flexclear.core.time import Horizon

LEG = "leg"
"""The holds of a bid that has gone on to another market are of this kind."""
CONTRACT = "contract"
"""A season's contract reserves its resources with holds of this kind."""
_LONGEST = 4
"""No period has more quarter-hours."""


class Venue(NamedTuple):
    """A venue is the call or auction in which something is offered or sold."""

    market: str
    subject_id: str
    buyer_id: str
    horizon: Horizon
    gate_at: datetime


class Hold(NamedTuple):
    """A bid holds these MW of its pool in one period of its venue."""

    aggregator: str
    bid: str
    pool: Pool
    period: int
    direction: str
    mw: float
    row: int | None = None
    """A bid that is being posted stands in this row of its table."""
    state: HoldState = "offered"
    energy_share: float = 1.0
    """This share of the MW times the period's hours counts against the pool's energy."""
    exclusive_group: str | None = None
    alternative: str | None = None
    line_id: str | None = None
    portfolio: str | None = None


def store_holds(session: Session, venue: Venue, kind: str, holds: Sequence[Hold]) -> None:
    horizon = venue.horizon
    spans = {period: Span.of(horizon, period) for period in {hold.period for hold in holds}}
    alike = {
        "market": venue.market,
        "subject_id": venue.subject_id,
        "buyer_id": venue.buyer_id,
        "gate_at": venue.gate_at,
        "day": horizon.day,
        "kind": kind,
    }
    hours = horizon.period_hours
    rows = [
        {
            **alike,
            "aggregator_id": hold.aggregator,
            "bid": hold.bid,
            "pool_id": hold.pool.id,
            "state": hold.state,
            "first_quarter": spans[hold.period].first,
            "quarters": spans[hold.period].length,
            "direction": hold.direction,
            "mw": hold.mw,
            "mwh": hold.mw * hours * hold.energy_share,
            "exclusive_group": hold.exclusive_group,
            "alternative": hold.alternative,
            "line_id": hold.line_id,
            "portfolio": hold.portfolio,
        }
        for hold in holds
    ]
    store_pools(session, (hold.pool for hold in holds))
    insert_rows(session, HoldRow, rows)


def of_open_bids(subject_id: str) -> ColumnElement[bool]:
    """Select the holds of the bids in a call or auction that has no result yet."""
    is_open = HoldRow.state.in_(("offered", "covered")) & HoldRow.line_id.is_(None)
    return (HoldRow.subject_id == subject_id) & is_open & (HoldRow.kind != LEG)


def release(session: Session, *which: ColumnElement[bool]) -> None:
    session.execute(delete(HoldRow).where(*which).execution_options(synchronize_session=False))


def change(session: Session, *which: ColumnElement[bool], **values: Any) -> None:
    changed = update(HoldRow).where(*which).values(**values)
    session.execute(changed.execution_options(synchronize_session=False))


def close_gate(session: Session, subject_id: str) -> None:
    """Note that a gate has closed before its time."""
    change(session, HoldRow.subject_id == subject_id, HoldRow.gate_at > now(), gate_at=now())


class BackedBid(NamedTuple):
    pool: Pool
    state: HoldState
    portfolio: str | None


def backed_bids(session: Session, *which: ColumnElement[bool]) -> dict[tuple[str, str], BackedBid]:
    """Return what stands behind the bids that have these holds, by aggregator and id."""
    bids = select(
        *(
            getattr(HoldRow, name)
            for name in ("aggregator_id", "bid", "pool_id", "state", "portfolio")
        )
    )
    found = session.execute(bids.where(*which).distinct()).all()
    pools = load_pools(session, {row.pool_id for row in found})
    return {
        (aggregator, bid): BackedBid(pools[pool_id], state, portfolio)
        for aggregator, bid, pool_id, state, portfolio in found
    }


def overlapping(aggregators: Iterable[str], span: Span) -> ColumnElement[bool]:
    """Select the holds of these aggregators that share any time with a span."""
    return HoldRow.aggregator_id.in_(aggregators) & during(span)


def during(span: Span) -> ColumnElement[bool]:
    near = HoldRow.first_quarter.between(span.first - _LONGEST + 1, span.first + span.length - 1)
    return near & (HoldRow.first_quarter + HoldRow.quarters > span.first)


def at_times(times: Iterable[tuple[str, Span]]) -> ColumnElement[bool]:
    """Select each aggregator's holds that share any time with the span beside it."""
    by_span: dict[Span, set[str]] = defaultdict(set)
    for aggregator, span in times:
        by_span[span].add(aggregator)
    return or_(false(), *(overlapping(sorted(by_span[span]), span) for span in sorted(by_span)))


def narrow_pools(
    session: Session, venue: Venue, is_admitted: Callable[[ResourceRow], bool]
) -> dict[str, str]:
    """Take out of the open bids' pools the members that may no longer deliver.

    The answer has the id of each new pool under that of the old one.
    """
    is_open, day = of_open_bids(venue.subject_id), venue.horizon.day
    several = select(HoldRow.pool_id).where(is_open, HoldRow.pool_id.startswith(PREFIX)).distinct()
    pools = load_pools(session, session.scalars(several))
    standing = {
        row.id
        for row in load_resources(session, members_of(pools.values())).values()
        if is_admitted(row) and any(row.standing_mw(direction, day) for direction in DIRECTIONS)
    }
    narrowed = {
        pool.id: Pool.of(left)
        for pool in pools.values()
        if 0 < len(left := standing.intersection(pool.members)) < len(pool.members)
    }
    store_pools(session, narrowed.values())
    for pool_id, pool in narrowed.items():
        change(session, is_open, HoldRow.pool_id == pool_id, pool_id=pool.id)
    return {pool_id: pool.id for pool_id, pool in narrowed.items()}
