"""Time stamps, kW and connections in the tables of a day, and in the cases that hold them."""

import csv
import json
import shutil
from decimal import Decimal
from pathlib import Path

import pytest

import flexclear
from flexclear.contracts.flex.clearing import Block
from flexclear.core.errors import InputError
from flexclear.core.tables import read_table, to_csv
from flexclear.flex.engine.folder import read_case
from tests.support.named_grid import AUTUMN, DAY, EAN, SPRING, faults, names, table

EXAMPLES = Path(__file__).parents[2] / "examples"


def bids(*rows, horizon=DAY, columns="connection,start,quantity_kw"):
    lines = [f"{number},agg,up,50,{row}" for number, row in enumerate(rows)]
    content = table(f"id,aggregator,direction,price_per_mwh,{columns}", lines)
    found = read_table(content, Block, day=names().day_columns(horizon)).rows
    return [(bid.bus, bid.period, bid.quantity_mw) for bid in found]


def test_a_bid_may_name_a_connection_a_time_and_kilowatts():
    rows = f"{EAN},2027-01-14 18:00,4.1", "42,2027-01-14T17:00:00Z,500", "kiosk,00:00 - 01:00,1"
    assert bids(*rows) == [(1, 19, 0.0041), (2, 19, 0.5), (4, 1, 0.001)]


@pytest.mark.parametrize(
    ("horizon", "start", "period"),
    [
        (SPRING, "2027-03-28 03:00", 3),
        (SPRING, "2027-03-28 23:00", 23),
        (AUTUMN, "2027-10-31 02:00+02:00", 3),
        (AUTUMN, "2027-10-31 02:00+01:00", 4),
        (AUTUMN, "31.10.2027 23:00", 25),
    ],
)
def test_periods_are_counted_through_a_clock_change(horizon, start, period):
    assert bids(f"farm,{start},1000", horizon=horizon) == [(3, period, 1)]


@pytest.mark.parametrize(
    ("horizon", "row", "column", "words"),
    [
        (SPRING, "farm,2027-03-28 02:00,1", "start", "a clock change skips"),
        (AUTUMN, "farm,2027-10-31 02:00,1", "start", "as in 2027-10-31 02:00+02:00"),
        (DAY, "farm,2027-01-15 00:00,1", "start", "is not the start of a period of 2027-01-14"),
        (DAY, "farm,2027-01-14 18:15,1", "start", "is not the start of a period"),
        (DAY, "farm,18:00 - 20:00,1", "start", "is not one period of 60 minutes"),
        (DAY, "farm,01/02/2027 18:00,1", "start", "could start with the day or the month"),
        (DAY, "farm,,1", "start", "a value is required"),
        (DAY, "nobody,18:00,1", "connection", "there is no connection 'nobody'"),
        (DAY, "8.7E+17,18:00,1", "connection", "has lost digits"),
        (DAY, "farm,18:00,-5", "quantity_kw", "divided by 1,000"),
    ],
)
def test_a_fault_names_the_column_that_was_written(horizon, row, column, words):
    [fault] = faults(bids, row, horizon=horizon)
    assert fault[:2] == (2, column)
    assert words in fault[2]


def test_each_row_gives_one_of_the_two_forms():
    columns = "bus,connection,period,quantity_mw"
    assert bids("2,,1,1", ",farm,1,1", columns=columns) == [(2, 1, 1), (3, 1, 1)]
    found = faults(bids, "2,,1,1", "2,farm,1,1", columns=columns)
    assert found == [(3, "connection", "give either connection or bus, not both")]


def restate(path, day):
    """Write a table of whole hours again with time stamps and kW."""
    rows = list(csv.DictReader(path.read_text().splitlines()))
    for row in rows:
        for name, value in list(row.items()):
            if name == "period":
                row["start"] = row.pop(name) and f"{day} {int(value) - 1:02}:00"
            elif name.endswith(("_mw", "_mvar")):
                row[name.replace("_m", "_k")] = row.pop(name) and str(1000 * Decimal(value))
    path.write_bytes(to_csv(list(rows[0]), [row.values() for row in rows]))


@pytest.mark.filterwarnings("ignore:.*covers only a part")
@pytest.mark.parametrize("market", ["flex", "drx", "coupling"])
def test_a_case_in_time_stamps_and_kilowatts_is_the_same_case(market, tmp_path):
    folder = shutil.copytree(EXAMPLES / market, tmp_path / market)
    day = json.loads((folder / "case.json").read_text())["horizon"]["day"]
    for path in folder.glob("*.csv"):
        restate(path, day)
        assert "_mw," not in path.read_text()
    assert flexclear.read_case(folder) == flexclear.read_case(EXAMPLES / market)


@pytest.fixture
def named_case(tmp_path):
    folder = shutil.copytree(EXAMPLES / "flex", tmp_path / "flex")
    manifest = json.loads((folder / "case.json").read_text())
    manifest |= {"connections": "connections.csv", "areas": "areas.csv", "schedule_unit": "kw"}
    files = {
        "case.json": json.dumps(manifest),
        "connections.csv": f"connection,element,index\n007,load,1\n{EAN},load,2",
        "areas.csv": "area,connection\nmill lane,007",
        "schedule.csv": f"start,mill lane,mill lane kvar,{EAN}\n18:00,2500,400,2000",
        "bids.csv": "id,aggregator,connection,start,direction,quantity_kw,price_per_mwh\n"
        f"pumps,agg,{EAN},18:00,up,500,60",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder


def test_a_case_may_name_connections_and_areas(named_case):
    warnings = []
    case = read_case(named_case, warnings.append)
    assert case.schedule.model_dump() == {
        "period": [19, 19],
        "element": ["load", "load"],
        "index": [1, 2],
        "p_mw": [2.5, 2.0],
        "q_mvar": [0.4, None],
    }
    assert [(bid.bus, bid.period, bid.quantity_mw) for bid in case.blocks] == [(4, 19, 0.5)]
    assert [warning[:45] for warning in warnings] == [
        "schedule.csv: The schedule covers only a part"
    ]


def test_a_fault_in_a_cases_connections_names_its_file(named_case):
    (named_case / "connections.csv").write_text("connection,element,index\n007,load,8")
    with pytest.raises(InputError, match=r"connections\.csv, row 2, column index"):
        read_case(named_case)
