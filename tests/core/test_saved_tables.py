import csv
import io
import re
import zipfile

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexclear.contracts.flex.api import Bid
from flexclear.core.errors import InputError
from flexclear.core.files.documents import parse_json
from flexclear.core.tables import TableFormat, read_table, to_csv
from flexclear.core.tables.export import unescape

HEADER = "id,bus,period,direction,quantity_mw,price_per_mwh,payback_factor"
REST = ",1,1,up,1,2,"
VALUES = [1, 1, "up", 1, 2]


def read(content, **form):
    content = content.encode() if isinstance(content, str) else content
    return read_table(content, Bid, TableFormat(**form)).rows


def archive(members):
    with zipfile.ZipFile(output := io.BytesIO(), "w") as packed:
        for name, text in members.items():
            packed.writestr(name, text)
    return output.getvalue()


def workbook(*rows, change=lambda sheet: None, replace=()):
    """`replace` edits the XML, to give what other programs write."""
    book = openpyxl.Workbook()
    for row in (HEADER.split(","), *rows):
        book.active.append(row)
    change(book.active)
    book.save(output := io.BytesIO())
    with zipfile.ZipFile(output) as packed:
        members = {name: packed.read(name).decode() for name in packed.namelist()}
    for pattern, new in replace:
        members = {name: re.sub(pattern, new, text) for name, text in members.items()}
    return archive(members)


@pytest.mark.parametrize(
    ("body", "ids"),
    [
        (f"a{REST}\n\ufeff{HEADER}\nb{REST}", ["a", "b"]),
        (f'"the ""old"" , mill" {REST}', ['the "old" , mill']),
        (f"# checked, twice\na{REST}", ["a"]),
        (f"#1{REST}\n#2{REST}", ["#1", "#2"]),
        (f"'#a{REST}\nb{REST}", ["#a", "b"]),
    ],
)
def test_joined_files_quotes_and_comments_leave_the_names_as_written(body, ids):
    assert [bid.id for bid in read(f"{HEADER}\n{body}")] == ids


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"{HEADER}\n#a{REST}\nb{REST}", "row 2.*could start a comment"),
        (f"{HEADER}\n8.71687E+17{REST}", "lost digits"),
        (archive({"bids.csv": HEADER}), "unpack it"),
        (archive({"mimetype": ""}), "OpenDocument"),
        (archive({"[Content_Types].xml": "", "xl/workbook.bin": ""}), "xlsb"),
    ],
    ids=["commented out", "shortened id", "zip", "ods", "xlsb"],
)
def test_what_would_be_misread_is_refused_with_its_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_strict_workbook_is_named_as_one():
    usual = "schemas.openxmlformats.org/spreadsheetml/2006"
    with pytest.raises(InputError, match="Strict"):
        read(workbook(replace=[(usual, "purl.oclc.org/ooxml/spreadsheetml")]))


def test_a_formula_counts_as_zero_only_if_a_spreadsheet_has_calculated_it():
    row, zero = ["a", *VALUES[:4], "=2-2"], ("<v ?/>|<v></v>", "<v>0</v>")
    with pytest.raises(InputError, match="price_per_mwh: the formula has no stored value"):
        read(workbook(row, replace=[zero]))
    assert read(workbook(row, replace=[zero, ('fullCalcOnLoad="1"', "")]))[0].price_per_mwh == 0


def test_cells_are_read_as_the_spreadsheet_shows_them():
    def change(sheet):
        sheet.title = "Bids "
        sheet["A2"].number_format = "000"
        sheet.merge_cells("G2:G3")

    rows = [7, 1, 3, *VALUES[2:], 0.8], ["b_x000D_", *VALUES], ["c", *VALUES]
    content = workbook(*rows, change=change, replace=[("<v>3</v>", "<v>3.0000000000000004</v>")])
    found = [(bid.id, bid.period, bid.payback_factor) for bid in read(content, sheet="bids")]
    assert found == [("007", 3, 0.8), ("b", 1, 0.8), ("c", 1, 0)]


@given(st.text("a=-@#;,'\" \t\n", max_size=8))
def test_exported_text_is_no_formula_under_any_separator(text):
    exported = to_csv(["n", text], [[1, text]]).decode()
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(exported, newline=""), delimiter=separator)
        assert not [cell for row in rows for cell in row if re.match(" *[=@-]", cell)]
    assert unescape(list(csv.reader(io.StringIO(exported, newline="")))[-1][1]) == text


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ('{"a": 1,\n}', "remove the comma"),
        ('{"a": 1 // MW\n}', "no comments"),
        ("{\u201ca\u201d: 1}", "straight double quotes"),
        ('{"a": 0,5}', "decimal point"),
        ('{"a": "C:\\cases"}', "backslash"),
        ('{"a": True}', "lower case"),
    ],
)
def test_a_slip_in_json_is_named(text, advice):
    with pytest.raises(InputError, match=advice):
        parse_json(text)
