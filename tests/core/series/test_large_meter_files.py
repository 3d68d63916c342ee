"""A file that is read in pieces gives the same curves, notes and faults as one read whole."""

import gzip
import io
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from flexclear.core.errors import InputError
from flexclear.core.files.source import Source
from flexclear.core.series.meter_files import read_meter_file
from flexclear.core.series.meter_format import MeterFormat
from flexclear.core.series.meters import pieces, tables
from tests.support.meter_files import lines, summary, timed

AUTUMN = [datetime(2027, 10, 30, 22, tzinfo=UTC) + timedelta(minutes=15 * at) for at in range(100)]
LOCAL = [f"{at.astimezone(ZoneInfo('Europe/Berlin')):%d.%m.%Y %H:%M}" for at in AUTUMN]
METERS = range(70)


def kwh(meter, at):
    return f"{(7 * meter + 13 * at) % 50 / 8:.3f}"


PLAIN = [
    "meter,start,kWh",
    *(
        f"m{meter},{start:%FT%TZ},{kwh(meter, at)}"
        for meter in METERS
        for at, start in enumerate(AUTUMN)
    ),
]
GERMAN = [
    "Lastgänge vom 31.10.2027",
    "Zählpunkt;Beginn;Bezug (kWh);Einspeisung (kWh);Status",
    *(
        f"m{meter};{start};"
        + f"{kwh(meter, at)};{kwh(at, meter)};".replace(".", ",")
        + ("gültig", "Ersatzwert", "ungültig")[at % 11 // 5]
        for at, start in enumerate(LOCAL)
        for meter in METERS
    ),
]
DAYS = [
    "Unit: kWh",
    f"meter,date,{','.join(map(str, range(1, 25)))}",
    *(
        f"m{meter},2027-01-{day},{','.join(kwh(meter, at) for at in range(24))}"
        for meter in METERS
        for day in (14, 15, 16)
    ),
]


def changed(rows, **row_by_number):
    return lines(*(row_by_number.get(f"row{at}", row) for at, row in enumerate(rows, 1)))


def in_quotes(rows, pattern):
    return lines(*(",".join(pattern.format(cell) for cell in row.split(",")) for row in rows))


LATE = "m69,2027-11-01T00:00:00Z"
SOUND = {
    "plain": lines(*PLAIN),
    "by time, with a clock change and flags": lines(*GERMAN),
    "in a code page": lines(*GERMAN).encode("cp1252"),
    "in UTF-16": lines(*GERMAN).encode("utf-16"),
    "packed": gzip.compress(lines(*PLAIN).encode()),
    "a day in each row": lines(*DAYS),
    "Windows lines without a last break": "\r\n".join(PLAIN),
    "old Mac lines": "\r".join(PLAIN),
    "more titles than cells": lines(f"{GERMAN[1]};;", *GERMAN[2:]),
    "more cells than titles": lines(GERMAN[1], *(f"{row};" for row in GERMAN[2:])),
    "quoted": in_quotes(PLAIN, '"{}"'),
    "padded": in_quotes(PLAIN, " {} "),
    "quoted and padded": in_quotes(PLAIN, ' "{}"'),
    "ids kept as text": lines(
        PLAIN[0], *(f'="{row[1:]}'.replace(",", '",', 1) for row in PLAIN[1:])
    ),
    "a blank line, a heading and a footer": changed(PLAIN, row3000="", row4000=PLAIN[0])
    + "Sum,,12\n",
    "gaps and marks": changed(
        PLAIN,
        row3000=f"{LATE},n/a",
        row4000="m1,2027-11-01T00:00:00Z,-999",
        row5000="m2,2027-11-01T00:00:00Z",
    ),
    "a repeated row": lines(*PLAIN, PLAIN[5]),
    "a line break in a cell": lines(f"{PLAIN[0]},remark", *(f'{row},"a\nb"' for row in PLAIN[1:])),
    "decimals that come late": lines(
        "meter;start;kWh",
        *(
            f"{row[:-6].replace(',', ';')};{'0,5' if at > 5000 else 1}"
            for at, row in enumerate(PLAIN[1:])
        ),
    ),
}
FAULTY = {
    "text": changed(PLAIN, row3000=f"{LATE},lots", row6000=f"{LATE},inf"),
    "too large": changed(PLAIN, row3000=f"{LATE},1e99"),
    "no time": changed(PLAIN, row3000="m1,noon,1", row6000="m1,,1"),
    "no date": changed(PLAIN, row3000="m1,2027-13-01T00:00:00Z,1"),
    "a decimal comma": changed(PLAIN, row3000=f"{LATE},1,5"),
    "two values": lines(*PLAIN, f"{PLAIN[5]}1"),
    "no meter": changed(PLAIN, row3000=f"{LATE[3:]},1"),
    "a point among commas": changed(GERMAN, row5000="m1;01.11.2027 10:00;1.250;0;gültig"),
    "more values than periods": changed(DAYS, row200=f"{DAYS[199]},5"),
}


class Stream(io.BytesIO):
    def seekable(self):
        return False

    def seek(self, *position):
        raise io.UnsupportedOperation


def outcome(content):
    content = content.encode() if isinstance(content, str) else content
    source = Source("meters", len(content), lambda: Stream(content))
    try:
        file = read_meter_file(source, MeterFormat(timezone="Europe/Berlin"))
    except InputError as error:
        return error.faults
    curves = [
        (*summary(own), own.row, own.is_estimated is not None and own.is_estimated.tolist())
        for own in file.curves
    ]
    return curves, sorted(file.notes), file.value_count


def cut_into_pieces(monkeypatch):
    monkeypatch.setattr(tables, "LARGE_BYTES", 1000)
    monkeypatch.setattr(pieces, "HEAD_BYTES", 8000)
    monkeypatch.setattr(pieces, "PIECE_BYTES", 20_000)


@pytest.mark.parametrize("shape", SOUND)
def test_pieces_give_the_curves_of_the_whole(shape, monkeypatch):
    whole = outcome(SOUND[shape])
    assert len(whole[0]) == len(METERS)
    cut_into_pieces(monkeypatch)
    assert outcome(SOUND[shape]) == whole


@pytest.mark.parametrize("fault", FAULTY)
def test_pieces_give_the_faults_of_the_whole(fault, monkeypatch):
    whole = outcome(FAULTY[fault])
    assert whole[0].row > 100
    cut_into_pieces(monkeypatch)
    assert outcome(FAULTY[fault]) == whole


@pytest.mark.parametrize("shape", list(SOUND)[:12])
def test_regular_rows_take_the_fast_path(shape, monkeypatch):
    cut_into_pieces(monkeypatch)
    monkeypatch.setattr(tables, "split_rows", None)
    assert len(outcome(SOUND[shape])[0]) == len(METERS)


def test_the_last_meter_has_its_values_from_the_last_piece(monkeypatch):
    cut_into_pieces(monkeypatch)
    names, start, kw, row, _ = outcome(SOUND["plain"])[0][-1]
    # 7 * 69 = 483 and 483 + 13 leave 33 and 46 eighths of a kWh, which are 16.5 and 23 kW.
    assert (names, start, kw[:2], row) == (("m69",), "2027-10-30T22:00", [16.5, 23], 6902)


def test_a_small_file_is_read_without_polars_or_pandas():
    script = (
        "import sys\n"
        "from flexclear.core.series.meter_files import MeterFormat, Source, read_meter_file\n"
        f"content = {timed('start,kW', 1, 2).encode()}\n"
        "read_meter_file(Source.of('meter', content), MeterFormat(timezone='UTC'))\n"
        "assert not {'polars', 'pandas'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
