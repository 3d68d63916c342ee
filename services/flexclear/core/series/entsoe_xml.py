"""ENTSO-E's market documents: prices, load and generation."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import pairwise
from xml.etree.ElementTree import Element
from zoneinfo import ZoneInfo

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.series.choice import Candidate
from flexclear.core.series.series import MAX_POINTS, Seconds, Series, local_days, stamp
from flexclear.core.stamps import DAY

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
# What tells one series of a document from another.
_IDENTITY = re.compile(
    r".*Domain\.mRID|psrType|businessType|contract_MarketAgreement\.type|flowDirection\.direction"
    r"|currency_Unit\.name|name|registeredResource\.mRID"
)
_VALUE = re.compile(r"quantity|(?:\w+_P|p)rice\.amount")
_CATEGORY = "{*}imbalance_Price.category"
_SECONDS = {"PT": {"M": 60, "H": 3600}, "P": {"D": DAY}}
_HOLDS_UNTIL_NEXT = "A03"  # the curve type that leaves out a point equal to the one before
_SLOPED = ("A04", "A05")  # the curve types whose points are the ends of ramps
_YES = "A01"
_EUROPE = "Europe/Brussels"  # all its zones change their clocks at the same instant


@dataclass(frozen=True)
class _Period:
    step: int
    edges: Seconds
    values: Floats
    category: str
    """An imbalance price is in the category for a surplus or in that for a deficit."""

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def end(self) -> int:
        return int(self.edges[-1])


def entsoe_candidates(root: Element, guessed_encoding: bool) -> list[Candidate]:
    all_series = _time_series(root)
    amounts = [(series, tag) for series in all_series for tag in _value_tags(series)]
    if not amounts:
        raise InputError("no TimeSeries of the XML has a Period with a quantity or a price")
    known = {id(series): _identity(series) for series in all_series}
    identities = [[*known[id(series)], tag] for series, tag in amounts]
    shared = set.intersection(*map(set, identities))
    groups: dict[tuple[str, str | None], list[_Period]] = defaultdict(list)
    room = MAX_POINTS
    for (series, tag), identity in zip(amounts, identities, strict=True):
        name = " | ".join(part for part in identity if part not in shared)
        unit, curve = _unit(series, tag), _text(series, "curveType")
        if curve in _SLOPED:
            raise InputError(f"the curve type {curve} has ramps: only A01 to A03 are read")
        for period in series.findall("{*}Period"):
            for points in _curves(period):
                found = _period(period, points, tag, curve == _HOLDS_UNTIL_NEXT, room)
                groups[name, unit].append(found)
                room -= len(found.values)
    return [
        Candidate(
            " | ".join(filter(None, (name, category, extra))) or "value",
            unit,
            partial(_series, part),
            secondary="Sequence" in name,
            guessed_encoding=guessed_encoding,
        )
        for (name, unit), periods in groups.items()
        for category, alike in _by_category(periods).items()
        for extra, part in _by_resolution(alike).items()
    ]


def _time_series(root: Element) -> list[Element]:
    if not (all_series := root.findall("{*}TimeSeries")):
        reason = root.findtext("{*}Reason/{*}text")
        lack = "the XML holds no Green Button readings and no ENTSO-E TimeSeries"
        raise InputError(f"{lack}: {quote(reason)}" if reason else lack)
    if not (valid := [series for series in all_series if _text(series, "cancelledTS") != _YES]):
        raise InputError("every TimeSeries of the XML is cancelled")
    return valid


def _text(element: Element, path: str) -> str:
    return (element.findtext("/".join(f"{{*}}{step}" for step in path.split("/"))) or "").strip()


def _value_tags(series: Element) -> list[str]:
    """List the kinds of value in a series, since a point may have both a quantity and a price."""
    tags = {_tag(child) for child in series.iterfind("{*}Period/{*}Point/*")}
    return sorted(filter(_VALUE.fullmatch, tags))


def _curves(period: Element) -> Iterator[list[Element]]:
    """Yield a period's points, with each category apart if the categories share positions."""
    points = period.findall("{*}Point")
    if len({point.findtext("{*}position") for point in points}) == len(points):
        yield points
        return
    categories = defaultdict(list)
    for point in points:
        categories[point.findtext(_CATEGORY)].append(point)
    yield from categories.values()


