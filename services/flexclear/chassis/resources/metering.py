"""What metering needs to know of the register: whose readings count, and which baselines lock."""

from collections import defaultdict
from collections.abc import Callable
from datetime import date

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from flexclear.chassis.markets.lifecycle import keep_gate
from flexclear.chassis.resources.holds import overlapping
from flexclear.chassis.resources.pools import load_pools
from flexclear.chassis.resources.tables import ADMITTED, HoldRow, QualificationRow, ResourceRow
from flexclear.chassis.settlement.meters import Resource
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now


def known(
    session: Session,
    *which: ColumnElement[bool],
    location_of: Callable[[ResourceRow], str] = lambda row: row.id,
) -> list[Resource]:
    """Return these resources as metering knows them.

    A DSO's readings count first. Without a grid, so do those of the first operator that has let the
    resource in.
    """
    admitted = select(QualificationRow.resource_id, QualificationRow.operator_id).join(ResourceRow)
    admitted = admitted.where(*which, QualificationRow.status.in_(ADMITTED))
    operators: dict[str, list[str]] = defaultdict(list)
    for resource_id, operator_id in session.execute(admitted.order_by(QualificationRow.id)):
        operators[resource_id].append(operator_id)
    return [
        Resource(
            row.id,
            row.name,
            row.aggregator_id,
            row.dso_id or next(iter(operators[row.id]), None),
            location_of(row),
            row.connection,
            row.submeter,
            row.valid_from or date.min,
            row.valid_until or date.max,
            row.was_approved,
            row.status == "rejected",
            row.accepted_mw("up"),
            row.accepted_mw("down"),
            row.accepted_technology,
            tuple(filter(None, (row.grid_id, *operators[row.id]))),
        )
        for row in session.scalars(select(ResourceRow).where(*which)).all()
    ]


def locked_quarters(session: Session, aggregator: str, span: Span) -> dict[str, set[int]]:
    """Return by resource the quarter-hours of its sealed bids and its awards, in any market.

    Like a bid, this keeps open gates from closing until the commit.
    """
    own = overlapping([aggregator], span)
    subjects = select(HoldRow.subject_id).where(own).distinct().order_by(HoldRow.subject_id)
    for subject_id in session.scalars(subjects).all():
        keep_gate(session, subject_id)
    periods = select(HoldRow.pool_id, HoldRow.first_quarter, HoldRow.quarters).distinct()
    by_pool: dict[str, set[int]] = defaultdict(set)
    for pool_id, *period in session.execute(periods.where(own, HoldRow.gate_at <= now())):
        by_pool[pool_id].update(Span(*period).quarters)
    locked: dict[str, set[int]] = defaultdict(set)
    for pool in load_pools(session, by_pool).values():
        for member in pool.members:
            locked[member] |= by_pool[pool.id]
    return locked
