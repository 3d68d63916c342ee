"""Meter files in the shapes that portals give them. Every figure is made up."""

import json
from datetime import datetime

import pytest

from flexclear.core.errors import InputError
from tests.support.commands import invoke
from tests.support.meter_files import (
    green_button,
    kw,
    lines,
    nem12,
    nem12_channel,
    nem12_day,
    only_kw,
    read,
    summary,
    timed,
)
from tests.support.named_grid import workbook

EAN, POINT = "541400000000000017", "AT0010000000000000001000000000042"
NIGHT = f'04-01-2027;06:45:00;04-01-2027;07:00:00;="{EAN}";1SAG1'
MORNING = f'04-01-2027;07:00:00;04-01-2027;07:15:00;="{EAN}";1SAG1'
QUARTERS = ",".join(f"{at // 4:02}:{at % 4 * 15:02}" for at in range(96))
# Each is read in Central European Time, where 14 January starts at 23:00 UTC of the day before.
EXPORTS = {
    "registers in rows, and no consumption": (
        lines(
            "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Register;Volume;"
            "Eenheid;Validatiestatus",
            f"{NIGHT};Afname Nacht;0,250;kWh;Uitgelezen",
            f"{NIGHT};Injectie Nacht;;kWh;Geen verbruik",
            f"{MORNING};Afname Dag;0,100;kWh;Geschat",
            f"{MORNING};Injectie Dag;0,600;kWh;Geschat",
            f"{MORNING};Afname Inductief;9;kVArh;Geschat",
        ),
        ((EAN, "1SAG1"), "2027-01-04T05:45", [1, -2]),
    ),
    "watts and the id above the table, stamped at the ends": (
        lines(
            "Identifiant PRM;Date de debut;Date de fin;Grandeur metier;Unite;Pas en minutes",
            "01234567890123;14/01/2027;15/01/2027;Consommation;W;30",
            "Horodate;Valeur",
            "2027-01-14T08:30:00+01:00;284",
            "2027-01-14T09:00:00+01:00;1500",
        ),
        (("01234567890123",), "2027-01-14T07:00", [0.284, 0.284, 1.5, 1.5]),
    ),
    "newest first, with the unit in the register's name": (
        lines(
            "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
            "10000000001,31,0.5,Active Import Interval (kW),04-01-2027 13:00",
            "10000000001,31,2,Active Export Interval (kW),04-01-2027 13:00",
            "10000000001,31,3,Active Import Interval (kW),04-01-2027 12:30",
            "10000000001,31,0,Active Export Interval (kW),04-01-2027 12:30",
        ),
        (("10000000001", "31"), "2027-01-04T11:00", [3, 3, -1.5, -1.5]),
    ),
    "numbered hours": (
        lines(
            "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
            "ES0031000000000001AA;04/01/2027;1;0,5;0,1;0,3;R",
            "ES0031000000000001AA;04/01/2027;2;0,25;0;0;E",
        ),
        (("ES0031000000000001AA",), "2027-01-03T23:00", [0.4] * 4 + [0.25] * 4),
    ),
    "an account above, and a cost beside import and export": (
        lines(
            "Name,A. Baker",
            "Account Number,5550001",
            "",
            "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES",
            "Electric usage,2027-01-14,12:00,12:14,0.5,0.25,$0.10,",
            "Electric usage,2027-01-14,12:15,12:29,0,0.5,$0.00,",
        ),
        (("5550001",), "2027-01-14T11:00", [1, -2]),
    ),
    "a time of revision beside the day": (
        lines(
            "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
            "ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION",
            "'1044000001,01/04/2027,01/05/2027 07:40:29, 00:00, 00:15,.75,A,Consumption",
            "'1044000001,01/04/2027,01/05/2027 07:40:29, 00:00, 00:15,.25,A,Surplus Generation",
        ),
        (("1044000001",), "2027-01-03T23:00", [2]),
    ),
    "the id in the title of the values": (
        lines(
            f"Datum;Zeit von;Zeit bis;Haus - {POINT} - Einspeiser [kWh]",
            "14.01.2027;12:00:00;12:15:00;0,5",
        ),
        ((POINT,), "2027-01-14T11:00", [-2]),
    ),
    "a total beside its tariffs and its counter": (
        lines(
            "Ablesezeitpunkt;Zählerstand 1.8.0 (kWh);Verbrauch 1.8.0 (kWh);Verbrauch 1.8.1 (kWh)",
            "14.01.2027 08:15;700,5;0,5;0,25",
            "14.01.2027 08:30;701,5;1;0,25",
        ),
        ((), "2027-01-14T07:00", [2, 4]),
    ),
    "a community's shares beside the meter's own": (
        lines(
            "Messzeitpunkt;Verbrauch (kWh);Restnetzbezug (kWh);Eigendeckung (kWh);",
            "14.01.2027 08:15;1,0;0,75;0,25;",
            "14.01.2027 08:30;0,5;0,25;0,25;",
        ),
        ((), "2027-01-14T07:00", [4, 2]),
    ),
    "daily totals beside the quarter-hours": (
        lines(
            f"{POINT};;;{POINT};;",
            "kWh;;;kWh;;",
            "DATE_FROM;DATE_TO;VALUE;DATE_FROM;DATE_TO;VALUE",
            "14.01.2027 00:00;14.01.2027 23:59;9,5;14.01.2027 00:00;14.01.2027 00:14;0,25",
            ";;;14.01.2027 00:15;14.01.2027 00:29;0,5",
        ),
        ((POINT,), "2027-01-13T23:00", [1, 2]),
    ),
    "import and export side by side": (
        lines(
            "Datum;+A/5100000001 [kW];Status;Datum;-A/5100000001 [kW];Status",
            "14.01.2027 08:15:00;3,5;naměřená data OK;14.01.2027 08:15:00;0,5;naměřená data OK",
            "14.01.2027 08:30:00;1;naměřená data OK;14.01.2027 08:30:00;2;naměřená data OK",
        ),
        (("5100000001",), "2027-01-14T07:00", [3, -1]),
    ),
    "hours that end at 24:00, with balanced rows too": (
        lines(
            "Data; Strefa; Wartość kWh;Rodzaj;",
            *(
                f"2027-01-14 {hour}:00;T1;{value};{kind};"
                for kind, value in (
                    ("pobór", 2),
                    ("oddanie", "0,5"),
                    ("pobrana po zbilansowaniu", 9),
                )
                for hour in (21, 22, 23, 24)
            ),
        ),
        ((), "2027-01-14T19:00", [1.5] * 16),
    ),
    "a day in each row": (
        lines("Unit: kWh", f"meter,date,{QUARTERS}", f"M1,2027-01-14,{','.join(['0.25'] * 96)}"),
        (("M1",), "2027-01-13T23:00", [1] * 96),
    ),
    "dates in the title rows of a workbook": (
        workbook(
            ["CPE", "PT0002000000000001AA"],
            ["Data de Início", datetime.fromisoformat("2027-01-14")],
            ["Data de Fim", datetime.fromisoformat("2027-01-14")],
            ["Intervalo", "15 min"],
            ["Data", "Hora", "Consumo registado (kW)", "Estado"],
            ["2027/01/14", "00:15", 1.5, "Real"],
            ["2027/01/14", "00:30", "2,5", "Real"],
        ),
        (("PT0002000000000001AA",), "2027-01-13T23:00", [1.5, 2.5]),
    ),
    "a heading for each day": (
        lines(
            *(
                row
                for day, span in (
                    (14, "23:45:00 to 2027-01-15 00:00"),
                    (15, "00:00:00 to 2027-01-15 00:15"),
                )
                for row in (
                    f'"Data for period starting: 2027-01-{day} 00:00:00 for 24 hours"',
                    "Time period,Usage(Real energy in kilowatt-hours),Reading quality",
                    f'"2027-01-{day} {span}:00","0.25",""',
                )
            )
        ),
        ((), "2027-01-14T22:45", [1, 1]),
    ),
    "a list inside an API's answer": (
        json.dumps(
            {
                "energy": {
                    "unit": "Wh",
                    "values": [
                        {"date": at, "value": 500}
                        for at in ("2027-01-14 09:00", "2027-01-14 09:15")
                    ],
                }
            }
        ),
        ((), "2027-01-14T08:00", [2, 2]),
    ),
    "the platform's own columns": (
        lines("resource,start,mw", "pump,2027-01-14T10:00Z,0.004", "pump,2027-01-14T10:30Z,-0.001"),
        (("pump",), "2027-01-14T10:00", [4, 4, -1, -1]),
    ),
}


