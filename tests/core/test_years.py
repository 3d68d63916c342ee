"""Reading months of powers, in the forms in which a DSO has them."""

import io

import numpy as np
import pandapower
import pandas as pd
import pytest

from flexclear import InputError
from flexclear.core.files.source import Source
from flexclear.core.grid.connections import Connections, read_connections
from flexclear.core.grid.forecasts.places import Places
from flexclear.core.grid.forecasts.times import Calendar, read_times
from flexclear.core.grid.forecasts.titles import ForecastHeader
from flexclear.core.grid.reader import read_grid
from flexclear.core.grid.years import pieces
from flexclear.core.grid.years.profiles import read_assignment
from flexclear.core.grid.years.reader import YearFiles, read_year
from flexclear.core.grid.years.stamps import Stamps
from flexclear.core.tables import TableFormat
from tests.support.operated import open_ring
from tests.support.years import ZONE, stamps

METERS = b"""connection,element,index,feeder
bakery,load,0,West
farm,load,1,West
farm,sgen,0,West
pool,load,2,East
depot,load,3,East
"""
AUTUMN = stamps("2027-10-30", 3, "15min")
KW = np.arange(len(AUTUMN)) + 0.5


@pytest.fixture(scope="module")
def places():
    """The loads draw 4, 5, 3.5 and 4.5 MW, with 1, 1.2, 0.8 and 1 Mvar. The farm makes 2 MW."""
    net = open_ring()
    pandapower.create_sgen(net, 2, 2)
    grid = read_grid(pandapower.to_json(net).encode()).grid
    return Places(grid, Connections(connections=read_connections(METERS, grid)))


def sources(files):
    return [
        Source.of(f"file {at}", file if isinstance(file, bytes) else file.encode())
        for at, file in enumerate(files, start=1)
    ]


def read(places, *files, profiles=(), assignment=None, zone=ZONE):
    rows = read_assignment(assignment.encode(), places, TableFormat()) if assignment else []
    return read_year(YearFiles(sources(files), sources(profiles), rows), places, zone)


def mva(year):
    return year.powers.mva(year.values.read(range(year.values.count)))


def wide(times=AUTUMN, title="start", form="%Y-%m-%d %H:%M"):
    return pd.DataFrame({title: times.strftime(form), "bakery kW": KW, "pool kW": 2 * KW})


def long(table):
    table = table.rename(columns=lambda title: title.removesuffix(" kW"))
    return table.melt("start", var_name="connection", value_name="p_kw")


def workbook(table):
    table.to_excel(file := io.BytesIO(), index=False)
    return file.getvalue()


def csv(table, **options):
    return table.to_csv(index=False, **options)


FORMS = {
    "wide": lambda: [csv(wide())],
    "long by place": lambda: [csv(long(wide()))],
    "long by time": lambda: [csv(long(wide()).sort_values("start", kind="stable"))],
    "newest first": lambda: [csv(wide()[::-1])],
    "ends": lambda: [csv(wide(AUTUMN + pd.Timedelta("15min"), "end"))],
    "decimal commas": lambda: [csv(wide(form="%Y-%m-%dT%H:%M:%S"), sep=";", decimal=",")],
    "in UTC": lambda: [csv(wide(AUTUMN.tz_convert("UTC"), "time (UTC)"))],
    "shuffled": lambda: [csv(long(wide(form="%Y-%m-%dT%H:%M%z")).sample(frac=1, random_state=0))],
    "German": lambda: ["Export\n\n" + csv(wide(form="%d.%m.%Y %H:%M"), sep=";", decimal=",")],
    "American": lambda: [csv(wide(form="%m/%d/%Y %H:%M"))],
    "UTF-16": lambda: [csv(wide(), sep="\t", lineterminator="\r\n").encode("utf-16")],
    "overlapping files": lambda: [csv(wide()[:90]), csv(wide()[80:])],
    "a file for each place": lambda: [csv(wide().iloc[:, [0, at]]) for at in (1, 2)],
    "JSON": lambda: [long(wide()).to_json(orient="records")],
    "workbook": lambda: [workbook(wide())],
}


