import io
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexclear.contracts.scenarios import SeriesFormat
from flexclear.core.errors import InputError
from flexclear.core.series.reader import read_series
from flexclear.core.series.series import stamp
from flexclear.scenarios.engine.units import in_unit_of
from tests.support.commands import invoke

BERLIN, HOUR = ZoneInfo("Europe/Berlin"), timedelta(hours=1)


def read(content, **form):
    return read_series(
        content.encode() if isinstance(content, str) else content, SeriesFormat(**form)
    )


def points(content, **form):
    series = read(content, **form).series
    values = [None if np.isnan(value) else value for value in series.values]
    return [(stamp(start)[:16], value) for start, value in zip(series.starts, values, strict=True)]


def table(header, line):
    return lambda times: (
        "\n".join([header, *(line(t, n + 0.5) for n, t in enumerate(times))]) + "\n"
    )


def local(time):
    return time.astimezone(BERLIN)


def hours_passed(time):
    return int((time - local(time).replace(hour=0, fold=0).astimezone(UTC)) / HOUR)


def comma(value):
    return str(value).replace(".", ",")


def newest_first(times):
    header, *lines = LAYOUTS["local time"](times).splitlines()
    return "\n".join([header, *reversed(lines)])


def a_day_in_each_row(times):
    days = {}
    for number, time in enumerate(times):
        days.setdefault(local(time).date(), []).append(str(number + 0.5))
    lines = [
        ",".join([str(day), *values, *[""] * (25 - len(values))]) for day, values in days.items()
    ]
    return "\n".join([",".join(["date", *(f"H{n}" for n in range(1, 26))]), *lines])


def workbook(times):
    book = openpyxl.Workbook()
    for row in (["Report"], [], ["Time", "Price"], [None, "EUR/MWh"]):
        book.active.append(row)
    for number, time in enumerate(times):
        book.active.append([local(time).replace(tzinfo=None), number + 0.5])
    book.save(output := io.BytesIO())
    return output.getvalue()


def clock_range(time, form):
    return f"{local(time):{form}} - {local(time + HOUR):{form}}"


