from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from flexclear.contracts.scenarios import NewBacktest, NewForecast, SeriesFormat
from flexclear.core.errors import InputError
from flexclear.core.series.reader import read_series
from flexclear.core.series.series import Series
from flexclear.core.time import Horizon
from flexclear.scenarios.engine.forecasting.forecast import backtest, forecast
from flexclear.scenarios.engine.forecasting.history import prepare

DAY = Horizon(day="2027-01-14", timezone="UTC")


def hourly(values, until=DAY):
    """A series that ends with the day."""
    return Series(
        int(until.end.timestamp()) + 3600 * np.arange(-len(values), 1), np.array(values, float)
    )


def market(days):
    """A price that follows the time of day and the wind, with noise of deviation 1."""
    draw, hours = np.random.default_rng(1), np.arange(24 * days)
    wind = lfilter([1], [1, -0.95], draw.normal(size=len(hours)))
    price = 50 + 10 * np.sin(2 * np.pi * hours / 24) - 3 * wind + draw.normal(size=len(hours))
    return {"price": hourly(price), "wind": hourly(wind)}


def run(inputs, horizon=DAY, days=None, is_price=True, **options):
    common = {"series_id": "price", "horizon": horizon} | options
    request = NewBacktest(**common, days=days) if days else NewForecast(**common)
    history = prepare(request, inputs, days or 1, is_price)
    return (backtest if days else forecast)(request, history, "EUR/MWh")


def test_a_naive_backtest_by_hand():
    # Each week is 2 dearer than the last, and one hour of the last day is free.
    prices = np.repeat([10.0, 12, 14, 16], 168)
    prices[-1] = 0
    result = run({"price": hourly(prices)}, days=7, method="naive")
    assert result.mae == pytest.approx((167 * 2 + 14) / 168)
    assert result.relative_mae == pytest.approx(1)
    assert (result.daily_error, result.daily_error_days) == (pytest.approx(2 / 16), 6)
    assert result.coverage[0].share == pytest.approx(167 / 168)


def test_the_default_model_learns_from_an_exogenous_series_and_its_intervals_hold():
    inputs = market(200)
    informed, blind = run(inputs, days=60, exogenous=["wind"]), run(inputs, days=60)
    # The noise alone gives an MAE of 0.80.
    assert 0.75 < informed.mae < 1.5 * 0.80
    assert informed.mae * 4 < blind.mae < blind.naive_mae
    assert 0.75 <= informed.coverage[0].share <= 0.85


def test_seasonal_arima_recovers_a_process_of_its_own_kind():
    # (1 - 0.8 B)(1 - B^24) y = noise: the last surprise fades by 0.8 an hour.
    changes = lfilter([1], [1, -0.8], np.random.default_rng(2).normal(size=24 * 45))
    changes[-25] = 6
    prices = 100 + changes.reshape(-1, 24).cumsum(axis=0).ravel()
    order = {"p": 1, "q": 0, "seasonal_p": 0, "seasonal_q": 0}
    first, second, *_, last = run({"price": hourly(prices)}, method="sarima", sarima=order).points
    assert [first.value - prices[-48], second.value - prices[-47]] == pytest.approx(
        [4.8, 3.84], abs=0.5
    )
    assert first.quantiles[2] - first.value == pytest.approx(1.2816, rel=0.1)
    assert last.quantiles[2] - last.value == pytest.approx(1.2816 / 0.6, rel=0.15)


@pytest.mark.parametrize("method", ["naive", "ensemble", "sarima"])
def test_nothing_of_the_day_itself_reaches_its_forecast(method):
    inputs = market(40)
    spoiled = inputs["price"].values.copy()
    spoiled[-24:] = 9999
    options = {"method": method, "sarima": {"seasonal_p": 0, "seasonal_q": 0}}
    honest = run(inputs, **options)
    assert run({"price": replace(inputs["price"], values=spoiled)}, **options) == honest
    assert all(point.quantiles == sorted(point.quantiles) for point in honest.points)


