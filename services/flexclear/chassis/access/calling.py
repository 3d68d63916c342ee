"""Calls to another service, in a participant's name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import httpx

from flexclear.chassis.jobs.jobs import NotYetError
from flexclear.chassis.platform import Platform
from flexclear.chassis.refusals import ConflictError, UnavailableError
from flexclear.client import ApiError, Client
from flexclear.client.scenarios import ScenariosClient
from flexclear.contracts.registry import Scope
from flexclear.core.errors import EngineError, InputError
from flexclear.core.scenario_set import Scenario, ScenarioSet
from flexclear.core.time import Horizon

PATIENCE_SECONDS = 1.0
"""A job waits this long for a result, before it gives its process back."""

_DRAWING_SECONDS = 20.0
"""A request waits this long for a scenario set to be drawn."""
_VERDICTS = (403, 404, 409, 413, 422)
"""These statuses are final. After any other failure, the request may have been carried out."""


@contextmanager
def as_participant(
    platform: Platform,
    caller: str,
    callee: str,
    participant_id: str,
    *scopes: Scope,
    retries: int = 4,
) -> Iterator[Client]:
    """Yield a client that acts for a participant. An `ApiError` is the callee's refusal."""
    if (url := _url_of(platform, callee)) is None:
        raise UnavailableError(
            f"the {callee} service cannot be reached: FLEXCLEAR_API_URL is not set"
        )
    key = platform.service_key(caller, *scopes)
    try:
        with Client(url, key, retries=retries, on_behalf_of=participant_id) as client:
            yield client
    except (ApiError, httpx.TransportError) as error:
        if is_verdict(error):
            raise
        raise UnavailableError(f"the {callee} service cannot be reached: {error}") from None


def _url_of(platform: Platform, service: str) -> str | None:
    return platform.settings.service_urls.get(service, platform.settings.api_url)


def is_verdict(error: Exception) -> bool:
    return isinstance(error, ApiError) and error.status in _VERDICTS


@contextmanager
def scenario_service(
    platform: Platform, service: str, participant_id: str
) -> Iterator[ScenariosClient]:
    """Yield a client for a job, which waits while the scenario service is busy or away."""
    if _url_of(platform, "scenarios") is None:
        raise EngineError("the scenario service cannot be reached: FLEXCLEAR_API_URL is not set")
    scopes = Scope.READ_SCENARIOS, Scope.RUN_SCENARIOS
    try:
        with as_participant(platform, service, "scenarios", participant_id, *scopes) as client:
            yield client.scenarios
    except TimeoutError:
        raise NotYetError("waiting for the scenario service") from None
    except ApiError as error:
        raise InputError(f"the scenario service answered {error}") from None


def named_scenarios(
    platform: Platform,
    service: str,
    participant_id: str,
    set_id: str | None,
    horizon: Horizon,
    convert: Callable[[ScenarioSet], list[Scenario]],
) -> list[Scenario]:
    """Fetch the scenario set that a request names. Call this outside a transaction."""
    if set_id is None:
        return []
    try:
        with scenario_service(platform, service, participant_id) as scenarios:
            given = scenarios.scenario_set(set_id, _DRAWING_SECONDS)
        if given.horizon != horizon:
            raise InputError(f"the set is for {given.horizon.label}, not {horizon.label}")
        return convert(given)
    except InputError as error:
        faults = [fault.model_copy(update={"field": "scenario_set_id"}) for fault in error.faults]
        raise InputError(faults) from None
    except NotYetError:
        raise ConflictError("the scenario set is still being drawn") from None
    except EngineError as error:
        raise UnavailableError(str(error)) from None
