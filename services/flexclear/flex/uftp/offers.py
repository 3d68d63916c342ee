"""A call becomes FlexRequests, and a FlexOffer becomes a profile."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

import shapeshifter_uftp as uftp
from shapeshifter_uftp.uftp.enums import AvailableRequested
from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.refusals import ConflictError
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.settlement.meters import Meters
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.profiles import ProfileBid
from flexclear.core.errors import InputError
from flexclear.core.settlement_terms import SettlementTerms
from flexclear.core.tables import Table
from flexclear.core.time import Horizon
from flexclear.flex.calls.needs import sites_that_help
from flexclear.flex.calls.sealing import CALLS
from flexclear.flex.calls.tables import CallRow
from flexclear.flex.grids.sites import Locator, Site, site_key
from flexclear.flex.grids.tables import ScheduleRow
from flexclear.flex.products.intake import bid_kind
from flexclear.flex.products.profiles import bids as profiles
from flexclear.flex.uftp import directory, terms
from flexclear.flex.uftp.conversations import Talks, content_of, lock_messages, stamp
from flexclear.flex.uftp.tables import MessageRow, PartyRow, PointRow
from flexclear.flex.uftp.terms import RejectionError

_BySite = Mapping[Site, Sequence[ResourceRow]]


def request_flexibility(session: Session, call: CallRow) -> None:
    """Send each aggregator a request for each congestion point where its resources would help.

    When the call's needs have changed, a request that would now differ is sent as a new revision.
    """
    grid, horizon = call.grid, call.schedule.horizon
    owners = select(ResourceRow.aggregator_id).filter_by(grid_id=grid.id, status="approved")
    parties = select(PartyRow.participant_id).where(PartyRow.participant_id.in_(owners))
    aggregator_ids = session.scalars(parties.order_by(PartyRow.participant_id)).all()
    for aggregator_id in aggregator_ids:
        lock_messages(session, aggregator_id)
    session.refresh(call)  # A job that waited must not send older needs as a newer revision.
    if call.status != "open":
        return
    on_grid = select(PointRow).filter_by(grid_id=grid.id)
    points = session.scalars(on_grid.order_by(PointRow.id)).all()
    locator = Locator.on_day(session, grid.id, horizon.day)
    for aggregator_id in aggregator_ids:
        talks = Talks.between(session, aggregator_id, grid.dso_id)
        resources = directory.approved_resources(session, grid.id, aggregator_id, horizon.day)
        for point in points:
            at_point = directory.at_point(point, resources, locator)
            if talks and (asked := _asked(session, call, _by_site(session, call, at_point))):
                periods = range(call.first_period, horizon.period_count + 1)
                request = uftp.FlexRequest(
                    **terms.day_fields(horizon),
                    congestion_point=point.address,
                    revision=1,
                    expiration_date_time=stamp(call.gate_at),
                    isps=[_isp(period, asked.get(period), at_point) for period in periods],
                )
                _send_if_new(talks, call, request)


def _send_if_new(talks: Talks, call: CallRow, request: uftp.FlexRequest) -> None:
    """Send a request, which goes on with the conversation of the last one for its point."""
    earlier = [
        (row, sent)
        for row in talks.rows("FlexRequest", call_id=call.id)
        if (sent := content_of(row)).congestion_point == request.congestion_point
    ]
    if earlier:
        row, last = earlier[-1]
        if _requested(last) == _requested(request):
            return
        request.revision, request.conversation_id = last.revision + 1, last.conversation_id
        row.status = "withdrawn" if row.status == "sending" else row.status
    talks.send(request, call.gate_at, call_id=call.id)


def _requested(request: uftp.FlexRequest) -> list[tuple[int, int, int]]:
    wanted = (isp for isp in request.isps if isp.disposition == AvailableRequested.REQUESTED)
    return [(isp.start, isp.min_power, isp.max_power) for isp in wanted]


def take_offer(talks: Talks, offer: uftp.FlexOffer, row: MessageRow) -> None:
    horizon, expiry = terms.horizon_of(offer), terms.expiry_of(offer)
    point, resources = talks.point(offer.congestion_point, horizon.day)
    if expiry <= now():
        raise RejectionError(terms.EXPIRY, "it is in the past")
    call = _open_call(talks, offer, point, horizon)
    terms.check_same_day(horizon, call.schedule.horizon)
    _check_outlasts_clearing(expiry, call)
    if offer.currency != talks.dso.currency:
        raise RejectionError("Invalid Message", f"the currency is {talks.dso.currency}")
    if offer.d_prognosis_message_id:
        talks.referred("D-Prognosis", offer.d_prognosis_message_id, result="Accepted")
    options = [terms.by_period(option.isps, horizon) for option in offer.offer_options]
    if len({option.option_reference for option in offer.offer_options}) < len(options):
        raise RejectionError("Invalid Message", "two options have the same OptionReference")
    if not all(any(watts.values()) for watts in options):
        raise RejectionError("Power value rejection", "an option has no power in any ISP")
    by_site = _by_site(talks.session, call, resources)
    asked = _asked(talks.session, call, by_site)
    powers = (power for by_period in options for power in by_period.items())
    moves = {(period, terms.direction_of(watts)) for period, watts in powers if watts}
    if not (met := moves & asked.items()):
        raise RejectionError("Request mismatch", "it gives no ISP the direction that is requested")
    settlement = SettlementTerms(**call.terms)
    if nominating := [
        own for own in resources if settlement.method_for(own.accepted_technology) == "nominated"
    ]:
        _check_baseline(talks.session, nominating, horizon, {period for period, _ in moves})
    sold = {direction for _, direction in met}
    rows = [
        profile_row
        for option, watts in zip(offer.offer_options, options, strict=True)
        for profile_row in _rows(row.message_id, option, watts, by_site, sold)
    ]
    table, pool = Table.of(ProfileBid, rows), sorted(by_site, key=site_key)
    try:
        pooled = replace(profiles.INTAKE, check=partial(profiles.check, pool=pool))
        bid_kind(pooled).add(talks.session, talks.caller, call.id, table)
    except InputError as error:
        if too_much := [fault.message for fault in error.faults if fault.column == "quantity_mw"]:
            raise RejectionError("Power value rejection", too_much[0]) from None
        raise
    row.call_id = call.id


def _by_site(session: Session, call: CallRow, resources: Sequence[ResourceRow]) -> _BySite:
    """Group resources by the site that a bid to this call names for them."""
    locator, by_site = Locator(session, call.grid.id, call.version), dict[Site, list[ResourceRow]]()
    for resource in resources:
        if (site := locator.site(resource.site, resource.version)) is not None:
            by_site.setdefault(site, []).append(resource)
    return by_site


def _asked(session: Session, call: CallRow, by_site: _BySite) -> dict[int, str]:
    """Return the direction in which most of these resources' capacity would help, by period."""
    helpful: Counter[tuple[int, str]] = Counter()
    able = [(site, direction) for site in by_site for direction in ("up", "down")]
    helping = sites_that_help(session, call, able, products=["firm"])
    # Of two directions with the same capacity, `up` comes first and is asked for.
    for period, direction, site in sorted(helping, key=lambda met: (met[0], met[1] != "up")):
        helpful[period, direction] += _capacity_watts(by_site[site], direction)
    return dict(place for place, watts in reversed(helpful.most_common()) if watts)


