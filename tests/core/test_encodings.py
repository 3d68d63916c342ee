import json

import pytest

from flexclear.contracts.flex.api import Bid
from flexclear.contracts.scenarios import SeriesFormat
from flexclear.core.cases.folder import manifest_fields
from flexclear.core.errors import InputError
from flexclear.core.files.text import decode
from flexclear.core.series.reader import read_series
from flexclear.core.tables import TableFormat, read_table
from flexclear.core.tables.scenarios import read_set
from flexclear.core.time import Horizon

FOREIGN = [
    ("Вечер", "cp1251"),
    ("Block Д", "cp1251"),
    ("Block Д", "koi8-r"),
    ("ΔT", "cp1253"),
    ("Rīga", "cp1257"),
    ("Ağrı", "cp1254"),  # noqa: RUF001
    ("Plant 北", "gbk"),
    ("Bär", "cp850"),
    ("Ärger", "mac-roman"),
]


def name_in_table(name, saved_as, **form):
    text = f"id,bus,period,direction,quantity_mw,price_per_mwh\n{name},1,1,up,1,2\n"
    return read_table(text.encode(saved_as), Bid, TableFormat(**form)).rows[0].id


def name_in_json(name, saved_as):
    text = f'{{"market": "iso",\n"description": "{name}"}}'
    return manifest_fields(text.encode(saved_as))["description"]


@pytest.mark.parametrize(("name", "code_page"), FOREIGN)
def test_a_name_from_another_code_page_is_never_garbled(name, code_page):
    with pytest.raises(InputError, match=r"row 2, column id: .*set encoding"):
        name_in_table(name, code_page)
    assert name_in_table(name, code_page, encoding=code_page) == name
    with pytest.raises(InputError, match="at line 2 depends on its code page"):
        name_in_json(name, code_page)


@pytest.mark.parametrize("name", ["Größe", "SÜD", "Öl", "Café 5 €"])
def test_a_name_that_the_latin_pages_agree_on_needs_no_setting(name):
    assert name_in_table(name, "cp1252") == name_in_json(name, "cp1252") == name


def test_a_code_page_set_for_a_whole_case_leaves_its_utf8_files_alone():
    assert name_in_table("Mühle", "utf-8", encoding="cp1250") == "Mühle"


def test_a_comment_in_a_matpower_case_may_be_in_any_code_page():
    assert decode("% Сеть\nmpc.version = '2';".encode("cp1251")).text.endswith("'2';")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_downloaded_set_may_be_saved_again_by_an_editor(encoding):
    horizon = {"day": "2027-01-14", "timezone": "UTC"}
    fields = {"unit": "MW", "sites": ["Süd"], "probabilities": [1], "values": [[[1] * 24]]}
    content = json.dumps({"horizon": horizon, **fields}, ensure_ascii=False).encode(encoding)
    assert list(read_set(content, Horizon(**horizon)).sites) == ["Süd"]


def test_a_series_says_when_its_name_or_unit_depends_on_the_code_page():
    def read(titles, **form):
        cells = ";1" * (titles.count(";") + 1)
        content = f"time;{titles}\n2024-01-01T00:00Z{cells}\n".encode("cp1251")
        return read_series(content, SeriesFormat(**form))

    assert "may be garbled" in read("Цена").notes[0]
    assert read("Цена", encoding="cp1251").notes == []
    for titles in ("Price [€/kWh]", "Цена;Объём"):
        with pytest.raises(InputError, match="set encoding"):
            read(titles)
