"""Use cases: scenario sets, which never change once they are published."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.storage import documents
from flexclear.contracts.scenarios import (
    DayValues,
    Fan,
    NewReduction,
    NewSet,
    Run,
    SetSummary,
    SetUpload,
    Site,
)
from flexclear.core.errors import Fault, InputError
from flexclear.core.model import Label
from flexclear.core.scenario_set import ScenarioSet
from flexclear.core.series.series import Series
from flexclear.scenarios.engine.sampling.fan import fan_of
from flexclear.scenarios.engine.sampling.laws import Law, site_laws, site_mixing
from flexclear.scenarios.runs import FORECASTS, SETS, publish
from flexclear.scenarios.series import SERIES, load_series

DRAW, REDUCE = "scenarios.draw", "scenarios.reduce"

_UNITS = {"wind": "m/s", "pv": "W/m2", "load": "MW"}


def draw_set(session: Session, owner: Caller, request: NewSet) -> Run:
    """The same request on the same inputs gives the same set."""
    hashes: dict[str, str] = {}
    for number, site in enumerate(request.sites):
        for name, is_forecast in _sources(site):
            hashes[name], unit = _input(session, owner, name, is_forecast)
            if unit != _UNITS[site.kind]:
                message = f"{name} is in {unit}, and a {site.kind} site needs {_UNITS[site.kind]}"
                raise InputError(Fault(field=f"sites.{number}", message=message))
    laws_of(session, request, hashes)
    site_mixing(request)
    return SETS.start(session, owner, request, hashes, DRAW)


def reduce_set(session: Session, owner: Caller, set_id: str, request: NewReduction) -> Run:
    """Makes a new, smaller set."""
    source = SETS.finished_result(session, owner, set_id)
    return SETS.start(session, owner, request, {set_id: source.content_hash}, REDUCE)


def add_upload(session: Session, owner: Caller, upload: SetUpload, scenarios: ScenarioSet) -> Run:
    run = SETS.start(session, owner, upload, {}, task=None)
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
    publish(session, set_id, summary)


def get_values(session: Session, owner: Caller, set_id: str) -> bytes:
    """Return a set's values in binary form."""
    return documents.load_bytes(session, SETS.result(session, owner, set_id).content_hash)


def get_set_fan(session: Session, owner: Caller, set_id: str, site: Label | None = None) -> Fan:
    """Quantiles and the likeliest scenarios of one site, by default the first."""
    summary = SETS.result(session, owner, set_id)
    kept = load_set(session, summary.content_hash)
    full = load_set(session, summary.reduction.source_hash) if summary.reduction else kept
    return fan_of(kept, full, site)


def load_set(session: Session, content_hash: str) -> ScenarioSet:
    return ScenarioSet.from_bytes(documents.load_bytes(session, content_hash))


def laws_of(session: Session, request: NewSet, hashes: Mapping[str, str]) -> list[Law]:
    return site_laws(request, {name: load_series(session, key) for name, key in hashes.items()})


def _sources(site: Site) -> Iterator[tuple[str, bool]]:
    """Yield the id of each series that a site names, and whether it is a forecast's."""
    for field, value in site:
        if field == "history_id" and value:
            yield value, False
        elif isinstance(value, DayValues) and (name := value.series_id or value.forecast_id):
            yield name, value.forecast_id is not None


def _input(session: Session, owner: Caller, name: str, is_forecast: bool) -> tuple[str, str]:
    """Return the hash and unit of a stored series, or of a point forecast that is stored as one."""
    if not is_forecast:
        row = SERIES.find(session, owner, name)
        return row.content_hash, row.unit
    forecast = FORECASTS.finished_result(session, owner, name)
    edges = [*(point.start for point in forecast.points), forecast.horizon.end]
    values = np.array([point.value for point in forecast.points])
    series = Series(np.array([int(edge.timestamp()) for edge in edges]), values)
    return documents.store(session, series.to_bytes()), forecast.unit
