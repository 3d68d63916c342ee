"""One kind of bid in a call or auction, which comes and goes as the rows of a table."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy import delete, func, select, true
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.lifecycle import GatedT, Lifecycle, bidder_lock
from flexclear.chassis.refusals import RefusalError, existing
from flexclear.chassis.resources import holds
from flexclear.chassis.resources.holds import Hold
from flexclear.chassis.resources.tables import HoldRow
from flexclear.chassis.storage.database import Base, try_locks
from flexclear.chassis.storage.paging import ItemT, Window
from flexclear.chassis.storage.rows import RowT, among, insert_rows, view_as
from flexclear.contracts.common import LONGEST_BID_ID, Page, Receipt
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.model import Label
from flexclear.core.tables import Table

FormT = TypeVar("FormT", bound=BaseModel)


@dataclass(frozen=True)
class StoredBids(Generic[RowT, GatedT]):
    """These are one participant's bids in one call or auction, sealed until the gate.

    The table's primary key is the call or auction, the bidder, and the `id` that the bidder chose.
    """

    session: Session
    table: type[RowT]
    subject: GatedT
    bidder: str
    noun: str

    @property
    def key(self) -> dict[str, str]:
        subject, bidder, _ = (column.name for column in self.table.__table__.primary_key)
        return {subject: self.subject.id, bidder: self.bidder}

    def select(self, *columns: Any) -> Any:
        return select(*columns).select_from(self.table).filter_by(**self.key)

    def find(self, bid_id: str) -> RowT:
        return existing(self.session.get(self.table, self.key | {"id": bid_id}), self.noun, bid_id)

    def page(self, window: Window, view: Callable[[RowT], ItemT]) -> Page[ItemT]:
        id_column = self.table.__mapper__.attrs["id"].class_attribute
        return window.of_query(self.session, self.select(self.table), id_column, view)

    def delete(self, **only: object) -> None:
        """Delete bids, and free what they hold of their resources."""
        own = HoldRow.aggregator_id == self.bidder, HoldRow.kind == self.noun
        ids = self.select(self.table.__table__.c.id).filter_by(**only)
        which = HoldRow.bid.in_(ids) if only else true()
        holds.release(self.session, holds.of_open_bids(self.subject.id), *own, which)
        self.session.execute(delete(self.table).filter_by(**self.key, **only))


@dataclass(frozen=True)
class Post(Generic[GatedT, FormT]):
    """A post is a table of bids that a participant has sent, beside those that it has already."""

    caller: Caller
    table: Table[FormT]
    stored: StoredBids[Any, GatedT]
    used_ids: Container[str]
    holds: list[Hold] = field(default_factory=list)
    """A check adds here what the bids hold of their resources. That is stored with them."""
    warnings: list[str] = field(default_factory=list)

    def id_faults(self, rows: Sequence[int | None], ids: Sequence[str]) -> Iterator[Fault]:
        noun = self.stored.noun
        for row, name in zip(rows, ids, strict=True):
            if name in self.used_ids:
                message = f"you have the {noun} {quote(name)} already; use PUT to replace it"
                yield Fault(row=row, column="id", message=message)
            if len(name) > LONGEST_BID_ID:
                message = f"should have at most {LONGEST_BID_ID} characters"
                yield Fault(row=row, column="id", message=message)
            if name in (".", ".."):
                yield Fault(row=row, column="id", message="cannot be part of a URL")

    def signature_faults(self, column: str) -> Iterator[Fault]:
        """Find the rows that name somebody else as their bidder in this column."""
        message = f"should be empty or your own id, {quote(self.stored.bidder)}"
        for row, name in zip(self.table.row_numbers, self.table.columns[column], strict=True):
            if name not in (None, self.stored.bidder):
                yield Fault(row=row, column=column, message=message)


def _counts_by_bidder(
    session: Session, table: type[Base], subject_id: str, bidders: Collection[str]
) -> Counter[str]:
    subject, bidder, _ = table.__table__.primary_key
    query = select(bidder, func.count()).where(subject == subject_id, bidder.in_(bidders))
    return Counter(dict(session.execute(query.group_by(bidder)).all()))


def _ids_by_bidder(
    session: Session, table: type[Base], subject_id: str, bidders: Collection[str], ids: set[str]
) -> dict[str, set[str]]:
    """Return the ids that each bidder has used. Those that are not among `ids` may be missing."""
    subject, bidder, name = table.__table__.primary_key
    query = select(bidder, name).where(subject == subject_id, bidder.in_(bidders))
    used: dict[str, set[str]] = defaultdict(set)
    for participant, bid_id in session.execute(query.where(among(name, ids))):
        used[participant].add(bid_id)
    return used


Records = Sequence[Mapping[str, Any]]
"""These are bids as the columns of their database table."""
Check = Callable[[Post[GatedT, FormT]], Records]
"""A check returns the bids of a post as they are to be stored, or refuses it with all faults."""
Sent = tuple[Caller, Table[FormT]]
"""This is a bidder, and the table that it has sent."""
Checker = Callable[[Session, GatedT, Sequence[Sent[FormT]]], Check[GatedT, FormT]]
"""A checker looks up once what the posts of one transaction need, and returns their check."""


def without_lookup(check: Check[GatedT, FormT]) -> Checker[GatedT, FormT]:
    return lambda *_: check


def withdraw_one(stored: StoredBids[Any, Any], bid_id: str) -> None:
    stored.find(bid_id)
    stored.delete(id=bid_id)


@dataclass(frozen=True)
class BidKind(Generic[GatedT, FormT]):
    lifecycle: Lifecycle[GatedT]
    noun: str
    table: type[Base]
    form: type[FormT]
    """This is the model of a row that is posted."""
    most: int
    """One participant may have at most this many bids in one call or auction."""
    checker: Checker[GatedT, FormT]
    rows_of: Callable[[Any], Sequence[FormT]] | None = None
    """This unfolds a stored bid into its rows. Without it, a bid is one row of the same columns."""
    remove: Callable[[StoredBids[Any, GatedT], str], None] = withdraw_one
    id_column: str = "id"
    """Rows that agree in this column make one bid."""
    shares_transactions: bool = False
    """If this is set, short posts that arrive together go through `add_together`."""
    takes_synonyms: bool = True
    """If this is set, a table may have `start` for `period`, and kW for MW."""

    @property
    def plural(self) -> str:
        return re.sub(r"(?<![aeiou])y$", "ie", self.noun) + "s"

    def add(
        self, session: Session, caller: Caller, subject_id: str, table: Table[FormT]
    ) -> Receipt:
        stored = self.bids_to_change(session, caller, subject_id)
        if not table.row_numbers and not table.faults:
            raise InputError(f"the table has no {self.plural}")
        return self.store(stored, caller, table)

    def add_together(
        self, session: Session, subject_id: str, sent: Sequence[Sent[FormT]]
    ) -> list[Receipt | None]:
        """Store several small posts in one transaction.

        A post that has a fault, or whose sender is locked, gets None and takes the ordinary path.
        """
        try:
            subject = self.lifecycle.admit_bids(session, subject_id, None)
        except RefusalError:
            return [None] * len(sent)
        locks = [bidder_lock(caller.participant_id) for caller, _ in sent]
        free = try_locks(session, locks)
        ready = [
            at for at, (_, table) in enumerate(sent) if locks[at] in free and table.row_numbers
        ]
        answers = zip(ready, self._take(session, subject, [sent[at] for at in ready]), strict=True)
        receipts = {at: answer for at, answer in answers if isinstance(answer, Receipt)}
        return [receipts.get(at) for at in range(len(sent))]

    def replace(
        self, session: Session, caller: Caller, subject_id: str, table: Table[FormT]
    ) -> Receipt:
        stored = self.bids_to_change(session, caller, subject_id)
        stored.delete()
        return self.store(stored, caller, table)

    def withdraw_all(self, session: Session, caller: Caller, subject_id: str) -> None:
        self.bids_to_change(session, caller, subject_id).delete()

    def withdraw(self, session: Session, caller: Caller, subject_id: str, bid_id: Label) -> None:
        self.remove(self.bids_to_change(session, caller, subject_id), bid_id)

    def page(
        self, session: Session, caller: Caller, subject_id: str, window: Window
    ) -> Page[FormT]:
        """List the caller's bids as rows. The window counts bids, so that none is cut in two."""
        rows_of = self.rows_of or (lambda bid: [view_as(self.form)(bid)])
        bids = self.bids(session, caller, subject_id).page(window, rows_of)
        return Page(items=[row for rows in bids.items for row in rows], next=bids.next)

    def bids(self, session: Session, caller: Caller, subject_id: str) -> StoredBids[Any, GatedT]:
        subject = self.lifecycle.find(session, subject_id)
        return StoredBids(session, self.table, subject, caller.participant_id, self.noun)

    def bids_to_change(
        self, session: Session, caller: Caller, subject_id: str
    ) -> StoredBids[Any, GatedT]:
        """Return the caller's bids, and keep the gate open until the transaction ends."""
        subject = self.lifecycle.admit_bids(session, subject_id, caller.participant_id)
        return StoredBids(session, self.table, subject, caller.participant_id, self.noun)

    def store(
        self, stored: StoredBids[Any, GatedT], caller: Caller, table: Table[FormT]
    ) -> Receipt:
        [answer] = self._take(stored.session, stored.subject, [(caller, table)])
        if isinstance(answer, InputError):
            raise answer
        return answer

    def _take(
        self, session: Session, subject: GatedT, sent: Sequence[Sent[FormT]]
    ) -> list[Receipt | InputError]:
        """Check the posts in turn, and store those without faults. All share their queries."""
        bidders = {caller.participant_id for caller, _ in sent}
        ids = [set(table.columns[self.id_column]) for _, table in sent]
        totals = _counts_by_bidder(session, self.table, subject.id, bidders)
        used_ids = _ids_by_bidder(session, self.table, subject.id, bidders, set().union(*ids))
        check = self.checker(session, subject, sent)
        answers: list[Receipt | InputError] = []
        records: list[Mapping[str, Any]] = []
        held: list[Hold] = []
        for (caller, table), new_ids in zip(sent, ids, strict=True):
            stored = StoredBids(session, self.table, subject, caller.participant_id, self.noun)
            bidder, key = stored.bidder, stored.key
            try:
                # Counted first, so that too large a table is refused without being checked.
                if (total := totals[bidder] + len(new_ids)) > self.most:
                    most = f"{self.most:,} {self.plural}"
                    raise InputError(f"one participant may have at most {most} here")
                bids = check(post := Post(caller, table, stored, used_ids[bidder]))
            except InputError as error:
                answers.append(InputError(table.as_written(error.faults)))
                continue
            records += ({**bid, **key} for bid in bids)
            totals[bidder] = total
            used_ids[bidder] |= new_ids
            held += post.holds
            counts = {"accepted": len(new_ids), "total": total}
            answers.append(Receipt(subject_id=subject.id, warnings=post.warnings, **counts))
        insert_rows(session, self.table, records)
        if held:
            holds.store_holds(session, self.lifecycle.venue(subject), self.noun, held)
        return answers
