import warnings

import numpy as np
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from flexclear.studies import drx
from tests.support.figures import assert_figures, near


@pytest.fixture(scope="module")
def report():
    return drx.run()


def settled(required_mw=100):
    """Return each b and the price at which no seller gains by moving.

    Against rivals whose slopes add up to S, the most profit is where b = bm + q / S. With the price
    at a q + b, each q is linear in the price, and together they are the required MW.
    """
    a, bm = np.array([1, 1.5, 2, 2.5, 3]), np.array([10, 12, 15, 20, 25])
    mw_per_price = 1 / (a + 1 / ((1 / a).sum() - 1 / a))
    price = (required_mw + mw_per_price @ bm) / mw_per_price.sum()
    return price - a * mw_per_price * (price - bm), price


def daily_error(values):
    """Return (10) or (11) in percent, for statsmodels' forecast of a Wednesday from 42 days."""
    changes = (values[24:] - values[:-24])[-43 * 24 : -24]
    weekday = np.repeat((np.arange(-42, 1) + 2) % 7, 24)
    unlike_the_day_before = (weekday[:, None] == [0, 5, 6]).astype(float)
    model = SARIMAX(
        changes / changes.std(),
        unlike_the_day_before[:-24],
        (2, 0, 1),
        (1, 0, 1, 24),
        concentrate_scale=True,
    )
    with warnings.catch_warnings(action="ignore"):
        fitted = model.fit(disp=False, maxiter=30, cov_type="none")
    change = changes.std() * fitted.forecast(24, exog=unlike_the_day_before[-24:])
    return 100 * np.mean(abs(values[-48:-24] + change - values[-24:]) / values[-24:])


def test_every_figure_has_its_reference_and_its_right_value(report):
    series, (offers, price) = drx._stand_ins(), settled()
    worked_out = {f"Settled b of seller {n}": b for n, b in enumerate(offers, start=1)}
    expected = {
        name: (near(value, 1e-4), "worked_out", near(value, 1e-4))
        for name, value in (worked_out | {"Settled price": price}).items()
    }
    for kind, equation, published in (("price", "(10)", 9.7), ("load", "(11)", 1.4)):
        error = near(daily_error(series[kind].values), 0.02)
        expected[f"Daily {kind} error {equation}, %"] = published, "published", error
    assert_figures(report.model_dump()["figures"], expected)


def test_the_day_trades_most_at_its_peak_and_most_with_the_willing_sellers(report):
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
