import json
from datetime import date, datetime, time

import pytest

from flexclear.core.errors import InputError
from flexclear.core.grid.connections import Connections, read_connections
from flexclear.core.grid.forecasts import spreading
from flexclear.core.grid.schedule import read_schedule, read_schedules, schedule_from_series
from tests.support.manual import examples
from tests.support.named_grid import (
    AUTUMN,
    DAY,
    EAN,
    SPRING,
    faults,
    grid,
    names,
    sheets,
    stamps,
    table,
    workbook,
)

QUARTERS = DAY.model_copy(update={"period_minutes": 15})
HOURS = stamps(DAY)
LONG = "start,connection,p_kw"


def read(content, horizon=DAY, **settings):
    return read_schedule(content, grid(), horizon, connections=names(), **settings)


def read_days(content, **settings):
    return read_schedules(content, grid(), "Europe/Berlin", 60, connections=names(), **settings)


def rows_of(schedule):
    return list(zip(*dict(schedule).values(), strict=True))


def at_six(columns, *rows):
    """Return the element, index, MW and Mvar that rows for 18:00 give."""
    content = table(f"start,{columns}", [f"2027-01-14 18:00,{row}" for row in rows])
    return [row[1:] for row in rows_of(read(content))]


def counting(times, pattern="{time},0042,{hour}00"):
    """Return rows in which load 1 draws 0.1 MW more in each period."""
    return [pattern.format(time=at, hour=hour) for hour, at in enumerate(times, 1)]


def counted(periods=24):
    return [(period, "load", 1, period / 10, None) for period in range(1, periods + 1)]


def wide(times, header="start,0042 (kW)"):
    return table(header, counting(times, "{time},{hour}00"))


