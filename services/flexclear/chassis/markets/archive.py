"""What is kept of a cleared auction, and which part of it each participant may read."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy import JSON, ForeignKey
from sqlalchemy.orm import Mapped, Session, mapped_column

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.markets.auctions import Auctions
from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.clock import now
from flexclear.chassis.storage.database import Base
from flexclear.chassis.storage.documents import Stored
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.core.cases.folder import RESULT, zipped
from flexclear.core.cases.sealing import CaseT

ResultT = TypeVar("ResultT", bound=BaseModel)


class PublishedRow(Base):
    """A row names the documents of a published result by their hashes."""

    __abstract__ = True

    full_document: Mapped[str] = mapped_column(ForeignKey("documents.digest"))
    shares: Mapped[dict[str, str]] = mapped_column(JSON, deferred=True)
    """Each participant may read its share. What belongs to nobody is under the empty name."""
    created_at: Mapped[datetime] = mapped_column(default=now)


class Publication:
    """A result is written out beforehand, so that it does not hold the write lock long."""

    def __init__(
        self, auction_id: str, shares: Mapping[str, BaseModel], **by_column: BaseModel
    ) -> None:
        self.auction_id = auction_id
        self._shares = {owner: documents.content_of(share) for owner, share in shares.items()}
        self._by_column = {name: documents.content_of(part) for name, part in by_column.items()}

    def add_row(self, session: Session, table: type[PublishedRow], **columns: object) -> None:
        """Store the documents, and the row that names them."""
        shares = {owner: documents.store(session, share) for owner, share in self._shares.items()}
        keys = {name: documents.store(session, part) for name, part in self._by_column.items()}
        session.add(table(auction_id=self.auction_id, shares=shares, **keys, **columns))


@dataclass(frozen=True)
class Archive(Generic[CaseT, ResultT]):
    auctions: Auctions[Any]
    table: type[Any]
    """The table is keyed by the auction, and has `document`, `shares` and `full_document`."""
    case: type[CaseT]
    result: type[ResultT]
    public: type[BaseModel]
    share: type[BaseModel]
    """This is the model of what one participant may read."""
    case_files: Callable[[CaseT], dict[str, bytes]]

    def published(self, session: Session, caller: Caller, auction_id: str) -> Any:
        """Return the result's row, or raise because it is not there."""
        auction = self.auctions.find(session, auction_id)
        self.auctions.check_published(auction, with_cause=auction.is_run_by(caller))
        return session.get_one(self.table, auction_id)

    def public_result(self, session: Session, caller: Caller, auction_id: str) -> Stored:
        return Stored(key=self.published(session, caller, auction_id).document)

    def public_rows(
        self, part: str, session: Session, caller: Caller, auction_id: str, window: Window
    ) -> Page[Any]:
        key = self.published(session, caller, auction_id).document
        return window.of_list(getattr(documents.load(session, key, self.public), part))

    def own_rows(
        self, part: str, session: Session, caller: Caller, auction_id: str, window: Window
    ) -> Page[Any]:
        """List a participant's rows of the result, or all rows for the auction's operator."""
        stage = self.published(session, caller, auction_id)
        return window.of_list(list(self.rows_in(stage, part, session, caller)))

    def rows_in(self, stage: Any, part: str, session: Session, caller: Caller) -> Iterator[Any]:
        sees_all = self.auctions.find(session, stage.auction_id).is_run_by(caller)
        for participant, key in sorted(stage.shares.items()):
            if sees_all or participant == caller.participant_id:
                yield from getattr(documents.load(session, key, self.share), part)

    def export_case(self, session: Session, operator: Caller, auction_id: str) -> bytes:
        """The sealed input as a zipped case folder, once the gate has closed."""
        auction = self.auctions.run_by(session, operator, auction_id)
        files = self.case_files(self.auctions.sealed_input(session, auction, self.case))
        if row := session.get(self.table, auction_id):
            files[RESULT] = documents.load_bytes(session, row.full_document)
        return zipped(files)

    def stored_clearing(self, session: Session, auction_id: str) -> tuple[CaseT, ResultT]:
        """Return the case and its result with no check of rights, for whoever has the database."""
        auction = self.auctions.find(session, auction_id)
        if (row := session.get(self.table, auction_id)) is None:
            raise ConflictError(f"the auction has no result: it is {auction.status}")
        case = self.auctions.sealed_input(session, auction, self.case)
        return case, documents.load(session, row.full_document, self.result)
