import pytest

from flexclear.contracts.flex.clearing import Block
from flexclear.core.grid import connections
from flexclear.core.grid.connections import Connections, read_areas, read_connections
from flexclear.core.tables import read_table
from tests.support.named_grid import CONNECTIONS, EAN, faults, grid, names, sheets, table, workbook


def read(*rows, header="connection,element,index,bus"):
    return read_connections(table(header, rows), grid())


def areas(*rows):
    return read_areas(table("area,connection,element,index", rows), grid(), names())


def test_a_connection_lies_at_the_bus_of_its_element():
    buses = {name: names().bus_of(name) for name in (EAN, "0042", "farm", "kiosk", "nobody")}
    assert buses == {EAN: 1, "0042": 2, "farm": 3, "kiosk": 4, "nobody": None}


def test_the_order_of_the_rows_leaves_no_trace():
    header, *rows = CONNECTIONS.splitlines()
    assert Connections(connections=read(*rows[::-1], header=header)) == names()


@pytest.mark.parametrize(
    ("row", "column", "words"),
    [
        ("871687400000000015,load,1,", "connection", "fails its check digit"),
        ("871687400000001000,load,1,", "connection", "A spreadsheet may have rounded it"),
        ("8.7E+17,load,1,", "connection", "has lost digits"),
        ('"8,71687E+17",load,1,', "connection", "has lost digits"),
        ("b,load,9,", "index", "the grid has no load 9"),
        ("b,load,,", "index", "a value is required"),
        ("b,load,1,3", "bus", "load 1 is at bus 2, not 3"),
        ("b,,,9", "bus", "the grid has no bus 9"),
        ("b,,,", "element", "give element and index, or bus"),
        ("Total,,,4", "connection", "looks like a row of totals"),
        ("a,load,0,", "connection", "already has load 0, in row 2"),
        ("a,load,1,", "index", "at bus 2 here and at bus 1 in row 2"),
    ],
)
def test_a_faulty_connection_is_refused_by_row(row, column, words):
    [fault] = faults(read, "a,load,0,", row)
    assert fault[:2] == (3, column)
    assert words in fault[2]


def test_only_ids_of_eighteen_digits_are_tested_as_eans():
    assert read("2000012345678,load,0,")[0].connection == "2000012345678"  # an MPAN


@pytest.mark.parametrize("written", ["0042", '"=""0042"""', "'0042"])
def test_leading_zeros_are_kept(written):
    assert read(f"{written},load,0,")[0].connection == "0042"


def test_an_ean_that_a_workbook_holds_as_a_number_is_refused():
    header = ["connection", "element", "index"]
    assert read_connections(workbook(header, [EAN, "load", 0]), grid())[0].connection == EAN
    [(row, _, message)] = faults(
        read_connections, workbook(header, [float(EAN), "load", 0]), grid()
    )
    assert row == 2
    assert "format the column as text" in message


def test_an_id_without_its_zeros_is_matched_only_if_one_connection_fits():
    assert areas("A,42,,")[0].connection == "0042"
    twins, content = read("042,load,0,", "0042,load,1,"), b"area,connection\nA,42"
    assert faults(read_areas, content, grid(), twins) == [
        (2, "connection", "there is no connection '42'")
    ]


def test_areas_come_from_both_tables():
    members = Connections(
        connections=names().connections, areas=areas("F1,farm,,", "PV,,sgen,1")
    ).members()
    assert [member.connection for member in members["F1"]] == ["0042", EAN, "farm"]
    assert [(member.element, member.index) for member in members["PV"]] == [("sgen", 1)]


def test_faulty_members_of_areas_are_refused_by_row():
    found = faults(areas, "A,nobody,,", "A,farm,load,2", "A,,gen,0", "A,farm,,", "A,farm,,")
    assert [fault[:2] for fault in found] == [
        (2, "connection"),
        (3, "connection"),
        (4, "index"),
        (6, "area"),
    ]


def test_a_feeder_and_a_substation_cannot_share_a_name():
    header = "connection,element,index,feeder,substation"
    [(row, column, _)] = faults(read, "a,load,0,1,1", "b,load,1,2,1", header=header)
    assert (row, column) == (2, "feeder")


def test_too_long_a_table_is_refused(monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTION_ROWS", 1)
    [(_, _, message)] = faults(read, "a,load,0,", "b,load,1,")
    assert message == "a table of connections may have at most 1 rows"


@pytest.mark.parametrize("title", ["EAN", "MPAN", "Connection ID"])
def test_a_connection_has_the_same_titles_as_in_a_forecast(title):
    [row] = read(f"{EAN},load,1", header=f"{title},element,index")
    assert (row.connection, row.bus) == (EAN, 2)


@pytest.mark.parametrize("error", ["#N/A", "#NV", "#REF!", "#NAME?"])
def test_a_failed_look_up_is_not_the_name_of_a_feeder(error):
    assert faults(read, f"a,load,0,{error}", header="connection,element,index,feeder") == [
        (2, "feeder", f"the cell holds the error {error}")
    ]


def test_two_spellings_of_an_area_do_not_split_it():
    rows = ("a,load,0,Mill Lane", "b,load,1,MILL  LANE", "c,load,2,MILL  LANE")
    [(row, column, message)] = faults(read, *rows, header="connection,element,index,feeder")
    assert (row, column) == (3, "feeder")
    assert "from the area 'Mill Lane' only in case or spaces" in message
    assert [fault[:2] for fault in faults(areas, "north,park,,")] == [(2, "area")]


def test_one_workbook_holds_both_tables_under_their_names():
    listed = [["connection", "element", "index"], ["a", "load", 1]]
    tabs = {"Areas": [["area", "connection"], ["Hill", "a"]], "Connections 2027": listed}
    rows = read_connections(sheets(tabs), grid())
    assert [(row.connection, row.bus) for row in rows] == [("a", 2)]
    assert [row.area for row in read_areas(sheets(tabs), grid(), rows)] == ["Hill"]
    [(_, _, message)] = faults(read_connections, sheets(tabs | {"Old connections": listed}), grid())
    assert "set sheet to one of them" in message


def test_a_bid_whose_id_looks_like_a_failed_formula_is_still_read():
    content = b"aggregator,id,bus,period,direction,quantity_mw,price_per_mwh\na,#N/A,1,1,up,1,5\n"
    assert [block.id for block in read_table(content, Block).rows] == ["#N/A"]
