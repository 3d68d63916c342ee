"""A D-Prognosis becomes nominated baselines, and Metering becomes readings."""

from collections.abc import Mapping
from decimal import Decimal
from functools import partial
from typing import Any

import shapeshifter_uftp as uftp

from flexclear.chassis.database import now
from flexclear.chassis.settlement import metering
from flexclear.contracts.settlement import MeterRow
from flexclear.core.tables import Table
from flexclear.core.time import Horizon
from flexclear.flex.metering import known, sealed
from flexclear.flex.uftp import terms
from flexclear.flex.uftp.conversations import Talks, content_of
from flexclear.flex.uftp.tables import MessageRow
from flexclear.flex.uftp.terms import RejectionError

_UNITS = {"Power": "kW", "ImportEnergy": "kWh", "ExportEnergy": "kWh"}


def take_prognosis(talks: Talks, prognosis: uftp.DPrognosis, row: MessageRow) -> None:
    """One that follows an order includes it, so a baseline that a gate has locked is kept."""
    point, resources = talks.point(prognosis.congestion_point)
    if (horizon := terms.horizon_of(prognosis)).end <= now():
        raise RejectionError("Period out of bounds", "the day is over")
    if len(by_period := terms.by_period(prognosis.isps, horizon)) < horizon.period_count:
        raise RejectionError("Lacking ISPs", f"{horizon.day} has {horizon.period_count}")
    _check_revision(talks, prognosis, row, f"{point.address} {horizon.day}")
    weights, session, caller = [own.capacity_mw for own in resources], talks.session, talks.caller
    rows = [
        MeterRow(resource=resource.id, period=period, mw=part / terms.WATTS_PER_MW)
        for period, watts in by_period.items()
        for resource, part in zip(resources, terms.spread(watts, weights), strict=True)
    ]
    table, locks = Table.of(MeterRow, rows), partial(sealed, session)
    metering.nominate(session, caller, known(session, caller), horizon, table, locks, True)


def take_metering(talks: Talks, message: uftp.Metering, row: MessageRow) -> None:
    """A connection is the resource that is named after its EAN."""
    digits, horizon = message.ean[1:], terms.horizon_of(message)
    own = [
        resource
        for resource in known(talks.session, talks.caller)
        if resource.operator_id == talks.dso.participant_id
        and resource.name.lower() in (digits, f"e{digits}", f"ean.{digits}")
    ]
    if not own:
        raise RejectionError("Invalid Message", f"you have no resource named {message.ean}")
    _check_revision(talks, message, row, f"{digits} {horizon.day}")
    rows = [
        MeterRow(resource=resource.id, period=period, mw=float(kw / 1000))
        for period, kw in _kilowatts(message, horizon).items()
        for resource in own
    ]
    metering.post_readings(talks.session, talks.caller, own, horizon, Table.of(MeterRow, rows))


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
    return {p: per_hour * sum(sign * kwh[p] for sign, kwh in energy.items()) for p in periods}


def _check_revision(talks: Talks, message: Any, row: MessageRow, topic: str) -> None:
    earlier = talks.rows(row.kind, topic=topic, result="Accepted")
    if earlier and message.revision < (latest := content_of(earlier[-1]).revision):
        raise RejectionError("Subordinate sequence number", f"revision {latest} came before it")
    row.topic = topic
