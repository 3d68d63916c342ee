"""Use cases: the files that the parties to a dispute put forward."""

from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.billing.tables import EvidenceRow
from flexclear.chassis.refusals import ConflictError, TooLargeError, existing
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.database import new_id
from flexclear.chassis.storage.rows import view_as
from flexclear.contracts.disputes import Evidence
from flexclear.core.errors import InputError
from flexclear.registry.billing import outcomes
from flexclear.registry.billing.disputes import DISPUTES, running_dispute_of
from flexclear.registry.billing.invoices import StoredFile

MAX_FILES, MAX_BYTES = 10, 3 * 2**20
"""Each party may add so many files to a dispute, each of this size."""

_view = view_as(Evidence)


def add_evidence(
    session: Session, caller: Caller, dispute_id: str, name: str, content: bytes
) -> Evidence:
    author_id, dispute = caller.participant_id, running_dispute_of(session, caller, dispute_id)
    if not content:
        raise InputError("the file is empty; send it as the request's body")
    if len(content) > MAX_BYTES:
        raise TooLargeError(f"a file of evidence may have at most {MAX_BYTES:,} bytes")
    if sum(file.author_id == author_id for file in dispute.evidence) >= MAX_FILES:
        raise ConflictError(f"a party may add {MAX_FILES} files to a dispute")
    row = EvidenceRow(
        id=new_id("evidence"),
        author_id=author_id,
        name=name,
        size_bytes=len(content),
        sha256=documents.store(session, content),
    )
    dispute.evidence.append(row)
    outcomes.tell_parties(session, dispute, "dispute.answered")
    return _view(row)


def get_evidence(session: Session, caller: Caller, dispute_id: str, evidence_id: str) -> Evidence:
    files = {file.id: file for file in DISPUTES.find(session, caller, dispute_id).evidence}
    return _view(existing(files.get(evidence_id), "evidence", evidence_id))


def find_file(session: Session, caller: Caller, dispute_id: str, evidence_id: str) -> StoredFile:
    evidence = get_evidence(session, caller, dispute_id, evidence_id)
    return StoredFile(name=evidence.name, parts=[evidence.sha256])
