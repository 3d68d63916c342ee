"""A damaged file gets an answer or an InputError. FUZZ_RUNS sets how many are tried."""

import io
import os
import random
import re
import zipfile
from pathlib import Path

import openpyxl
import pandapower
import pandapower.networks
import pytest

from flexclear.contracts.flex.api import Bid
from flexclear.contracts.scenarios import SeriesFormat
from flexclear.core.errors import InputError
from flexclear.core.grid.reader import read_grid
from flexclear.core.orderbook.orders import Order
from flexclear.core.series.reader import read_series
from flexclear.core.tables import TableFormat, read_table
from tests.support import meter_files
from tests.support.cases import TWO_FEEDERS

EXAMPLES = Path(__file__).parents[2] / "examples"
RUNS = int(os.environ.get("FUZZ_RUNS", "300"))
SPLINTERS = [
    *"\"',;\t\n\r []{}()<>=:%-+*/^.\\&\0\ufeff\u2028²٣",
    *["", "0", "-1", "1e308", "1e999", "1e-320", "9" * 19, "9" * 400, "9" * 5000, "NaN", "Inf"],
    *[
        "null",
        "true",
        "[]",
        "{}",
        "end",
        "...",
        "24:00",
        "0001",
        "9999",
        "02-30",
        "+99:99",
        "1:1e9",
    ],
]
BIDS = (EXAMPLES / "flex" / "bids.csv").read_text()
CONVERTED = """[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, ...
BASE_KV] = idx_bus;
Vbase = mpc.bus(1, BASE_KV) * 1e3;
mpc.branch(:, [3 4]) = mpc.branch(:, [3 4]) / (Vbase^2 / (mpc.baseMVA * 1e6));
mpc.bus(2:end, QD) = mpc.bus(2:end, PD) .* sin(acos(0.85));
"""
PERIOD = "<timeInterval><start>2024-03-30T23:00Z</start><end>2024-03-31T02:00Z</end></timeInterval>"
POINT = "<Point><position>{}</position><price.amount>5.5</price.amount></Point>"
SERIES = [
    "time,price [EUR/MWh]\n" + "".join(f"2024-03-31T0{h}:00:00+01:00,{h}.5\n" for h in range(4)),
    "Datum;von;bis;Last [kW]\n"
    + "".join(f"27.10.2024;0{h}:00;0{h + 1}:00;1.234,{h}\n" for h in (0, 1, 2, 2, 3)),
    "MTU (CET/CEST),Price\n"
    + "".join(f"13.01.2024 0{h}:00 - 13.01.2024 0{h + 1}:00,{h}\n" for h in range(3)),
    "date,hour,zone,MW\n" + "".join(f"2024-01-13,{h},{z},7\n" for h in (1, 2, 3) for z in "ab"),
    "date," + ",".join(f"H{h}" for h in range(1, 25)) + "\n2024-01-13" + ",5" * 24,
    '[{"time": 1705100400, "value": 1}, {"time": 1705104000, "value": 2}]',
    '<?xml version="1.0"?><Publication_MarketDocument><TimeSeries><curveType>A03</curveType>'
    f"<Period>{PERIOD}<resolution>PT60M</resolution>{POINT.format(1)}{POINT.format(3)}</Period>"
    "</TimeSeries></Publication_MarketDocument>",
]


def damaged(text, draw):
    parts = re.findall(r"\d+|[A-Za-z_]+|.", text, re.S)
    for _ in range(draw.choice((1, 1, 2, 5))):
        at, other = draw.randrange(len(parts) + 1), draw.randrange(len(parts) + 1)
        new = draw.choice([[draw.choice(SPLINTERS)], parts[other : other + draw.randint(1, 9)]])
        parts[at : at + draw.choice((0, 1, 1, 9))] = new
    return "".join(parts)


def saved(text, draw):
    content = text.encode(draw.choice(["utf-8"] * 6 + ["utf-16", "cp1252"]), "replace")
    return content[: draw.randrange(len(content) + 1)] if draw.random() < 0.1 else content


def as_workbook(text, draw):
    book, plain, packed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for line in text.splitlines():
        book.active.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(packed, "w") as new:
        for name in old.namelist():
            part = old.read(name).decode()
            new.writestr(name, damaged(part, draw) if name.endswith("sheet1.xml") else part)
    return packed.getvalue()


def test_a_day_in_each_row_without_any_row_is_refused():
    with pytest.raises(InputError):
        series(saved(damaged(SERIES[4], draw := random.Random(1229)), draw))


def table_of(model):
    return lambda content: read_table(content, model, TableFormat())


def series(content):
    return read_series(content, SeriesFormat(timezone="Europe/Berlin", column="1"))


def readings(content):
    return meter_files.read(content, timezone="Europe/Berlin")


METER_FILES = [
    meter_files.timed("start,meter,import kWh,export kWh,status", *["a,1.5,0.25,valid"] * 4),
    meter_files.timed("time,Meter reading (kWh)", 10, 11, 0, 2),
    meter_files.nem12(meter_files.nem12_channel("E1"), meter_files.nem12_day(0.5)),
    meter_files.green_button(({"uom": 72}, [410, 380])),
]
READERS = {
    **{f"readings {number}": (readings, text) for number, text in enumerate(METER_FILES)},
    "bids": (table_of(Bid), BIDS),
    "bids with semicolons": (table_of(Bid), BIDS.replace(",", ";").replace(".", ",")),
    "bids as JSON": (
        table_of(Bid),
        '[{"id":"a","bus":1,"period":1,"direction":"up","quantity_mw":1.5,"price_per_mwh":2}]',
    ),
    "bids in a workbook": (table_of(Bid), BIDS),
    "orders": (table_of(Order), (EXAMPLES / "drx" / "orders.csv").read_text()),
    "MATPOWER": (read_grid, TWO_FEEDERS.decode()),
    "MATPOWER with statements": (read_grid, TWO_FEEDERS.decode() + CONVERTED),
    "pandapower": (read_grid, pandapower.to_json(pandapower.networks.simple_four_bus_system())),
    **{f"series {number}": (series, text) for number, text in enumerate(SERIES)},
}


@pytest.mark.parametrize("name", READERS)
def test_a_damaged_file_is_read_or_refused_with_a_message(name):
    read, text = READERS[name]
    assert read(text.encode())
    refusals, crashes = [], {}
    runs = RUNS // 10 if name in ("bids in a workbook", "pandapower") else RUNS
    for seed in range(runs):
        draw = random.Random(seed)
        content = (
            as_workbook(text, draw) if "workbook" in name else saved(damaged(text, draw), draw)
        )
        try:
            read(content)
        except InputError as error:
            refusals.append(str(error))
        except Exception as error:
            crashes.setdefault(repr(error)[:100], seed)
    assert crashes == {}
    assert 0 < len(refusals) < runs
    assert all(refusals)
