"""What the clients of all markets whose bids can go on share."""

from typing import Generic, TypeVar

from flexclear.client.transport import Transport
from flexclear.contracts.forwarding import Forwarding, Leg

RequestT = TypeVar("RequestT", bound=Forwarding)


class ForwardingClient(Generic[RequestT]):
    def __init__(self, transport: Transport, subjects: str, request: type[RequestT]) -> None:
        self._http, self._subjects, self._request = transport, subjects, request

    def put_forwarding(self, subject_id: str, request: RequestT) -> RequestT:
        path = f"{self._subjects}/{subject_id}/forwarding"
        return self._http.call(self._request, "PUT", path, request)

    def forwarding(self, subject_id: str) -> RequestT:
        return self._http.call(self._request, "GET", f"{self._subjects}/{subject_id}/forwarding")

    def withdraw_forwarding(self, subject_id: str) -> None:
        self._http.send("DELETE", f"{self._subjects}/{subject_id}/forwarding")

    def legs(self, subject_id: str) -> list[Leg]:
        """Return the path so far of each bid that was left over."""
        return self._http.listed(Leg, f"{self._subjects}/{subject_id}/legs")
