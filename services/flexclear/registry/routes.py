"""The registry's HTTP routes."""

from datetime import date
from typing import Annotated, Literal, TypeVar

from fastapi import Query, Response

from flexclear.chassis.access import audit
from flexclear.chassis.outbox.events import read_events
from flexclear.chassis.web.access import Admin, Anyone
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import CSV, Limit, Listing, Read, Wait
from flexclear.chassis.web.routers import guarded_router
from flexclear.contracts.common import Id, Page
from flexclear.contracts.registry import (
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
from flexclear.registry.service_keys import SERVICE_KEYS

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
    return await read.get(
        lambda session: participants.list_keys(session, read.window, participant_id)
    )


@people.get("/keys/{key_id}", response_model=Key)
async def get_key(_: Admin, read: Read, key_id: Id) -> Response:
    return await read.get(lambda session: participants.get_key(session, key_id))


@people.post("/keys/{key_id}/revoke", response_model=Key)
def revoke_key(_: Admin, command: Command, key_id: Id) -> Response:
    return command.run(lambda session: participants.revoke_key(session, key_id))


@people.post("/service-keys", status_code=201, response_model=IssuedServiceKey)
def create_service_key(_: Admin, command: Command, new: NewServiceKey) -> Response:
    return command.create(lambda session: service_keys.issue(session, new), _without_secret)


people.get_list("/service-keys", "list_service_keys", Admin, ServiceKey, SERVICE_KEYS.page)
people.get_one("/service-keys/{key_id}", "get_service_key", Admin, ServiceKey, SERVICE_KEYS.get)
people.post_action(
    "/service-keys/{key_id}/revoke", "revoke_service_key", Admin, ServiceKey, service_keys.revoke
)
feed.get_list(
    "/audit-entries",
    "list_audit_entries",
    Anyone,
    AuditEntry,
    audit.list_entries,
    "The caller's changes, and what services did in its name. An admin sees all.",
)


@work.get("/jobs", response_model=Page[Job], responses=CSV)
async def list_jobs(
    caller: Anyone, read: Listing, status: Literal["unfinished"] | None = None
) -> Response:
    return await read.get(
        lambda session: jobs.list_jobs(session, caller, read.window, status is not None)
    )


work.get_run(
    "/jobs/{job_id}",
    "get_job",
    Anyone,
    Job,
    jobs.JOBS.get,
    "Waits until the job has finished or, with If-None-Match, until it has changed.",
)
work.post_action("/jobs/{job_id}/cancel", "cancel_job", Anyone, Job, jobs.cancel_job)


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
        lambda session: accounts.list_lines(session, caller, read.window, (first_day, last_day))
    )


@money.get("/ledger-entries", response_model=Page[LedgerEntry], responses=CSV)
async def list_ledger_entries(
    caller: Anyone, read: Listing, first_day: date | None = None, last_day: date | None = None
) -> Response:
    """The caller's account."""
    return await read.get(
        lambda session: accounts.list_entries(session, caller, read.window, (first_day, last_day))
    )


@money.get("/trial-balance", response_model=TrialBalance)
async def get_trial_balance(
    _: Admin, read: Read, first_day: date | None = None, last_day: date | None = None
) -> Response:
    """How many entries the ledger has, and their sum, which is zero."""
    return await read.get(lambda session: accounts.trial_balance(session, (first_day, last_day)))


money.get_list("/statements", "list_statement_days", Anyone, StatementDay, accounts.list_days)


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
