"""The jobs that take a large file of readings: read, check, store, and then settle.

The values are stored in many short transactions, and count for nothing until one more gives the
upload its turn. So a file is taken whole or not at all, and bids never wait for it.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs.jobs import LeaseLostError
from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.metering import readings, uploads
from flexclear.chassis.metering.files import read_posted
from flexclear.chassis.metering.plausibility import Findings
from flexclear.chassis.metering.postings import Posting
from flexclear.chassis.platform import Platform
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.settlement import deadlines
from flexclear.chassis.settlement.background import Settling
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.meters import Channel, day_row, stored_curve
from flexclear.chassis.settlement.outcomes import measure
from flexclear.chassis.settlement.reach import News, reached_by
from flexclear.chassis.settlement.tables import MeterDayRow, UploadRow
from flexclear.chassis.storage.database import Database, serialise
from flexclear.chassis.storage.pacing import Pace
from flexclear.chassis.storage.rows import insert_rows
from flexclear.chassis.tables import JobRow
from flexclear.contracts.metering import MeterQuery
from flexclear.core.errors import InputError, refuse
from flexclear.core.progress import Progress

_POSTINGS_AT_ONCE, _QUARTERS_AT_ONCE = 200, 10**6


def take_readings(platform: Platform, upload_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        upload = session.get_one(UploadRow, upload_id)
    if upload.turn is None:
        try:
            by_payee = _store(platform, upload, progress)
        except InputError as error:
            with platform.transaction() as session:
                session.get_one(UploadRow, upload_id).faults = [
                    fault.model_dump() for fault in error.faults
                ]
            raise
    else:
        by_payee = _stored_news(platform.database, upload_id)
    settling = Settling(platform, upload_id)
    for done, (payee_id, news) in enumerate(sorted(by_payee.items())):
        with platform.database.reading_one_instant() as session:
            found = list(reached_by(session, payee_id, news))
        for part, reached in enumerate(found):
            progress("settling", (done + part / len(found)) / len(by_payee))
            settling.settle(reached)
    ending = settling.finish()
    uploads.forget_file(platform.database, upload_id)

    def publish(session: Session) -> None:
        row = session.get_one(UploadRow, upload_id)
        row.receipt = row.receipt | {"settled": ending.settled, "corrected": ending.corrected}
        row.is_finished = True
        ending.announce(session)

    return publish


def _store(platform: Platform, upload: UploadRow, progress: Progress) -> Mapping[str, News]:
    """Check and store all values, let them count, and return what they have changed."""
    database, sender, query = platform.database, upload.participant_id, MeterQuery(**upload.request)
    source, known = uploads.kept_file(database, upload), uploads.kept_resources(database, upload.id)
    posted = read_posted(source, query, sender, known, platform.settings.max_upload_bytes, progress)
    findings, pace = Findings(posted), Pace(database)
    by_payee: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for done, postings in _in_groups(posted.postings):
        progress("storing", done)
        with database.reading() as session:
            meters = readings.meters_of(session, postings)
            new = readings.check_readings(
                session, sender, meters, postings, findings, query.confirm
            )
            rows = [
                day_row(meter, channel, day, sender) | {"upload_id": upload.id}
                for _, meter, channel, curve in (new if not findings.faults else ())
                for day in curve.by_day()
            ]
        pace.write(rows, lambda session, batch: insert_rows(session, MeterDayRow, batch))
        for payee_id, news in readings.news_of(new).items():
            by_payee[payee_id] |= news
    refuse(findings.faults)
    _check_baselines(database, upload, by_payee.get(sender, {}))
    told = {"accepted": posted.count, "notes": posted.notes, "warnings": findings.warnings}
    with platform.transaction() as session:
        _let_count(session, upload, list(by_payee), told)
    return by_payee


def _in_groups(postings: Sequence[Posting]) -> Iterator[tuple[float, list[Posting]]]:
    """Yield the share that is done, and the postings of the next few resources."""
    by_resource = defaultdict(list)
    for posting in postings:
        by_resource[posting.resource.id].append(posting)
    group, quarters = list[Posting](), 0
    for done, meter in enumerate(sorted(by_resource), 1):
        group += by_resource[meter]
        quarters += sum(len(posting.curve.mw) for posting in by_resource[meter])
        if (
            len(group) >= _POSTINGS_AT_ONCE
            or quarters >= _QUARTERS_AT_ONCE
            or done == len(by_resource)
        ):
            yield done / len(by_resource), group
            group, quarters = [], 0


def _check_baselines(database: Database, upload: UploadRow, own_news: News) -> None:
    """Measure the sender's settled orders as if its readings counted already."""
    with database.reading_one_instant() as session:
        found = list(reached_by(session, upload.participant_id, own_news))
    for part in (
        part for reached in found for part in readings.settled_part(reached, upload.participant_id)
    ):
        with database.reading_one_instant() as session:
            readings.refuse_raised_baselines(
                measure(session, part), measure(session, part, upload.id)
            )


def _let_count(
    session: Session, upload: UploadRow, payee_ids: Sequence[str], told: Mapping[str, object]
) -> None:
    status = select(JobRow.status).filter_by(id=upload.job_id).with_for_update(key_share=True)
    if session.scalar(status) != "running":
        raise LeaseLostError(upload.job_id)
    lock_payees(session, payee_ids)
    serialise(session, "turns of meter uploads")
    if (row := session.get_one(UploadRow, upload.id)).turn is None:
        row.turn = (session.scalar(select(func.max(UploadRow.turn))) or 0) + 1
        row.receipt = row.receipt | dict(told)


def _stored_news(database: Database, upload_id: str) -> Mapping[str, News]:
    """Read back what an upload has changed, for a job that takes over from one that died."""
    row = MeterDayRow
    own = select(
        ResourceRow.aggregator_id, row.meter_id, row.channel, row.day_number, row.quarter_hours
    )
    own = own.join(ResourceRow, ResourceRow.id == row.meter_id).where(row.upload_id == upload_id)
    with database.reading_one_instant() as session:
        return readings.news_of(
            readings.NewValues(
                payee_id, meter, cast(Channel, channel), stored_curve(day, values, None)
            )
            for payee_id, meter, channel, day, values in session.execute(
                own.execution_options(yield_per=5000)
            )
        )


def discard_readings(platform: Platform, upload_id: str, _: Progress) -> Publish:
    uploads.forget_values(platform.database, upload_id)
    uploads.forget_file(platform.database, upload_id)
    return lambda _: None


TASKS: dict[str, Task] = {
    uploads.TAKE_READINGS: take_readings,
    uploads.DISCARD: discard_readings,
    deadlines.SETTLE_OVERDUE: deadlines.settle_overdue,
}