def _identity(series: Element) -> list[str]:
    leaves = [
        leaf for child in series if _tag(child) != "Period" for leaf in child.iter() if leaf.text
    ]
    parts = [
        f"{_tag(leaf)} {(leaf.text or '').strip()}"
        for leaf in leaves
        if _IDENTITY.fullmatch(_tag(leaf))
    ]
    sequence = (series.findtext(f"{{*}}{_SEQUENCE}") or "1").strip()
    return parts if sequence == "1" else [*parts, f"Sequence {sequence}"]


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _unit(series: Element, tag: str) -> str | None:
    def named(kind: str) -> str:
        """Find the name of a unit, whose element newer schemas spell differently."""
        return _text(series, f"{kind}_Measure_Unit.name") or _text(
            series, f"{kind}_Measurement_Unit.name"
        )

    money = _text(series, "currency_Unit.name")
    if tag == "quantity":
        return named("quantity") or None
    return f"{money}/{named('price') or 'MWh'}" if money else None


def _period(period: Element, points: list[Element], tag: str, holds: bool, room: int) -> _Period:
    where = f"the Period from {quote(_text(period, 'timeInterval/start'))}"
    try:
        start, end = (_seconds(_text(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
        step = _step(_text(period, "resolution"))
        if not 0 < (count := round((end - start) / step)) <= room:
            raise ValueError(f"it is empty, or takes the document past {MAX_POINTS:,} points")
        edges = _edges(start, end, step, count)
        values, given = np.full(count, np.nan), np.zeros(count, bool)
        for point in points:
            if not 1 <= (position := int(point.findtext("{*}position") or "")) <= count:
                raise ValueError(f"position {position} is outside its {count} intervals")
            amount = point.findtext(f"{{*}}{tag}") or "nan"
            if given[position - 1] or abs(float(amount)) > 1e15:
                raise ValueError(f"position {position} is given twice, or its value is too large")
            values[position - 1], given[position - 1] = float(amount), True
    except ValueError as error:
        raise InputError(Fault(field=where, message=str(error))) from None
    if holds:
        values = values[np.maximum.accumulate(np.where(given, np.arange(count), 0))]
    categories = {(point.findtext(_CATEGORY) or "").strip() for point in points}
    return _Period(step, edges, values, " ".join(sorted(categories)).strip())


def _step(resolution: str) -> int:
    length = re.fullmatch(r"(PT?)([1-9][0-9]{0,3})([MHD])", resolution)
    step = int(length[2]) * _SECONDS[length[1]].get(length[3], 0) if length else 0
    if not 0 < step <= DAY:
        raise ValueError(f"the resolution {quote(resolution)} is not supported: use a day or less")
    return step


def _edges(start: int, end: int, step: int, count: int) -> Seconds:
    """Return the intervals' edges. Days are local ones, unless they are plainly those of UTC."""
    edges = start + step * np.arange(count + 1, dtype=np.int64)
    if step == DAY and (start % DAY or end % DAY):
        local = local_days(start, count, ZoneInfo(_EUROPE))
        edges = local if local[-1] == end else edges
    if edges[-1] != end:
        raise ValueError("its length is not a multiple of its resolution")
    return edges


def _seconds(text: str) -> int:
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None or not 1900 <= moment.year <= 2200:
        raise ValueError(f"{quote(text)} has no time zone, or is outside the years 1900 to 2200")
    return int(moment.timestamp())


def _by_category(periods: list[_Period]) -> dict[str, list[_Period]]:
    """Split periods into several series only if a surplus and a deficit have different prices."""
    categories = defaultdict(list)
    for period in periods:
        categories[f"category {period.category}"].append(period)
    if len(categories) == 1:
        return {"": periods}
    with suppress(InputError):
        _series(periods, [])
        return {"": periods}
    return categories


def _by_resolution(periods: list[_Period]) -> dict[str, list[_Period]]:
    """Split periods by their resolution only if different ones cover the same time."""
    periods = sorted(periods, key=lambda period: period.start)
    if not any(
        first.end > second.start and first.step != second.step
        for first, second in pairwise(periods)
    ):
        return {"": periods}
    steps = sorted({period.step for period in periods})
    return {
        f"PT{step // 60}M": [period for period in periods if period.step == step] for step in steps
    }


def _series(periods: list[_Period], _: list[str]) -> Series:
    points: dict[int, tuple[int, float]] = {}
    for period in periods:
        edges = pairwise(period.edges.tolist())
        for (start, end), value in zip(edges, period.values.tolist(), strict=True):
            other = points.setdefault(start, (end - start, value))[1]
            if np.isnan(other):
                points[start] = end - start, value
            elif other != value and not np.isnan(value):
                raise InputError(f"the document has two values for {stamp(start)}")
    starts = np.array(sorted(points), np.int64)
    steps, values = np.array([points[start] for start in starts.tolist()]).T
    ends = np.minimum(starts + steps.astype(np.int64), np.append(starts[1:], 2**62))
    return Series.of_intervals(starts, ends, values)
