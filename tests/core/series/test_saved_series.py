import numpy as np
import pytest

from flexclear.contracts.scenarios import SeriesFormat
from flexclear.core.errors import InputError
from flexclear.core.series.reader import read_series
from flexclear.core.series.series import stamp

SMARD = "Datum von;Datum bis;Last [MWh] Berechnete Auflösungen\n"
HOURS = ";".join(map(str, range(1, 25)))
OMIE = f"OMIE - Mercado;;;02/01/2024\n;{HOURS}\nPrecio (EUR/MWh){';1' * 24}\n"


def read(content, **form):
    content = content.encode() if isinstance(content, str) else content
    return read_series(content, SeriesFormat(**{"timezone": "UTC"} | form))


def shape(content, **form):
    """Each point's UTC time of day, minutes and value."""
    series = read(content, **form).series
    return [
        (stamp(start)[11:16], seconds / 60, None if np.isnan(value) else value)
        for start, seconds, value in zip(series.starts, series.lengths, series.values, strict=True)
    ]


def xml(*all_series, resolution="PT60M", start="2024-01-01T00:00Z", end="2024-01-01T02:00Z"):
    def one(head, *points):
        cells = "".join(
            f"<Point><position>{at}</position>{amount}</Point>" for at, amount in points
        )
        return (
            f"<TimeSeries>{head}<Period><timeInterval><start>{start}</start><end>{end}</end>"
            f"</timeInterval><resolution>{resolution}</resolution>{cells}</Period></TimeSeries>"
        )

    return f'<Document xmlns="urn:x">{"".join(one(*series) for series in all_series)}</Document>'


def tag(name, value):
    return f"<{name}>{value}</{name}>"


ONE = (1, tag("quantity", 1))
HELD = tag("curveType", "\n A03\n")


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Etc/GMT-1", "11:00"),
        ("UTC\u22125", "17:00"),
        ("UTC + 1", "11:00"),
        ("GMT/BST", "11:00"),
        ("America/Argentina/Salta", "15:00"),
    ],
)
def test_the_zone_in_a_title_is_read_in_full(zone, start):
    assert shape(f"Time ({zone}),v\n2024-07-01 12:00,1\n") == [(start, 60, 1)]


TWO_HOURS = {
    "ranges without spaces": "t,v\n2024-01-15 00:00-01:00,1\n2024-01-15 01:00-02:00,1",
    "an offset of one digit": "t,v\n2024-01-15 01:00 UTC+1,1\n2024-01-15 02:00 UTC+1,1",
    "ends at the last minute": "start,end,v\n2024-01-15 00:00,2024-01-15 00:59,1\n"
    "2024-01-15 01:00,2024-01-15 01:59,1",
    "drifting times": "t,v\n2024-01-15 00:00:00,1\n2024-01-15 00:59:58.995,1",
    "XML copied from a browser": "This XML file does not appear to have any style information.\n"
    + xml((HELD, ONE)),
    "a cancelled series": xml((HELD, ONE), (tag("cancelledTS", "A01"), (1, tag("quantity", 9)))),
    "an activation price": xml((HELD, (1, tag("activation_Price.amount", 1)))),
}


@pytest.mark.parametrize("content", TWO_HOURS.values(), ids=TWO_HOURS)
def test_a_file_as_it_is_saved_gives_the_clean_hours(content):
    assert shape(content) == [("00:00", 60, 1), ("01:00", 60, 1)]


def test_an_offset_that_looks_like_the_end_of_a_range_stays_an_offset():
    content = "t,v\n" + "".join(f"2024-01-15 0{hour}:00-05:00,1\n" for hour in (3, 4, 5))
    assert [start for start, _, _ in shape(content)] == ["08:00", "09:00", "10:00"]


def test_a_single_day_is_not_taken_for_an_hour():
    assert shape(f"{SMARD}31.03.2024;01.04.2024;1.200") == [("23:00", 23 * 60, 1200)]


def test_a_spreadsheets_own_word_for_no_value_is_a_gap():
    assert shape("t;v\n2024-01-01 00:00;#NV\n2024-01-01 01:00;6")[0] == ("00:00", 60, None)


REFUSED = {
    "set decimal": f"{SMARD}01.01.2024;02.01.2024;12.345\n02.01.2024;03.01.2024;12.5",
    "more than a day": f"{SMARD}01.01.2024;01.02.2024;5",
    "start with the year": "t,v\n24-01-15 23:00,1\n24-01-16 00:00,1",
    "row 3: .*decimal comma": "t,a,b\n2024-01-01 00:00,1,\n2024-01-01 01:00,2,5,",
    "row 4, .*not a date": "t,v\n2024-01-01 00:00,1\n2024-01-01 01:00,2\n########,3",
    "several series": "t,price,load\n2024-01-01 00:00,5 €,1",
    "more values than": f"date;{HOURS}\n2024-10-27{';1' * 25}",
    "second table": OMIE + OMIE.replace("02/01", "03/01"),
    "ramps": xml((tag("curveType", "A05"), ONE)),
    "a day or less": xml(("", ONE), resolution="P7D", end="2024-01-08T00:00Z"),
    "not a multiple": xml(("", ONE), end="2024-01-01T01:20Z"),
    "a quantity or a price": xml(("", (1, tag("other", 1)))),
    "web page": "<!DOCTYPE html><html>Sign in</html>",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_would_be_misread_is_refused_with_its_cause(cause):
    with pytest.raises(InputError, match=cause):
        read(REFUSED[cause])


def test_days_in_xml_follow_the_clock_change():
    days = {"resolution": "P1D", "start": "2024-03-30T23:00Z", "end": "2024-04-01T22:00Z"}
    assert shape(xml((HELD, ONE), **days)) == [("23:00", 23 * 60, 1), ("22:00", 24 * 60, 1)]


def test_a_quantity_beside_a_price_keeps_its_own_unit():
    units = tag("currency_Unit.name", "EUR") + tag("quantity_Measurement_Unit.name", "MAW")
    document = xml((units, (1, tag("quantity", 100) + tag("procurement_Price.amount", 3))))
    files = [read(document, column=name) for name in ("quantity", "price")]
    assert [(file.series.values[0], file.unit) for file in files] == [(100, "MW"), (3, "EUR/MWh")]


def test_imbalance_prices_are_two_series_only_if_they_differ():
    def point(price, category):
        return 1, tag("imbalance_Price.amount", price) + tag("imbalance_Price.category", category)

    surplus, deficit = point(1, "A04"), point(2, "A05")
    for document in (xml(("", surplus), ("", deficit)), xml(("", surplus, deficit))):
        assert [shape(document, column=name)[0][2] for name in ("A04", "A05")] == [1, 2]
    assert shape(xml(("", surplus), ("", point(1, "A05"))))[0][2] == 1


def test_xml_is_read_in_the_code_page_that_it_declares():
    document = xml((tag("name", "Юг"), ONE), (tag("name", "Север"), ONE))
    content = f'<?xml version="1.0" encoding="windows-1251"?>{document}'.encode("cp1251")
    assert read(content, column="Юг").column == "name Юг"
