"""Green Button (NAESB ESPI), the XML in which North American utilities give meter readings."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import InputError, quote
from flexclear.core.series.amounts import LARGEST
from flexclear.core.series.channels import Channel, Flow

# These are ESPI's codes for units, directions of flow and qualities.
_UNITS = {"72": "Wh", "38": "W", "73": "varh", "63": "var", "71": "VAh", "61": "VA"}
_UNITS |= {"169": "therm", "42": "m3", "119": "ft3", "128": "US gal"}
_FLOWS: dict[str, Flow] = {"": "import", "0": "import", "1": "import", "4": "net", "19": "export"}
_ESTIMATED = {"7", "8", "9", "10", "11", "12"}
_RUNNING_TOTALS = {"1", "2", "3", "9"}
_ELECTRICITY = {"", "0", "1", "2"}
_DEEPEST_PATH = 30
_LATEST_SECONDS = 7_000_000_000


@dataclass(frozen=True)
class _Entry:
    """An entry of the feed has one resource, and links that tie it to the others."""

    content: Element
    title: str
    own_link: str
    up_link: str
    related: frozenset[str]

    @property
    def kind(self) -> str:
        return self.content.tag.rpartition("}")[2]

    @property
    def upward_links(self) -> list[str]:
        """Return the links by which an owner may refer to it: its own, and the paths above that."""
        steps = (self.own_link or self.up_link).split("/", _DEEPEST_PATH)
        return [self.up_link, *("/".join(steps[:depth]) for depth in range(len(steps), 0, -1))]


def is_green_button(root: Element) -> bool:
    return root.find(".//{*}IntervalReading") is not None or any(
        "naesb.org/espi" in element.tag for element in root.iterfind(".//{*}content/*")
    )


def green_button_channels(root: Element) -> list[Channel]:
    """Return a channel for each usage point and type of reading."""
    entries = list(_entries(root))
    linked: dict[tuple[str, str], _Entry] = {}
    for entry in entries:
        linked |= {(entry.kind, link): entry for link in (*entry.related, entry.own_link) if link}
    types = [entry for entry in entries if entry.kind == "ReadingType"]
    latest = {"ReadingType": types[0]} if len(types) == 1 else {}

    def find(kind: str, links: Iterable[str]) -> _Entry | None:
        """Where links are missing, the last entry of the kind before the block is meant."""
        return next(
            (linked[kind, link] for link in links if (kind, link) in linked), latest.get(kind)
        )

    parts: dict[tuple[tuple[str, ...], str], list[Channel]] = defaultdict(list)
    for entry in entries:
        latest[entry.kind] = entry
        if entry.kind == "IntervalBlock" and entry.content.find("{*}IntervalReading") is not None:
            reading = find("MeterReading", entry.upward_links)
            reading_type = find("ReadingType", sorted(reading.related) if reading else ())
            point = find("UsagePoint", (reading or entry).upward_links)
            channel = _channel(entry.content, reading_type, point)
            parts[channel.names, channel.label].append(channel)
    if not parts:
        raise InputError("the Green Button file has no IntervalReading: download interval data")
    return [Channel.joined(own) for own in parts.values()]


def _entries(root: Element) -> Iterator[_Entry]:
    for entry in root.iterfind(".//{*}entry"):
        links = [(link.get("rel"), link.get("href", "")) for link in entry.iterfind("{*}link")]
        own, up = (dict(links).get(relation, "").rstrip("/") for relation in ("self", "up"))
        related = frozenset(href.rstrip("/") for rel, href in links if rel == "related" and href)
        for content in entry.iterfind("{*}content/*"):
            yield _Entry(content, _text(entry, "title"), own, up, related)


def _text(element: Element | None, name: str) -> str:
    return "" if element is None else (element.findtext(f".//{{*}}{name}") or "").strip()


def _channel(block: Element, kind: _Entry | None, point: _Entry | None) -> Channel:
    about = kind.content if kind else None
    readings = block.findall("{*}IntervalReading")
    try:
        starts, lengths, values = np.array(
            [
                [float(_text(reading, name) or "nan") for name in ("start", "duration", "value")]
                for reading in readings
            ]
        ).T
        lengths[np.isnan(lengths)] = float(_text(about, "intervalLength") or "nan")
        power = int(_text(about, "powerOfTenMultiplier") or 0)
    except ValueError as error:
        raise InputError(f"a Green Button reading holds no number ({quote(str(error))})") from None
    is_sound = (starts >= 0) & (lengths >= 1) & (starts + lengths < _LATEST_SECONDS)
    if not is_sound.all() or abs(power) > 12 or (np.abs(values) >= LARGEST).any():
        raise InputError("a Green Button reading lacks its start or duration, or is out of range")
    if _text(about, "accumulationBehaviour") in _RUNNING_TOTALS and _only_rise(starts, values):
        raise InputError("the Green Button file has running totals: download interval data")
    code, direction = _text(about, "uom"), _text(about, "flowDirection")
    unit = _UNITS.get(code, f"unit {code}") if code else None
    is_active = unit in ("Wh", "W", None) and _text(about, "commodity") in _ELECTRICITY
    flow = _FLOWS.get(direction) if is_active else None
    minutes = f"{np.median(lengths) / 60:g} minutes" if np.median(lengths) <= 3600 else "totals"
    label = f"{_FLOWS.get(direction, f'direction {direction}')} [{unit or 'no unit'}], {minutes}"
    ids = (point.own_link.rpartition("/")[2], point.title) if point else ()
    quality = [_text(reading, "quality") or _text(about, "defaultQuality") for reading in readings]
    return Channel(
        tuple(filter(None, ids)),
        label,
        unit,
        flow,
        None,
        starts.astype(np.int64),
        (starts + lengths).astype(np.int64),
        values * 10.0**power if power >= 0 else values / 10.0**-power,
        np.array([code in _ESTIMATED for code in quality]),
    )


def _only_rise(starts: Floats, values: Floats) -> bool:
    """Some utilities call interval values cumulative, so the values have to bear it out."""
    steps = np.diff(values[np.argsort(starts)])
    return len(steps) > 3 and bool((steps >= 0).all() and steps.any())
