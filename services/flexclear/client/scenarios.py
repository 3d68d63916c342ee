"""The scenario service. Starting returns a run at once; asking for its result waits."""

from datetime import datetime

from flexclear.client.transport import DEFAULT_TIMEOUT, ServiceClient
from flexclear.contracts.scenarios import (
    Backtest,
    Fan,
    Forecast,
    NewBacktest,
    NewForecast,
    NewReduction,
    NewSet,
    Point,
    Run,
    SeriesFormat,
    SeriesInfo,
    SeriesKind,
    SetSummary,
)
from flexclear.core.scenario_set import ScenarioSet
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon

_BASE = "/v1/scenarios"


class ScenariosClient(ServiceClient):
    def upload_series(
        self, name: str, kind: SeriesKind, file: bytes, form: SeriesFormat | None = None
    ) -> SeriesInfo:
        query = {"name": name, "kind": kind, **dict(form or ())}
        return self._http.call(SeriesInfo, "POST", f"{_BASE}/series", file, **query)

    def append_points(
        self, series_id: str, file: bytes, form: SeriesFormat | None = None, overwrite: bool = False
    ) -> SeriesInfo:
        path, query = f"{_BASE}/series/{series_id}/points", dict(form or ())
        return self._http.call(SeriesInfo, "POST", path, file, overwrite=overwrite, **query)

    def series(self, last: int | None = None) -> list[SeriesInfo]:
        return self._http.listed(SeriesInfo, f"{_BASE}/series", last=last)

    def points(
        self, series_id: str, start: datetime | None = None, end: datetime | None = None
    ) -> list[Point]:
        first, last = (bound.isoformat() if bound else None for bound in (start, end))
        return self._http.listed(Point, f"{_BASE}/series/{series_id}/points", start=first, end=last)

    def start_forecast(self, request: NewForecast, idempotency_key: str | None = None) -> Run:
        return self._http.call(
            Run, "POST", f"{_BASE}/forecasts", request, idempotency_key=idempotency_key
        )

    def series_info(self, series_id: str) -> SeriesInfo:
        return self._http.call(SeriesInfo, "GET", f"{_BASE}/series/{series_id}")

    def forecasts(self, last: int | None = None) -> list[Run]:
        return self._http.listed(Run, f"{_BASE}/forecasts", last=last)

    def forecast_run(self, forecast_id: str) -> Run:
        return self._http.call(Run, "GET", f"{_BASE}/forecasts/{forecast_id}")

    def forecast(self, forecast_id: str, timeout: float = DEFAULT_TIMEOUT) -> Forecast:
        return self._http.awaited(Forecast, f"{_BASE}/forecasts/{forecast_id}/result", timeout)

    def start_backtest(self, request: NewBacktest) -> Run:
        return self._http.call(Run, "POST", f"{_BASE}/backtests", request)

    def backtests(self, last: int | None = None) -> list[Run]:
        return self._http.listed(Run, f"{_BASE}/backtests", last=last)

    def backtest_run(self, backtest_id: str) -> Run:
        return self._http.call(Run, "GET", f"{_BASE}/backtests/{backtest_id}")

    def backtest(self, backtest_id: str, timeout: float = DEFAULT_TIMEOUT) -> Backtest:
        return self._http.awaited(Backtest, f"{_BASE}/backtests/{backtest_id}/result", timeout)

    def draw_set(self, request: NewSet, idempotency_key: str | None = None) -> Run:
        return self._http.call(
            Run, "POST", f"{_BASE}/sets", request, idempotency_key=idempotency_key
        )

    def upload_set(
        self, horizon: Horizon, file: bytes, unit: str = "MW", form: TableFormat | None = None
    ) -> Run:
        query = {"unit": unit, **dict(horizon), **dict(form or ())}
        return self._http.call(Run, "POST", f"{_BASE}/sets/upload", file, **query)

    def reduce_set(self, set_id: str, reduce_to: int) -> Run:
        request = NewReduction(reduce_to=reduce_to)
        return self._http.call(Run, "POST", f"{_BASE}/sets/{set_id}/reduce", request)

    def sets(self, last: int | None = None) -> list[Run]:
        return self._http.listed(Run, f"{_BASE}/sets", last=last)

    def set_run(self, set_id: str) -> Run:
        return self._http.call(Run, "GET", f"{_BASE}/sets/{set_id}")

    def set_summary(self, set_id: str, timeout: float = DEFAULT_TIMEOUT) -> SetSummary:
        return self._http.awaited(SetSummary, f"{_BASE}/sets/{set_id}/result", timeout)

    def fan(self, set_id: str, site: str | None = None, timeout: float = DEFAULT_TIMEOUT) -> Fan:
        return self._http.awaited(Fan, f"{_BASE}/sets/{set_id}/fan", timeout, site=site)

    def scenario_set(self, set_id: str, timeout: float = DEFAULT_TIMEOUT) -> ScenarioSet:
        """Return the scenarios' values, which are fetched in binary form."""
        answer = self._http.when_ready(f"{_BASE}/sets/{set_id}/values", timeout, format="binary")
        return ScenarioSet.from_bytes(answer.content)
