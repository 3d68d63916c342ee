"""Which resources are under a programme or in a strict auction, and on which terms."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import date, datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.meters import Resource
from flexclear.chassis.settlement.tables import StrictTermsRow
from flexclear.chassis.storage.rows import in_batches, insert_new
from flexclear.core.settlement_terms import SettlementTerms


class StrictTerms(NamedTuple):
    last_day: date
    timezone: str
    terms: SettlementTerms


def publish_terms(
    session: Session, scope_id: str, timezone: str, by_last_day: Mapping[date, SettlementTerms]
) -> None:
    """Make the terms of a grid's programme or of an operator's auction known to all markets."""
    rows = [
        {"scope_id": scope_id, "last_day": day, "timezone": timezone, "terms": terms.model_dump()}
        for day, terms in by_last_day.items()
    ]
    insert_new(session, StrictTermsRow, rows)


def withdraw_terms(session: Session, scope_id: str) -> None:
    session.execute(delete(StrictTermsRow).filter_by(scope_id=scope_id))


class Strictness:
    """An auction's terms also hold for the days before it, which its baselines may rest on."""

    def __init__(self, session: Session, resources: Iterable[Resource], first_day: date) -> None:
        self._by_scope: dict[str, list[StrictTerms]] = defaultdict(list)
        found = select(StrictTermsRow).where(StrictTermsRow.last_day >= first_day)
        for batch in in_batches({scope for resource in resources for scope in resource.scope_ids}):
            own = found.where(StrictTermsRow.scope_id.in_(batch)).order_by(StrictTermsRow.last_day)
            for row in session.scalars(own):
                terms = StrictTerms(row.last_day, row.timezone, SettlementTerms(**row.terms))
                self._by_scope[row.scope_id].append(terms)

    def at(self, resource: Resource, instant: datetime) -> StrictTerms | None:
        """Return the strict terms for a resource at an instant. Those of its grid come first."""
        for strict in (terms for scope in resource.scope_ids for terms in self._by_scope[scope]):
            if strict.last_day >= instant.astimezone(ZoneInfo(strict.timezone)).date():
                return strict
        return None