def test_a_backtest_makes_the_forecasts_that_would_have_been_made_on_each_day():
    inputs, errors = market(40), []
    for back in range(3):
        day = DAY.model_copy(update={"day": DAY.day.replace(day=14 - back)})
        values = [point.value for point in run(inputs, day, exogenous=["wind"]).points]
        errors.append(np.abs(values - inputs["price"].values.reshape(-1, 24)[-1 - back]))
    assert run(inputs, days=3, exogenous=["wind"]).mae == pytest.approx(np.mean(errors))


@pytest.mark.parametrize(("day", "periods"), [("2027-03-28", 92), ("2027-10-31", 100)])
def test_a_clock_change_day_is_forecast_by_the_clock(day, periods):
    horizon = Horizon(day=day, timezone="Europe/Berlin", period_minutes=15)
    before = horizon.model_copy(update={"day": horizon.day.replace(day=horizon.day.day - 1)})
    result = run({"price": hourly(np.tile(np.arange(24), 21), before)}, horizon, method="naive")
    assert [point.value for point in result.points] == [
        int(horizon.local_time(period)[:2]) for period in range(1, periods + 1)
    ]


def test_gaps_and_a_history_that_ends_early_still_give_a_forecast_with_wider_intervals():
    inputs = market(80)
    holed = inputs["price"].values.copy()
    holed[100:400] = holed[900::37] = holed[-72:] = np.nan
    whole = run(inputs, exogenous=["wind"])
    partial = run(inputs | {"price": hourly(holed)}, exogenous=["wind"])
    assert (
        np.abs([point.value for point in partial.points] - inputs["price"].values[-24:]).mean() < 3
    )
    widths = [
        sum(point.quantiles[2] - point.quantiles[0] for point in result.points)
        for result in (whole, partial)
    ]
    assert widths[1] > widths[0]


def test_what_was_never_negative_is_not_forecast_to_be():
    output = np.maximum(market(50)["wind"].values, 0)
    result = run({"price": hourly(output)}, is_price=False)
    assert min(point.quantiles[0] for point in result.points) == 0


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (market(20), "too little history: ensemble needs 35 days .* has 19"),
        (market(50) | {"price": hourly([7] * 1200)}, "constant at 7"),
        (market(50) | {"price": hourly([*range(1000), *[np.nan] * 200])}, "no value in the 7 days"),
        (market(50) | {"wind": hourly([*range(1199), np.nan])}, "no value at 2027-01-14T23:00:00Z"),
    ],
)
def test_what_cannot_be_forecast_is_refused(inputs, message):
    with pytest.raises(InputError, match=message):
        run(inputs, exogenous=["wind"])


@pytest.mark.studies
def test_the_german_benchmark_is_forecast_better_than_by_its_published_models(shared_data):
    content = (shared_data / "series" / "epf-benchmark-de.csv").read_bytes()
    inputs = {
        name: read_series(content, SeriesFormat(column=column, timezone="UTC")).series
        for name, column in (("price", "Price"), ("load", "Load"), ("wind", "PV+Wind"))
    }
    last = Horizon(day="2017-12-31", timezone="UTC")
    # The published naive figure leaves out the first of the 104 weeks.
    assert run(inputs, last, days=721, method="naive").mae == pytest.approx(9.127, abs=5e-4)
    result = run(inputs, last, days=728, exogenous=["load", "wind"])
    assert result.mae < 3.413
    assert 0.75 <= result.coverage[0].share <= 0.85


def test_sunshine_is_forecast_as_none_at_night():
    clear_sky = np.maximum(np.sin(np.pi * (np.arange(24) - 6) / 12), 0).round(3)
    sun = np.outer(np.random.default_rng(1).uniform(200, 900, 50), clear_sky).ravel()
    points = run({"price": hourly(sun)}, is_price=False).points
    assert [point.quantiles[2] > 0 for point in points] == (clear_sky > 0).tolist()
    assert [point.value > 0 for point in points] == (clear_sky > 0).tolist()


def test_a_backtest_needs_values_to_compare_with():
    with pytest.raises(InputError, match="no value from 2027-01-14 on"):
        run({"price": hourly([*range(1176), *[np.nan] * 24])}, days=1)
