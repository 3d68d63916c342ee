"""Setting up Shapeshifter, and following its messages."""

from flexclear.client.transport import ServiceClient
from flexclear.contracts.flex.uftp import (
    CongestionPoint,
    Message,
    NewCongestionPoint,
    NewParty,
    Party,
)

_PARTIES, _POINTS = "/v1/flex/uftp/parties", "/v1/flex/uftp/congestion-points"


class UftpClient(ServiceClient):
    def put_party(self, participant_id: str, request: NewParty) -> Party:
        return self._http.call(Party, "PUT", f"{_PARTIES}/{participant_id}", request)

    def remove_party(self, participant_id: str) -> None:
        self._http.send("DELETE", f"{_PARTIES}/{participant_id}")

    def parties(self) -> list[Party]:
        return self._http.listed(Party, _PARTIES)

    def add_congestion_point(self, request: NewCongestionPoint) -> CongestionPoint:
        return self._http.call(CongestionPoint, "POST", _POINTS, request)

    def congestion_point(self, point_id: str) -> CongestionPoint:
        return self._http.call(CongestionPoint, "GET", f"{_POINTS}/{point_id}")

    def remove_congestion_point(self, point_id: str) -> None:
        self._http.send("DELETE", f"{_POINTS}/{point_id}")

    def congestion_points(self) -> list[CongestionPoint]:
        return self._http.listed(CongestionPoint, _POINTS)

    def messages(self, last: int | None = None) -> list[Message]:
        return self._http.listed(Message, "/v1/flex/uftp/messages", last=last)
