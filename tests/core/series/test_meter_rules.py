"""The rules by which a meter's values become quarter-hours, and the causes of a refusal."""

import gzip
import io
import zipfile

import pytest

from flexclear.core.errors import InputError
from flexclear.core.series.meters import limits
from tests.support.meter_files import kw, lines, only_kw, read, summary, timed, times


@pytest.mark.parametrize(
    ("unit", "value"),
    [("W", 2000), ("kW", 2), ("MW", 0.002), ("Wh", 500), ("kWh", 0.5), ("MWh", 0.0005)],
)
def test_every_unit_of_power_and_energy_gives_the_same_load(unit, value):
    assert only_kw(timed(f"start,Load ({unit})", value, value)) == [2, 2]
    assert only_kw(timed("start,value", value, value), unit=unit) == [2, 2]


def test_longer_intervals_are_repeated_and_shorter_ones_averaged():
    assert only_kw(timed("start,kWh", 1, 3, minutes=60)) == [1] * 4 + [3] * 4
    assert only_kw(timed("start,kW", 1, 2, 6, 4, "", 4, minutes=5)) == [3, None]
    # The second of three ten-minute values counts half for each quarter-hour.
    assert only_kw(timed("start,kW", 3, 6, 12, minutes=10)) == [4, 10]


def test_a_few_rows_take_their_length_from_the_setting_but_many_show_their_own():
    assert only_kw(timed("start,kWh", 1), period_minutes=30) == [2, 2]
    assert only_kw(timed("start,kW", 1, 2, minutes=30), period_minutes=15) == [1, None, 2]
    assert only_kw(timed("start,kWh", 1, 1, 1, 1, minutes=60), period_minutes=15) == [1] * 16


def test_each_meter_has_its_own_repeated_hour_in_rows_that_are_ordered_by_time():
    clock = ["01:00", "02:00", "02:00", "03:00"]
    rows = [
        f"{name},2027-10-31 {at},{first + hour}"
        for hour, at in enumerate(clock)
        for name, first in (("a", 1), ("b", 5))
    ]
    curves = read(lines("meter,start,kW", *rows), timezone="Europe/Berlin").curves
    assert [(summary(own)[1], kw(own)[::4]) for own in curves] == [
        ("2027-10-30T23:00", [1, 2, 3, 4]),
        ("2027-10-30T23:00", [5, 6, 7, 8]),
    ]


def test_a_start_that_is_written_in_the_time_before_the_change_is_understood():
    spans = ("01:00,01:30", "01:30,02:00", "02:00,01:30", "01:30,02:00", "02:00,02:30")
    content = lines("date,start,end,kW", *(f"2027-11-07,{at},{n}" for n, at in enumerate(spans)))
    assert only_kw(content, timezone="America/Chicago")[::2] == [0, 1, 2, 3, 4]


def test_flags_mark_estimates_and_gaps_and_an_unknown_one_gets_a_note():
    flags = ("valid", "estimated", "invalid", "Ersatzwert", "Wert ist ungültig", "Q7", "")
    file = read(timed("start,kW,status", *(f"1,{flag}" for flag in flags)))
    [curve] = file.curves
    assert kw(curve) == [1, 1, None, 1, None, 1, 1]
    assert curve.is_estimated.tolist() == [False, True, False, True, False, False, False]
    assert any("'Q7'" in note for note in file.notes)
    assert read(timed("start,kW", 1, 1)).curves[0].is_estimated is None


def test_a_gap_in_import_or_export_is_a_gap_unless_the_file_gives_only_one_at_a_time():
    header = "start,import kW,export kW"
    assert only_kw(timed(header, "3,1", "3,", "3,1", ",1", "3,1")) == [2, None, 2, None, 2]
    assert only_kw(timed(header, "3,", ",1", "3,", ",1", ",")) == [3, -1, 3, -1, None]
    assert only_kw(timed(header, "3,", "3,", "3,1", "3,1")) == [3, 3, 2, 2]


def test_tariff_registers_add_up_by_their_obis_codes():
    registers = (("1-0:1.8.1", 0.25), ("1-0:1.8.2", 0.5), ("1-0:2.8.0", 0.125), ("1-0:3.8.0", 9))
    rows = [f"{at},{code},{kwh}" for at in times("2027-01-14", 2) for code, kwh in registers]
    assert only_kw(lines("start,OBIS,kWh", *rows)) == [2.5, 2.5]


def test_the_flow_of_a_column_that_does_not_tell_is_noted_and_can_be_set():
    content = timed("start,kWh", 1, 0.5)
    assert "set flow to export" in read(content).notes[0]
    assert only_kw(content, flow="export") == [-4, -2]
    assert only_kw("Richtung;Einspeisung\n" + content.replace(",", ";")) == [-4, -2]


def test_a_mark_for_a_missing_value_is_a_gap():
    assert only_kw(timed("start,kW", 1, -999, "n/a", 2)) == [1, None, None, 2]
    assert only_kw(timed("start,kW", 1, -999, -1), missing="-1") == [1, -999, None]


def test_a_counter_gives_the_energy_between_its_readings():
    assert only_kw(timed("time,Meter reading (kWh)", 100, 100.5, 101.5, 101.5)) == [2, 4, 0]
    assert only_kw(timed("time,kWh", 8000.1, 8000.6, 8000.7, 8000.7)) == [2, 0.4, 0]


