"""The registry service."""

from collections.abc import Sequence
from datetime import date, datetime

from flexclear.client.metering import MeteringClient
from flexclear.client.register import RegisterClient
from flexclear.client.transport import DEFAULT_TIMEOUT, Transport
from flexclear.contracts.clock import Clock, ClockMove
from flexclear.contracts.registry import (
    UNFINISHED,
    AuditEntry,
    EventPage,
    IssuedKey,
    IssuedServiceKey,
    Job,
    Key,
    NewKey,
    NewParticipant,
    NewServiceKey,
    Participant,
    Role,
    Scope,
    ServiceKey,
)
from flexclear.contracts.settlement import (
    LedgerEntry,
    SettlementLine,
    StatementDay,
    StatementRow,
    TrialBalance,
)

_BASE = "/v1/registry"


class RegistryClient(RegisterClient, MeteringClient):
    def __init__(self, transport: Transport) -> None:
        MeteringClient.__init__(self, transport, _BASE)

    def me(self) -> Participant:
        return self._http.call(Participant, "GET", f"{_BASE}/me")

    def clock(self) -> Clock:
        return self._http.call(Clock, "GET", f"{_BASE}/clock")

    def move_clock(
        self, to: datetime | None = None, as_outage: bool = False, timeout: float = DEFAULT_TIMEOUT
    ) -> Clock:
        """Move a rehearsal's clock, and wait until it is there and all work has ended."""
        self._http.send("POST", f"{_BASE}/clock/move", ClockMove(to=to, as_outage=as_outage))
        path = f"{_BASE}/clock"
        return self._http.polled(Clock, path, timeout, lambda clock: clock.status != "moving")

    def create_participant(
        self, participant_id: str, roles: Sequence[Role | str], name: str | None = None
    ) -> Participant:
        new = NewParticipant(id=participant_id, name=name, roles=roles)
        return self._http.call(Participant, "POST", f"{_BASE}/participants", new)

    def participant(self, participant_id: str) -> Participant:
        return self._http.call(Participant, "GET", f"{_BASE}/participants/{participant_id}")

    def participants(self) -> list[Participant]:
        return self._http.listed(Participant, f"{_BASE}/participants")

    def create_key(
        self, participant_id: str, roles: Sequence[Role | str] | None = None
    ) -> IssuedKey:
        new = NewKey(participant_id=participant_id, roles=roles)
        return self._http.call(IssuedKey, "POST", f"{_BASE}/keys", new)

    def keys(self, participant_id: str | None = None) -> list[Key]:
        return self._http.listed(Key, f"{_BASE}/keys", participant_id=participant_id)

    def key(self, key_id: str) -> Key:
        return self._http.call(Key, "GET", f"{_BASE}/keys/{key_id}")

    def revoke_key(self, key_id: str) -> Key:
        return self._http.call(Key, "POST", f"{_BASE}/keys/{key_id}/revoke")

    def create_service_key(self, service: str, scopes: Sequence[Scope | str]) -> IssuedServiceKey:
        new = NewServiceKey(service=service, scopes=scopes)
        return self._http.call(IssuedServiceKey, "POST", f"{_BASE}/service-keys", new)

    def service_keys(self) -> list[ServiceKey]:
        return self._http.listed(ServiceKey, f"{_BASE}/service-keys")

    def service_key(self, key_id: str) -> ServiceKey:
        return self._http.call(ServiceKey, "GET", f"{_BASE}/service-keys/{key_id}")

    def revoke_service_key(self, key_id: str) -> ServiceKey:
        return self._http.call(ServiceKey, "POST", f"{_BASE}/service-keys/{key_id}/revoke")

    def audit_entries(self) -> list[AuditEntry]:
        return self._http.listed(AuditEntry, f"{_BASE}/audit-entries")

    def jobs(self, only_unfinished: bool = False, last: int | None = None) -> list[Job]:
        status = "unfinished" if only_unfinished else None
        return self._http.listed(Job, f"{_BASE}/jobs", last=last, status=status)

    def job(self, job_id: str) -> Job:
        return self._http.call(Job, "GET", f"{_BASE}/jobs/{job_id}")

    def wait_for_job(self, job_id: str, timeout: float = DEFAULT_TIMEOUT) -> Job:
        """Return the job once it has succeeded, failed or been cancelled."""
        path = f"{_BASE}/jobs/{job_id}"
        return self._http.polled(Job, path, timeout, lambda job: job.status not in UNFINISHED)

    def cancel_job(self, job_id: str) -> Job:
        return self._http.call(Job, "POST", f"{_BASE}/jobs/{job_id}/cancel")

    def events(self, after: str = "0", wait: float = 0) -> EventPage:
        return self._http.call(EventPage, "GET", f"{_BASE}/events", after=after, wait=wait)

    def settlement_lines(
        self, first_day: date | None = None, last_day: date | None = None
    ) -> list[SettlementLine]:
        path = f"{_BASE}/settlement-lines"
        return self._http.listed(SettlementLine, path, first_day=first_day, last_day=last_day)

    def settlement_line(self, line_id: str, latest: bool = False) -> SettlementLine:
        """With `latest`, a line of a closed month includes the readings that came too late."""
        path, figures = f"{_BASE}/settlement-lines/{line_id}", "latest" if latest else "billed"
        return self._http.call(SettlementLine, "GET", path, figures=figures)

    def ledger_entries(
        self, first_day: date | None = None, last_day: date | None = None
    ) -> list[LedgerEntry]:
        path = f"{_BASE}/ledger-entries"
        return self._http.listed(LedgerEntry, path, first_day=first_day, last_day=last_day)

    def trial_balance(
        self, first_day: date | None = None, last_day: date | None = None
    ) -> TrialBalance:
        path = f"{_BASE}/trial-balance"
        return self._http.call(TrialBalance, "GET", path, first_day=first_day, last_day=last_day)

    def statement_days(self, last: int | None = None) -> list[StatementDay]:
        return self._http.listed(StatementDay, f"{_BASE}/statements", last=last)

    def statement(
        self, day: date, adjustment_prices: Sequence[float] | None = None
    ) -> list[StatementRow]:
        prices = ",".join(map(str, adjustment_prices)) if adjustment_prices else None
        path = f"{_BASE}/statements/{day}"
        return self._http.listed(StatementRow, path, adjustment_prices=prices)
