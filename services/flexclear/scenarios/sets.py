"""Use cases: scenario sets, which never change once they are published."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage import documents
from flexclear.contracts.common import Pending
from flexclear.contracts.scenarios import (
    DayValues,
    Fan,
    Forecast,
    LoadSite,
    NewReduction,
    NewSet,
    PvSite,
    Run,
    SetSummary,
    SetUpload,
    WindSite,
)
from flexclear.core.errors import Fault, InputError
from flexclear.core.scenario_set import ScenarioSet
from flexclear.scenarios import runs
from flexclear.scenarios.engine.sampling.fan import fan_of
from flexclear.scenarios.engine.sampling.laws import Law, site_laws, site_mixing
from flexclear.scenarios.engine.series import Series
from flexclear.scenarios.series import find_series, load_series

DRAW, REDUCE = "scenarios.draw", "scenarios.reduce"

_UNITS = {"wind": "m/s", "pv": "W/m2", "load": "MW"}


def start_drawing(session: Session, owner: Caller, request: NewSet) -> Run:
    hashes: dict[str, str] = {}
    for number, site in enumerate(request.sites):
        for name, is_forecast in _sources(site):
            hashes[name], unit = _input(session, owner, name, is_forecast)
            if unit != _UNITS[site.kind]:
                message = f"{name} is in {unit}, and a {site.kind} site needs {_UNITS[site.kind]}"
                raise InputError(Fault(field=f"sites.{number}", message=message))
    laws_of(session, request, hashes)
    site_mixing(request)
    return runs.start(session, owner, "set", request, hashes, DRAW)


def start_reducing(session: Session, owner: Caller, set_id: str, request: NewReduction) -> Run:
    source = runs.finished_result(session, owner, "set", set_id, SetSummary)
    return runs.start(session, owner, "set", request, {set_id: source.content_hash}, REDUCE)


def add_upload(session: Session, owner: Caller, upload: SetUpload, scenarios: ScenarioSet) -> Run:
    run = runs.start(session, owner, "set", upload, {}, task=None)
    publish_set(session, run.id, scenarios)
    return run


def publish_set(session: Session, set_id: str, scenarios: ScenarioSet, **findings: Any) -> None:
    summary = SetSummary(
        horizon=scenarios.horizon,
        unit=scenarios.unit,
        sites=scenarios.sites,
        count=len(scenarios.probabilities),
        content_hash=documents.store(session, scenarios.to_bytes()),
        **findings,
    )
    runs.publish(session, set_id, summary)


def get_values(session: Session, owner: Caller, set_id: str) -> bytes | Pending:
    """Return a set's values in binary form."""
    summary = runs.get_result(session, owner, "set", set_id, SetSummary)
    return (
        summary
        if isinstance(summary, Pending)
        else documents.load_bytes(session, summary.content_hash)
    )


def get_fan(session: Session, owner: Caller, set_id: str, site: str | None) -> Fan | Pending:
    if isinstance(summary := runs.get_result(session, owner, "set", set_id, SetSummary), Pending):
        return summary
    kept = load_set(session, summary.content_hash)
    full = load_set(session, summary.reduction.source_hash) if summary.reduction else kept
    return fan_of(kept, full, site)


def load_set(session: Session, content_hash: str) -> ScenarioSet:
    return ScenarioSet.from_bytes(documents.load_bytes(session, content_hash))


def laws_of(session: Session, request: NewSet, hashes: Mapping[str, str]) -> list[Law]:
    return site_laws(request, {name: load_series(session, key) for name, key in hashes.items()})


def _sources(site: WindSite | PvSite | LoadSite) -> Iterator[tuple[str, bool]]:
    """Yield the id of each series that a site names, and whether it is a forecast's."""
    for field, value in site:
        if field == "history_id" and value:
            yield value, False
        elif isinstance(value, DayValues) and (name := value.series_id or value.forecast_id):
            yield name, value.forecast_id is not None


def _input(session: Session, owner: Caller, name: str, is_forecast: bool) -> tuple[str, str]:
    """Return the hash and unit of a stored series, or of a point forecast that is stored as one."""
    if not is_forecast:
        row = find_series(session, owner, name)
        return row.content_hash, row.unit
    forecast = runs.finished_result(session, owner, "forecast", name, Forecast)
    edges = [*(point.start for point in forecast.points), forecast.horizon.end]
    values = np.array([point.value for point in forecast.points])
    series = Series(np.array([int(edge.timestamp()) for edge in edges]), values)
    return documents.store(session, series.to_bytes()), forecast.unit
