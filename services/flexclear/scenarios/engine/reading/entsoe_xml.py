"""ENTSO-E's market documents: prices, load and generation."""

import re
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import pairwise
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from flexclear.core.errors import Fault, InputError, quote
from flexclear.scenarios.engine.reading.choice import Candidate
from flexclear.scenarios.engine.series import MAX_POINTS, Floats, Series, stamp

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
# What tells one series of a document from another.
_IDENTITY = re.compile(
    r".*Domain\.mRID|psrType|businessType|contract_MarketAgreement\.type|flowDirection\.direction"
    r"|currency_Unit\.name|name|registeredResource\.mRID"
)
_VALUES = ("price.amount", "quantity", "imbalance_Price.amount")
_SECONDS = {"PT": {"M": 60, "H": 3600}, "P": {"D": 86_400}}
_HOLDS_UNTIL_NEXT = "A03"  # the curve type that leaves out a point equal to the one before


@dataclass(frozen=True)
class _Period:
    start: int
    step: int
    values: Floats

    @property
    def end(self) -> int:
        return self.start + self.step * len(self.values)


def xml_candidates(text: str) -> list[Candidate]:
    try:
        root = fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text, flags=re.DOTALL), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("XML with a document type or entities is not read") from None
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    if not (all_series := root.findall("{*}TimeSeries")):
        reason = root.findtext("{*}Reason/{*}text")
        raise InputError(
            f"the XML holds no ENTSO-E TimeSeries{f': {quote(reason)}' if reason else ''}"
        )
    identities = [_identity(series) for series in all_series]
    shared = set.intersection(*map(set, identities))
    groups: dict[tuple[str, str | None], list[_Period]] = defaultdict(list)
    room = MAX_POINTS
    for series, identity in zip(all_series, identities, strict=True):
        name = " | ".join(part for part in identity if part not in shared)
        for period in series.findall("{*}Period"):
            found = _period(period, series.findtext("{*}curveType") == _HOLDS_UNTIL_NEXT, room)
            groups[name, _unit(series)].append(found)
            room -= len(found.values)
    return [
        Candidate(
            " | ".join(filter(None, (name, extra))) or "value",
            unit,
            partial(_series, part),
            "Sequence" in name,
        )
        for (name, unit), periods in groups.items()
        for extra, part in _by_resolution(periods).items()
    ]


def _identity(series: Element) -> list[str]:
    leaves = [e for child in series if _tag(child) != "Period" for e in child.iter() if e.text]
    parts = [f"{_tag(e)} {(e.text or '').strip()}" for e in leaves if _IDENTITY.fullmatch(_tag(e))]
    sequence = (series.findtext(f"{{*}}{_SEQUENCE}") or "1").strip()
    return parts if sequence == "1" else [*parts, f"Sequence {sequence}"]


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _unit(series: Element) -> str | None:
    money, energy, quantity = (
        series.findtext(f"{{*}}{name}_Unit.name")
        for name in ("currency", "price_Measure", "quantity_Measure")
    )
    return f"{money}/{energy or 'MWh'}" if money else quantity


def _period(period: Element, holds: bool, room: int) -> _Period:
    def text(path: str) -> str:
        return (period.findtext("/".join(f"{{*}}{step}" for step in path.split("/"))) or "").strip()

    where = f"the Period from {quote(text('timeInterval/start'))}"
    try:
        start, end = (_seconds(text(f"timeInterval/{edge}")) for edge in ("start", "end"))
        length = re.fullmatch(r"(PT?)([1-9][0-9]{0,3})([MHD])", text("resolution"))
        if not length or length[3] not in _SECONDS[length[1]]:
            raise ValueError(f"the resolution {quote(text('resolution'))} is not supported")
        step = int(length[2]) * _SECONDS[length[1]][length[3]]
        if not 0 < (count := round((end - start) / step)) <= room:
            raise ValueError(f"it is empty, or takes the document past {MAX_POINTS:,} points")
        values, given = np.full(count, np.nan), np.zeros(count, bool)
        for point in period.findall("{*}Point"):
            if not 1 <= (position := int(point.findtext("{*}position") or "")) <= count:
                raise ValueError(f"position {position} is outside its {count} intervals")
            amount = next(filter(None, (point.findtext(f"{{*}}{name}") for name in _VALUES)), "nan")
            if given[position - 1] or abs(float(amount)) > 1e15:
                raise ValueError(f"position {position} is given twice, or its value is too large")
            values[position - 1], given[position - 1] = float(amount), True
    except ValueError as error:
        raise InputError(Fault(field=where, message=str(error))) from None
    if holds:
        values = values[np.maximum.accumulate(np.where(given, np.arange(count), 0))]
    return _Period(start, step, values)


def _seconds(text: str) -> int:
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None or not 1900 <= moment.year <= 2200:
        raise ValueError(f"{quote(text)} has no time zone, or is outside the years 1900 to 2200")
    return int(moment.timestamp())


def _by_resolution(periods: list[_Period]) -> dict[str, list[_Period]]:
    """One series whose resolution changes, or several if they cover the same time."""
    periods = sorted(periods, key=lambda period: period.start)
    if not any(a.end > b.start and a.step != b.step for a, b in pairwise(periods)):
        return {"": periods}
    steps = sorted({period.step for period in periods})
    return {f"PT{step // 60}M": [p for p in periods if p.step == step] for step in steps}


def _series(periods: list[_Period], _: list[str]) -> Series:
    points: dict[int, tuple[int, float]] = {}
    for period in periods:
        for at, value in enumerate(period.values.tolist()):
            start = period.start + at * period.step
            other = points.setdefault(start, (period.step, value))[1]
            if np.isnan(other):
                points[start] = period.step, value
            elif other != value and not np.isnan(value):
                raise InputError(f"the document has two values for {stamp(start)}")
    starts = np.array(sorted(points), np.int64)
    steps, values = np.array([points[start] for start in starts.tolist()]).T
    ends = np.minimum(starts + steps.astype(np.int64), np.append(starts[1:], 2**62))
    return Series.of_intervals(starts, ends, values)
