"""Turning the holds of a venue's bids into those of its awards."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from sqlalchemy.orm import Session

from flexclear.chassis.resources import holds
from flexclear.chassis.resources.holds import Hold, Venue
from flexclear.chassis.resources.pools import Pool
from flexclear.chassis.resources.shortfalls import note_shortfalls
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.settlement.fees import FEES
from flexclear.chassis.settlement.lines import Changes, cancel_lines
from flexclear.chassis.settlement.plans import is_delivered
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.rows import in_batches


def holds_of(lines: Iterable[LineRow]) -> Iterator[Hold]:
    """Yield a hold for each order and each fee among these lines, on the meters that it has."""
    pools: dict[tuple[str, ...], Pool] = {}
    for line in lines:
        if line.meters and (is_delivered(line) or line.product in FEES):
            if (meters := tuple(line.meters)) not in pools:
                pools[meters] = Pool.of(meters)
            yield Hold(
                line.payee_id,
                line.bid,
                pools[meters],
                line.period,
                line.direction,
                line.ordered_mw,
                state="sold" if is_delivered(line) else "reserved",
                line_id=line.id,
                portfolio=line.portfolio,
            )


def hold_awards(
    session: Session, venue: Venue, by_kind: Mapping[str, Sequence[Hold]]
) -> list[HoldRow]:
    """Free what a venue's bids held, and hold its awards. Return those that fall short already.

    Call this after `open_lines`. Its lock on the payees is also taken by a declaration of
    unavailability, so one of the two sees the other.
    """
    holds.release(session, holds.of_open_bids(venue.subject_id))
    for kind, awarded in by_kind.items():
        holds.store_holds(session, venue, kind, awarded)
    winners = {hold.aggregator for awarded in by_kind.values() for hold in awarded}
    return note_shortfalls(session, winners, Span.between(venue.horizon.start, venue.horizon.end))


def cancel_awards(session: Session, lines: Sequence[LineRow], keeps_debts: bool = False) -> Changes:
    """Cancel these lines of one payee and day, and free what they hold."""
    changes = cancel_lines(session, lines, keeps_debts)
    own = HoldRow.aggregator_id == lines[0].payee_id, HoldRow.subject_id == lines[0].subject_id
    for batch in in_batches(line.id for line in lines):
        holds.change(session, *own, HoldRow.line_id.in_(batch), mw=0.0, mwh=0.0)
    return changes
