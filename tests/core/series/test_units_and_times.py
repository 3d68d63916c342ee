"""Units, interval ends and marks for a missing value, wherever a series or a forecast has them."""

import json

import numpy as np
import pytest

from flexclear.core.errors import InputError
from flexclear.core.grid.schedule import read_schedule
from flexclear.core.series.reader import read_series
from flexclear.core.series.series import stamp
from flexclear.core.series.series_format import SeriesFormat, TimedFormat
from flexclear.core.series.units import unit_in
from tests.support.commands import invoke
from tests.support.meter_files import (
    green_button,
    lines,
    nem12,
    nem12_channel,
    nem12_day,
    timed,
    times,
)
from tests.support.named_grid import DAY, grid, names


def read(content, **settings):
    return read_series(content.encode(), SeriesFormat(**{"timezone": "UTC"} | settings))


def edges(content, **settings):
    return [stamp(edge)[5:16] for edge in read(content, **settings).series.edges]


def values(content, **settings):
    return [None if np.isnan(own) else own for own in read(content, **settings).series.values]


def forecast(content, warn=lambda _: None, **settings):
    """Return the kW of the one load in each hour of 14 January."""
    form = TimedFormat(**settings)
    schedule = read_schedule(content.encode(), grid(), DAY, form, names(), warn=warn)
    return {
        period: round(1000 * mw, 9)
        for period, mw in zip(schedule.period, schedule.p_mw, strict=True)
    }


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("Verbrauch (in kWh)", "kWh"),
        ("Lastgänge (306,499 kWh)", "kWh"),
        ("KWH 60 Forbruk", "KWH"),
        ("consumptionKWh", "KWh"),
        ("Leistung in W", "W"),
        ("Energie/kWh", "kWh"),
        ("KWH/hh (per half hour)", "KWH"),
        ("Energy in megawatt hours", "MWh"),
        ("Price in EUR per MWh, without tax", "EUR/MWh"),
        ("price_eur_mwh", "eur/mwh"),
        ("Pris kr/kWh", "kr/kWh"),
        ("Verbrauch (In K Wh)", "KWh"),
        ("power_w", "w"),
        ("Zone W", None),
        ("kWp", None),
    ],
)
def test_a_unit_is_found_among_other_words(title, unit):
    assert unit_in(title) == unit


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("Meter,Unit\n0001,W\n" + timed("time,value", 1, 2), "W"),
        ("All prices in EUR/MWh\n" + timed("time,north,south", "1,2", "1,2"), "EUR/MWh"),
        (timed("time,value,Einheit", "1,KWH", "2,kWh"), "kWh"),
        (timed("time,value,type", "1,Import (kW)", "2,Import (kW)"), "kW"),
        ("Contracted power,6.9,kW\nTotal 300 kWh\n" + timed("time,value", 1, 2), None),
    ],
)
def test_a_unit_is_found_above_the_table_or_in_a_column_but_not_in_a_figure(content, unit):
    assert read(content, column="1").unit == unit


def test_a_day_from_one_step_after_midnight_to_midnight_is_stamped_at_its_ends():
    content = timed("time,kWh", *range(96), first="2027-01-14 00:15")
    assert edges(content)[::96] == ["01-14T00:00", "01-15T00:00"]
    assert "set stamps to start" in read(content).notes[0]
    assert (
        edges(content, stamps="start")[0]
        == edges(content.replace("time", "start"))[0]
        == "01-14T00:15"
    )


def test_a_part_of_a_day_keeps_its_starts_unless_the_setting_says_otherwise():
    content = timed("time,kWh", 1, 2, first="2027-01-14 00:15")
    assert edges(content)[0] == "01-14T00:15"
    assert "set stamps to end" in read(content).notes[0]
    assert edges(content, stamps="end") == ["01-14T00:00", "01-14T00:15", "01-14T00:30"]


def test_a_day_of_utc_that_is_written_with_an_offset_keeps_its_starts():
    rows = (f"{at}+01:00,1" for at in times("2027-01-14 01:00", 24, 60, "%FT%T"))
    assert edges(lines("time,MW", *rows))[0] == "01-14T00:00"


def test_a_midnight_that_closes_its_date_is_the_end_of_that_day():
    rows = (
        f"2027-01-14,{at},{hour}" for hour, at in enumerate(times("2027-01-14 01:00", 24, 60, "%R"))
    )
    content = lines("date,time,kWh", *rows)
    assert (edges(content)[0], values(content)) == ("01-14T00:00", list(range(24)))


def test_daily_values_keep_each_rows_own_offset():
    days = ("03-27 00:00+01:00", "03-28 00:00+01:00", "03-29 00:00+02:00", "03-31 00:00+02:00")
    content = lines("start,MWh", *(f"2027-{day},1" for day in days))
    assert edges(content, timezone=None) == [
        "03-26T23:00", "03-27T23:00", "03-28T22:00", "03-29T22:00", "03-30T22:00", "03-31T22:00",
    ]  # fmt: skip


@pytest.mark.parametrize("second", ["time", "day"])
def test_tables_side_by_side_keep_their_own_times(second):
    content = timed(f"time,fine,{second},daily", "1,2027-01-14,9", "2,2027-01-15,8", "3,,", "4,,")
    assert edges(content, column="daily") == ["01-14T00:00", "01-15T00:00", "01-16T00:00"]
    assert values(content, column="fine") == [1, 2, 3, 4]


