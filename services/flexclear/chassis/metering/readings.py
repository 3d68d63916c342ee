"""Use cases: posting readings within one transaction, and reading a meter's values."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sqlalchemy.orm import Session

from flexclear.chassis.metering.plausibility import Findings, Plausibility
from flexclear.chassis.metering.postings import Posted, Posting, span_of
from flexclear.chassis.refusals import ForbiddenError
from flexclear.chassis.settlement import lines
from flexclear.chassis.settlement.curves import Curve
from flexclear.chassis.settlement.deliveries import Deliveries
from flexclear.chassis.settlement.meters import READINGS, Channel, Meters, Resource
from flexclear.chassis.settlement.outcomes import Outcome, measure
from flexclear.chassis.settlement.reach import News, Quarters, Reached, reached_by
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.paging import Window
from flexclear.contracts.common import Page
from flexclear.contracts.settlement import MeterReceipt, MeterValue
from flexclear.core.arrays import Flags
from flexclear.core.errors import InputError, listing, quote, refuse
from flexclear.core.time import Horizon

_NOT_YOURS = "which only the DSO or operator may do"
_MOST_LINES, _MOST_MEASUREMENTS = 100, 1000
"""A request settles so many lines, on so many baselines and readings, before a job takes over."""


class TooMuchWorkError(Exception):
    """Settling these readings would keep other requests waiting."""


class NewValues(NamedTuple):
    """These values of a meter differ from what its channel holds."""

    payee_id: str
    meter: str
    channel: Channel
    curve: Curve


def post_readings(
    session: Session, sender: str, posted: Posted, confirm: bool = False, is_bounded: bool = False
) -> MeterReceipt:
    """Store readings and settle their lines. The operator's count before an aggregator's."""
    if not (postings := posted.postings):
        raise InputError(posted.faults)
    lines.lock_payees(session, (posting.resource.aggregator_id for posting in postings))
    meters, findings = meters_of(session, postings), Findings(posted)
    new = check_readings(session, sender, meters, postings, findings, confirm)
    refuse(findings.faults)
    found = [
        reached
        for payee_id, news in sorted(news_of(new).items())
        for reached in reached_by(session, payee_id, news)
    ]
    if is_bounded and _is_much(found):
        raise TooMuchWorkError
    own_settled = (part for reached in found for part in settled_part(reached, sender))
    before = [outcome for part in own_settled for outcome in measure(session, part)]
    meters.store(((values.meter, values.channel, values.curve) for values in new), sender)
    outcomes = [outcome for reached in found for outcome in measure(session, reached)]
    after = {outcome.order.id: outcome for outcome in outcomes}
    refuse_raised_baselines(before, [after[outcome.order.id] for outcome in before])
    changes = lines.book_outcomes(session, outcomes)
    changes.announce(session)
    return MeterReceipt(
        accepted=posted.count,
        settled=len(changes.settled),
        corrected=len(changes.corrected),
        notes=posted.notes,
        warnings=findings.warnings,
    )


def meters_of(session: Session, postings: Sequence[Posting]) -> Meters:
    span = span_of(postings)
    return Meters(session, {posting.resource.id for posting in postings}, span.start, span.end)


def check_readings(
    session: Session,
    sender: str,
    meters: Meters,
    postings: Sequence[Posting],
    findings: Findings,
    confirm: bool,
) -> list[NewValues]:
    """Note the faults of these postings in `findings`, and return what is new in them."""
    plausibility = Plausibility(session, postings, findings)
    plausibility.check_future()
    if not confirm:
        plausibility.check_size()
    new, rewritten = [], []
    for posting in postings:
        resource, channel = posting.resource, posting.channel_of(sender)
        if above := READINGS[: READINGS.index(channel)]:
            _check_rank(posting, meters.curve(resource.id, above, posting.curve.span), findings)
        if channel == "owner":
            stored = meters.curve(resource.id, [channel], posting.curve.span)
            if (differs := posting.differs_from(stored)).any():
                rewritten.append((posting, differs))
        curve = meters.news(resource.id, channel, posting.curve)
        if not np.isnan(curve.mw).all():
            new.append(NewValues(resource.aggregator_id, resource.id, channel, curve))
    _check_history(session, sender, rewritten, findings)
    return new


def _check_rank(posting: Posting, official: Curve, findings: Findings) -> None:
    """A meter's own file may well overlap with the DSO's readings, so it only gets a warning."""
    if posting.rows is None:
        warning = "The DSO or operator has posted other readings, which count instead"
        findings.warn(posting, posting.differs_from(official), warning)
        return
    is_partly_known = posting.means(official._replace(mw=1.0 * ~np.isnan(official.mw))).mw % 1 > 0
    where = posting.differs_from(official) | (posting.is_given & is_partly_known)
    message = "the DSO or operator has posted another reading, which only it can correct"
    findings.refuse(posting, where, "mw", message)


def _check_history(
    session: Session, owner: str, rewritten: Sequence[tuple[Posting, Flags]], findings: Findings
) -> None:
    """Refuse changes to the history of a baseline, which could hide any shortfall."""
    changed = [
        NewValues(
            owner,
            posting.resource.id,
            "owner",
            posting.curve._replace(mw=np.where(where, 0.0, np.nan)),
        )
        for posting, where in rewritten
    ]
    relied_on: dict[str, set[int]] = defaultdict(set)
    for reached in reached_by(session, owner, news_of(changed).get(owner, {})):
        deliveries = Deliveries(session, owner, reached.moves, reached.orders)
        for meter, span in deliveries.history(reached.orders):
            relied_on[meter].update(span.quarters)
    for posting, where in rewritten:
        is_used = np.isin(posting.curve.span.quarters, list(relied_on[posting.resource.id]))
        message = f"this would change an award's baseline, {_NOT_YOURS}"
        findings.refuse(posting, where & is_used, "mw", message)


def news_of(new: Iterable[NewValues]) -> Mapping[str, News]:
    """Return the quarter-hours that change, by payee and meter."""
    parts: dict[tuple[str, str], list[Quarters]] = defaultdict(list)
    for payee_id, meter, _, curve in new:
        parts[payee_id, meter].append(_quarters(curve.first, np.isnan(curve.mw).tobytes()))
    by_payee: dict[str, dict[str, Quarters]] = defaultdict(dict)
    for (payee_id, meter), own in parts.items():
        by_payee[payee_id][meter] = own[0] if len(own) == 1 else np.sort(np.concatenate(own))
    return by_payee


@lru_cache(maxsize=8)
def _quarters(first: int, gaps: bytes) -> Quarters:
    """Most meters of a file have the same quarter-hours, and then share one array of them."""
    return first + np.flatnonzero(~np.frombuffer(gaps, bool)).astype(np.int32)


def settled_part(reached: Reached, sender: str) -> Iterator[Reached]:
    """Yield the orders that are settled and for which the sender is paid, if there are any."""
    is_paid = reached.payee_id == sender
    if settled := [
        own
        for own in reached.orders
        if own.status == "settled" and own.payer_id != sender and is_paid
    ]:
        yield replace(reached, orders=settled)


def refuse_raised_baselines(before: Sequence[Outcome], after: Sequence[Outcome]) -> None:
    """An aggregator must not better a settled baseline by filling a gap in its history."""
    for old, new in zip(before, after, strict=True):
        if names := listing(map(quote, new.raised_baselines(old))):
            raise InputError(
                f"this would change the settled baseline of {new.order.slot.day} for {names}, "
                f"{_NOT_YOURS}: leave out the readings from before that order, or dispute its line"
            )


def withdraw_readings(
    session: Session, sender: str, resource: Resource, span: Span
) -> MeterReceipt:
    """Take back what a DSO or an operator has posted, so that the next in rank counts again."""
    channel = Posting(resource, Curve.empty(span)).channel_of(sender)
    if channel == "owner":
        raise ForbiddenError("an aggregator cannot withdraw its readings: post the right ones")
    lines.lock_payees(session, [resource.aggregator_id])
    meters = Meters(session, [resource.id], span.start, span.end)
    gone = NewValues(
        resource.aggregator_id, resource.id, channel, meters.curve(resource.id, [channel])
    )
    meters.erase(resource.id, channel, sender)
    news = news_of([gone])[resource.aggregator_id]
    found = reached_by(session, resource.aggregator_id, news)
    changes = lines.book_outcomes(
        session, [outcome for reached in found for outcome in measure(session, reached)]
    )
    changes.announce(session)
    counts = {"settled": len(changes.settled), "corrected": len(changes.corrected)}
    return MeterReceipt(accepted=len(news[resource.id]), **counts)


def _is_much(found: Sequence[Reached]) -> bool:
    orders = [order for reached in found for order in reached.orders]
    measured = {(order.meters, order.span) for order in orders}
    return (
        len(orders) > _MOST_LINES or sum(len(meters) for meters, _ in measured) > _MOST_MEASUREMENTS
    )


def list_values(session: Session, window: Window, meter: str, horizon: Horizon) -> Page[MeterValue]:
    meters = Meters(session, [meter], horizon.start, horizon.end)

    def value(period: int, span: Span) -> MeterValue:
        metered, nominated = meters.metered_mw(meter, span), meters.nominated_mw(meter, span)
        return MeterValue(period=period, metered_mw=metered, nominated_mw=nominated)

    periods = range(1, horizon.period_count + 1)
    return window.of_cells([(period, Span.of(horizon, period)) for period in periods], value)
