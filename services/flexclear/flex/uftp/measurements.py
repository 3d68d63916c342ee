"""A D-Prognosis becomes nominated baselines, and Metering becomes readings."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import shapeshifter_uftp as uftp

from flexclear.chassis.metering.nominations import check_nominations, nominate
from flexclear.chassis.metering.period_tables import posted_table
from flexclear.chassis.metering.postings import Directory, Posted
from flexclear.chassis.metering.readings import post_readings
from flexclear.chassis.resources.metering import locked_quarters
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.settlement.lines import planned_relief_mw
from flexclear.chassis.settlement.meters import Meters, Resource
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now
from flexclear.contracts.settlement import MeterRow
from flexclear.core.tables import Table
from flexclear.core.time import Horizon
from flexclear.flex.resources.metering import known, location_of, sealed
from flexclear.flex.uftp import directory, terms
from flexclear.flex.uftp.conversations import Talks, content_of
from flexclear.flex.uftp.tables import MessageRow
from flexclear.flex.uftp.terms import RejectionError

_UNITS = {"Power": "kW", "ImportEnergy": "kWh", "ExportEnergy": "kWh"}


def take_prognosis(talks: Talks, prognosis: uftp.DPrognosis, row: MessageRow) -> None:
    """Nominate the prognosis without the orders in it. A baseline that a gate has locked stays."""
    horizon = terms.horizon_of(prognosis)
    point, resources = talks.point(prognosis.congestion_point, horizon.day)
    if horizon.end <= now():
        raise RejectionError("Period out of bounds", "the day is over")
    if len(by_period := terms.by_period(prognosis.isps, horizon)) < horizon.period_count:
        raise RejectionError("Lacking ISPs", f"{horizon.day} has {horizon.period_count}")
    _check_revision(talks, prognosis, row, f"{point.address} {horizon.day}")
    baselines = _without_orders(talks, row, resources, horizon, by_period)
    session, caller = talks.session, talks.caller
    weights = [directory.capacity_mw(resource) for resource in resources]
    rows = [
        MeterRow(resource=resource.id, period=period, mw=part / terms.WATTS_PER_MW)
        for period, watts in baselines.items()
        for resource, part in zip(resources, terms.spread(watts, weights), strict=True)
    ]
    owned = [own for own in known(session, caller) if own.aggregator_id == caller.participant_id]
    # A message states its units, and has no way to confirm them.
    findings = check_nominations(session, _posted(talks, owned, horizon, rows), confirm=True)
    nominate(session, caller.participant_id, findings, sealed, locked_quarters, skip_locked=True)


def take_metering(talks: Talks, message: uftp.Metering, row: MessageRow) -> None:
    """Store readings. The EAN is the connection or the name of a resource."""
    digits, horizon = message.ean[1:], terms.horizon_of(message)
    names = {digits, f"e{digits}", f"ean.{digits}"}
    connected = [
        resource
        for resource in known(talks.session, talks.caller)
        if resource.operator_id == talks.dso.participant_id
        and not names.isdisjoint((resource.name.lower(), resource.connection))
    ]
    if not connected:
        raise RejectionError("Invalid Message", f"you have no resource named {message.ean}")
    _check_revision(talks, message, row, f"{digits} {horizon.day}")
    rows = [
        MeterRow(resource=resource.id, period=period, mw=float(kw / 1000))
        for period, kw in _kilowatts(message, horizon).items()
        for resource in connected
    ]
    posted = _posted(talks, connected, horizon, rows)
    post_readings(talks.session, talks.caller.participant_id, posted, confirm=True)


def _posted(
    talks: Talks, resources: Sequence[Resource], horizon: Horizon, rows: Sequence[MeterRow]
) -> Posted:
    directory = Directory(talks.caller.participant_id, resources)
    return posted_table(directory, horizon, Table.of(MeterRow, rows))


def _without_orders(
    talks: Talks,
    row: MessageRow,
    resources: Sequence[ResourceRow],
    horizon: Horizon,
    prognosis_watts: Mapping[int, int],
) -> dict[int, int]:
    """Return the baseline in watts by period, which is the prognosis less what has been ordered.

    A prognosis includes all orders and their payback, and settlement adds them to the baseline
    itself. A value that only repeats the previous prognosis has not taken in an order or a
    cancellation that came in between, so its baseline stays as it is.
    """
    session, baselines = talks.session, dict(prognosis_watts)
    places = {name for own in resources for name in (own.id, location_of(session, own))}
    relief = planned_relief_mw(session, talks.caller.participant_id, places, horizon)
    previous = _previous_watts(talks, row, horizon)
    meters = Meters(session, [resource.id for resource in resources], horizon.start, horizon.end)
    for period, relief_mw in relief.items():
        span = Span.of(horizon, period)
        nominated = [meters.nominated_mw(resource.id, span) for resource in resources]
        is_repeated = previous.get(period) == prognosis_watts[period]
        if is_repeated and any(mw is not None for mw in nominated):
            baselines[period] = terms.watts_of(sum(mw or 0.0 for mw in nominated))
        else:
            baselines[period] += terms.watts_of(relief_mw)
    return baselines


def _previous_watts(talks: Talks, row: MessageRow, horizon: Horizon) -> Mapping[int, int]:
    """Return the prognosis that this one revises, if that has the same periods."""
    if earlier := talks.rows(row.kind, topic=row.topic, result="Accepted"):
        previous = content_of(earlier[-1])
        if terms.horizon_of(previous) == horizon:
            return terms.by_period(previous.isps, horizon)
    return {}


def _kilowatts(message: uftp.Metering, horizon: Horizon) -> Mapping[int, Decimal | int]:
    given = {}
    for profile in message.profiles:
        if (kind := profile.profile_type.value) in given:
            raise RejectionError("ISP conflict", f"there are two profiles of {kind}")
        if _UNITS.get(kind, "kWh") != profile.unit.value:
            raise RejectionError("Invalid Message", f"{kind} is not in {profile.unit.value}")
        given[kind] = terms.by_period(profile.isps, horizon, "value")
    if "Power" in given:
        return given["Power"]
    signs = {"ImportEnergy": 1, "ExportEnergy": -1}
    if not (energy := {sign: given[kind] for kind, sign in signs.items() if kind in given}):
        raise RejectionError("Invalid Message", "it needs Power, ImportEnergy or ExportEnergy")
    # An ISP that only one of the two has is a gap.
    periods = set.intersection(*map(set, energy.values()))
    per_hour = 60 // horizon.period_minutes
    return {
        period: per_hour * sum(sign * kwh[period] for sign, kwh in energy.items())
        for period in periods
    }


def _check_revision(talks: Talks, message: Any, row: MessageRow, topic: str) -> None:
    earlier = talks.rows(row.kind, topic=topic, result="Accepted")
    if earlier and message.revision < (latest := content_of(earlier[-1]).revision):
        raise RejectionError("Subordinate sequence number", f"revision {latest} came before it")
    row.topic = topic