def test_the_same_times_in_another_zone_start_no_second_table():
    content = timed("time (UTC),a,local,b", "1,2027-01-14 11:00,5", "2,2027-01-14 11:15,6")
    assert edges(content, column="b")[0] == "01-14T10:00"


@pytest.mark.parametrize(
    ("rows", "first"),
    [
        (["time,v", "7/4/2027 12 a.m. PDT,1", "7/4/2027 1 a.m. PDT,2"], "07-04T07:00"),
        (["time,v", "1/4/2027 12 p.m. CST,1", "1/4/2027 1 p.m. CST,2"], "01-04T18:00"),
        (["time,v", "2027-01-14 Kl. 00-01,1", "2027-01-14 Kl. 01-02,2"], "01-14T00:00"),
        (["dato,tid,v", "14.01.2027,Kl. 23-00,1", "15.01.2027,Kl. 00-01,2"], "01-14T23:00"),
        (["aika;v", "torstai 14.1.2027 05:00;1", "torstai 14.1.2027 06:00;2"], "01-14T05:00"),
    ],
)
def test_hours_are_read_as_people_write_them(rows, first):
    series = read(lines(*rows)).series
    assert (stamp(series.edges[0])[5:16], series.lengths.tolist()) == (first, [3600, 3600])


def test_nines_that_stand_apart_are_gaps_and_others_are_values():
    assert values(timed("time,MW", 5, -999, -9999.9, 999999)) == [5, None, None, None]
    assert "set missing to none" in read(timed("time,MW", 5, -999)).notes[0]
    assert values(timed("time,MW", 5, -999), missing="none") == [5, -999]
    assert values(timed("time,W", -980, -999)) == [-980, -999]
    assert values(timed("time,EUR/MWh", 50, 9999)) == [50, 9999]


def test_each_channel_of_nem12_and_green_button_is_a_series():
    content = nem12(nem12_channel("E1"), nem12_day(0.5), nem12_channel("B1"), nem12_day(0.125))
    with pytest.raises(InputError, match=r"1: E1 .*2: B1"):
        read(content)
    assert (values(content, column="B1"), edges(content, column="B1")[0]) == (
        [0.125] * 48,
        "01-13T14:00",
    )
    feed = green_button(({"uom": 72}, [410, 380]))
    assert (read(feed).unit, values(feed)) == ("Wh", [410, 380])


def test_the_command_takes_the_side_of_the_stamps(tmp_path):
    (path := tmp_path / "series.csv").write_text(timed("time,kW", 1, 2))
    shown = invoke("series", path, "--timezone", "UTC", "--stamps", "end", "--json")
    assert json.loads(shown.stdout)["points"][0]["start"] == "2027-01-14T09:45:00Z"


AT_SIX = {"first": "2027-01-14 18:00", "minutes": 60}
FORECASTS = {
    "a unit above the table": "All values in kW\n" + timed("start,0042", 5, 7, **AT_SIX),
    "watts above the table": "Unit,W\n" + timed("start,0042", 5000, 7000, **AT_SIX),
    "a unit after in": timed("start,0042 (in kW)", 5, 7, **AT_SIX),
    "a unit among words": timed("start,0042 load forecast in kW", 5, 7, **AT_SIX),
    "a long table's unit among words": timed(
        "start,ean,Leistung (in kW)", "0042,5", "0042,7", **AT_SIX
    ),
    "a column of units": timed("start,ean,value,unit", "0042,5,kW", "0042,7,kW", **AT_SIX),
    "hours ending": lines(
        "Timestamp (Hour Ending),0042 kW", "1/14/2027 10 a.m. PST,5", "1/14/2027 11 a.m. PST,7"
    ),
    "Scandinavian hours": lines("time,0042 kW", "2027-01-14 Kl. 18-19,5", "2027-01-14 Kl. 19-20,7"),
}


@pytest.mark.parametrize("shape", FORECASTS)
def test_a_forecast_has_its_units_and_hours_read_like_a_series(shape):
    assert forecast(FORECASTS[shape]) == {19: 5, 20: 7}


def test_a_forecast_has_its_ends_recognised_or_set():
    warnings, day = [], timed("time,0042 kW", *range(1, 25), first="2027-01-14 01:00", minutes=60)
    assert forecast(day, warnings.append) == {hour: hour for hour in range(1, 25)}
    assert "taken as the end" in warnings[0]
    assert forecast(timed("time,0042 kW", 5, 7, **AT_SIX), stamps="end") == {18: 5, 19: 7}
    assert forecast(FORECASTS["Scandinavian hours"], stamps="end") == {19: 5, 20: 7}


def test_a_mark_in_a_forecast_is_a_gap_unless_it_is_said_to_be_a_value():
    content = timed("time,0042 kW", 5, -999, **AT_SIX)
    with pytest.raises(InputError, match=r"(?s)set missing to none.*row 3.*there is a gap"):
        forecast(content)
    assert forecast(content, missing="none") == {19: 5, 20: -999}


def test_energy_above_a_forecast_is_not_taken_for_power():
    with pytest.raises(InputError, match="has energy"):
        forecast("Unit: kWh\n" + timed("start,ean,value", "0042,5", **AT_SIX))
