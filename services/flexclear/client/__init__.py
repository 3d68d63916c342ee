"""A typed client for the HTTP API."""

from typing import Self

from flexclear.client.billing import BillingClient
from flexclear.client.coupling import CouplingClient
from flexclear.client.drx import DrxClient
from flexclear.client.flex import FlexClient
from flexclear.client.iso import IsoClient
from flexclear.client.registry import RegistryClient
from flexclear.client.scenarios import ScenariosClient
from flexclear.client.transport import ApiError, Transport

__all__ = ["ApiError", "Client"]


class Client:
    """This is one participant's connection. Every request is safe to retry, and is retried."""

    def __init__(
        self, url: str, key: str, *, retries: int = 4, on_behalf_of: str | None = None
    ) -> None:
        """With a service's key, `on_behalf_of` names the participant that it acts for."""
        self._transport = Transport(url, key, retries, on_behalf_of)
        self.registry = RegistryClient(self._transport)
        self.billing = BillingClient(self._transport)
        self.flex = FlexClient(self._transport)
        self.drx = DrxClient(self._transport)
        self.coupling = CouplingClient(self._transport)
        self.iso = IsoClient(self._transport)
        self.scenarios = ScenariosClient(self._transport)

    def close(self) -> None:
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
