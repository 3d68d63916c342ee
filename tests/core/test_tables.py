import io
import json
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexclear.contracts.flex.api import Bid
from flexclear.core.errors import InputError
from flexclear.core.tables import TableFormat, read_table, to_csv

HEADER = "id,bus,period,direction,quantity_mw,price_per_mwh,payback_factor"
CLEAN = f"{HEADER}\nMühle,3,19,up,0.25,1250.5,0.9\nb,4,20,down,1.125,-7,\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = [
    Bid(
        id="Mühle",
        bus=3,
        period=19,
        direction="up",
        quantity_mw=0.25,
        price_per_mwh=1250.5,
        payback_factor=0.9,
    ),
    Bid(id="b", bus=4, period=20, direction="down", quantity_mw=1.125, price_per_mwh=-7),
]
ROWS = [
    HEADER.split(","),
    ["Mühle", 3, 19, "up", 0.25, 1250.5, 0.9],
    ["b", 4, 20, "down", 1.125, -7],
]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(output := io.BytesIO())
    return output.getvalue()


def read(content, **form):
    content = content.encode() if isinstance(content, str) else content
    return read_table(content, Bid, TableFormat(**form)).rows


def faults(content, **form):
    with pytest.raises(InputError) as refusal:
        read(content, **form)
    return refusal.value.faults


SAVED_AS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "semicolons and decimal commas": GERMAN,
    "thousands separators": GERMAN.replace("1250,5", "1.250,50"),
    "thousands spaces and a true minus": GERMAN.replace("1250", "1\u00a0250").replace(
        "-", "\u2212"
    ),
    "Excel's separator line": "sep=;\r\n" + GERMAN.replace("\n", "\r\n"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": GERMAN.encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "pretty header": CLEAN.replace(
        HEADER, " ID,Bus,PERIOD,Direction,Quantity (MW),Price per MWh,paybackFactor"
    ),
    "title and empty rows": "Bids, 14 January\n,,,\n\n"
    + CLEAN.replace("\nb", "\n,,,,,,\n\nb")
    + "\n\n",
    "padded and capitalised cells": CLEAN.replace(",", " , ").replace("up", "Up"),
    "whole numbers with decimals": CLEAN.replace(",3,19,", ",3.0,19.00,"),
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "pandas' row counter": "".join(
        f"{n},{line}\n" for n, line in zip(["", 0, 1], CLEAN.split(), strict=True)
    ),
    "two files joined": CLEAN.replace("\nb", f"\n{HEADER}\nb"),
    "xlsx": workbook(bids=ROWS),
    "xlsx with a cover and a title": workbook(cover=[["Read me"]], bids=[["Bids"], [], *ROWS]),
    "JSON": json.dumps([bid.model_dump() for bid in EXPECTED]),
}


@pytest.mark.parametrize("content", SAVED_AS.values(), ids=SAVED_AS)
def test_a_table_as_people_save_it_reads_like_the_clean_one(content):
    assert read(content) == EXPECTED


def test_every_fault_is_listed_with_its_row_and_column():
    found = faults(
        f"Title\n{HEADER}\na,3,19,sideways,-1,5,\n\nb,3.5,19,up,1,NaN,\nc,3,,up,1,1e999,\n"
    )
    assert {(fault.row, fault.column) for fault in found} == {
        (3, "direction"),
        (3, "quantity_mw"),
        (5, "bus"),
        (5, "price_per_mwh"),
        (6, "period"),
        (6, "price_per_mwh"),
    }


def test_a_number_that_could_be_a_thousand_times_larger_is_not_guessed():
    table = f"{HEADER.replace(',', ';')}\na;3;19;up;1;1.250;\n"
    [fault] = faults(table)
    assert (fault.row, fault.column) == (2, "price_per_mwh")
    assert "1.250 or 1250" in fault.message
    assert read(table, decimal="point")[0].price_per_mwh == 1.25
    assert read(table, decimal="comma")[0].price_per_mwh == 1250


@pytest.mark.parametrize(("name", "code_page"), [("Łódź", "cp1250"), ("Мост", "cp1251")])
def test_a_name_that_depends_on_the_code_page_is_not_guessed(name, code_page):
    content = CLEAN.replace("Mühle", name).encode(code_page)
    [fault] = faults(content)
    assert (fault.row, fault.column) == (2, "id")
    assert read(content, encoding=code_page)[0].id == name


@pytest.mark.parametrize("title", ["Price (EUR/MWh)", "Price €/MWh", "price [GBP per MWh]"])
def test_a_prices_title_may_name_its_currency(title):
    assert read(CLEAN.replace("price_per_mwh", title)) == read(CLEAN)


@pytest.mark.parametrize(
    ("column", "title"), [("quantity_mw", "Quantity (kW)"), ("price_per_mwh", "Price (ct/MWh)")]
)
def test_a_column_in_another_unit_is_refused_with_a_warning_against_renaming_it(column, title):
    message = faults(CLEAN.replace(column, title))[0].message
    assert message.endswith(f"{column}? Then convert the values to that unit too.")


def test_a_misspelt_column_is_refused_rather_than_dropped():
    [fault] = faults(CLEAN.replace("payback_factor", "payback_faktor"))
    assert "did you mean payback_factor" in fault.message


@pytest.mark.parametrize("row", ["c,3,19,up,1,88,5,0.9", "c,3,19,up,1,88,5,"])
def test_an_unquoted_decimal_comma_does_not_shift_the_columns(row):
    [fault] = faults(f"{CLEAN}{row}\n")
    assert fault.row == 4
    assert "needs quotes" in fault.message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"a,b\n1,2\n", "no header"),
        (f'{HEADER}\n"a,3,19,up,1,1,\n', "not closed"),
        (f"{HEADER},bus\n", "given twice"),
        (b"PK\x03\x04 cut off", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not a text file"),
        ('[{"id": "a", "id": "b"}]', "given twice"),
        ("[" * 100_000, "nested"),
        (json.dumps([EXPECTED[1].model_dump() | {"bus": True}]), "should be a number"),
        (workbook(monday=ROWS, tuesday=ROWS), "set sheet"),
        (workbook(bids=[ROWS[0], [*ROWS[1][:6], "=1/2"]]), "no stored value"),
        (workbook(bids=[ROWS[0], ["#REF!", *ROWS[1][1:]]]), "#REF!"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(content, cause):
    assert cause in faults(content)[0].message


def test_a_sheet_can_be_chosen():
    assert read(workbook(monday=ROWS[:2], tuesday=ROWS), sheet="tuesday") == EXPECTED


def test_a_workbook_that_unpacks_hugely_is_refused_unread():
    with zipfile.ZipFile(
        bomb := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(257 * 2**20))
    assert "may unpack to at most" in faults(bomb.getvalue())[0].message


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@x", "'=x"])
def test_exported_text_is_no_formula_and_reads_back_unchanged(name):
    exported = to_csv(ROWS[0][:6], [[name, *ROWS[2][1:]]])
    assert exported.decode().splitlines()[1] == f'"\'{name}",4,20,"down",1.125,-7'
    assert read(exported)[0].id == name


@given(st.integers(0, len(CLEAN)), st.binary(max_size=6), st.integers(0, 6))
def test_damage_anywhere_gives_rows_or_a_fault_but_no_crash(at, inserted, removed):
    clean = CLEAN.encode()
    try:
        outcome = read(clean[:at] + inserted + clean[at + removed :])
    except InputError as error:
        outcome = error.faults
    assert outcome
