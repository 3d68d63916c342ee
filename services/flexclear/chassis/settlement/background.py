"""Settling many lines in a job, which measures without any lock and books a few at a time."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from datetime import date
from functools import partial

from pydantic import Field
from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from flexclear.chassis.platform import Platform
from flexclear.chassis.settlement.fees import promises_tested_by, settle_fees
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.outcomes import (
    Changes,
    Notice,
    Outcome,
    announce_lines,
    book,
    measure,
)
from flexclear.chassis.settlement.plans import PlannedMove
from flexclear.chassis.settlement.reach import Reached, with_their_neighbours
from flexclear.chassis.settlement.reckonings import Reckoner
from flexclear.chassis.settlement.tables import LineRow, TallyRow
from flexclear.chassis.storage.pacing import Pace
from flexclear.chassis.storage.rows import in_batches
from flexclear.core.errors import EngineError
from flexclear.core.model import Model

_MOST_ATTEMPTS = 10


class Tally(Model):
    """This is what some transactions have changed, of which nobody has been told yet."""

    settled: int = 0
    corrected: int = 0
    notices: list[tuple[str, str, date, int]] = Field(default_factory=list)
    promises: list[tuple[str, str]] = Field(default_factory=list)
    """The fees for these promises, each with its payee, are to be worked out again."""


class Settling:
    """Each transaction stores its tally, so a job that is run again leaves nothing untold."""

    def __init__(self, platform: Platform, subject_id: str) -> None:
        self._database, self._subject_id = platform.database, subject_id
        self._pace = Pace(platform.database)

    def settle(self, reached: Reached, attempt: int = 1) -> None:
        with self._database.reading() as session:
            outcomes = measure(session, reached)
            promises = _promises_at_stake(session, reached)
        if promises:
            with self._database.writing() as session:
                self._note(session, Changes(), promises)
        overtaken: list[PlannedMove] = []
        act = partial(self._book, reached.payee_id, Reckoner(), overtaken)
        self._pace.write(outcomes, act)
        if overtaken and attempt == _MOST_ATTEMPTS:
            raise EngineError("other readings kept changing the same lines")
        by_day: dict[date, dict[str, str]] = defaultdict(dict)
        for order in overtaken:
            by_day[order.slot.day][order.id] = order.location
        for day, locations in sorted(by_day.items()):
            self.settle_lines(reached.payee_id, day, locations, attempt + 1)

    def settle_lines(
        self, payee_id: str, day: date, locations: Mapping[str, str], attempt: int = 1
    ) -> None:
        """Settle some of a day's lines, whose `locations` are given by their ids."""
        with self._database.reading_one_instant() as session:
            line_ids, places = locations.keys(), set(locations.values())
            found = list(with_their_neighbours(session, payee_id, line_ids, places, day))
        for reached in found:
            self.settle(reached, attempt)

    def _book(
        self,
        payee_id: str,
        reckoner: Reckoner,
        overtaken: list[PlannedMove],
        session: Session,
        outcomes: list[Outcome],
    ) -> None:
        lock_payees(session, [payee_id])
        overtaken += book(session, outcomes, changes := Changes(), reckoner)
        self._note(session, changes, [])

    def _note(self, session: Session, changes: Changes, promises: list[tuple[str, str]]) -> None:
        notices = [(*notice, count) for notice, count in changes.notices().items()]
        if notices or promises:
            counts = {"settled": len(changes.settled), "corrected": len(changes.corrected)}
            tally = Tally(**counts, notices=notices, promises=promises)
            session.add(TallyRow(subject_id=self._subject_id, tally=tally.model_dump(mode="json")))

    def finish(self) -> "Ending":
        """Let the fees follow, once each. Return what the job's last transaction is to do."""

        def act(session: Session, promises: list[tuple[str, str]]) -> None:
            lock_payees(session, (payee_id for payee_id, _ in promises))
            fees = settle_fees(session, {promise for _, promise in promises})
            self._note(session, Changes(corrected=fees), [])

        promises = {promise for tally in self._tallies().values() for promise in tally.promises}
        Pace(self._database, least_items=1).write(sorted(promises), act)
        return Ending(self._subject_id, self._tallies())

    def _tallies(self) -> dict[int, Tally]:
        own = select(TallyRow.number, TallyRow.tally).filter_by(subject_id=self._subject_id)
        with self._database.reading() as session:
            return {number: Tally(**tally) for number, tally in session.execute(own)}


class Ending:
    def __init__(self, subject_id: str, tallies: dict[int, Tally]) -> None:
        self._own = TallyRow.subject_id == subject_id, TallyRow.number <= max(tallies, default=0)
        self.settled = sum(tally.settled for tally in tallies.values())
        self.corrected = sum(tally.corrected for tally in tallies.values())
        self._notices = Counter[Notice]()
        for *notice, count in (row for tally in tallies.values() for row in tally.notices):
            self._notices[Notice(*notice)] += count  # type: ignore[arg-type]

    def announce(self, session: Session) -> None:
        """Tell both parties of all lines that changed. Call this last in a transaction."""
        session.execute(delete(TallyRow).where(*self._own))
        announce_lines(session, self._notices)


def _promises_at_stake(session: Session, reached: Reached) -> list[tuple[str, str]]:
    """Return the promises whose fees these orders can change, each with their payee."""
    days = [order.slot.day for order in reached.orders]
    fees = (
        select(LineRow.id).filter_by(payee_id=reached.payee_id).where(LineRow.promise.is_not(None))
    )
    if session.scalar(fees.where(LineRow.day.between(min(days), max(days))).limit(1)) is None:
        return []
    orders = [
        line
        for batch in in_batches(order.id for order in reached.orders)
        for line in session.scalars(select(LineRow).where(LineRow.id.in_(batch)))
    ]
    return [(reached.payee_id, promise) for promise in sorted(promises_tested_by(session, orders))]
