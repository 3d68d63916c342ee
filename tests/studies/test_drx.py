import pytest

from flexclear.studies import drx


def test_the_day_trades_most_at_its_peak_and_most_with_the_willing_sellers():
    report = drx.run()
    settled = [figure for figure in report.figures if figure.name.startswith("Settled")]
    assert [figure.ours for figure in settled] == [
        27.2194,
        23.0198,
        22.7476,
        25.5084,
        29.0157,
        59.9362,
    ]
    [hours] = report.tables
    rows = [dict(zip(hours.columns, row, strict=True)) for row in hours.rows]
    peak, base = (pick(rows, key=lambda row: row["Energy price"]) for pick in (max, min))
    assert (len(rows), base["Traded MW"]) == (24, 0)
    assert peak["Benefit"] == max(row["Benefit"] for row in rows)
    sold = [peak[f"Seller {number}"] for number in range(1, 6)]
    assert (sold, sum(sold)) == (
        sorted(sold, reverse=True),
        pytest.approx(peak["Traded MW"], abs=0.03),
    )
    # The three buyers' curves add up to (1) for the whole load.
    fall = (peak["Energy price"] - base["Energy price"]) / (peak["Load MW"] - base["Load MW"])
    asked = min((peak["Energy price"] - peak["DR price"]) / fall, peak["Load MW"] - base["Load MW"])
    assert peak["Traded MW"] == pytest.approx(asked, abs=0.1)
