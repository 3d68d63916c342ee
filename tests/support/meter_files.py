"""Small meter files, and their curves in the figures that a hand calculation gives."""

from datetime import datetime, timedelta

import numpy as np

from flexclear.core.files.source import Source
from flexclear.core.series.meter_files import read_meter_file
from flexclear.core.series.meter_format import MeterFormat
from flexclear.core.series.series import stamp


def lines(*rows):
    return "\n".join([*rows, ""])


def times(first, count, minutes=15, pattern="%Y-%m-%d %H:%M"):
    start = datetime.fromisoformat(first)
    return [f"{start + timedelta(minutes=minutes * at):{pattern}}" for at in range(count)]


def timed(header, *cells, first="2027-01-14 10:00", minutes=15):
    """Return a table whose rows have a time, and then these cells."""
    stamps = times(first, len(cells), minutes)
    return lines(header, *(f"{at},{rest}" for at, rest in zip(stamps, cells, strict=True)))


def read(content, known=(), **settings):
    content = content.encode() if isinstance(content, str) else content
    form = MeterFormat(**{"timezone": "UTC"} | settings)
    return read_meter_file(Source.of("meter", content), form, set(known).__contains__)


def kw(curve):
    return [None if np.isnan(mw) else round(1000 * mw, 9) for mw in curve.mw.tolist()]


def summary(curve):
    return curve.names, stamp(900 * curve.first_quarter)[:16], kw(curve)


def only_kw(content, **settings):
    [curve] = read(content, **settings).curves
    return kw(curve)


def nem12(*rows):
    return lines("100,NEM12,202701150100,FROM,TO", *rows, "900")


def nem12_channel(suffix, unit="kWh", minutes=30, nmi="4100000001"):
    return f"200,{nmi},E1B1,1,{suffix},N1,S77,{unit},{minutes},"


def nem12_day(value, quality="A", count=48, day="20270114"):
    return f"300,{day},{','.join([str(value)] * count)},{quality},,,20270115010000,"


def green_button(*channels):
    """Return a feed of one usage point. A channel is its reading type's fields and its values."""
    point = "/UsagePoint/77"
    entries = [(point, "", '<UsagePoint xmlns="http://naesb.org/espi"/>')]
    for number, (fields, values) in enumerate(channels):
        about = "".join(f"<{name}>{code}</{name}>" for name, code in fields.items())
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>3600</duration><start>{1799971200 + 3600 * at}"
            f"</start></timePeriod><value>{value}</value></IntervalReading>"
            for at, value in enumerate(values)
        )
        reading, kind = f"{point}/MeterReading/{number}", f"/ReadingType/{number}"
        entries.append((reading, kind, "<MeterReading/>"))
        entries.append(
            (f"{reading}/IntervalBlock/1", "", f"<IntervalBlock>{readings}</IntervalBlock>")
        )
        entries.insert(0, (kind, "", f"<ReadingType>{about}</ReadingType>"))
    body = "".join(
        f'<entry><link rel="self" href="{own}"/><link rel="related" href="{related}"/>'
        f"<content>{content}</content></entry>"
        for own, related, content in entries
    )
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{body}</feed>'
