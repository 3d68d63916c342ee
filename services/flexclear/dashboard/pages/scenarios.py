"""Series, forecasts, backtests and scenario sets."""

from collections.abc import Sequence
from datetime import timedelta
from typing import get_args
from urllib.parse import quote

from fastapi import APIRouter, Response

from flexclear.contracts.common import Id
from flexclear.contracts.scenarios import Forecast, Method, Point, Run, SeriesKind
from flexclear.core.tables import to_csv
from flexclear.dashboard import proofs
from flexclear.dashboard.blocks import (
    Cell,
    Code,
    Download,
    Facts,
    Field,
    Form,
    Link,
    Note,
    Row,
    Section,
    Table,
)
from flexclear.dashboard.charts import scenarios as charts
from flexclear.dashboard.formats import badge, moment, number, percent, timing, words
from flexclear.dashboard.pages import parts
from flexclear.dashboard.visits import RECENT, Visit, Visitor, page

router = APIRouter(prefix="/scenarios")

_DAYS_DRAWN, _MOST_SITES = 60, 40
_SITES = """[{"kind": "wind", "name": "farm", "turbine": {"rated_mw": 20},
  "mean_m_per_s": {"values": [8]}}]"""
_UPLOAD = Form.creating(
    "Upload a series",
    "/scenarios/series",
    [
        Field("name", "Name"),
        Field("kind", "Kind", choices={kind: words(kind) for kind in get_args(SeriesKind)}),
        *parts.file_fields("File", "As a meter portal, ENTSO-E, SMARD, OMIE or PVGIS gives it"),
        *(
            Field(name, name.capitalize(), required=False, rare=True)
            for name in ("column", "timezone", "unit")
        ),
        Field(
            "stamps",
            "Times mark",
            choices={"start": "Starts of intervals", "end": "Ends of intervals"},
            required=False,
            blank="As the file shows",
            rare=True,
        ),
        Field("missing", "Number that marks a gap", required=False, rare=True),
    ],
)


@router.get("")
def service(visit: Visit) -> Response:
    api = visit.api.scenarios
    rows: list[list[Cell]] = [
        [
            Link(series.name, f"/scenarios/series/{series.id}"),
            words(series.kind),
            series.unit,
            moment(series.start),
            moment(series.end),
        ]
        for series in api.series(RECENT)
    ]
    fields = [
        *parts.horizon_fields("horizon."),
        Field("count", "Scenarios to draw", "number", "1000"),
        Field("reduce_to", "Scenarios to keep", "number", "10", required=False),
        Field("sites", "Sites", "json", _SITES),
    ]
    backtests = api.backtests(RECENT)
    return page(
        "Scenarios",
        _listing("set", api.sets(RECENT), "No set has been drawn."),
        parts.form_section(Form.creating("Draw a set", "/scenarios/sets", fields)),
        _listing(
            "forecast", api.forecasts(RECENT), "None yet. Start one from the page of a series."
        ),
        _listing("backtest", backtests) if backtests else None,
        Section(
            "Series",
            [Table(["Series", "Kind", "Unit", "From", "To"], rows, "No series has been uploaded.")],
        ),
        parts.form_section(_UPLOAD),
        lead="Time series, their forecasts, and sets of scenarios. Only you see yours.",
        refresh=parts.SLOWLY,
    )


@router.get("/series/{series_id}")
def series_page(visit: Visit, series_id: Id) -> Response:
    series = visit.api.scenarios.series_info(series_id)
    first = max(series.start, series.end - timedelta(_DAYS_DRAWN))
    title = "All values" if first == series.start else f"The last {_DAYS_DRAWN} days"
    chart = charts.series_chart(title, visit.api.scenarios.points(series.id, first), series.unit)
    facts: dict[str, Cell] = {
        "From": moment(series.start),
        "To": moment(series.end),
        "Points": f"{series.point_count:,}",
        "Gaps": f"{series.gap_count:,}",
        "Content hash": Code(series.content_hash),
    }
    methods = Field("method", "Method", choices={name: name for name in get_args(Method)})
    fields = [*parts.horizon_fields("horizon.", series.end.date()), methods]
    form = Form.creating("Forecast a day", "/scenarios/forecasts", fields, series_id=series.id)
    return page(
        f"Series {series.name}",
        Section("", [Facts(facts), *map(Note, series.notes), chart]),
        parts.form_section(form, folded=False),
        parts.downloads(f"/v1/scenarios/series/{series.id}", "points"),
    )


@router.get("/forecasts/{forecast_id}")
def forecast_page(visit: Visit, forecast_id: Id) -> Response:
    api = visit.api.scenarios
    if (run := api.forecast_run(forecast_id)).status != "succeeded":
        return _unfinished(visit, "Forecast", run)
    forecast = api.forecast(run.id)
    source = api.series_info(run.request["series_id"])
    # A value of an hour or a day may have begun before the day did.
    actual = _by_period(
        forecast, api.points(source.id, forecast.horizon.start - timedelta(1), forecast.horizon.end)
    )
    errors = [
        abs(seen - point.value)
        for seen, point in zip(actual, forecast.points, strict=True)
        if seen is not None
    ]
    facts: dict[str, Cell] = {
        "Series": Link(source.name, f"/scenarios/series/{source.id}"),
        "Method": forecast.method,
        "Mean absolute error": f"{number(sum(errors) / len(errors))} {forecast.unit}"
        if errors
        else "not known yet",
    }
    return page(
        f"Forecast for {forecast.horizon.day}",
        Section("", [Facts(facts), charts.forecast_chart(forecast, actual)]),
        _origin(run),
        parts.downloads(f"/v1/scenarios/forecasts/{run.id}", "quantiles"),
        lead=timing(forecast.horizon),
    )


