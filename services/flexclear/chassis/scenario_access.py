"""Calls to the scenario service, in a participant's name."""

from collections.abc import Iterator
from contextlib import contextmanager

import httpx

from flexclear.chassis.jobs import NotYetError
from flexclear.chassis.platform import Platform
from flexclear.client import ApiError, Client
from flexclear.client.scenarios import ScenariosClient
from flexclear.contracts.registry import Scope
from flexclear.core.errors import EngineError, InputError

PATIENCE_SECONDS = 1.0
"""To wait for a result, before the job gives its process back."""


@contextmanager
def scenario_service(
    platform: Platform, service: str, participant_id: str
) -> Iterator[ScenariosClient]:
    if (url := platform.settings.api_url) is None:
        raise EngineError("scenarios cannot be fetched: FLEXCLEAR_API_URL is not set")
    key = platform.service_key(service, Scope.READ_SCENARIOS, Scope.RUN_SCENARIOS)
    try:
        with Client(url, key, on_behalf_of=participant_id) as client:
            yield client.scenarios
    except TimeoutError:
        raise NotYetError("waiting for the scenario service") from None
    except ApiError as error:
        raise InputError(f"the scenario service answered {error}") from None
    except httpx.TransportError as error:
        raise EngineError(f"the scenario service cannot be reached: {error}") from None