@pytest.mark.parametrize("piece_bytes", [2**22, 1500], ids=["whole", "in pieces"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_powers_over_a_clock_change(
    places, monkeypatch, form, piece_bytes
):
    monkeypatch.setattr(pieces, "PIECE_BYTES", piece_bytes)
    year = read(places, *FORMS[form]())
    assert len(AUTUMN) == 3 * 96 + 4
    assert year.timeline.starts.tolist() == [time.timestamp() for time in AUTUMN]
    assert (year.timeline.period_minutes, year.timeline.skipped) == (15, [])
    assert year.timeline.minutes.tolist() == (60 * AUTUMN.hour + AUTUMN.minute).tolist()
    assert mva(year)[:, 0] == pytest.approx(KW / 1000 + 1j)
    assert mva(year)[:, 2] == pytest.approx(KW / 500 + 0.8j)


def test_a_row_for_each_day_with_a_column_for_each_hour_is_read(places):
    titles = ",".join(f"{hour:02}:00" for hour in range(24))
    rows = "".join(f"bakery,2027-01-0{day},{','.join([str(day)] * 24)}\n" for day in (4, 5))
    files = YearFiles(sources([f"connection,day,{titles}\n{rows}"]), unit="mw")
    assert mva(read_year(files, places, ZONE))[:, 0].real.tolist() == [4] * 24 + [5] * 24


@pytest.mark.parametrize("mark", ["", "NaN", "n/a"])
def test_gaps_are_skipped_and_named(places, mark):
    table = wide().drop(range(8, 12))
    table.loc[20, "pool kW"] = None
    year = read(places, csv(table, na_rep=mark))
    assert [(gap.start, gap.end, gap.reason) for gap in year.timeline.skipped] == [
        (AUTUMN[8], AUTUMN[12], "there are no values"),
        (AUTUMN[20], AUTUMN[21], "the connection 'pool' has no value"),
    ]
    assert "5 of 292 periods" in year.warnings[-1]
    assert mva(year)[8, 0].real == pytest.approx(0.0125)


def test_the_hour_that_spring_skips_is_no_gap_even_as_an_empty_row(places):
    rows = "start,bakery MW\n2027-03-28 01:00,1\n2027-03-28 02:00,\n2027-03-28 03:00,2\n"
    assert read(places, rows).timeline.skipped == []


def test_an_hourly_file_holds_through_the_quarter_hours_of_another(places):
    quarters = "start,bakery MW\n" + "".join(
        f"2027-01-04 0{5 + at // 4}:{at % 4 * 15:02},1\n" for at in range(8)
    )
    hours = "start,pool MW\n2027-01-04 05:00,2\n2027-01-04 06:00,3\n"
    year = read(places, quarters, hours, zone="Asia/Kolkata")  # UTC's midnight is at 05:30.
    assert mva(year)[:, 2].real.tolist() == [2] * 4 + [3] * 4


def test_areas_and_net_meters_are_shared_out_as_in_a_schedule(places):
    rows = "start,East MW,farm MW,sgen 0 MW\n2027-01-04 12:00,4,-1,3\n2027-01-04 13:00,4,-1,3\n"
    assert mva(read(places, rows))[0] == pytest.approx(
        [4 + 1j, 2 + 1.2j, 1.75 + 0.4j, 2.25 + 0.5j, 3]
    )


def test_a_missing_reactive_power_is_the_grid_files(places):
    rows = "start,connection,p_mw,q_mvar\n2027-01-04 12:00,pool,1,0.1\n2027-01-04 13:00,pool,2,\n"
    assert mva(read(places, rows))[:, 2] == pytest.approx([1 + 0.1j, 2 + 0.8j])


@pytest.mark.parametrize("is_long", [False, True])
def test_profiles_scale_the_grid_files_powers_or_those_of_the_assignment(places, is_long):
    table = pd.DataFrame({"start": ["2027-01-04 12:00", "2027-01-04 13:00"], "H0": 0.5, "flat": 1})
    table["unused"] = None
    table = table.melt("start", var_name="profile", value_name="factor") if is_long else table
    assignment = (
        "connection,area,element,index,profile,q_profile,p_kw\n"
        "bakery,,,,H0,flat,\n,East,,,H0,,16000\n,,sgen,0,H0,,\n"
    )
    year = read(places, profiles=[csv(table)], assignment=assignment)
    assert mva(year)[0] == pytest.approx([2 + 1j, 5 + 1.2j, 3.5 + 0.8j, 4.5 + 1j, 1])
    assert "load 1" in year.warnings[0]


HEAD = "start,bakery MW\n2027-01-04 12:00,1\n2027-01-04 13:00,1\n2027-01-04 14:00,1\n"


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([HEAD + "2027-01-04 15:00,lots\n"], "file 1, row 5, column 'bakery MW': 'lots' is not a"),
        ([HEAD + "2027-01-04 15:00,inf\n"], "row 5"),
        ([HEAD + "2027-01-04 15:00,1e9\n"], "row 5"),
        ([HEAD + "2027-01-04 14:20,1\n"], "row 5, column start: this time is off the file's step"),
        ([HEAD + "tomorrow,1\n"], "row 5, column start: 'tomorrow' is not a time stamp"),
        ([HEAD + "2027-03-28 02:00,1\n"], "a clock change skips"),
        ([HEAD + "2037-01-04 15:00,1\n"], "may span 1,830 days"),
        ([HEAD, HEAD.replace("13:00,1", "13:00,2")], "file 2, row 3: .* differs from an earlier"),
        ([HEAD, HEAD.replace(":00", ":20")], "between the periods"),
        ([HEAD, HEAD.replace("bakery", "West")], "both set the power of load 0"),
        ([HEAD, HEAD.replace("bakery", "pool").replace("01-04", "01-05")], "no period has a value"),
        ([HEAD.replace("MW", "MWh")], "has energy"),
        ([HEAD.replace(" MW", "")], "the unit is not known"),
        (["start,bakery MW\n2027-01-04,1\n2027-01-05,1\n"], "1,440 minutes apart"),
        (["period,element,index,p_mw\n1,load,0,1\n"], "needs time stamps"),
        (["start,bakery MW\n"], "no values"),
        ([""], "the file is empty"),
        ([], "give measurements"),
    ],
)
def test_bad_input_is_refused_with_its_cause(places, files, message):
    with pytest.raises(InputError, match=message):
        read(places, *files)


