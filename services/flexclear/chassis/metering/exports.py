"""A file as meters export it, as postings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from flexclear.chassis.metering.postings import Directory, Posted, Posting
from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.meters import Resource
from flexclear.chassis.settlement.slots import whole_day
from flexclear.contracts.metering import MeterQuery
from flexclear.core.errors import MAX_FAULTS, Fault, InputError, listing, quote
from flexclear.core.series.meter_files import MeterCurve, MeterFile


def posted_export(directory: Directory, file: MeterFile, query: MeterQuery, zone: str) -> Posted:
    """A meter that changes hands within the file goes to each resource for its days in `zone`."""
    posted = Posted([], zone, file.value_count, notes=list(file.notes))
    skipped: list[str] = []
    for text, meter in _named(directory, file.curves, query):
        whole = Curve.of(meter.first_quarter, meter.mw, meter.is_estimated)
        for holder, curve in _by_holder(directory, text, whole, zone):
            if isinstance(holder, Resource):
                posted.postings.append(Posting(holder, curve, first_row=meter.row))
            elif isinstance(holder, LookupError) and query.skip_unknown:
                skipped.append(quote(text))
            elif len(posted.faults) <= MAX_FAULTS:
                posted.faults.append(_unknown(directory, text, meter, holder))
    posted.postings = [posting for posting in posted.postings if posting.is_given.any()]
    if skipped:
        posted.notes.append(
            f"Values of {listing(skipped)} are left out, since they are of no resource of yours."
        )
    if not posted.postings and not posted.faults:
        raise InputError("the file has no value for any of your resources")
    if skipped or query.resource:  # The file's values may be longer than a quarter-hour.
        taken = sum(int(posting.is_given.sum()) for posting in posted.postings)
        in_file = sum(int((~np.isnan(meter.mw)).sum()) for meter in file.curves)
        posted.count = round(file.value_count * taken / max(in_file, 1))
    posted.faults += _clashes(posted)
    return posted


def _unknown(directory: Directory, text: str, meter: MeterCurve, error: Exception) -> Fault:
    if directory.knows(text):
        return Fault(row=meter.row, message=str(error))
    return Fault(
        row=meter.row,
        message=f"the meter {quote(text)} is neither the name nor the connection of a resource of "
        "yours: leave it out with `skip_unknown` or, if it is yours under another name, give that "
        "as `resource`",
    )


def _named(
    directory: Directory, meters: Sequence[MeterCurve], query: MeterQuery
) -> list[tuple[str, MeterCurve]]:
    """Return each meter that is wanted, with the text by which its resource is looked up."""
    named = [
        (next(filter(directory.knows, meter.names), next(iter(meter.names), "")), meter)
        for meter in meters
    ]
    if query.resource is None:
        if not all(text for text, _ in named):
            message = "the file does not say whose meter it is: give the resource's name or id"
            raise InputError(Fault(field="resource", message=message))
        return named
    if not (wanted := set(directory.candidates(query.resource))):
        raise InputError(
            Fault(field="resource", message=f"you have no resource {quote(query.resource)}")
        )
    if own := [meter for text, meter in named if wanted.intersection(directory.candidates(text))]:
        return [(query.resource, meter) for meter in own]
    if len(named) == 1 and not directory.knows(named[0][0]):
        return [(query.resource, meters[0])]
    others = listing(quote(text) for text, _ in named)
    message = f"the file has the values of {others}, and not those of {quote(query.resource)}"
    raise InputError(Fault(field="resource", message=message))


def _by_holder(
    directory: Directory, text: str, whole: Curve, zone: str
) -> Iterator[tuple[Resource | Exception, Curve]]:
    """Cut a curve at the days on which a resource of this meter begins or ends."""
    first, last = (
        instant.astimezone(ZoneInfo(zone)).date()
        for instant in (whole.span.start, whole.span.end - timedelta(seconds=1))
    )
    turns = {day for own in directory.candidates(text) for day in (own.valid_from, own.valid_until)}
    days: list[date] = [first, *sorted(day for day in turns if first < day <= last)]
    cuts = [whole_day(day, zone).first - whole.first for day in days[1:]]
    for day, start, end in zip(days, [0, *cuts], [*cuts, len(whole.mw)], strict=True):
        curve = Curve(whole.first + start, whole.mw[start:end], whole.is_estimated[start:end])
        try:
            yield directory.find(text, day), curve
        except (LookupError, ValueError) as error:
            if not np.isnan(curve.mw).all():
                yield error, curve


def _clashes(posted: Posted) -> Iterator[Fault]:
    """Find the times for which two of the file's meters give different values for one resource."""
    earlier: dict[str, list[Posting]] = defaultdict(list)
    for posting in posted.postings:
        if others := earlier[posting.resource.id]:
            known = Curve.empty(posting.curve.span)
            for other in others:
                known.overwrite(other.curve)
            message = "another meter in the file is the same resource, and has another value"
            yield from posted.faults_at(posting, posting.differs_from(known), "mw", message)
        others.append(posting)
