"""What a DSO's and an operator's decisions on resources have in common."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from sqlalchemy.orm import Session

from flexclear.chassis.outbox.events import announce
from flexclear.contracts.resources import QualificationStatus, ResourcesDecided

STATUS_AFTER: dict[str, QualificationStatus] = {
    "approve": "approved",
    "reject": "rejected",
    "suspend": "suspended",
}


def tell_of_decisions(
    session: Session, decided_by: str, subject_id: str, outcomes: Iterable[tuple[str, str | None]]
) -> None:
    """Give each aggregator one event. An outcome is an aggregator and a resource's new status."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    for aggregator, status in outcomes:
        counts[aggregator][str(status)] += 1
    for aggregator, by_status in sorted(counts.items()):
        decided = ResourcesDecided(decided_by=decided_by, **by_status)
        announce(session, aggregator, "resources.decided", subject_id, decided)