@router.get("/backtests/{backtest_id}")
def backtest_page(visit: Visit, backtest_id: Id) -> Response:
    if (run := visit.api.scenarios.backtest_run(backtest_id)).status != "succeeded":
        return _unfinished(visit, "Backtest", run)
    backtest = visit.api.scenarios.backtest(run.id)
    facts = {
        "Mean absolute error": f"{number(backtest.mae)} {backtest.unit}",
        "That of the naive forecast": f"{number(backtest.naive_mae)} {backtest.unit}",
        **{
            f"Within {100 * band.lower:g} to {100 * band.upper:g} %": percent(band.share)
            for band in backtest.coverage
        },
    }
    lead = f"{backtest.method}, from {backtest.first_day} to {backtest.last_day}"
    url = f"/dashboard/scenarios/backtests/{run.id}/figures"
    file = Section("Downloads", [Row([Download("Figures (CSV)", url, f"{run.id}.csv")])])
    return page("Backtest", Section("", [Facts(facts, large=True)]), _origin(run), file, lead=lead)


@router.get("/backtests/{backtest_id}/figures")
def backtest_figures(visit: Visit, backtest_id: Id) -> Response:
    backtest = visit.api.scenarios.backtest(backtest_id, 0)
    figures = backtest.model_dump(mode="json", exclude={"coverage"})
    figures |= {
        f"coverage_{band.lower:g}_to_{band.upper:g}": band.share for band in backtest.coverage
    }
    return Response(to_csv([*figures], [[*figures.values()]]), media_type="text/csv")


@router.get("/sets/{set_id}")
def scenario_set(visit: Visit, set_id: Id, site: str | None = None) -> Response:
    api = visit.api.scenarios
    if (run := api.set_run(set_id)).status != "succeeded":
        return _unfinished(visit, "Scenario set", run)
    summary = api.set_summary(run.id)
    facts: dict[str, Cell] = {"Scenarios": f"{summary.count:,}", "Sites": f"{len(summary.sites):,}"}
    if summary.reduction:
        facts["Reduced from"] = f"{summary.reduction.source_count:,}"
        facts["Distance, against one scenario's"] = percent(summary.reduction.relative_distance)
    sites = [
        Link(name, f"/scenarios/sets/{run.id}?site={quote(name, safe='')}")
        for name in summary.sites[:_MOST_SITES]
    ]
    chart = charts.fan_chart(api.fan(run.id, site), summary)
    return page(
        f"Scenario set for {summary.horizon.day}",
        Section(
            "", [Facts(facts | {"Id": Code(run.id)}), Row(sites if len(sites) > 1 else []), chart]
        ),
        _origin(run, **{"Content hash": Code(summary.content_hash)}),
        parts.downloads(f"/v1/scenarios/sets/{run.id}", "values"),
        lead=timing(summary.horizon),
    )


def _listing(kind: str, runs: Sequence[Run], empty: str = "") -> Section:
    def name(run: Run) -> str:
        day = run.request.get("horizon", run.request).get("day")
        sites = [site["name"] for site in run.request.get("sites", ())]
        about = ", ".join(sites[:3]) + "…" * (len(sites) > 3) or run.request.get("method", "upload")
        return f"{kind.capitalize()} for {day}: {about}" if day else "Reduced set"

    rows: list[list[Cell]] = [
        [Link(name(run), f"/scenarios/{kind}s/{run.id}"), badge(run.status), moment(run.created_at)]
        for run in runs
    ]
    return Section(
        f"{kind}s".capitalize(), [Table([kind.capitalize(), "Status", "Started"], rows, empty)]
    )


def _unfinished(visit: Visitor, title: str, run: Run) -> Response:
    return page(title, parts.job_section(visit, run.job_id), refresh=parts.pace(run.status))


def _origin(run: Run, **more: Cell) -> Section:
    note = Note("This is an estimate and no clearing, so it has no verification report and no gap.")
    return Section("Origin", [Facts(proofs.hash_facts(run.input_hashes) | more), note])


def _by_period(forecast: Forecast, points: Sequence[Point]) -> list[float | None]:
    """Return the mean of the values that overlap each period, or None where one is missing."""
    means = []
    for period in range(1, forecast.horizon.period_count + 1):
        start, end = forecast.horizon.start_of(period), forecast.horizon.start_of(period + 1)
        shares = [
            (point.value, (min(end, point.end) - max(start, point.start)) / (end - start))
            for point in points
            if point.start < end and point.end > start and point.value is not None
        ]
        is_whole = sum(share for _, share in shares) > 0.999
        means.append(sum(value * share for value, share in shares) if is_whole else None)
    return means
