"""Files of readings that wait for a job: keeping them, showing how far they are, and tidying up."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from itertools import count
from typing import IO

import zstandard
from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, delete, func, select
from sqlalchemy.orm import InstrumentedAttribute, Session

from flexclear.chassis.access.visible import owned_by
from flexclear.chassis.jobs.jobs import enqueue
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import TooManyRequestsError
from flexclear.chassis.settlement.deadlines import RETRY_AFTER
from flexclear.chassis.settlement.meters import Resource
from flexclear.chassis.settlement.tables import MeterDayRow, UploadPartRow, UploadRow
from flexclear.chassis.storage.clock import system_now
from flexclear.chassis.storage.database import Database, new_id
from flexclear.chassis.storage.pacing import Pace
from flexclear.chassis.storage.rows import added, insert_rows, view_with
from flexclear.chassis.tables import JobRow
from flexclear.contracts.metering import MeterQuery, Upload
from flexclear.contracts.registry import UNFINISHED
from flexclear.contracts.settlement import MeterReceipt
from flexclear.core.files.source import Source

TAKE_READINGS, DISCARD = "registry.take_readings", "registry.discard_readings"
MOST_WAITING = 20
"""A participant may have so many uploads whose jobs have not ended."""
_PART_BYTES = 2**16
_ORPHANED_AFTER = timedelta(hours=6)
"""The request that has stored a file is surely over by then."""
_RESOURCES = TypeAdapter(list[Resource])


def keep_file(
    platform: Platform, sender: str, compressed: IO[bytes], known: Sequence[Resource]
) -> str:
    """Store a file in Zstandard's format, with the resources that its sender may name.

    Return the id for its upload. Nothing refers to the parts until that is started.
    """
    with platform.database.reading() as session:
        waiting = select(func.count()).select_from(UploadRow).join(UploadRow.job)
        waiting = waiting.where(UploadRow.participant_id == sender, ~UploadRow.is_finished)
        if session.scalars(waiting.where(JobRow.status.in_(UNFINISHED))).one() >= MOST_WAITING:
            raise TooManyRequestsError(
                f"{MOST_WAITING} of your files are still waiting for their jobs"
            )
    upload_id, pace = new_id("upload"), Pace(platform.database)
    resources = io.BytesIO(zstandard.compress(_RESOURCES.dump_json(list(known))))
    for file_id, file in ((upload_id, compressed), (_resources_of(upload_id), resources)):
        parts = (
            {"file_id": file_id, "number": number, "content": content, "stored_at": system_now()}
            for number, content in enumerate(iter(partial(file.read, _PART_BYTES), b""))
        )
        pace.write(parts, lambda session, rows: insert_rows(session, UploadPartRow, rows))
    return upload_id


def start_upload(
    session: Session, sender: str, upload_id: str, query: MeterQuery, size: int
) -> MeterReceipt:
    receipt = MeterReceipt(accepted=0, settled=0, corrected=0, upload_id=upload_id, is_pending=True)
    row = UploadRow(
        id=upload_id,
        participant_id=sender,
        request=query.model_dump(
            mode="json", include=set(MeterQuery.model_fields), exclude_defaults=True
        ),
        size=size,
        receipt=receipt.model_dump(),
        job=_enqueue(session, upload_id, sender),
    )
    added(session, row)
    return receipt


def _enqueue(session: Session, upload_id: str, sender: str) -> JobRow:
    return enqueue(session, TAKE_READINGS, upload_id, sender, location_of(upload_id))


def location_of(upload_id: str) -> str:
    return f"/v1/registry/meter-uploads/{upload_id}"


def _resources_of(upload_id: str) -> str:
    return f"{upload_id} resources"


def kept_file(database: Database, upload: UploadRow) -> Source:
    return Source("", upload.size, partial(_opened, database, upload.id))


def kept_resources(database: Database, upload_id: str) -> list[Resource]:
    with _opened(database, _resources_of(upload_id)) as file:
        return _RESOURCES.validate_json(file.read())


class _Parts(io.RawIOBase):
    """This reads a stored file a few megabytes at a time, and holds no transaction in between."""

    _AT_ONCE = 64

    def __init__(self, database: Database, file_id: str) -> None:
        self._database, self._firsts, self._buffer = database, count(0, self._AT_ONCE), io.BytesIO()
        self._own = (
            select(UploadPartRow.content).filter_by(file_id=file_id).order_by(UploadPartRow.number)
        )

    def read(self, size: int = -1, /) -> bytes:
        if not (content := self._buffer.read(size)):
            following = self._own.where(UploadPartRow.number >= next(self._firsts))
            with self._database.reading() as session:
                self._buffer = io.BytesIO(b"".join(session.scalars(following.limit(self._AT_ONCE))))
            return self._buffer.read(size)
        return content


@contextmanager
def _opened(database: Database, file_id: str) -> Iterator[IO[bytes]]:
    with zstandard.ZstdDecompressor().stream_reader(_Parts(database, file_id)) as file:
        yield io.BufferedReader(file, 2**20)


def forget_file(database: Database, upload_id: str) -> None:
    for file_id in (upload_id, _resources_of(upload_id)):
        _forget_parts(database, file_id)


def _forget_parts(database: Database, file_id: str) -> None:
    _delete_in_steps(database, UploadPartRow.number, UploadPartRow.file_id == file_id)


def forget_values(database: Database, upload_id: str) -> None:
    """Delete what an upload has stored before it was refused or cancelled."""
    _delete_in_steps(database, MeterDayRow.number, MeterDayRow.upload_id == upload_id)


def _delete_in_steps(
    database: Database, number: InstrumentedAttribute[int], which: ColumnElement[bool]
) -> None:
    """The lowest number goes last, since a file's first part marks it as still there."""
    with database.reading() as session:
        numbers = sorted(session.scalars(select(number).where(which)), reverse=True)

    def act(session: Session, batch: list[int]) -> None:
        session.execute(delete(number.class_).where(which, number.in_(batch)))

    Pace(database).write(numbers, act)


