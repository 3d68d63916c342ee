"""The job that posts a bidder's legs to their target, and reports back what is sold.

Each step is committed on its own and can be done again. A post's idempotency key depends on its
legs alone, so a repeat after a lost answer gets that answer, even after the target's gate.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.access.calling import is_verdict
from flexclear.chassis.forwarding.consents import Source, mismatch
from flexclear.chassis.forwarding.positions import follow_legs
from flexclear.chassis.forwarding.tables import ForwardingRow, LegRow, leg_view
from flexclear.chassis.jobs.jobs import NotYetError
from flexclear.chassis.jobs.worker import Publish
from flexclear.chassis.outbox.events import announce
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import UnavailableError
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.storage.clock import system_now
from flexclear.chassis.storage.database import serialise
from flexclear.chassis.tables import JobRow
from flexclear.client import ApiError, Client
from flexclear.contracts.events import LegsChanged
from flexclear.core.files.documents import canonical, digest
from flexclear.core.time import Horizon

OnSales = Callable[[Session, ForwardingRow, Sequence[tuple[LegRow, float]]], None]
"""This is told each leg of which more has been sold, and how many MW more."""

_PAUSE_SECONDS = (0.5, 60.0)
"""A job rests for a tenth of the time that it has waited so far, within these bounds."""


class Courier:
    def __init__(
        self,
        platform: Platform,
        source: Source,
        forwarding_id: str,
        on_sales: OnSales | None = None,
    ) -> None:
        self._platform, self._source, self._on_sales = platform, source, on_sales
        with platform.database.reading() as session:
            self._row = row = session.get_one(ForwardingRow, forwarding_id)
            job = session.get(JobRow, row.job_id) if row.job_id else None
        waited = (system_now() - job.created_at).total_seconds() if job else 0.0
        self._pause = min(max(waited / 10, _PAUSE_SECONDS[0]), _PAUSE_SECONDS[1])
        self._target, self._auction_id = source.target(row.request), row.request["auction_id"]

    def run(self) -> Publish:
        try:
            bidder = self._row.participant_id
            with self._source.calling(self._platform, self._target, bidder) as client:
                while sending := [leg for leg in self._open_legs() if leg.status == "sending"]:
                    self._change(self._post(client, sending))
                if legs := self._open_legs():
                    self._change(self._outcomes(client, legs))
        except UnavailableError as error:
            raise NotYetError(str(error), self._pause) from None
        if self._open_legs():
            raise NotYetError(f"waiting for the result of {self._auction_id}", self._pause)
        return self._finish

    def _finish(self, session: Session) -> None:
        session.get_one(ForwardingRow, self._row.id).job_id = None

    def _post(self, client: Client, legs: list[LegRow]) -> dict[str, dict[str, Any]]:
        """Post legs and return their changes. Those with a fault are refused, and the rest wait."""
        ids, reasons = [leg.id for leg in legs], {}
        try:
            theirs = self._auction(client).horizon
            if not (reason := mismatch(theirs, Horizon(**self._row.horizon))):
                desk, rows = self._target.bids(client, legs)
                desk.post(self._auction_id, rows, idempotency_key=digest(canonical(ids)))
                return {name: {"status": "offered"} for name in ids}
        except ApiError as error:
            if not is_verdict(error):
                raise
            reason, faults = error.problem.detail, error.problem.errors
            reasons = {ids[fault.row - 1]: fault.message for fault in faults if fault.row}
        refused = reasons or dict.fromkeys(ids, reason)
        return {name: {"status": "refused", "reason": why} for name, why in refused.items()}

    def _outcomes(self, client: Client, legs: list[LegRow]) -> dict[str, dict[str, Any]]:
        status = self._auction(client).status
        offered = [leg for leg in legs if leg.status != "checking"]
        if status == "cancelled":
            unsold = {"status": "unsold", "reason": "the auction was cancelled"}
            return {leg.id: unsold for leg in offered}
        if status != "published":
            return {}
        sold, further = self._target.sales(client, self._auction_id)
        onward = {leg.bid: leg.model_dump() for leg in further}
        return {
            leg.id: {
                "sold_mw": (mw := min(sold.get(leg.id, 0.0), leg.mw)),
                "status": "sold" if mw else "unsold",
                "onward": onward.get(leg.id),
            }
            for leg in offered
        }

    def _auction(self, client: Client) -> Any:
        return getattr(client, self._target.market).auction(self._auction_id)

    def _open_legs(self) -> list[LegRow]:
        with self._platform.database.reading() as session:
            return self._open_in(session)

    def _open_in(self, session: Session) -> list[LegRow]:
        query = select(LegRow).filter_by(forwarding_id=self._row.id).order_by(LegRow.id)
        return [leg for leg in session.scalars(query) if leg_view(leg).open_mw]

    def _change(self, changes: Mapping[str, Mapping[str, Any]]) -> None:
        """Apply changes to open legs. One that has ended stays, whatever a slower attempt saw."""
        if not changes:
            return
        with self._platform.transaction() as session:
            serialise(session, self._row.id)
            sales, news = [], defaultdict(list)
            changed = [leg for leg in self._open_in(session) if leg.id in changes]
            for leg in changed:
                before, change = leg_view(leg), changes[leg.id]
                if before.status != "sending" and change["status"] in ("offered", "refused"):
                    continue
                for name, value in change.items():
                    setattr(leg, name, value)
                if (more := leg_view(leg).all_sold_mw - before.all_sold_mw) > 0:
                    sales.append((leg, round(more, 9)))
                if leg.status != before.status:
                    news[leg.status].append(leg)
            if sales and self._on_sales:
                self._on_sales(session, self._row, sales)
            lock_payees(session, [self._row.participant_id])  # A shortfall is noted under it.
            follow_legs(session, self._row, changed)
            for legs in news.values():
                tell_bidder(session, self._row, legs)


def tell_bidder(session: Session, row: ForwardingRow, legs: Sequence[LegRow]) -> None:
    """Tell a bidder that these legs have come to the same new status."""
    payload = LegsChanged(auction_id=legs[0].auction_id, legs=len(legs), reason=legs[0].reason)
    announce(session, row.participant_id, f"forwarding.{legs[0].status}", row.subject_id, payload)
