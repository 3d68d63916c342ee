"""Use cases: a bidder's consent, and turning it into legs when a result is published."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Protocol

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.calling import as_participant
from flexclear.chassis.access.keys import Caller
from flexclear.chassis.forwarding.positions import hold_legs
from flexclear.chassis.forwarding.tables import ForwardingRow, LegRow, leg_view
from flexclear.chassis.jobs import jobs
from flexclear.chassis.markets.lifecycle import Gated, Lifecycle
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import UnavailableError, existing
from flexclear.chassis.storage.clock import system_now
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.paging import Window
from flexclear.chassis.tables import JobRow
from flexclear.client import ApiError, Client
from flexclear.client.desks import Desk
from flexclear.contracts.common import Page
from flexclear.contracts.forwarding import Forwarding, Leg
from flexclear.contracts.registry import Scope
from flexclear.core.errors import Fault, InputError
from flexclear.core.time import Horizon

_REST_AFTER_FAILURE = timedelta(seconds=10)


class Target(Protocol):
    """A target is a market that takes forwarded bids."""

    market: str

    def bids(self, client: Client, legs: Sequence[LegRow]) -> tuple[Desk[Any], list[Any]]:
        """Return where the client posts these legs, and a row for each."""

    def sales(self, client: Client, auction_id: str) -> tuple[Mapping[str, float], Sequence[Leg]]:
        """Return the bidder's sold MW by id, and the legs that go on from there."""


@dataclass(frozen=True)
class Source:
    """A source is a market whose unsold bids can go on to another."""

    lifecycle: Lifecycle[Any]
    kind: str
    """Bids of this kind go on."""
    find: Callable[[Session, Caller, str], tuple[Gated, Horizon]]
    target: Callable[[Mapping[str, Any]], Target]
    """This returns the target of a request, or refuses one that names no such auction."""

    @property
    def job_kind(self) -> str:
        return f"{self.lifecycle.market}.forward"

    def check(self, platform: Platform, bidder: Caller, subject_id: str, new: Forwarding) -> None:
        """Refuse a target for another day, if it can be reached. Call it outside a transaction."""
        with platform.database.reading() as session:
            _, horizon = self.find(session, bidder, subject_id)
        target, problem = self.target(dict(new)), None
        try:
            with (
                suppress(UnavailableError),
                self.calling(platform, target, bidder.participant_id) as client,
            ):
                auction = getattr(client, target.market).auction(new.auction_id)
                problem = mismatch(auction.horizon, horizon)
        except ApiError as error:
            problem = error.problem.detail
        if problem:
            raise InputError(Fault(field="auction_id", message=problem))

    def calling(self, platform: Platform, target: Target, participant_id: str) -> Any:
        names = self.lifecycle.market, target.market, participant_id
        return as_participant(platform, *names, Scope.FORWARD_BIDS, retries=0)

    def consent(
        self, session: Session, bidder: Caller, subject_id: str, new: Forwarding | None
    ) -> Forwarding | None:
        """Store a bidder's consent in place of an earlier one. None withdraws it."""
        subject, horizon = self.find(session, bidder, subject_id)
        self.lifecycle.admit_bids(session, subject.id, bidder.participant_id)
        key = {"subject_id": subject_id, "participant_id": bidder.participant_id}
        session.execute(delete(ForwardingRow).filter_by(**key))
        if new:
            terms = {"request": new.model_dump(), "horizon": horizon.model_dump(mode="json")}
            session.add(ForwardingRow(id=new_id("forwarding"), **key, **terms))
        return new

    def request(self, session: Session, bidder: Caller, subject_id: str) -> dict[str, Any]:
        key = {"subject_id": subject_id, "participant_id": bidder.participant_id}
        row = session.scalar(select(ForwardingRow).filter_by(**key))
        return existing(row, "forwarding from", subject_id).request

    def list_legs(
        self, session: Session, bidder: Caller, subject_id: str, window: Window
    ) -> Page[Leg]:
        """The path of each bid that was left over. Waits until none can be sold any more."""
        self.find(session, bidder, subject_id)
        query = legs_from([subject_id]).where(ForwardingRow.participant_id == bidder.participant_id)
        return window.of_query(session, query, LegRow.id, leg_view)

    def start(
        self, session: Session, subject_id: str, leftovers: Callable[[str], Iterable[LegRow]]
    ) -> None:
        """Make legs of the unsold bids. Call this with the result, so that their MW stay held."""
        for row in session.scalars(select(ForwardingRow).filter_by(subject_id=subject_id)).all():
            named = None if row.request["bids"] is None else set(row.request["bids"])
            unsold = leftovers(row.participant_id)
            legs = [leg for leg in unsold if named is None or leg.bid in named]
            for leg in legs:
                leg.id, leg.forwarding_id = new_id("leg"), row.id
            session.add_all(legs)
            venue = self.lifecycle.venue(self.lifecycle.find(session, subject_id))
            hold_legs(session, venue, self.kind, row.participant_id, legs)
            if any(leg.status != "kept" for leg in legs):
                self._enqueue(session, row)

    def resume_forwarding(self, platform: Platform) -> None:
        """Queue a cancelled or failed job again, since a sale must still be reported back."""
        ended = (
            JobRow.kind == self.job_kind,
            JobRow.finished_at < system_now() - _REST_AFTER_FAILURE,
        )
        stranded = select(ForwardingRow).join(JobRow).where(*ended)
        platform.sweep(stranded, self.job_kind, self._enqueue)

    def _enqueue(self, session: Session, row: ForwardingRow) -> None:
        url = f"/v1/{self.lifecycle.market}/{self.lifecycle.noun}s/{row.subject_id}/legs"
        row.job_id = jobs.enqueue(session, self.job_kind, row.id, row.participant_id, url).id


def mismatch(theirs: Horizon, ours: Horizon) -> str | None:
    return None if theirs == ours else f"that auction is for {theirs.label}, not {ours.label}"


def legs_from(subject_ids: Any) -> Any:
    return select(LegRow).join(LegRow.forwarding).where(ForwardingRow.subject_id.in_(subject_ids))