def tidy_uploads(platform: Platform) -> None:
    """Follow a job that has failed or was cancelled by another, which settles or deletes.

    Readings that count must be settled, and a file that never came to count must not stay.
    """
    has_ended_badly = JobRow.status.in_(("failed", "cancelled"))
    is_rested = JobRow.finished_at <= system_now() - RETRY_AFTER
    left = select(UploadRow).join(UploadRow.job).where(UploadRow.is_finished.is_(False))

    def follow(session: Session, upload: UploadRow) -> None:
        if upload.turn is None:
            enqueue(session, DISCARD, upload.id, upload.participant_id, location_of(upload.id))
            upload.is_finished = True
        else:
            upload.job = _enqueue(session, upload.id, upload.participant_id)

    platform.sweep(left.where(has_ended_badly, is_rested), "meter uploads", follow)
    is_old = UploadPartRow.number == 0, UploadPartRow.stored_at <= system_now() - _ORPHANED_AFTER
    with platform.database.reading() as session:
        old = session.scalars(select(UploadPartRow.file_id).where(*is_old)).all()
        waiting = (
            set(session.scalars(select(UploadRow.id).filter_by(is_finished=False)))
            if old
            else set()
        )
    for file_id in (file_id for file_id in old if file_id.split()[0] not in waiting):
        _forget_parts(platform.database, file_id)


def _view(row: UploadRow) -> Upload:
    is_pending = row.job.status in UNFINISHED or (row.turn is not None and not row.is_finished)
    return view_with(
        Upload,
        row,
        status=row.job.status,
        is_stored=row.turn is not None,
        receipt=row.receipt | {"is_pending": is_pending},
        error=row.job.failure,
        errors=row.faults,
    )


UPLOADS = owned_by("meter upload", UploadRow.participant_id, _view)