@pytest.mark.parametrize("shape", EXPORTS)
def test_an_export_gives_its_meter_and_its_net_load(shape):
    content, expected = EXPORTS[shape]
    assert [summary(curve) for curve in read(content, timezone="Europe/Berlin").curves] == [
        expected
    ]


def test_nem12_nets_its_channels_in_market_time_and_keeps_its_estimates():
    file = read(
        nem12(
            nem12_channel("E1"),
            nem12_day(0.5, "V"),
            "400,1,1,S14,9,",
            "400,2,2,N,,",
            "400,3,48,A,,",
            nem12_channel("E2", "WH"),
            nem12_day(250),
            nem12_channel("B1", minutes=15),
            nem12_day(0.125, count=96),
            nem12_channel("Q1", "kVArh"),
            nem12_day(7),
        )
    )
    [curve] = file.curves
    # 0.5 kWh and 250 Wh in half an hour are 1.5 kW, and 0.125 kWh in a quarter-hour are 0.5 kW.
    assert summary(curve) == (
        ("4100000001", "S77"),
        "2027-01-13T14:00",
        [1, 1, None, None] + [1] * 92,
    )
    assert curve.is_estimated.tolist() == [True] * 2 + [False] * 94
    assert file.value_count == 96 - 2  # One half-hour is a gap.


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (nem12(nem12_channel("E1"), nem12_day(1, count=47)), "row 3: the day has 47 values"),
        (nem12(nem12_channel("E1"), nem12_day("1x")), "row 3: '1x' is not a number"),
        (nem12(nem12_channel("E1"), nem12_day(1, day="20271345")), "row 3: .*not valid NEM12"),
        (nem12(nem12_channel("E1"), nem12_day(1), nem12_day(2)), "E1 of 4100000001 has two values"),
        (nem12(nem12_channel("E1", unit=""), nem12_day(1)), "no unit is stated"),
        ("100,NEM13,202701150100,FROM,TO\n", "this is NEM13"),
    ],
    ids=lambda case: case[-20:],
)
def test_a_faulty_nem12_file_is_refused_with_its_cause(content, words):
    with pytest.raises(InputError, match=words):
        read(content)


