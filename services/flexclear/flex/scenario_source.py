"""An assessment's scenarios, fetched from the scenario service in the DSO's name."""

from dataclasses import dataclass

import httpx

from flexclear.chassis.jobs import NotYetError
from flexclear.chassis.platform import Platform
from flexclear.client import ApiError, Client
from flexclear.client.scenarios import ScenariosClient
from flexclear.contracts.flex.api import NewAssessment
from flexclear.contracts.flex.risk import ForecastErrors, SiteLink
from flexclear.contracts.registry import Scope
from flexclear.contracts.scenarios import NewSet
from flexclear.core.errors import EngineError, InputError
from flexclear.core.scenario_set import ScenarioSet
from flexclear.core.time import Horizon
from flexclear.flex.engine.uncertainty import forecast_errors

_PATIENCE_SECONDS = 1.0
_SEEDS = 2**63


@dataclass(frozen=True)
class Fetched:
    set_ids: list[str]
    scenarios: ScenarioSet
    fresh: ScenarioSet | None
    links: list[SiteLink] | None


def fetch(
    platform: Platform, dso_id: str, assessment_id: str, request: NewAssessment, horizon: Horizon
) -> Fetched:
    if (url := platform.settings.api_url) is None:
        raise EngineError("the worker cannot fetch scenarios: its FLEXCLEAR_API_URL is not set")
    key = platform.service_key("flex", Scope.READ_SCENARIOS, Scope.RUN_SCENARIOS)
    try:
        with Client(url, key, on_behalf_of=dso_id) as client:
            return _fetch(client.scenarios, assessment_id, request, horizon)
    except TimeoutError:
        raise NotYetError("waiting for the scenarios") from None
    except ApiError as error:
        raise InputError(f"the scenario service answered {error}") from None
    except httpx.TransportError as error:
        raise EngineError(f"the scenario service cannot be reached: {error}") from None


def _fetch(
    service: ScenariosClient, name: str, request: NewAssessment, horizon: Horizon
) -> Fetched:
    """Each draw has an idempotency key of its own, so that another attempt finds the same set."""
    set_id, fresh_id, links = request.set_id, request.fresh_set_id, request.sites
    if set_id is None:
        errors, links = forecast_errors(horizon, request.errors or ForecastErrors())
        set_id = service.draw_set(errors, idempotency_key=name).id
    if fresh_id is None and (law := _law(service, set_id)):
        again = law.model_copy(update={"seed": (law.seed + 1) % _SEEDS, "reduce_to": None})
        fresh_id = service.draw_set(again, idempotency_key=f"{name} fresh").id
    set_ids = [set_id, fresh_id] if fresh_id else [set_id]
    for own in set_ids:
        service.set_summary(own, _PATIENCE_SECONDS)
    scenarios, *fresh = map(service.scenario_set, set_ids)
    return Fetched(set_ids, scenarios, fresh[0] if fresh else None, links)


def _law(service: ScenariosClient, set_id: str) -> NewSet | None:
    """What the set was drawn from, before any reduction. An uploaded one has no law."""
    run = service.set_run(set_id)
    while run.request.keys() == {"reduce_to"}:
        [source] = run.input_hashes
        run = service.set_run(source)
    return NewSet(**run.request) if "seed" in run.request else None
