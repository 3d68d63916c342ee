"""An assessment's scenarios, fetched from the scenario service in the DSO's name."""

from dataclasses import dataclass

from flexclear.chassis.access.calling import PATIENCE_SECONDS, scenario_service
from flexclear.chassis.platform import Platform
from flexclear.client.scenarios import ScenariosClient
from flexclear.contracts.flex.api import NewAssessment
from flexclear.contracts.flex.risk import ForecastErrors, SiteLink
from flexclear.contracts.scenarios import NewSet
from flexclear.core.scenario_set import ScenarioSet
from flexclear.core.time import Horizon
from flexclear.flex.engine.uncertainty import forecast_errors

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
    """Fetch or draw the sets. A draw has an idempotency key, so that a retry finds the same set."""
    with scenario_service(platform, "flex", dso_id) as service:
        set_id, fresh_id = request.scenario_set_id, request.fresh_scenario_set_id
        links = request.sites
        if set_id is None:
            errors, links = forecast_errors(horizon, request.errors or ForecastErrors())
            set_id = service.draw_set(errors, idempotency_key=assessment_id).id
        if fresh_id is None and (law := _law(service, set_id)):
            again = law.model_copy(update={"seed": (law.seed + 1) % _SEEDS, "reduce_to": None})
            fresh_id = service.draw_set(again, idempotency_key=f"{assessment_id} fresh").id
        set_ids = [set_id, fresh_id] if fresh_id else [set_id]
        for used_id in set_ids:
            service.set_summary(used_id, PATIENCE_SECONDS)
        scenarios, *fresh = map(service.scenario_set, set_ids)
    return Fetched(set_ids, scenarios, fresh[0] if fresh else None, links)


def _law(service: ScenariosClient, set_id: str) -> NewSet | None:
    """Return the request that drew a set, before any reduction. An uploaded set has none."""
    run = service.set_run(set_id)
    while run.request.keys() == {"reduce_to"}:
        [source] = run.input_hashes
        run = service.set_run(source)
    return NewSet(**run.request) if "seed" in run.request else None