def test_green_button_follows_its_links_to_each_channels_unit_and_direction():
    feed = green_button(
        ({"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": 3}, [2, 1]),
        ({"uom": 72, "flowDirection": 19, "powerOfTenMultiplier": -1}, [5000, 30000]),
        ({"uom": 169, "commodity": 7}, [9, 9]),
    )
    [curve] = read(feed).curves
    assert summary(curve) == (("77",), "2027-01-15T00:00", [1.5] * 4 + [-2] * 4)


def test_xml_with_entities_is_not_read():
    with pytest.raises(InputError, match="entities"):
        read('<!DOCTYPE feed [<!ENTITY a "b">]><feed>&a;</feed>')


def test_a_column_for_each_meter_is_found_with_or_without_knowing_the_meters():
    content = timed("start,pump (kW),cold store (kW)", "1,2", "3,4")
    for known in ((), ("pump", "cold store")):
        curves = read(content, known).curves
        assert [(own.names, kw(own)) for own in curves] == [
            (("pump",), [1, 3]),
            (("cold store",), [2, 4]),
        ]


def test_a_known_meter_is_not_taken_for_what_its_name_says():
    content = timed("start,PV roof kW,water pump kW,T1 import kW,T1 export kW", *["1,2,5,1"] * 2)
    curves = read(content, ["PV roof", "water pump", "T1"]).curves
    assert [(own.names, kw(own)[0]) for own in curves] == [
        (("PV roof",), 1),
        (("water pump",), 2),
        (("T1",), 4),
    ]


def test_known_ids_are_found_under_any_title_and_in_a_title_row():
    [curve] = read(timed("start,thing,kW", "pump,1", "pump,2"), ["pump"]).curves
    assert curve.names == ("pump",)
    [curve] = read("Report for: cold store\n" + timed("start,kW", 1, 2), ["cold store"]).curves
    assert (curve.names, curve.row) == (("cold store",), 3)


def test_a_meter_that_is_swapped_stays_one_curve_with_both_serial_numbers():
    content = timed(
        "start,ean,serial,kW", *(f"{EAN},{cell}" for cell in ("a1,1", "a1,2", "b2,3", "b2,4"))
    )
    assert summary(*read(content).curves) == ((EAN, "a1", "b2"), "2027-01-14T10:00", [1, 2, 3, 4])


def test_two_registers_that_could_each_be_the_meter_need_the_setting():
    content = timed("start,Import A kW,Import B kW", "1,2", "1,3")
    with pytest.raises(InputError, match="set column"):
        read(content)
    assert only_kw(content, column="Import B") == [2, 3]
    assert only_kw(content, column="Import A + Import B") == [3, 4]


def test_the_command_shows_each_meters_span_energy_and_gaps(tmp_path):
    (path := tmp_path / "meter.csv").write_text(timed("start,meter,kWh", "a,0.5", "a,", "a,-0.25"))
    shown = invoke("readings", path, "--timezone", "UTC", "--json", "--points")
    [meter] = json.loads(shown.stdout)["meters"]
    assert (shown.returncode, meter["start"], meter["end"]) == (
        0,
        "2027-01-14T10:00:00Z",
        "2027-01-14T10:45:00Z",
    )
    assert (meter["import_kwh"], meter["export_kwh"], meter["gaps"]) == (0.5, 0.25, 1)
    assert meter["mw"] == [0.002, None, -0.001]
    assert "2 values of 1 meter" in invoke("readings", path, "--timezone", "UTC").stdout
    refused = invoke("readings", path)
    assert refused.returncode == 2
    assert refused.stderr.startswith("error: meter.csv, row 2: the times have no zone")
