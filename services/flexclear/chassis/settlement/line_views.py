"""Settlement lines as their parties see them."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.settlement import explanations
from flexclear.chassis.settlement.plans import is_delivered, terms_of
from flexclear.chassis.settlement.reckonings import Reckoning, ResourceList
from flexclear.chassis.settlement.slots import Slot, slot_of
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.rows import in_batches, view_with
from flexclear.contracts.settlement import MeasuredResource, SettlementLine

_NAMED = 5
"""A line names so many of its resources."""


class _Site(NamedTuple):
    name: str
    connection: str | None


def line_views(session: Session, rows: Sequence[LineRow]) -> list[SettlementLine]:
    ids = {meter for row in rows for meter in (*row.meters[:_NAMED], *_waited_for(row))}
    found = select(ResourceRow.id, ResourceRow.name, ResourceRow.connection)
    sites = {meter: _Site(meter, None) for meter in ids} | {
        meter: _Site(name, connection)
        for batch in in_batches(ids)
        for meter, name, connection in session.execute(found.where(ResourceRow.id.in_(batch)))
    }
    return [_view(row, sites) for row in rows]


def measured_resources(session: Session, line: LineRow) -> list[MeasuredResource]:
    if not (reckoning := _reckoning_of(line)):
        return []
    if key := reckoning.evidence.list_key:
        return documents.load(session, key, ResourceList).resources
    return reckoning.evidence.resources


def _reckoning_of(line: LineRow) -> Reckoning | None:
    is_measured = line.status == "settled" and line.reckoning
    return Reckoning.model_validate(line.reckoning) if is_measured else None


def _waited_for(line: LineRow) -> set[str]:
    """Return the meters whose ids stand in what an open line waits for."""
    return (
        set(re.split("[ ,]", line.waiting_for)).intersection(line.meters)
        if line.waiting_for
        else set()
    )


def _view(line: LineRow, sites: Mapping[str, _Site]) -> SettlementLine:
    slot = slot_of(line.day, line.timezone, line.period_minutes, line.period)
    terms, reckoning = terms_of(line), _reckoning_of(line)
    named = [sites[meter] for meter in line.meters[:_NAMED]]
    others = f" and {len(line.meters) - _NAMED:,} more" if len(line.meters) > _NAMED else ""
    resources = ", ".join(sorted(site.name for site in named)) + others
    place, when = _place(line, named), _local_time(slot)
    source = f"from {resources} at {place}" if resources else f"at {place}"
    calculation = explanations.calculation(line, terms, reckoning)
    told = " ".join(explanations.sentences(line, terms, reckoning, source, f"on {when}"))
    if waiting := line.waiting_for:
        for meter in _waited_for(line):
            waiting = waiting.replace(meter, sites[meter].name)
        told += f" It waits for {waiting}."
    evidence = reckoning.evidence if reckoning else None
    return view_with(
        SettlementLine,
        line,
        resources=resources,
        place=place,
        start=slot.span.start,
        end=slot.span.end,
        local_time=when,
        baseline_method=", ".join(sorted(evidence.methods)) or None if evidence else None,
        baseline_days=", ".join(map(str, evidence.days)) or None if evidence else None,
        tolerance=terms.tolerance if is_delivered(line) else None,
        penalty_per_mwh=terms.penalty_per_mwh if is_delivered(line) else None,
        readings_due_at=line.due_at,
        amount=line.payment - line.penalty,
        calculation=calculation,
        explanation=f"{told} The amount is {calculation}.",
    )


@lru_cache(maxsize=2**12)
def _local_time(slot: Slot) -> str:
    """The zone's abbreviation tells apart the two hours that share a name in autumn."""
    start, end = (at.astimezone(ZoneInfo(slot.timezone)) for at in (slot.span.start, slot.span.end))
    own_zone = "" if start.tzname() == end.tzname() else f" {start:%Z}"
    return f"{start:%Y-%m-%d} from {start:%H:%M}{own_zone} to {end:%H:%M %Z}"


def _place(line: LineRow, named: Sequence[_Site]) -> str:
    """Put a line's location into words."""
    if line.portfolio:
        return f"portfolio {line.portfolio}"
    connections = sorted({site.connection for site in named if site.connection})
    if (
        len(connections) == 1
        and len(named) == len(line.meters)
        and all(site.connection for site in named)
    ):
        return f"connection {connections[0]}"
    match line.market, line.location.split("/", 2):
        case "flex", [_, "connection", connection]:
            return f"connection {connection}"
        case "flex", [_, bus] if bus.isdigit():
            return f"bus {bus}"
        case "flex", _:
            return "several connections"
        case "iso", [_, _, bus]:
            return f"bus {bus}"
        case "coupling", [_, _, zone]:
            return f"zone {zone}"
        case _, [_, operator, *_]:
            return f"the market of {operator}"
    return line.location