def _capacity_watts(resources: Sequence[ResourceRow], direction: str | None) -> int:
    return terms.watts_of(sum(directory.capacity_mw(resource, direction) for resource in resources))


def _isp(period: int, asked: str | None, resources: Sequence[ResourceRow]) -> uftp.FlexRequestISP:
    """Describe one period. Like a call, it gives a direction but not the congestion's size."""
    watts = _capacity_watts(resources, asked)
    return uftp.FlexRequestISP(
        start=period,
        disposition=AvailableRequested.REQUESTED if asked else AvailableRequested.AVAILABLE,
        min_power=0 if asked == "down" else -watts,
        max_power=0 if asked == "up" else watts,
    )


def _check_outlasts_clearing(expiry: datetime, call: CallRow) -> None:
    """Reject an offer that expires too soon. An order may come a time limit after the gate."""
    seconds = call.options["time_limit_seconds"]
    cleared_at = call.gate_at + timedelta(seconds=seconds)
    if expiry < cleared_at - timedelta(seconds=1):  # a sender may leave out fractions of a second
        raise RejectionError(
            terms.EXPIRY,
            f"the offer must outlast the clearing, which may take until {stamp(cleared_at)}, "
            f"{seconds:g} seconds after the gate",
        )


def _open_call(talks: Talks, offer: uftp.FlexOffer, point: PointRow, horizon: Horizon) -> CallRow:
    """Find the call that an offer is for, and keep its gate open until the transaction ends."""
    if offer.flex_request_message_id:
        request = talks.referred("FlexRequest", offer.flex_request_message_id)
        if content_of(request).congestion_point != point.address:
            raise RejectionError("Invalid CongestionPoint", "the request is for another")
        call_id = request.call_id
    else:
        same_day = ScheduleRow.grid_id == point.grid_id, ScheduleRow.day == horizon.day
        query = select(CallRow.id).join(ScheduleRow).where(*same_day, CallRow.is_open())
        call_id = talks.session.scalar(query.order_by(CallRow.gate_at).limit(1))
    if call_id is None:
        raise RejectionError("Period out of bounds", f"no call is open for {horizon.day}")
    try:
        return CALLS.admit_bids(talks.session, call_id, talks.caller.participant_id)
    except ConflictError as error:
        fate = "revoked" if talks.session.get_one(CallRow, call_id).cancelled else "expired"
        raise RejectionError(f"Reference message {fate}", str(error)) from None


def _check_baseline(
    session: Session, resources: Sequence[ResourceRow], horizon: Horizon, periods: set[int]
) -> None:
    meters = Meters(session, [resource.id for resource in resources], horizon.start, horizon.end)
    spans = [Span.of(horizon, period) for period in periods]
    nominated = (meters.nominated_mw(resource.id, span) for resource in resources for span in spans)
    if None in nominated:
        raise RejectionError("No baseline", "send a D-Prognosis first")


def _rows(
    name: str,
    option: uftp.FlexOfferOption,
    by_period: dict[int, int],
    by_site: _BySite,
    sold: Collection[str],
) -> Iterator[ProfileBid]:
    """Spread an alternative over the sites by approved capacity. Its payback lands there too."""
    for period, watts in by_period.items():
        direction = terms.direction_of(watts)
        serving = direction if direction in sold else min(sold)
        shares = {
            site: mw
            for site, resources in by_site.items()
            if (mw := sum(row.limited_mw(serving) for row in resources))
        }
        for site, part in zip(shares, terms.spread(abs(watts), [*shares.values()]), strict=True):
            if part:
                yield ProfileBid(
                    id=name,
                    option=option.option_reference,
                    **{"connection" if isinstance(site, str) else "bus": site},
                    period=period,
                    direction=direction,
                    quantity_mw=part / terms.WATTS_PER_MW,
                    price=float(option.price),
                    min_activation_factor=float(option.min_activation_factor),
                )
