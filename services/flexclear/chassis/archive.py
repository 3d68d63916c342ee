"""An auction's sealed input and its whole result, for an export or a replay."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from pydantic import BaseModel
from sqlalchemy.orm import Session

from flexclear.chassis import documents
from flexclear.chassis.auctions import Auctions
from flexclear.chassis.documents import Stored
from flexclear.chassis.keys import Caller
from flexclear.chassis.refusals import ConflictError
from flexclear.contracts.common import Pending
from flexclear.core.cases import RESULT, zipped

CaseT = TypeVar("CaseT", bound=BaseModel)
ResultT = TypeVar("ResultT", bound=BaseModel)


@dataclass(frozen=True)
class Archive(Generic[CaseT, ResultT]):
    auctions: Auctions[Any]
    table: type[Any]
    """Keyed by the auction, with a public `document` and a `full_document`."""
    case: type[CaseT]
    result: type[ResultT]
    case_files: Callable[[CaseT], dict[str, bytes]]

    def public_result(self, session: Session, caller: Caller, auction_id: str) -> Stored | Pending:
        pending = self.auctions.pending(session, caller, auction_id)
        return pending or Stored(key=session.get_one(self.table, auction_id).document)

    def export_case(self, session: Session, operator: Caller, auction_id: str) -> bytes:
        """The sealed input as a zipped case folder, with the result if there is one."""
        auction = self.auctions.own(session, operator, auction_id)
        files = self.case_files(self.auctions.sealed_input(session, auction, self.case))
        if row := session.get(self.table, auction_id):
            files[RESULT] = documents.load_bytes(session, row.full_document)
        return zipped(files)

    def stored_clearing(self, session: Session, auction_id: str) -> tuple[CaseT, ResultT]:
        """For whoever has the database itself."""
        auction = self.auctions.find(session, auction_id)
        if (row := session.get(self.table, auction_id)) is None:
            raise ConflictError(f"the auction has no result: it is {auction.status}")
        case = self.auctions.sealed_input(session, auction, self.case)
        return case, documents.load(session, row.full_document, self.result)