def test_a_fault_in_a_late_piece_has_the_row_number_of_its_file(places, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 1500)
    with pytest.raises(InputError, match="row 204, column 'bakery kW'"):
        read(places, "Export\n\n" + csv(wide()).replace(",200.5,", ",oops,"))


def test_a_profile_that_no_table_has_is_named(places):
    with pytest.raises(InputError, match="names the profile 'G1'"):
        read(
            places,
            profiles=[HEAD.replace("bakery MW", "H0")],
            assignment="connection,profile\nbakery,H0\npool,G1\n",
        )


def test_no_piece_holds_more_than_its_share_of_a_long_table(places, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 1500)
    [source] = sources([csv(wide())])
    found = pieces.bodies(source, ForecastHeader(places), TableFormat())
    counts = [len(body.sheet.rows) for body in found]
    assert sum(counts) == len(AUTUMN)
    assert max(counts) <= 1500 / len("2027-10-30 00:00,0.5,1.0\n") + 1


@pytest.mark.parametrize("column", ["start", "end"])
@pytest.mark.parametrize("zone", [ZONE, "America/Havana", "Australia/Lord_Howe"])
@pytest.mark.parametrize(
    "form",
    ["%F %R", "%FT%T.000", "%FT%RZ", "%F %T-03:30", "%FT%R+0545", "%F %R+01:00", "%F %R-05:00"],
)
def test_plain_iso_stamps_name_the_same_instants_as_on_the_ordinary_path(column, zone, form):
    """These days have the zones' clock changes, of which some skip midnight or half an hour."""
    days = "03-14", "03-28", "04-04", "10-03", "10-31", "11-07"
    times = [at for day in days for at in pd.date_range(f"2027-{day}", periods=16, freq="15min")]
    cells = [time.strftime(form) for time in times]
    cells.append(cells[0].replace("03-14", "02-30"))
    stamps, calendar = Stamps(Calendar(zone, 60)), Calendar(zone, 60)
    for row, cell in enumerate(cells):
        stamps.number(
            (cell, None, None, None) if column == "start" else (None, cell, None, None), row
        )
    assert list(stamps._times()) == read_times({column: cells}, calendar, zone)


def test_a_workbooks_error_for_no_value_is_a_gap_and_any_other_a_fault(places):
    table = wide().astype(object)
    table.loc[20, "pool kW"] = "#N/A"
    [gap] = read(places, workbook(table)).timeline.skipped
    assert (gap.start, gap.end) == (AUTUMN[20], AUTUMN[21])
    table.loc[20, "pool kW"] = "#REF!"
    with pytest.raises(InputError, match="#REF!"):
        read(places, workbook(table))


@pytest.mark.parametrize(("kw", "is_warned"), [(-1500, True), (-10, False), (1500, False)])
def test_a_generator_in_the_sign_of_a_load_gets_a_warning(places, kw, is_warned):
    year = read(places, csv(wide().assign(**{"sgen 0 kW": kw})))
    assert any("sgen 0 is negative" in warning for warning in year.warnings) == is_warned


def test_a_year_has_its_unit_ends_and_marks_read_like_a_series(places):
    hours = [f"2027-01-04 {hour:02}:00,{-999 if hour == 5 else 100}" for hour in range(1, 25)]
    year = read(places, "\n".join(["Unit: kW", "time,bakery", *hours]))
    assert f"{year.timeline.start_of(0):%d %H:%M}" == "03 23:00"
    assert (year.values.count, year.timeline.skipped_periods) == (23, 1)
    assert mva(year)[0, 0].real == pytest.approx(0.1)
    assert sum("-999" in warning or "the end" in warning for warning in year.warnings) == 2
