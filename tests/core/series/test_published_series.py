"""Files as their publishers give them, against counts and sums from other programs."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

from flexclear.contracts.scenarios import SeriesFormat
from flexclear.core.errors import InputError
from flexclear.core.series import reader
from flexclear.core.series.reader import read_series
from flexclear.core.series.series import stamp
from flexclear.core.series.tabular import table_candidates
from tests.support.commands import invoke


@pytest.fixture
def folder(shared_data):
    return shared_data / "series"


@pytest.fixture(autouse=True)
def each_table_is_parsed_once(monkeypatch):
    monkeypatch.setattr(
        reader, "table_candidates", lambda content, form: candidates(content, form.timezone)
    )


@cache
def candidates(content, timezone):
    return table_candidates(content, SeriesFormat(timezone=timezone))


def read(path, **form):
    return read_series(path.read_bytes(), SeriesFormat(**form))


@pytest.mark.parametrize(
    ("name", "column", "count", "total", "start"),
    [
        ("entsoe-prices-fi-2020.csv", None, 8784, 246_134.94, "2019-12-31T23"),
        ("entsoe-prices-fr-2025.csv", None, 35_040, 2_140_021.49, "2024-12-31T23"),
        ("smard-prices-2023-2024.csv", "Deutschland", 17_544, 1_523_386.66, "2022-12-31T23"),
        ("omie-prices-2020-03-29.txt", "Spain", 23, 445.56, "2020-03-28T23"),
        ("omie-prices-2020-10-22.txt", "Portugal", 24, 1069.27, "2020-10-21T22"),
        # Its cents add up to 127.635, which is listed rounded, as 1,276.40 per MWh.
        ("omie-prices-2009-01-02.txt", "1", 24, 1276.35, "2009-01-01T23"),
    ],
)
def test_prices_read_to_the_listed_values(folder, name, column, count, total, start):
    file = read(folder / name, column=column)
    assert (file.unit, len(file.series.values)) == ("EUR/MWh", count)
    assert file.series.values.sum() == pytest.approx(total, abs=0.005)
    assert stamp(file.series.edges[0]).startswith(start)
    assert len(set(file.series.lengths)) == 1


@pytest.mark.parametrize(
    ("name", "form", "unit", "pandas_options"),
    [
        ("entsoe-load-fi-2020.csv", {"column": "Actual"}, "MW", {}),
        ("epf-benchmark-de.csv", {"column": "Price", "timezone": "UTC"}, None, {}),
        ("pvgis-tmy.csv", {"column": "G(h)"}, "W/m2", {"skiprows": 17, "nrows": 8760}),
        ("pvgis-tmy.csv", {"column": "WS10m"}, "m/s", {"skiprows": 17, "nrows": 8760}),
    ],
)
def test_other_series_equal_the_column_that_pandas_reads(folder, name, form, unit, pandas_options):
    file = read(folder / name, **form)
    expected = pd.read_csv(folder / name, **pandas_options)[file.column].dropna()
    assert file.series.values == pytest.approx(expected.to_numpy())
    assert (file.unit, set(file.series.lengths)) == (unit, {3600})


def test_xml_repeats_omitted_points_and_keeps_both_resolutions(folder):
    printed = json.loads(invoke("series", folder / "entsoe-prices-es.xml", "--json").stdout)
    expected = []
    periods = (folder / "entsoe-prices-es.xml").read_text().split("<Period>")[1:]
    for text, count in zip(periods, (24, 24, 96, 96), strict=True):
        given = dict(re.findall(r"<position>(\d+)</position>\s*<price.amount>([\d.]+)", text))
        for position in range(1, count + 1):
            expected.append(float(given.get(str(position)) or expected[-1]))
    assert (printed["unit"], [point["value"] for point in printed["points"]]) == (
        "EUR/MWh",
        expected,
    )
    starts = [point["start"] for point in printed["points"][47:50]]
    assert starts == ["2025-09-30T21:00:00Z", "2025-09-30T22:00:00Z", "2025-09-30T22:15:00Z"]


def test_a_column_with_missing_values_keeps_them_as_gaps(folder):
    path = folder / "smard-prices-2023-2024.csv"
    table = pd.read_csv(path, sep=";", decimal=",", thousands=".", na_values="-")
    file = read(path, column="Niederlande")
    np.testing.assert_allclose(file.series.values, table[file.column])
    assert np.isnan(read(path, column="DE/AT/LU").series.values).all()


@pytest.mark.parametrize(
    ("name", "form", "advice"),
    [
        ("entsoe-load-fi-2020.csv", {}, "set column .*2: Actual Total Load"),
        (
            "omie-prices-2020-03-29.txt",
            {},
            "set column .*2: Precio marginal en el sistema portugués",
        ),
        ("epf-benchmark-de.csv", {"column": "Price"}, "set timezone"),
        ("epf-benchmark-de.csv", {"column": "Price", "timezone": "Europe/Berlin"}, "never changes"),
    ],
)
def test_what_a_file_leaves_open_is_asked_for(folder, name, form, advice):
    first_months = b"\n".join((folder / name).read_bytes().split(b"\n")[:3000])
    with pytest.raises(InputError, match=advice):
        read_series(first_months, SeriesFormat(**form))