def test_a_reset_a_roll_over_and_a_drop_out_of_a_counter_leave_gaps():
    for states, expected in (
        ((50, 51, 0, 1), [4, None, 4]),
        ((99998, 99999, 1, 2), [4, None, 4]),
        ((50, 51, 0, 0, 52, 53), [4, None, None, None, 4]),
    ):
        file = read(timed("time,kWh", *states), values="counters")
        assert kw(*file.curves) == expected
        assert any("A counter falls" in note for note in file.notes)


def test_a_counter_is_spread_over_a_missing_reading_but_never_over_a_long_gap():
    [curve] = read(timed("time,Zählerstand kWh", 10, 11, "", 13, 14)).curves
    assert (kw(curve), curve.is_estimated.tolist()) == ([4] * 4, [False, True, True, False])
    assert only_kw(timed("time,Zählerstand kWh", 10, 11, *[""] * 4, 20, 21)) == [4, *[None] * 5, 4]


def test_a_counter_that_is_logged_at_any_time_is_read_at_the_quarter_hours():
    states = (
        ("9000", "09:55:00"),
        ("unavailable", "10:01:07"),
        ("9002", "10:15:00"),
        ("9006", "10:35:00"),
    )
    rows = (f"sensor.grid,{state},2027-01-14T{at}.000Z" for state, at in states)
    # It stands at 9000.5 at 10:00, and at 9005 at 10:30.
    file = read(lines("entity_id,state,last_changed", *rows), unit="kWh", values="counters")
    assert summary(*file.curves) == (("sensor.grid",), "2027-01-14T10:00", [6, 12])


REFUSALS = {
    "no unit is stated for the readings: set unit": timed("start,value", 1, 2),
    "a day or more each": timed("start,kWh", 9, 8, 7, first="2027-01-14", minutes=1440),
    "120 minutes each": timed("start,kWh", 9, 8, 7, 9, minutes=120),
    "set period_minutes": timed("start,kWh", 1),
    "set values to counters or intervals": timed("start,kWh", 100, 100.5, 100.7, 101),
    "row 2, column Import kWh: the values could be": timed(
        "start,Import kWh,Export kWh", *(f"32.1,0.{at}" for at in (1, 2, 4, 9))
    ),
    "set flow": timed("start,Lieferung kWh", 1, 2),
    "may be what is fed in, or all that is produced": timed("start,Import kW,PV kW", "1,2", "1,2"),
    "row 3, column kW: 'lots' is not a number": timed("start,kW", 1, "lots", 2),
    "row 3, column start: 'noon' is not a date": timed("start,kW", 1, 2, 1).replace(
        "2027-01-14 10:15", "noon"
    ),
    "row 3: .* has another value in row 2": "start,kW\n2027-01-14 10:00,1\n2027-01-14 10:00,2\n",
    "row 2, column ean: .* has lost digits": timed("start,ean,kW", "5.414E+17,1", "5.414E+17,1"),
    "row 3, column meter: the row names no meter": timed("start,meter,kW", "a,1", ",1", "b,1"),
    "row 3: the row has more cells than titles": timed("start,kW", 1, "1,5", 1),
    "no column of active power or energy": timed("start,kvarh,Price (EUR/MWh)", "1,2", "1,2"),
    "may span 3,660 days": lines(
        "start,kW", "1927-01-14 10:00 - 10:15,1", "2027-01-14 10:00 - 10:15,1"
    ),
    "the file is empty": "",
}


@pytest.mark.parametrize("words", REFUSALS)
def test_a_refusal_names_the_true_cause(words):
    with pytest.raises(InputError, match=words):
        read(REFUSALS[words])


def test_a_few_rows_years_apart_cannot_fill_the_memory_with_gaps():
    rows = (f"m{at},{year}-01-14 10:00,1" for at in range(1000) for year in (2018, 2027))
    with pytest.raises(InputError, match="nearly all gaps"):
        read(lines("meter,start,kW", *rows), period_minutes=15)


def zipped(**files):
    with zipfile.ZipFile(output := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(f"{name}.csv", content)
    return output.getvalue()


def test_the_files_of_an_archive_are_joined_by_meter():
    archive = zipped(
        morning=timed("start,meter,import kW", "a,3", "a,3"),
        noon=gzip.compress(
            timed("start,meter,import kW", "a,4", "a,4", first="2027-01-14 10:30").encode()
        ),
        sold=timed("start,meter,export kW", *["a,1"] * 4),
        pump=timed("start,kW", 7, 7),
    )
    curves = read(archive, ["pump"]).curves
    assert [(own.names, kw(own)) for own in curves] == [(("a",), [2, 2, 3, 3]), (("pump",), [7, 7])]


def test_a_fault_in_an_archive_names_its_file():
    with pytest.raises(InputError, match=r"bad\.csv, row 3, column kW"):
        read(zipped(good=timed("start,kW", 1, 2), bad=timed("start,kW", 1, "x")))
    with pytest.raises(InputError, match="two different values"):
        read(zipped(one=timed("start,kW", 1, 2), other=timed("start,kW", 1, 3)))


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: zipped(meter=content)])
def test_an_archive_that_is_damaged_or_unpacks_too_far_is_refused(pack, monkeypatch):
    archive = pack(timed("start,kW", *range(500)).encode())
    with pytest.raises(InputError, match="damaged or cut short"):
        read(archive[:-40])
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="may unpack to at most"):
        read(archive)
