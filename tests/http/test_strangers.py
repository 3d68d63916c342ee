"""Every route, called with other participants' ids by keys that have the roles for it."""

import json
import re
from concurrent.futures import ThreadPoolExecutor

import pytest

from flexclear.contracts.registry import Role
from tests.support.everything import (
    SEALED,
    Everything,
    answers,
    filled,
    operations,
    query_for,
    readings,
)

# What a stranger may do with another's id. Any other route must answer 403 or 404.
AUCTION = "get_auction get_result list_periods list_prices "
PUBLIC = {
    "flex": "get_grid get_call get_proof get_programme list_terms get_tender get_tender_proof",
    "drx": AUCTION + "list_curve_points",
    "coupling": AUCTION + "list_flows list_transfers",
    "iso": AUCTION,
}
# These reach only the caller's own bids, awards or money under that id.
OWN_PART = re.compile(
    r"(post|put|replace|withdraw|list|get)_"
    r"(bid|order|profile|offer|unit|contract|forwarding|leg|award|payback|option|fill|block"
    r"|activation|payment|statement|profile_award|effect)s?|(post|replace|withdraw|list)_forecasts?"
    r"|(post|replace|withdraw|list)_(battery|batteries|battery_awards|standing_(offers?|bids))"
    r"|register_resources|list_resource_areas|apply_to_operator"
    r"|(post|replace|withdraw|list)_tender_(bids?|awards|resources)"
)
BODIES = {
    "ask_what_if": {},
    "close_alarm": {},
    "reply_to_dispute": {"text": "Agreed.", "amount": 0},
    "end_contract": {"from_day": "2099-01-01"},
    "change_rules": {"valid_from": "2099-01-01", "rules": {"safe_share": 0.5}},
    "start_grid_check": {},
    "reduce_set": {"reduce_to": 1},
    "take_scenario_forecast": {"sources": [{"name": "load 0", "forecast_id": "x"}]},
    "put_bid": {"bus": 3, "period": 19, "direction": "up", "quantity_mw": 1, "price_per_mwh": 1},
}
SECRETS = re.compile(rf'{SEALED}"|77\.77|"line"|"1-3"')
OPERATIONS = list(operations())
ROLES = [role for role in Role if role != Role.ADMIN]


@pytest.fixture(scope="module")
def everything(server):
    return Everything(server)


@pytest.fixture(scope="module")
def admins(server, everything):
    """This is all that an admin can read."""
    return readings([server.user(server.admin_key, "admin")], everything.cleared, everything.open)


def body_for(operation):
    content = operation.spec.get("requestBody", {}).get("content", {})
    if "text/csv" in content:
        return content["text/csv"]["example"]
    return json.dumps(BODIES.get(operation.name, {"auction_id": "x"})) if content else None


def walk(stranger, id_sets):
    """Send every request that names something or reads a list, once for each different URL."""
    for operation in OPERATIONS:
        if "{" in operation.path or operation.method == "get":
            request = {"params": query_for(operation), "content": body_for(operation)}
            for url in dict.fromkeys(filled(operation.path, ids) for ids in id_sets):
                answer = stranger.http.request(operation.method, url, **request)
                yield operation, answer
                if "needs a key with the role" in answer.text:  # and so for any other id
                    break


def test_a_stranger_learns_nothing_private_and_changes_nothing(server, everything, admins):
    id_sets = everything.cleared, everything.open
    before = readings(everything.users, *id_sets)

    reached = {key.split()[1].partition("?")[0] for key in before | admins}
    for operation in OPERATIONS:
        if operation.method == "get":
            assert reached & {filled(operation.path, ids) for ids in id_sets}, operation.name

    public_ids = {"flex/grids", "flex/calls", "flex/schedules", "registry/participants"}
    public_ids |= {"flex/programmes", "flex/tenders"}
    private = [
        secret_id
        for name, secret_id in everything.cleared.items()
        if "_" in secret_id
        and name not in public_ids
        and not name.endswith(("auctions", "uploads"))
    ]
    strangers = [server.join(*ROLES), *(server.join(role) for role in ROLES)]
    with ThreadPoolExecutor(3) as pool:
        walks = list(pool.map(lambda stranger: list(walk(stranger, id_sets)), strangers))
    for answered in walks:
        for (name, _, path, _), answer in answered:
            is_public = name in PUBLIC.get(path.split("/")[2], "").split()
            assert answer.status_code < 500, path
            # A forwarded bid is part of the exchange's public curve, and may set its price.
            if answer.is_success and not (is_public and "/drx/" in path):
                assert not SECRETS.search(answer.text), path
            if "{" not in path:
                is_market = path.endswith(("calls", "auctions", "events"))
                assert is_market or not any(secret_id in answer.text for secret_id in private), path
            elif not is_public and not OWN_PART.fullmatch(name):
                assert answer.status_code in (403, 404), (name, answer.text)
            elif not is_public and answer.status_code == 200 and name.startswith("list"):
                assert all(item.get("id") != SEALED for item in answer.json()["items"]), path

    # Other tests add to these meanwhile, and the clock runs.
    shared = ("grids", "calls", "auctions", "events", "programmes", "tenders", "clock")
    asked = [question for question in before if not question.endswith(shared)]
    after = answers(everything.users, asked)
    assert [question for question in asked if before[question] != after.get(question)] == []


def test_an_admin_cannot_read_bids_or_grids(admins):
    # A dispute that another test has referred to an admin has its settlement line under "line".
    unasked = {question: said for question, said in admins.items() if "/disputes" not in question}
    assert not SECRETS.search(json.dumps(unasked))
