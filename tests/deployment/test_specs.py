"""Requests that schemathesis makes from each file in api-specs/, valid and not, on PostgreSQL."""

import os
import re

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from flexclear.contracts.registry import Role
from tests.support.everything import SPECS, Everything

CHECKS = (
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_schema_conformance,
)
EXAMPLES = int(os.environ.get("SPEC_EXAMPLES", "10"))
OPERATIONS = [
    found.ok()
    for file in SPECS
    for found in schemathesis.openapi.from_path(file).get_all_operations()
]
# Reading comes first and cancelling last, so that most requests find something to work on.
OPERATIONS.sort(
    key=lambda route: (route.method != "get", bool(re.search("/c[a-z]+[lr]$", route.path)))
)


@pytest.fixture(scope="module")
def everything(stack):
    held = Everything(stack)
    held.users += [stack.user(stack.admin_key), stack.join(*Role)]
    yield held
    for job in held.users[-2].registry.jobs(only_unfinished=True):
        held.users[-2].registry.cancel_job(job.id)


@pytest.mark.parametrize("operation", OPERATIONS, ids=lambda route: route.label)
def test_no_answer_is_a_server_error_or_outside_its_schema(stack, everything, operation):
    """Each request goes out as it was made, and again with real ids from each who may send it."""
    service = operation.path.split("/")[2]
    collections = {
        name: collection for collection, name in re.findall(r"([\w-]+)/\{(\w+)\}", operation.path)
    }
    ids = everything.cleared if operation.method == "get" else everything.open
    senders = everything.users[::-1]
    cases = st.one_of(*(operation.as_strategy(generation_mode=mode) for mode in GenerationMode))

    def send(case, user):
        headers = {"Authorization": f"Bearer {user.key}"}
        return case.call_and_validate(base_url=stack.url, headers=headers, checks=list(CHECKS))

    @settings(max_examples=EXAMPLES, phases=[Phase.generate])
    @given(cases)
    def attempt(case):
        if isinstance(case.query, dict):
            case.query.pop("wait", None)
        send(case, senders[0])
        case.path_parameters = {
            name: ids[f"{service}/{collection}"] for name, collection in collections.items()
        }
        for user in senders[1:]:
            if send(case, user).status_code in (403, 404) and not case.query and not case.body:
                senders.remove(user)

    attempt()
