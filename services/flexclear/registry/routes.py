"""The registry's HTTP routes."""

from functools import partial
from typing import Annotated, TypeVar

from fastapi import Query, Response
from sqlalchemy.orm import Session

from flexclear.chassis.access import audit
from flexclear.chassis.access.keys import Caller
from flexclear.chassis.outbox.events import read_events
from flexclear.chassis.timekeeping import rehearsal
from flexclear.chassis.web.access import Admin, Anyone
from flexclear.chassis.web.commands import Command
from flexclear.chassis.web.queries import Limit
from flexclear.chassis.web.routers import guarded_router, has_ended
from flexclear.contracts.registry import (
    EventPage,
    IssuedKey,
    IssuedServiceKey,
    Job,
    NewKey,
    NewServiceKey,
    ServiceKey,
)
from flexclear.registry import accounts, jobs, participants
from flexclear.registry.participants import SERVICE_KEYS

IssuedT = TypeVar("IssuedT", IssuedKey, IssuedServiceKey)

people = guarded_router("participants")
people.changes("POST", "/participants", Admin, participants.create_participant, 201)
people.reads("/participants", Admin, participants.list_participants)
people.reads("/participants/{participant_id}", Admin, participants.get_participant)
people.reads("/me", Anyone, participants.get_own_participant)


@people.post("/keys", status_code=201, response_model=IssuedKey)
def create_key(_: Admin, command: Command, new: NewKey) -> Response:
    return command.create(partial(participants.issue_key, new=new), _without_secret)


people.reads("/keys", Admin, participants.list_keys)
people.reads("/keys/{key_id}", Admin, participants.get_key)
people.changes("POST", "/keys/{key_id}/revoke", Admin, participants.revoke_key)


@people.post("/service-keys", status_code=201, response_model=IssuedServiceKey)
def create_service_key(_: Admin, command: Command, new: NewServiceKey) -> Response:
    return command.create(partial(participants.issue_service_key, new=new), _without_secret)


people.reads("/service-keys", Admin, SERVICE_KEYS.page, "list_service_keys", ServiceKey)
people.reads("/service-keys/{key_id}", Admin, SERVICE_KEYS.get, "get_service_key", ServiceKey)
people.changes("POST", "/service-keys/{key_id}/revoke", Admin, participants.revoke_service_key)

work = guarded_router("jobs")
work.reads("/jobs", Anyone, jobs.list_jobs)
_WAITS = "Waits until the job has finished or, with If-None-Match, until it has changed."
work.reads("/jobs/{job_id}", Anyone, jobs.JOBS.get, "get_job", Job, _WAITS, until=has_ended)
work.changes("POST", "/jobs/{job_id}/cancel", Anyone, jobs.cancel_job)


def list_events(
    session: Session,
    caller: Caller,
    after: Annotated[str, Query(pattern=r"^[0-9]{1,18}$", description="The last `next`.")] = "0",
    limit: Limit = 1000,
) -> EventPage:
    """The caller's events in order, none skipped. Waits until there is one."""
    return read_events(session, caller, int(after), limit)


feed = guarded_router("events")
feed.reads("/audit-entries", Anyone, audit.list_audit_entries)
feed.reads("/events", Anyone, list_events, until=lambda page: bool(page.items))

time = guarded_router("clock")
time.reads("/clock", Anyone, rehearsal.get_clock, until=lambda clock: clock.status != "moving")
time.changes("POST", "/clock/move", Admin, rehearsal.move_clock)

money = guarded_router("settlement")
money.reads("/settlement-lines", Anyone, accounts.list_settlement_lines)
money.reads("/settlement-lines/{line_id}", Anyone, accounts.get_settlement_line)
money.reads("/ledger-entries", Anyone, accounts.list_ledger_entries)
money.reads("/trial-balance", Admin, accounts.get_trial_balance)
money.reads("/statements", Anyone, accounts.list_statement_days)
money.reads("/statements/{day}", Anyone, accounts.get_statement)


def _without_secret(key: IssuedT) -> IssuedT:
    return key.model_copy(update={"secret": None})
