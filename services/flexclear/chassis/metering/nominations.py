"""The use case of nominating baselines."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy.orm import Session

from flexclear.chassis.metering.plausibility import Findings, Plausibility
from flexclear.chassis.metering.postings import Posted, Posting, span_of
from flexclear.chassis.metering.readings import meters_of
from flexclear.chassis.metering.strictness import Strictness
from flexclear.chassis.settlement.credibility import TIMES_ITS_POWER, bounds_on_day
from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.lines import lock_payees
from flexclear.chassis.settlement.meters import READINGS, VOUCHED, Meters
from flexclear.chassis.settlement.plans import ZONE_MARGIN
from flexclear.chassis.settlement.spans import Span
from flexclear.contracts.settlement import MeterReceipt
from flexclear.core.arrays import Flags
from flexclear.core.day_kinds import LOOKBACK
from flexclear.core.errors import InputError, refuse
from flexclear.core.time import Horizon

Sealed = Callable[[Session, str, date, date], Iterable[tuple[str, Horizon, Iterable[int]]]]
"""This yields the locations and periods in which a gate has closed on an aggregator's bid, from
one day to another. Like a bid, it keeps open gates from closing until the commit."""
Held = Callable[[Session, str, Span], Mapping[str, set[int]]]
"""This does the same for the bids that rest on the register, as quarter-hours by resource."""

_LOCKED = "the baseline is locked, since a gate has closed on your bid for this period"
_CUT = "Settlement will cut these baselines to what the resource's size and history bear out"
_METERS_AT_ONCE = 200


def check_nominations(session: Session, posted: Posted, confirm: bool = False) -> Findings:
    """Hold nominations against size and history. This only reads, and so needs no lock."""
    findings = Findings(posted)
    for first in range(0, len(posted.postings), _METERS_AT_ONCE):
        postings = posted.postings[first : first + _METERS_AT_ONCE]
        plausibility = Plausibility(session, postings, findings)
        if not confirm:
            plausibility.check_size()
        for posting, where in _beyond_history(session, postings, plausibility.strictness):
            findings.warn(posting, where, _CUT)
    return findings


def nominate(
    session: Session,
    owner: str,
    findings: Findings,
    sealed: Sealed,
    held: Held = lambda *_: {},
    skip_locked: bool = False,
) -> MeterReceipt:
    """Store baselines. A locked one is refused or, with `skip_locked`, keeps its value."""
    if not (postings := (posted := findings.posted).postings):
        raise InputError(findings.faults)
    span = span_of(postings)
    days = span.start.date() - ZONE_MARGIN, span.end.date() + ZONE_MARGIN
    by_location: dict[str, set[int]] = defaultdict(set)
    for location, horizon, periods in sealed(session, owner, *days):
        for period in periods:
            by_location[location].update(Span.of(horizon, period).quarters)
    by_resource = held(session, owner, span)
    lock_payees(session, [owner])
    meters, taken, skipped = meters_of(session, postings), [], 0
    for posting in postings:
        resource, curve = posting.resource, posting.curve
        at_location, own = by_location[resource.location], by_resource.get(resource.id, ())
        if at_location or own:
            marks = [at in at_location or at in own for at in curve.span.quarters]
            is_locked = _whole_periods(posting, np.array(marks))
            if skip_locked:
                curve = curve._replace(mw=np.where(is_locked, np.nan, curve.mw))
                skipped += int(is_locked.sum()) // posting.step
            stored = meters.curve(resource.id, ["nomination"], curve.span)
            is_changed = ~np.isnan(curve.mw) & (stored.mw != curve.mw)
            findings.refuse(posting, is_locked & is_changed, "period", _LOCKED)
        taken.append((resource.id, meters.news(resource.id, "nomination", curve)))
    refuse(findings.faults)
    meters.store(((meter, "nomination", curve) for meter, curve in taken), owner)
    told = {"notes": posted.notes, "warnings": findings.warnings}
    return MeterReceipt(accepted=posted.count - skipped, settled=0, corrected=0, **told)


def _whole_periods(posting: Posting, where: Flags) -> Flags:
    """Mark the posted values of which any quarter-hour is marked."""
    return (
        np.asarray(where.reshape(-1, posting.step).any(axis=1)).repeat(posting.step)
        & posting.is_given
    )


def _beyond_history(
    session: Session, postings: Sequence[Posting], strictness: Strictness
) -> Iterator[tuple[Posting, Flags]]:
    """Yield the values that strict terms will not believe, in a direction that can be sold."""
    ruled = [
        (posting, strict)
        for posting in postings
        if (strict := strictness.at(posting.resource, posting.curve.span.start))
        and (posting.resource.up_mw or posting.resource.down_mw)
    ]
    if not ruled:
        return
    span = span_of([posting for posting, _ in ruled])
    ids = {posting.resource.id for posting, _ in ruled}
    meters = Meters(session, ids, span.start - LOOKBACK - ZONE_MARGIN, span.end)
    for posting, strict in ruled:
        resource, posted = posting.resource, posting.curve.span
        around = posted.widened((LOOKBACK + ZONE_MARGIN) // timedelta(minutes=15), 0)
        sources = [meters.curve(resource.id, ranking, around) for ranking in (READINGS, VOUCHED)]
        power_mw = max(resource.up_mw, resource.down_mw)
        margin_mw = (strict.terms.nomination_margin or 0.0) * power_mw
        lowest, highest = Curve.empty(posted), Curve.empty(posted)
        for day in _days_with_values(posting.curve, strict.timezone):
            bounds = bounds_on_day(
                sources, day, strict.timezone, margin_mw, TIMES_ITS_POWER * power_mw
            )
            lowest.overwrite(bounds.lowest)
            highest.overwrite(bounds.highest)
        is_high = np.round(posting.curve.mw - posting.means(highest).mw, 9) > 0
        is_low = np.round(posting.curve.mw - posting.means(lowest).mw, 9) < 0
        yield posting, (is_high & bool(resource.up_mw)) | (is_low & bool(resource.down_mw))


def _days_with_values(curve: Curve, timezone: str) -> set[date]:
    """Return the local days that the curve's UTC days touch, as far as it has values on those."""
    edges = (at for day in curve.by_day() for at in (day.span.start, day.span.end))
    return {instant.astimezone(ZoneInfo(timezone)).date() for instant in edges}
