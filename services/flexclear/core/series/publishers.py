"""What a table leaves unsaid about its times, and its publisher's habits or its titles supply."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo

from flexclear.core.errors import quote
from flexclear.core.series.clock import Clock
from flexclear.core.series.layout import Layout
from flexclear.core.series.series_format import SeriesFormat, StampSide
from flexclear.core.series.words import plain
from flexclear.core.time import known_zones

# What a time column's title may say, and the zone that it means.
_TITLE_ZONES = {
    r"\bBST\b": "Europe/London",
    r"(UTC|GMT|(?<![a-z])(utc|gmt)|Utc|Gmt)(?![a-z])(?! ?[-+]\d)": "UTC",
    r"(?i)(?<![a-z])(ces?t|mes?z)(?![a-z])": "Europe/Brussels",
    r"(?i)(?<![a-z])ees?t(?![a-z])": "Europe/Helsinki",
    r"\bWET\b": "Europe/Lisbon",
}
_HOUR_TITLE = re.compile(r"\b(hours?|hr|he|h|stunde|hora|heure|ora|uur|godzina|hodina)\b")


@dataclass(frozen=True)
class Publisher:
    """A publisher has habits that its files do not state."""

    sign: str
    """This pattern in the titles or around the table shows that a file is the publisher's."""
    zone: str | None = None
    date_order: str | None = None
    decimal: Literal["point", "comma"] | None = None
    typical_year: bool = False
    is_western: bool = False
    """Its files are in the code page that is tried first."""
    side: StampSide | None = None


_PUBLISHERS = (
    Publisher(r"^OM(IE|EL)\b", zone="Europe/Madrid", date_order="dmy", is_western=True),
    Publisher(r"\] (Originalaufl|Berechnete Aufl)", zone="Europe/Berlin", decimal="comma"),
    Publisher(r"\] (Original|Calculated) resolutions", zone="Europe/Berlin", decimal="point"),
    Publisher(r"\ntime\(UTC\)\n(.*\n)*G\(h\)", zone="UTC", typical_year=True),
    Publisher(r"PVGIS|\nH_sun\n", zone="UTC"),
    Publisher(r"\nMTU \(|\bBZN\|", date_order="dmy"),
    # Enedis, EDF, E-REDES, ČEZ and AEMO stamp the ends of intervals, and their titles omit that.
    Publisher(r"(?si)Identifiant PRM.*\nHorodate\n", date_order="dmy", side="end"),
    Publisher(
        r"(?i)\nDate et heure de rel.{1,3}ve par le distributeur\n", date_order="dmy", side="end"
    ),
    Publisher(r"(?si)\bCPE\b.*\nHora\n|\n(Consumo|Injeção) registad[oa]\b", side="end"),
    Publisher(r"(?i)\nDatum\n(Profil [-+]A|[-+]A/\d+) \[kW", side="end"),
    Publisher(r"\nSETTLEMENTDATE\nTOTALDEMAND\n", zone="Etc/GMT-10", side="end"),
    # These are the titles of Fluvius, ESB, Eloverblik, Spain's DSOs and e-distribuzione.
    Publisher(r"(?i)\n(Van \(?datum\)?|MPRN|Fra_dato|CUPS|Giorno)\n", date_order="dmy"),
    Publisher(r"(?i)\nESIID\n", date_order="mdy"),
)


def publisher_of(layout: Layout) -> Publisher:
    signs = "\n".join([layout.around, *layout.titles, ""])
    return next((known for known in _PUBLISHERS if re.search(known.sign, signs)), Publisher(""))


def clock_of(layout: Layout, form: SeriesFormat, notes: list[str]) -> Clock:
    """Say how a table tells the time. Its own zone comes before the user's."""
    publisher, asked = publisher_of(layout), form.timezone
    known = publisher.zone or asked
    zone = _stated_zone(layout) or (ZoneInfo(known) if known else None)
    if asked and str(zone) != asked:
        notes.append(f"The file's own time zone is used ({zone}), and not {asked}.")
    if layout.other_times:
        notes.append(f"The times are those of the column {quote(layout.time_title)}.")
    side = layout.side
    spans = (when.minutes_long or when.days_long for when, _ in layout.times[:100])
    if any(spans) and not layout.has_lengths:
        side = "start"
        if form.stamps == "end":
            notes.append("The rows give both their start and their end, so stamps is not used.")
    elif form.stamps:
        side = form.stamps
    elif side is None and any(when.seconds for when, _ in layout.times):
        side = publisher.side
    return Clock(
        zone,
        form.date_order or publisher.date_order,
        form.period_minutes,
        counts_hours=bool(_HOUR_TITLE.search(plain(layout.time_title))),
        side=side,
        has_lengths=layout.has_lengths,
        typical_year=publisher.typical_year,
    )


def _stated_zone(layout: Layout) -> tzinfo | None:
    title = re.sub("[\u2212\u2013]", "-", layout.time_title)
    if "Etc/GMT" in title and (named := _named_zone(title)):  # Etc/GMT-1 is UTC+1
        return named
    if shift := re.search(r"(?:UTC|GMT) ?([+-]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?\b", title):
        return timezone(
            int(f"{shift[1]}1") * timedelta(hours=int(shift[2]), minutes=int(shift[3] or 0))
        )
    # Open-Meteo keeps one offset for the whole file, whatever zone it names.
    if fixed := re.search(
        r"elevation utc_offset_seconds.*\n(?:\S+ ){3}(-?[0-4]?\d{1,4})\b", layout.around
    ):
        return timezone(timedelta(seconds=int(fixed[1])))
    signed = (ZoneInfo(zone) for sign, zone in _TITLE_ZONES.items() if re.search(sign, title))
    return next(signed, None) or _named_zone(f"{title}\n{layout.around}")


def _named_zone(text: str) -> tzinfo | None:
    """Find a time zone's name in a text, longest first, as in America/Argentina/Salta."""
    found = re.findall(r"(([A-Z][a-z]+/[A-Za-z_]+)(?:[-+/]\w+){0,2})", text)
    names = (name for readings in found for name in readings)
    return next((ZoneInfo(name) for name in names if name in known_zones()), None)
