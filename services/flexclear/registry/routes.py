"""The registry's HTTP routes."""

from datetime import date
from typing import Annotated, Literal, TypeVar

from fastapi import Query, Response

from flexclear.chassis.access import audit
from flexclear.chassis.outbox.events import read_events
from flexclear.chassis.web.access import Admin, Anyone, guarded_router
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import CSV, Limit, Listing, Read, Wait
from flexclear.contracts.common import Id, Page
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
    ServiceKey,
)
from flexclear.contracts.settlement import (
    LedgerEntry,
    SettlementLine,
    StatementDay,
    StatementRow,
    TrialBalance,
)
from flexclear.registry import accounts, jobs, participants, service_keys

IssuedT = TypeVar("IssuedT", IssuedKey, IssuedServiceKey)

people = guarded_router("participants")
work = guarded_router("jobs")
feed = guarded_router("events")
money = guarded_router("settlement")


@people.post("/participants", status_code=201, response_model=Participant)
def create_participant(_: Admin, command: Command, new: NewParticipant) -> Response:
    return command.create(lambda session: participants.create_participant(session, new))


@people.get("/participants", response_model=Page[Participant], responses=CSV)
async def list_participants(_: Admin, read: Listing) -> Response:
    return await read.get(lambda session: participants.list_participants(session, read.window))


@people.get("/participants/{participant_id}", response_model=Participant)
async def get_participant(_: Admin, read: Read, participant_id: Id) -> Response:
    return await read.get(lambda session: participants.get_participant(session, participant_id))


@people.get("/me", response_model=Participant)
async def get_own_participant(caller: Anyone, read: Read) -> Response:
    """Its roles are those that the key carries."""
    return await read.get(lambda session: participants.get_caller(session, caller))


@people.post("/keys", status_code=201, response_model=IssuedKey)
def create_key(_: Admin, command: Command, new: NewKey) -> Response:
    return command.create(lambda session: participants.issue_key(session, new), _without_secret)


@people.get("/keys", response_model=Page[Key], responses=CSV)
async def list_keys(_: Admin, read: Listing, participant_id: Id | None = None) -> Response:
    return await read.get(lambda s: participants.list_keys(s, read.window, participant_id))


@people.get("/keys/{key_id}", response_model=Key)
async def get_key(_: Admin, read: Read, key_id: Id) -> Response:
    return await read.get(lambda session: participants.get_key(session, key_id))


@people.post("/keys/{key_id}/revoke", response_model=Key)
def revoke_key(_: Admin, command: Command, key_id: Id) -> Response:
    return command.run(lambda session: participants.revoke_key(session, key_id))


@people.post("/service-keys", status_code=201, response_model=IssuedServiceKey)
def create_service_key(_: Admin, command: Command, new: NewServiceKey) -> Response:
    return command.create(lambda session: service_keys.issue(session, new), _without_secret)


@people.get("/service-keys", response_model=Page[ServiceKey], responses=CSV)
async def list_service_keys(_: Admin, read: Listing) -> Response:
    return await read.get(lambda session: service_keys.list_all(session, read.window))


@people.get("/service-keys/{key_id}", response_model=ServiceKey)
async def get_service_key(_: Admin, read: Read, key_id: Id) -> Response:
    return await read.get(lambda session: service_keys.get(session, key_id))


@people.post("/service-keys/{key_id}/revoke", response_model=ServiceKey)
def revoke_service_key(_: Admin, command: Command, key_id: Id) -> Response:
    return command.run(lambda session: service_keys.revoke(session, key_id))


@feed.get("/audit-entries", response_model=Page[AuditEntry], responses=CSV)
async def list_audit_entries(caller: Anyone, read: Listing) -> Response:
    """The caller's changes, and what services did in its name. An admin sees all."""
    return await read.get(lambda session: audit.list_entries(session, caller, read.window))


@work.get("/jobs", response_model=Page[Job], responses=CSV)
async def list_jobs(
    caller: Anyone, read: Listing, status: Literal["unfinished"] | None = None
) -> Response:
    return await read.get(lambda s: jobs.list_jobs(s, caller, read.window, status is not None))


@work.get("/jobs/{job_id}", response_model=Job)
async def get_job(caller: Anyone, read: Read, job_id: Id, wait: Wait = 0) -> Response:
    """Waits until the job has finished or, with If-None-Match, until it has changed."""
    return await read.get(
        lambda session: jobs.get_job(session, caller, job_id),
        wait,
        until=lambda job: job.status not in UNFINISHED,
    )


@work.post("/jobs/{job_id}/cancel", response_model=Job)
def cancel_job(caller: Anyone, command: Command, job_id: Id) -> Response:
    return command.run(lambda session: jobs.cancel_job(session, caller, job_id))


@feed.get("/events", response_model=EventPage)
async def list_events(
    caller: Anyone,
    read: Read,
    after: Annotated[str, Query(pattern=r"^[0-9]{1,18}$", description="The last `next`.")] = "0",
    limit: Limit = 1000,
    wait: Wait = 0,
) -> Response:
    """The caller's events in order, none skipped. Waits until there is one."""
    return await read.get(
        lambda session: read_events(session, caller, int(after), limit),
        wait,
        until=lambda page: bool(page.items),
    )


@money.get("/settlement-lines", response_model=Page[SettlementLine], responses=CSV)
async def list_settlement_lines(
    caller: Anyone, read: Listing, first_day: date | None = None, last_day: date | None = None
) -> Response:
    """Each award, fee and payback of the caller's, with what was delivered and paid."""
    return await read.get(
        lambda s: accounts.list_lines(s, caller, read.window, (first_day, last_day))
    )


@money.get("/ledger-entries", response_model=Page[LedgerEntry], responses=CSV)
async def list_ledger_entries(
    caller: Anyone, read: Listing, first_day: date | None = None, last_day: date | None = None
) -> Response:
    """The caller's account."""
    return await read.get(
        lambda s: accounts.list_entries(s, caller, read.window, (first_day, last_day))
    )


@money.get("/trial-balance", response_model=TrialBalance)
async def get_trial_balance(
    _: Admin, read: Read, first_day: date | None = None, last_day: date | None = None
) -> Response:
    """How many entries the ledger has, and their sum, which is zero."""
    return await read.get(lambda session: accounts.trial_balance(session, (first_day, last_day)))


@money.get("/statements", response_model=Page[StatementDay], responses=CSV)
async def list_statement_days(caller: Anyone, read: Listing) -> Response:
    return await read.get(lambda session: accounts.list_days(session, caller, read.window))


@money.get("/statements/{day}", response_model=Page[StatementRow], responses=CSV)
async def get_statement(
    caller: Anyone,
    read: Listing,
    day: date,
    adjustment_prices: Annotated[
        str | None,
        Query(
            max_length=3000, description="Per MWh, with commas: for the day, by hour or by period."
        ),
    ] = None,
) -> Response:
    """A day's cost by counterparty and location. With prices, the seller's net profit too."""
    return await read.get(
        lambda session: accounts.get_statement(session, caller, read.window, day, adjustment_prices)
    )


def _without_secret(key: IssuedT) -> IssuedT:
    return key.model_copy(update={"secret": None})
