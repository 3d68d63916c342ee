"""Billing the month that an earlier version has stored, and restoring the result."""

import json
import lzma
from collections import Counter
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal

import pytest

from flexclear.chassis.timekeeping.tables import RehearsalRow
from tests.support.billing import company, issuer
from tests.support.cases import DAY
from tests.support.servers import Server, backends
from tests.support.stored import ARCHIVES

pytestmark = pytest.mark.deployment
MONTH, LATER = f"{DAY.day:%Y-%m}", datetime(DAY.day.year, 6, 1, tzinfo=UTC)


def invoice_files(user):
    return [
        user.billing.invoice_file(invoice.id, form, timeout=120)
        for invoice in user.billing.invoices()
        for form in ("pdf", "xml", "csv")
    ]


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: archive.name)
def test_the_month_of_an_earlier_version_closes_in_all_markets(tmp_path, pytestconfig, archive):
    (file := tmp_path / "stored").write_bytes(lzma.decompress((archive / "db.xz").read_bytes()))
    then = json.loads(lzma.decompress((archive / "answers.xz").read_bytes()))
    buyers = [owner for owner, _ in then["open"].values()]
    with backends(pytestconfig) as settings:
        server = Server(tmp_path, **settings)
        assert server.cli("restore", file).returncode == 0
        with server.database() as database, database.writing() as session:
            session.add(RehearsalRow(started_at=LATER, now=LATER))  # The month lies years ahead.
        with server.start():
            users = {name: server.user(key, name) for name, key in then["keys"].items()}
            admin = users.pop("admin")
            for name, user in users.items():
                user.billing.put_details(issuer() if name in buyers else company())
            for buyer in (users[name] for name in buyers):
                buyer.billing.close_period(MONTH)
                assert buyer.billing.period(MONTH, timeout=120).status == "closed"
                exact = Counter()
                for line in buyer.registry.settlement_lines():
                    exact[line.payer_id, line.payee_id] += line.payment - line.penalty
                invoices = buyer.billing.invoices()
                assert {(one.customer_id, one.supplier_id): one.net for one in invoices} == {
                    pair: amount.quantize(Decimal("0.01"), ROUND_HALF_UP)
                    for pair, amount in exact.items()
                }
            assert admin.registry.trial_balance().sum == 0
            dso = users[then["open"]["flex"][0]]
            before = invoice_files(dso), dso.registry.settlement_lines()
            assert server.cli("backup", tmp_path / "backup").returncode == 0
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with backends(pytestconfig) as settings:
        restored = Server(elsewhere, **settings)
        assert restored.cli("restore", tmp_path / "backup").returncode == 0
        with restored.start("--no-worker"):
            dso = restored.user(dso.key)
            assert (invoice_files(dso), dso.registry.settlement_lines()) == before
