"""The locks under which the register changes, and the revisions that tell of a change."""

from collections.abc import Collection, Iterable

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.markets.lifecycle import bidder_lock
from flexclear.chassis.resources.tables import RevisionRow
from flexclear.chassis.storage.database import new_id, serialise


def lock_register(session: Session) -> None:
    """Take the lock that is needed to claim a connection or to decide on one. It comes first."""
    serialise(session, "register")


def lock_aggregators(session: Session, aggregators: Iterable[str]) -> None:
    """Keep these aggregators from bidding, in any market."""
    for aggregator in sorted(set(aggregators)):
        serialise(session, bidder_lock(aggregator))


def begin_change(session: Session, aggregators: Collection[str]) -> None:
    """Lock these aggregators for a change of their resources, which get a new revision."""
    lock_aggregators(session, aggregators)
    for aggregator in aggregators:
        session.merge(RevisionRow(aggregator_id=aggregator, revision=new_id("revision")))


def revisions_of(session: Session, aggregators: Collection[str]) -> dict[str, str]:
    """Return the revisions of these aggregators. One that has never changed a resource has none."""
    found = select(RevisionRow.aggregator_id, RevisionRow.revision)
    return dict(session.execute(found.where(RevisionRow.aggregator_id.in_(aggregators))).all())