CLOCK = [f"{hour:02}:00" for hour in range(24)]
ENDS = [*HOURS[1:], "2027-01-15 00:00"]
KW = [100 * hour for hour in range(1, 25)]
ACROSS = ",".join(map(str, KW))
LAYOUTS = {
    "long": table(LONG, counting(HOURS)),
    "backwards": table(LONG, counting(HOURS)[::-1]),
    "by period": table("period,connection,p_kw", counting(range(1, 25))),
    "by element": table("start,element,index,p_kw", counting(HOURS, "{time},load,1,{hour}00")),
    "times alone": table(LONG, counting(CLOCK)),
    "date and time": table("Date,Time,EAN,kW", counting(CLOCK, "14.01.2027,{time},0042,{hour}00")),
    "day and period": table(
        "day,period,connection,p_kw", counting(range(1, 25), "2027-01-14,{time},0042,{hour}00")
    ),
    "ends": table("end,connection,p_kw", counting(ENDS)),
    "starts and ends": table(
        "from,to,connection,p_kw", counting(map(",".join, zip(HOURS, ENDS, strict=True)))
    ),
    "date, start and end": table(
        "date,start,end,connection,p_kw",
        counting(f"2027-01-14,{at},{CLOCK[(hour + 1) % 24]}" for hour, at in enumerate(CLOCK)),
    ),
    "offsets": table(LONG, counting(f"{at}+01:00" for at in HOURS)),
    "UTC in the title": wide(stamps(DAY, zone="UTC"), "Timestamp (UTC),0042 [kW]"),
    "GMT in the title": wide(stamps(DAY, zone="UTC"), "Start GMT,0042 kW"),
    "an offset in the title": wide(stamps(DAY, zone="Europe/Helsinki"), "Start (UTC+2),0042 kW"),
    "CET/CEST in the title": wide(HOURS, "Time (CET/CEST),0042 kW"),
    "UTC over the dates": wide(
        [at.replace(" ", ",") for at in stamps(DAY, zone="UTC")], "Date (UTC),Time,0042 kW"
    ),
    "ends that close with 00:00": wide(
        [f"2027-01-14,{at}" for at in [*CLOCK[1:], "00:00"]], "date,end,0042 kW"
    ),
    "beside a sheet of connections": sheets(
        {
            "Meters": [["connection", "element", "index", "feeder"], ["0042", "load", 1, "F1"]],
            "January": [["start", "0042 kW"], *zip(HOURS, KW, strict=True)],
        }
    ),
    "lost zeros": table(LONG, counting(HOURS, "{time},42,{hour}00")),
    "described by its feeder": table(f"{LONG},feeder", counting(HOURS, "{time},0042,{hour}00,F1")),
    "wide": wide(HOURS),
    "wide by element": wide(HOURS, "start,load 1 p_kw"),
    "from pandas": wide(HOURS, ",0042_kw"),
    "a row of units": wide(HOURS, "Forecast of January\n\nZeitstempel,0042\n,kW"),
    "JSON": json.dumps(
        [{"start": at, "0042 kW": kw} for at, kw in zip(HOURS, KW, strict=True)]
    ).encode(),
    "workbook": workbook(
        ["date", "time", "connection", "kW"],
        *([date(2027, 1, 14), time(hour), 42, kw] for hour, kw in enumerate(KW)),
    ),
    "wide workbook": workbook(
        ["time", "0042 (kW)"],
        *([datetime.fromisoformat(at), kw] for at, kw in zip(HOURS, KW, strict=True)),
    ),
}
WITHOUT_UNIT = {
    "long": table("timestamp,connection,value", counting(HOURS)),
    "wide": wide(HOURS, "start,0042"),
    "a column for each time": table(f"connection,{','.join(CLOCK)}", [f"0042,{ACROSS}"]),
    "a column for each period": table(
        f"connection,day,{','.join(map(str, range(1, 26)))}", [f"0042,2027-01-14,{ACROSS},"]
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_schedule(layout):
    warnings = []
    assert rows_of(read(LAYOUTS[layout], warn=warnings.append)) == counted()
    assert warnings == []


@pytest.mark.parametrize("layout", WITHOUT_UNIT)
def test_a_unit_is_given_and_never_guessed(layout):
    assert rows_of(read(WITHOUT_UNIT[layout], unit="kw")) == counted()
    assert read(WITHOUT_UNIT[layout], unit="mw").p_mw == KW
    [(row, _, message)] = faults(read, WITHOUT_UNIT[layout])
    assert (row, message.partition(":")[0]) == (1, "the unit is not known")


def test_a_unit_in_a_title_wins_over_the_setting():
    assert rows_of(read(wide(HOURS), unit="mw")) == counted()


def test_a_row_of_units_cannot_contradict_the_titles():
    [(_, column, _), *_] = faults(read, table("period,element,index,p_mw", [",,,kW", "1,load,0,5"]))
    assert column == "'p_mw kw'"


def test_energy_is_not_taken_for_power():
    [(_, _, message)] = faults(read, wide(HOURS, "start,0042 (kWh)"))
    assert "has energy" in message


def test_rows_by_element_and_period_may_leave_out_any_period():
    warnings = []
    content = table("period,element,index,p_kw,q_kvar", ["19,load,0,4.1,", "3,load,0,20,5"])
    schedule = read(content, warn=warnings.append)
    assert rows_of(schedule) == [(3, "load", 0, 0.02, 0.005), (19, "load", 0, 0.0041, None)]
    assert warnings == []


def test_a_feeders_total_is_spread_in_proportion_and_keeps_each_power_factor():
    assert at_six("feeder,p_mw", "F1,8") == [("load", 0, 2, 1), ("load", 1, 6, 1.5)]


def test_a_feeders_reactive_power_is_spread_like_its_active_power():
    assert at_six("F1 (MW),F1 (kvar)", "8,2000") == [("load", 0, 2, 0.5), ("load", 1, 6, 1.5)]


def test_a_substations_total_leaves_its_generators_alone_and_says_so():
    warnings = []
    schedule = read(wide(HOURS, "start,North MW"), warn=warnings.append)
    assert schedule.p_mw[:3] == pytest.approx([100 / 6, 50, 100 / 3])
    assert set(schedule.element) == {"load"}
    [warning] = [warning for warning in warnings if "kW" not in warning]  # 100 MW are a lot here.
    assert warning.startswith("The total of the area 'North' is taken as that of its loads")


def test_a_load_out_of_service_gets_no_share():
    loads = grid().table("load")
    columns = loads.columns | {"in_service": [False, True, True, True]}
    tables = grid().tables | {"load": loads.model_copy(update={"columns": columns})}
    changed = grid().model_copy(update={"tables": tables})
    schedule = read_schedule(b"period,feeder,p_mw\n1,F1,8", changed, DAY, connections=names())
    assert rows_of(schedule) == [(1, "load", 1, 8, 2)]


def test_a_place_with_only_generators_is_given_their_output():
    assert at_six("connection,p_mw", "park,1.5") == [("sgen", 1, 1.5, None)]
    assert at_six("area,p_mw", "Solar,1.5") == [("sgen", 1, 1.5, 0)]


def test_a_meter_with_load_and_generation_shows_the_net_load():
    assert at_six("connection,p_mw", "farm,1") == [("load", 2, 1.5, None)]
    both = at_six("farm MW,sgen 0 MW", "1,0.25")
    assert both == [("load", 2, 1.25, None), ("sgen", 0, 0.25, None)]


def test_connections_behind_one_load_add_up_and_are_all_needed():
    assert at_six("connection,p_mw", "flat-a,0.25", "flat-b,0.5") == [("load", 3, 0.75, None)]
    [(row, _, message)] = faults(at_six, "connection,p_mw", "flat-a,0.25")
    assert row == 2
    assert "'flat-b' shares load 3 with the connection 'flat-a', but has no values" in message


def test_a_connection_without_an_element_cannot_be_scheduled():
    [(row, column, message)] = faults(at_six, "connection,p_mw", "kiosk,1")
    assert (row, column) == (2, "connection")
    assert "has no load or generator" in message


def test_an_unknown_connection_an_overlap_and_a_gap_are_all_refused_by_row():
    rows = [*counting(HOURS), "2027-01-14 05:00,0042,1", "2027-01-14 05:00,nobody,1"]
    del rows[10:12]
    assert faults(read, table(LONG, rows)) == [
        (
            12,
            "start",
            "there is a gap: the connection '0042' has no value from 2027-01-14 10:00 to "
            "2027-01-14 12:00",
        ),
        (24, "start", "the connection '0042' already has a value for 2027-01-14 05:00, in row 7"),
        (25, "connection", "there is no connection 'nobody'"),
    ]


def test_a_feeder_overlaps_its_own_connection_and_its_substation():
    [(row, _, message)] = faults(at_six, "feeder,connection,p_mw", "F1,,8", ",0042,1")
    assert row == 3
    assert message == "the connection '0042' overlaps the area 'F1': both set the power of load 1"
    [(_, column, _)] = faults(at_six, "North MW,F2 MW", "8,1")
    assert column == "'F2 MW'"


def test_a_row_with_an_end_holds_until_then_and_may_not_overlap():
    header, first = "start,end,connection,p_mw", "17:00,19:00,0042,1"
    assert read(table(header, [first, "19:00,20:00,0042,2"])).p_mw == [1, 1, 2]
    [(row, _, message)] = faults(read, table(header, [first, "18:00,20:00,0042,2"]))
    assert (row, message[-29:]) == (3, "or 2027-01-14 18:00, in row 2")


def test_an_empty_cell_of_a_wide_table_is_a_gap_at_its_row():
    rows = [f"{at},1,{'' if at.endswith('23:00') else 2}" for at in HOURS]
    [(row, column, message)] = faults(read, table("start,F1 MW,F2 MW", rows))
    assert (row, column) == (25, "'F2 MW'")
    assert message == "there is a gap: the area 'F2' has no value for 2027-01-14 23:00"


def test_a_connection_that_stops_before_the_others_has_a_gap():
    rows = [*counting(HOURS), *counting(HOURS[:-1], f"{{time}},{EAN},5")]
    [(row, _, message)] = faults(read, table(LONG, rows))
    assert (row, message[-41:]) == (48, "from 2027-01-14 23:00 to 2027-01-15 00:00")


def test_a_schedule_for_the_evening_only_is_taken_with_a_warning():
    warnings = []
    assert read(wide(HOURS[17:20]), warn=warnings.append).period == [18, 19, 20]
    assert ["only a part of 2027-01-14" in warning for warning in warnings] == [True]


def test_stamps_that_mark_ends_are_not_taken_for_starts():
    [(_, _, message)] = faults(read, wide(ENDS))
    assert "give their column the title end" in message


def test_a_stamp_inside_a_period_is_refused_at_its_row():
    [(row, _, message)] = faults(read, wide([*HOURS[:5], "2027-01-14 05:07", *HOURS[6:]]))
    assert row == 7
    assert message.startswith("2027-01-14 05:07:00 is not on the boundary of a period of 60")


def test_a_row_without_a_readable_time_is_not_also_called_a_gap():
    [(row, column, message)] = faults(read, wide([*HOURS[:5], "soon", *HOURS[6:]]))
    assert (row, column, message[:26]) == (7, "start", "'soon' is not a time stamp")


def test_hours_are_held_for_their_quarters_and_quarters_are_averaged():
    warnings = []
    assert read(wide(HOURS), QUARTERS, warn=warnings.append).p_mw[:6] == [0.1] * 4 + [0.2] * 2
    means = read(wide(stamps(QUARTERS)), warn=warnings.append).p_mw
    assert means == pytest.approx([0.25 + 0.4 * hour for hour in range(24)])
    assert warnings == [
        "Values in steps of 60 minutes are held for several periods of 15 minutes.",
        "Values in steps of 15 minutes are averaged over periods of 60 minutes.",
    ]


@pytest.mark.parametrize(("horizon", "hours"), [(SPRING, 23), (AUTUMN, 25)])
@pytest.mark.parametrize("minutes", [15, 60])
def test_a_clock_change_day_has_each_of_its_periods_once(horizon, hours, minutes):
    horizon = horizon.model_copy(update={"period_minutes": minutes})
    local, expected = stamps(horizon), counted(hours * 60 // minutes)
    in_utc = [f"{at}Z" for at in stamps(horizon, zone="UTC")]
    for rows in (counting(local), counting(local)[::-1], sorted(counting(in_utc), key=hash)):
        assert rows_of(read(table(LONG, rows), horizon)) == expected
    across = table(
        f"connection,{','.join(local)}", ["0042," + ",".join(counting(local, "{hour}00"))]
    )
    assert rows_of(read(across, horizon, unit="kw")) == expected


def test_the_repeated_hour_needs_two_rows_in_order_of_time():
    rows = counting(stamps(AUTUMN))
    for doubtful in (rows[:3] + rows[4:], rows[12:] + rows[:12]):
        [(_, _, message)] = faults(read, table(LONG, doubtful), AUTUMN)
        assert message.startswith("a clock change repeats 02:00")


def test_the_skipped_hour_may_have_an_empty_row_but_no_value():
    rows = counting(stamps(SPRING), "{time},{hour}00")
    assert rows_of(read(table("start,0042 kW", ["2027-03-28 02:00,", *rows]), SPRING)) == counted(
        23
    )
    [(row, _, message)] = faults(
        read, table("start,0042 kW", ["2027-03-28 02:00,5", *rows]), SPRING
    )
    assert (row, message) == (2, "a clock change skips 2027-03-28 02:00 in Europe/Berlin")


def clock_ranges(hours, minutes):
    """Return periods that each end one step after their start by the clock, change or no change."""
    starts = [60 * hour + minute for hour in hours for minute in range(0, 60, minutes)]
    return [[f"{at // 60:02}:{at % 60:02}" for at in (start, start + minutes)] for start in starts]


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("titles", ["from,to", "to"])
@pytest.mark.parametrize(
    ("horizon", "hours"), [(SPRING, [0, 1, *range(3, 24)]), (AUTUMN, [0, 1, 2, *range(2, 24)])]
)
def test_a_period_may_end_at_the_time_from_which_the_clocks_jump(horizon, hours, titles, minutes):
    horizon = horizon.model_copy(update={"period_minutes": minutes})
    times = [
        ",".join([str(horizon.day), *(ends if "from" in titles else ends[1:])])
        for ends in clock_ranges(hours, minutes)
    ]
    content = wide(times, f"date,{titles},0042 kW")
    assert rows_of(read(content, horizon)) == counted(len(hours) * 60 // minutes)


def test_the_repeated_hour_is_told_apart_in_a_file_with_the_newest_day_first():
    saturday = AUTUMN.model_copy(update={"day": date(2027, 10, 30)})
    content = table(LONG, [*counting(stamps(AUTUMN)), *counting(stamps(saturday))])
    assert [rows_of(day) for day in read_days(content).values()] == [counted(24), counted(25)]


def test_the_midnight_that_closes_a_date_is_not_taken_for_the_one_that_opens_it():
    times = [f"2027-01-{day},{at}" for day in (14, 15) for at in [*CLOCK[1:], "00:00"]]
    assert rows_of(read(wide(times, "date,end,0042 kW"))) == counted()
    assert rows_of(read(wide(times[:24], "date,time,0042 kW"))) == counted()
    [(_, _, message)] = faults(read, wide(times[:24], "date,start,0042 kW"))
    assert "give their column the title end" in message


@pytest.mark.parametrize(
    ("titles", "times", "words"),
    [
        ("Start (CET)", "2027-01-14 18:00", "may or may not follow summer time"),
        ("Start (UTC),End (local)", "2027-01-14 17:00,2027-01-14 19:00", "two time zones"),
        ("Date (UTC),period", "2027-01-14,19", "periods count in the local day"),
        ("date,time", ",18:00", "the time '18:00' needs its date"),
        ("Moment", "2027-01-14 18:00", "the column is missing; so is period"),
    ],
)
def test_times_that_are_in_doubt_are_refused_with_the_cause(titles, times, words):
    [(_, _, message)] = faults(read_days, wide([times], f"{titles},0042 kW"))
    assert words in message


def test_a_name_over_two_columns_holds_for_both_of_their_units():
    content = workbook(
        ["start", "0042", None, EAN],
        [None, "kW", "kvar", "MW", "Mvar"],
        [datetime.fromisoformat(HOURS[18]), 500, 100, 2, 1],
    )
    assert rows_of(read(content)) == [(19, "load", 0, 2, 1), (19, "load", 1, 0.5, 0.1)]


def test_a_lumped_generator_behind_two_meters_is_added_back_once():
    listed = table("connection,element,index", ["a,load,2", "a,sgen,0", "b,load,2", "b,sgen,0"])
    shared = Connections(connections=read_connections(listed, grid()))
    content = table("period,connection,p_mw", ["19,a,1", "19,b,2"])
    # The meters show 3 MW in all, while the roofs feed in 0.5 MW.
    assert read_schedule(content, grid(), DAY, connections=shared).p_mw == [3.5]


def test_a_file_of_many_days_gives_each_day_its_own_periods():
    saturday = AUTUMN.model_copy(update={"day": date(2027, 10, 30)})
    content = wide(stamps(saturday, days=3))
    days = read_days(content)
    assert [(str(day), len(of_day.period), of_day.p_mw[0]) for day, of_day in days.items()] == [
        ("2027-10-30", 24, 0.1),
        ("2027-10-31", 25, 2.5),
        ("2027-11-01", 24, 5.0),
    ]
    assert read(content, AUTUMN) == days[AUTUMN.day]
    [(_, _, message)] = faults(read, content)
    assert message.endswith("no values for 2027-01-14, only for 2027-10-30 to 2027-11-01")


def test_ragged_first_and_last_days_are_left_out_unless_they_are_asked_for():
    warnings, content = [], wide(stamps(DAY, days=3)[14:-10])
    assert list(read_days(content, warn=warnings.append)) == [date(2027, 1, 15)]
    assert [warning[31:41] for warning in warnings] == ["2027-01-14", "2027-01-16"]
    [(row, _, message)] = faults(read, content)
    assert (row, message[-41:]) == (2, "from 2027-01-14 00:00 to 2027-01-14 14:00")


def test_a_connection_that_lacks_a_whole_day_has_a_gap():
    rows = [*counting(stamps(DAY, days=2)), *counting(HOURS, f"{{time}},{EAN},5")]
    [(row, _, message)] = faults(read_days, table(LONG, rows))
    assert (row, message[-41:]) == (73, "from 2027-01-15 00:00 to 2027-01-16 00:00")


def test_a_day_that_a_file_skips_gets_a_warning():
    warnings, times = [], stamps(DAY, days=3)
    assert len(read_days(wide(times[:24] + times[48:]), warn=warnings.append)) == 2
    assert warnings == ["The file skips 1 of the days from 2027-01-14 to 2027-01-16."]


@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p"])
def test_the_order_of_day_and_month_is_learnt_or_else_refused(form):
    first = DAY.model_copy(update={"day": date(2027, 1, 5)})
    times = [datetime.fromisoformat(at).strftime(form) for at in stamps(first, days=2)]
    assert list(read_days(wide(times))) == [date(2027, 1, 5), date(2027, 1, 6)]
    assert rows_of(read(wide(times[:24]), first)) == counted()
    assert "could start with the day or the month" in faults(read_days, wide(times[:24]))[0][2]


@pytest.mark.parametrize("content", [b"[]", b"start,connection,p_kw"])
def test_a_forecast_without_rows_is_refused(content):
    assert faults(read_days, content) == [(None, None, "the schedule has no values")]


def test_many_days_need_dates():
    [(_, _, message)] = faults(read_days, b"period,element,index,p_mw\n1,load,0,1")
    assert message.startswith("the rows have no dates")


def test_a_wide_table_may_have_more_columns_than_other_tables():
    meters = [f"meter-{number}" for number in range(800)]
    listed = table("connection,element,index", [f"{meter},load,3" for meter in meters])
    connections = Connections(connections=read_connections(listed, grid()))
    content = table(f"start,{','.join(meters)}", [f"{at}{',5' * 800}" for at in HOURS])
    schedule = read_schedule(content, grid(), DAY, connections=connections, unit="kw")
    assert schedule.p_mw == pytest.approx([4] * 24)


def test_too_many_days_or_values_are_refused(monkeypatch):
    with pytest.raises(InputError, match="at most 366 days"):
        read_days(b"start,end,feeder,p_mw\n2027-01-01 00:00,2127-01-01 00:00,F1,1")
    monkeypatch.setattr(spreading, "MAX_VALUES", 47)
    with pytest.raises(InputError, match="a file 47 on all its days"):
        read(wide(HOURS, "start,F1 kW"))


def test_the_example_in_the_manual():
    listed, forecast = (text.encode() for text in examples("forecasts.md", "csv"))
    connections = Connections(connections=read_connections(listed, grid()))
    assert read_schedule(forecast, grid(), DAY, connections=connections).p_mw[:3] == [2, 6, 1.45]


def test_series_are_spread_like_a_table():
    series = {"F1": [8.0] * 23, "sgen 1": [1.0] * 23}
    schedule = schedule_from_series(series, grid(), SPRING, names())
    assert rows_of(schedule)[-3:] == [
        (23, "load", 0, 2, 1),
        (23, "load", 1, 6, 1.5),
        (23, "sgen", 1, 1, None),
    ]


def test_series_with_a_gap_a_wrong_length_or_an_unknown_name_are_refused():
    series = {"F1": [1.0] * 18 + [None] * 6, "F2": [1.0] * 23, "F9": [1.0] * 24}
    with pytest.raises(InputError) as refusal:
        schedule_from_series(series, grid(), DAY, names())
    assert [str(fault)[:66] for fault in refusal.value.faults] == [
        "'F1': there is a gap: the series has no value for period 19, at 18",
        "'F2': the series has 23 values, but there are 24 periods on 2027-0",
        "'F9': there is no connection or area 'F9'",
    ]
