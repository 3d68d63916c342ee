"""Day-ahead prices on the German benchmark of Lago and others (2021): the last 728 days.

    python benchmarks/price_forecast.py ../shared/data/series/epf-benchmark-de.csv

With --last-day 2016-01-03 --days 546 it runs on the years on which the settings were chosen.
"""

import argparse
import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

from flexclear.contracts.scenarios import NewBacktest, SeriesFormat
from flexclear.core.series.reader import read_series
from flexclear.scenarios.engine.forecasting.forecast import backtest
from flexclear.scenarios.engine.forecasting.history import prepare

COLUMNS = {"price": "Price", "load": "Load Forecast", "renewables": "PV+Wind Forecast"}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--last-day", default="2017-12-31")
    parser.add_argument("--days", type=int, default=728)
    parser.add_argument("--methods", nargs="+", default=["naive", "ensemble", "sarima"])
    arguments = parser.parse_args()
    content = arguments.file.read_bytes()
    # The file has 24 hours in every day, so its clock is taken as one that never changes.
    inputs = {
        name: read_series(content, SeriesFormat(column=column, timezone="UTC")).series
        for name, column in COLUMNS.items()
    }
    missed = False
    print("method      MAE  relative  80 % covers  daily error  seconds")
    for method in arguments.methods:
        request = NewBacktest(
            series_id="price",
            horizon={"day": arguments.last_day, "timezone": "UTC"},
            method=method,
            exogenous=[] if method == "naive" else ["load", "renewables"],
            days=arguments.days,
        )
        started = time.perf_counter()
        result = backtest(request, prepare(request, inputs, request.days, is_price=True), "EUR/MWh")
        seconds, covered = time.perf_counter() - started, result.coverage[0].share
        print(
            f"{method:9} {result.mae:5.3f} {result.relative_mae:9.3f} {covered:12.1%} "
            f"{result.daily_error:12.1%} {seconds:8.1f}",
            flush=True,
        )
        missed |= method == "ensemble" and not (result.mae <= 3.55 and 0.75 <= covered <= 0.85)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