LAYOUTS = {
    "UTC": table("time,value", lambda t, v: f"{t:%Y-%m-%dT%H:%MZ},{v}"),
    "offsets": table("time,value", lambda t, v: f"{local(t).isoformat(' ')},{v}"),
    "local time": table("time,value", lambda t, v: f"{local(t):%Y-%m-%d %H:%M},{v}"),
    "no header": table("", lambda t, v: f"{local(t):%Y/%m/%d %H:%M:%S}\t{v}"),
    "newest first": newest_first,
    "UTC beside local": table(
        "HourDK;HourUTC;Price", lambda t, v: f"{local(t):%F %R};{t:%F %R};{comma(v)}"
    ),
    "fixed offset in the title": table("Time (UTC+1),v", lambda t, v: f"{t + HOUR:%F %R},{v}"),
    "interval ends": table("period_end,value", lambda t, v: f"{t + HOUR:%FT%TZ},{v}"),
    "Unix time": table("timestamp,value", lambda t, v: f"{t.timestamp():.0f},{v}"),
    "American": table("Date,Time,MW", lambda t, v: f"{local(t):%m/%d/%Y,%I:%M %p},{v}"),
    "hours counted": table(
        "date;hour;value", lambda t, v: f"{local(t):%d.%m.%Y};{hours_passed(t) + 1};{comma(v)}"
    ),
    "hours ending": table(
        "Date,Hour Ending,value", lambda t, v: f"{local(t):%F},{local(t).hour + 1},{v}"
    ),
    "hours from zero": table("date,hour,value", lambda t, v: f"{local(t):%F},{local(t).hour},{v}"),
    "hour ranges": table(
        ",Hours,SYS", lambda t, v: f"{local(t):%d-%m-%Y},{clock_range(t, '%H')},{v}"
    ),
    "date in parts": table(
        "Year,Month,Day,Hour,Minute,GHI", lambda t, v: f"{local(t):%Y,%m,%d,%H,%M},{v}"
    ),
    "a day in each row": a_day_in_each_row,
    "title, units and total": lambda times: (
        "Created,2024-11-01\nZone,DE\n\n"
        + table("time,price\n,EUR/MWh", lambda t, v: f"{local(t):%F %R},{v}")(times)
        + "Total,99\nSource: made up\n"
    ),
    "SMARD in English": table(
        "Start date;End date;Germany [€/MWh] Original resolutions",
        lambda t, v: f"{local(t):%b %d, %Y %I:%M %p};{local(t + HOUR):%b %d, %Y %I:%M %p};{v}",
    ),
    "old SMARD": table(
        "Datum;Anfang;Ende;Last [MWh]",
        lambda t, v: f"{local(t):%d.%m.%Y;%R};{local(t + HOUR):%R};{comma(v)}",
    ),
    "ENTSO-E": table(
        '"MTU (CET)","Price"', lambda t, v: f'"{clock_range(t, "%d.%m.%Y %H:%M")}","{v}"'
    ),
    "xlsx": workbook,
    "JSON": lambda times: json.dumps(
        [{"start": t.isoformat(), "value": n + 0.5} for n, t in enumerate(times)]
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("first", "count"), [("2024-03-29T23:00Z", 71), ("2024-10-25T22:00Z", 73)])
def test_every_layout_gives_the_same_hours_across_a_clock_change(layout, first, count):
    times = [datetime.fromisoformat(first) + n * HOUR for n in range(count)]
    expected = [(f"{time:%Y-%m-%dT%H:%M}", n + 0.5) for n, time in enumerate(times)]
    file = read(content := LAYOUTS[layout](times), timezone="Europe/Berlin")
    assert points(content, timezone="Europe/Berlin") == expected
    assert set(file.series.lengths) == {3600}


def test_omies_file_without_titles_is_read_in_quarter_hours():
    lines = [f"2025;10;26;{period};{period}.5;{period};" for period in range(1, 101)]
    found = points("\n".join(["MARGINALPDBC;", *lines, "*"]), column="Spain")
    assert (found[0], found[-1]) == (("2025-10-25T22:00", 1), ("2025-10-26T22:45", 100))


def test_missing_cells_and_missing_rows_both_stay_gaps():
    cells = {0: "1", 1: "n/e", 2: "", 3: "-", 6: "0"}
    found = points("time,v\n" + "".join(f"2024-01-01T0{h}:00Z,{v}\n" for h, v in cells.items()))
    assert [value for _, value in found] == [1, None, None, None, None, None, 0]


def test_a_change_of_resolution_is_not_taken_for_gaps():
    minutes = [*range(0, 600, 60), *range(600, 780, 15), 810]
    start = datetime(2025, 9, 30, 12, tzinfo=UTC)
    series = read("t,v\n" + "".join(f"{start + timedelta(minutes=m)},1\n" for m in minutes)).series
    assert (series.lengths // 60).tolist() == [60] * 10 + [15] * 15
    assert np.flatnonzero(np.isnan(series.values)).tolist() == [22, 23]


LONG = "time,zone,price\n" + "".join(
    f"2024-01-01T0{h}:00Z,{zone},{h + n}\n"
    for h in range(3)
    for n, zone in ((10, "DK1"), (20, "DK2"))
)


def test_zones_in_one_column_are_separate_series():
    assert [value for _, value in points(LONG, column="dk2")] == [20, 21, 22]


@pytest.mark.parametrize(
    ("content", "form", "message"),
    [
        (LONG, {}, r"set column .*1: price \| DK1; 2: price \| DK2"),
        (LONG, {"column": "NO1"}, "no series is called 'NO1'"),
        ("t,v\n01/02/2024 00:00Z,1\n01/02/2024 01:00Z,2\n", {}, "row 2: .*set date_order"),
        ("t,v\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n", {}, "row 2: .*set timezone"),
        (
            "t;v\n2024-01-01T00:00Z;1.250\n2024-01-01T01:00Z;980\n",
            {},
            "row 2, column v: .*set decimal",
        ),
        ("t,v\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,oops\n", {}, "row 3, column v: 'oops'"),
        ("t,v\n2024-01-01T00:00Z,1\n2024-01-01T01:00Z,1,5\n", {}, "row 3: .*decimal comma"),
        ("t,v\n2024-01-01T00:00Z,1\n2024-01-01T00:00Z,2\n", {}, "row 3: .*another value in row 2"),
        ("t,v\n2024-01-01T00:00Z,1\n2024-02-30T00:00Z,2\n", {}, "row 3: day 30 of month 2"),
        ("t,v\n2024-01-01T00:00Z,1\n2024-01-01T25:00Z,2\n", {}, "row 3, column t: .*not a date"),
        ("date,hour,v\n2024-01-01,24,1\n2024-01-01,25,2\n", {"timezone": "UTC"}, "no period 25"),
        ("t,v\n1901-01-01T00:00Z,1\n1901-01-01T00:01Z,1\n2100-01-01T00:00Z,2\n", {}, "2,000,000"),
        ("a,b\n1,2\n", {}, "no times were found"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', {}, "entities"),
        ("<a><Reason><text>No matching data</text></Reason></a>", {}, "No matching data"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_named(content, form, message):
    with pytest.raises(InputError, match=message):
        read(content, **form)


@pytest.mark.parametrize(("order", "day"), [("dmy", "2024-02-01"), ("mdy", "2024-01-02")])
def test_a_stated_day_order_is_followed(order, day):
    assert points("t,v\n01/02/2024 00:00Z,1\n", date_order=order) == [(f"{day}T00:00", 1)]


def xml(*all_series):
    def one(extra, resolution, values):
        cells = "".join(
            f"<Point><position>{p}</position><quantity>{v}</quantity></Point>"
            for p, v in values.items()
        )
        return f"""<TimeSeries>{extra}
            <quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><Period><timeInterval>
            <start>2024-01-01T00:00Z</start><end>2024-01-01T01:00Z</end></timeInterval>
            <resolution>{resolution}</resolution>{cells}</Period></TimeSeries>"""

    body = "".join(one(*series) for series in all_series)
    return f'<GL_MarketDocument xmlns="urn:x">{body}</GL_MarketDocument>'


def test_in_xml_only_curve_type_a03_fills_omitted_points():
    solar = "<curveType>A01</curveType><MktPSRType><psrType>B16</psrType></MktPSRType>"
    wind = "<curveType>A03</curveType><MktPSRType><psrType>B19</psrType></MktPSRType>"
    document = xml((solar, "PT15M", {1: 5, 3: 7}), (wind, "PT15M", {1: 5, 3: 7}))
    assert [value for _, value in points(document, column="B16")] == [5, None, 7, None]
    assert [value for _, value in points(document, column="B19")] == [5, 5, 7, 7]
    assert read(document, column="B19").unit == "MW"


def test_two_resolutions_for_the_same_time_are_two_series():
    document = xml(("", "PT60M", {1: 9}), ("", "PT30M", {1: 5, 2: 7}))
    assert points(document, column="PT60M") == [("2024-01-01T00:00", 9)]


@pytest.mark.parametrize(
    ("title", "kind", "unit", "value"),
    [
        ("Price (ct/kWh)", "price", "EUR/MWh", 180),
        ("price_eur_per_kwh", "price", "EUR/MWh", 18_000),
        ("Price [p/kWh]", "price", "GBP/MWh", 180),
        ("Load [kWh]", "load", "MW", 0.072),
        ("output_kw", "generation", "MW", 0.018),
        ("Wind (km/h)", "wind_speed", "m/s", 5),
        ("GHI [W/m²]", "irradiance", "W/m2", 18),
    ],
)
def test_units_are_converted_to_those_of_the_kind(title, kind, unit, value):
    file = read(f"time,{title}\n2024-01-01T00:00Z,18\n2024-01-01T00:15Z,18\n")
    series, kept = in_unit_of(kind, file.series, file.unit)
    assert (kept, series.values[0]) == (unit, pytest.approx(value))


def test_the_command_shows_a_summary_and_exits_with_2_on_a_fault(tmp_path):
    (path := tmp_path / "load.csv").write_text(
        "time,load [MW]\n2024-01-01 00:00,2\n2024-01-01 01:00,\n"
    )
    assert (
        "1 values and 1 gaps, of 60 minutes each"
        in invoke("series", path, "--timezone", "UTC").stdout
    )
    refused = invoke("series", path, "--json")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert refused.stderr.startswith("error: load.csv, row 2: the times have no zone")


@given(
    st.sampled_from(sorted(LAYOUTS.keys() - {"xlsx"})),
    st.integers(0, 300),
    st.text('019.,;:-/ \n"T', max_size=4),
    st.integers(0, 9),
)
def test_damage_anywhere_gives_a_series_or_a_fault_but_no_crash(layout, at, inserted, removed):
    clean = LAYOUTS[layout]([datetime(2024, 10, 26, 22, tzinfo=UTC) + n * HOUR for n in range(8)])
    try:
        sound = (
            read(clean[:at] + inserted + clean[at + removed :], timezone="UTC").series.lengths > 0
        ).all()
    except InputError as error:
        sound = bool(error.faults)
    assert sound


def shape(content, **form):
    """Each point's UTC time of day, minutes and value."""
    minutes = read(content, **form).series.lengths // 60
    return [
        (start[11:], m, v) for (start, v), m in zip(points(content, **form), minutes, strict=True)
    ]


def rows(header, *lines):
    return "\n".join([header, *lines])


AWKWARD = {
    "a time of publication comes first": (
        rows(
            "PublishTime,StartTime,MW",
            *(f"2024-01-01T0{h}:30Z,2024-01-01T0{h}:00Z,{h}" for h in (1, 2)),
        ),
        [("01:00", 60, 1), ("02:00", 60, 2)],
    ),
    "a pair of zones after the range": (
        rows("Area,MTU,Solar [MW]", "FI,01.07.2022 03:00 - 01.07.2022 04:00 (EET/EEST),5"),
        [("00:00", 60, 5)],
    ),
    "UTC after the range": (
        rows("Area,MTU,Solar [MW]", "FI,01.07.2022 03:00 - 01.07.2022 04:00 (UTC),5"),
        [("03:00", 60, 5)],
    ),
    "an end column shows a gap": (
        rows(
            "Datum von;Datum bis;v",
            *(f"01.01.2024 0{h}:00;01.01.2024 0{h + 1}:00;{h}" for h in (1, 3)),
        ),
        [("00:00", 60, 1), ("01:00", 60, None), ("02:00", 60, 3)],
    ),
    "gaps in a tiny file": (
        rows("t,v", *(f"2024-01-01T0{h}:00Z,{h}" for h in (0, 2, 5))),
        [(f"0{h}:00", 60, h if h in (0, 2, 5) else None) for h in range(6)],
    ),
    "part of a short day, by the clock": (
        rows("date,hour,v", *(f"2024-03-31,{h},{h}" for h in (0, 1, 3))),
        [("23:00", 60, 0), ("00:00", 60, 1), ("01:00", 60, 3)],
    ),
    "a start in the second pass of the repeated hour": (
        rows("t,v", "2024-10-27 02:00,1", "2024-10-27 03:00,2"),
        [("01:00", 60, 1), ("02:00", 60, 2)],
    ),
    "an end in the skipped hour": (
        rows("end,v", *(f"2024-03-31 0{h}:00,{h}" for h in (1, 2, 4))),
        [("23:00", 60, 1), ("00:00", 60, 2), ("01:00", 60, 4)],
    ),
    "a day that ends at 24:00": (
        rows("t,v", "2024-01-01 23:00,1", "2024-01-01 24:00,2"),
        [("21:00", 60, 1), ("22:00", 60, 2)],
    ),
    "an end that is repeated": (
        rows("end,v", *(f"2024-10-27 0{h}:00,{n}" for n, h in enumerate((2, 3, 3, 4)))),
        [("23:00", 60, 0), ("00:00", 60, 1), ("01:00", 60, 2), ("02:00", 60, 3)],
    ),
    "days across a clock change": (
        rows("date,v", "2024-03-30,1", "2024-03-31,2", "2024-04-02,3"),
        [("23:00", 1440, 1), ("23:00", 1380, 2), ("22:00", 1440, None), ("22:00", 1440, 3)],
    ),
    "a full time beside its parts": (
        rows(
            "Year,Month,Day,Hour,time,v", *(f"2024,1,1,{h},2024-01-01T0{h}:00Z,{h}" for h in (6, 7))
        ),
        [("06:00", 60, 6), ("07:00", 60, 7)],
    ),
    "an offset above the table": (
        rows(
            "latitude,longitude,elevation,utc_offset_seconds",
            "1,2,3,-18000",
            "",
            "time,v",
            "2024-01-01T00:00,1",
        ),
        [("05:00", 60, 1)],
    ),
}


@pytest.mark.parametrize(("content", "expected"), AWKWARD.values(), ids=AWKWARD)
def test_an_awkward_file_gives_the_right_intervals(content, expected):
    assert shape(content, timezone="Europe/Berlin") == expected


def test_numbered_periods_may_turn_from_hours_to_quarter_hours():
    lines = [
        f"2025-{day},{n + 1},1"
        for day, count in (("09-30", 24), ("10-01", 96))
        for n in range(count)
    ]
    lengths = read(rows("date,period,v", *lines), timezone="UTC").series.lengths
    assert lengths.tolist() == [3600] * 24 + [900] * 96


def test_the_length_of_a_few_numbered_periods_is_asked_for():
    content = rows("date,period,v", "2024-01-01,1,5", "2024-01-01,2,6")
    with pytest.raises(InputError, match="set period_minutes"):
        read(content, timezone="UTC")
    assert shape(content, timezone="UTC", period_minutes=30) == [("00:00", 30, 5), ("00:30", 30, 6)]


def test_a_row_of_quantities_and_units_is_joined_to_the_titles():
    content = rows(
        "Date (GMT+1),Load,Price",
        ',Power (MW),"Price (EUR/MWh, EUR/tCO2)"',
        "2024-01-01T00:00+01:00,5,6",
    )
    assert [read(content, column=name).unit for name in ("Load", "Price")] == ["MW", "EUR/MWh"]
