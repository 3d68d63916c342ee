"""A DSO's month of settled lines in a database, without any server."""

from datetime import timedelta
from decimal import Decimal

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.billing import months
from flexclear.chassis.platform import Platform
from flexclear.chassis.settings import Settings
from flexclear.chassis.settlement import ledger, lines
from flexclear.chassis.storage.rows import in_batches
from flexclear.chassis.storage.schema import migrate
from flexclear.chassis.tables import ParticipantRow
from flexclear.contracts.registry import Role
from flexclear.core.delivery import SettlementTerms
from flexclear.core.time import Horizon
from flexclear.registry.billing import closing, details, periods
from tests.support.billing import PAST, company, issuer
from tests.support.servers import free_port

DSO = Caller("dso", "key", frozenset([Role.DSO]))
_DAYS = [
    Horizon(day=PAST.replace(day=1) + timedelta(day), timezone="Europe/Berlin") for day in range(31)
]


class Unheard:
    """No worker listens, so the test itself does the work of each job."""

    def wake(self, messages):
        pass


class Month:
    """Each line is an order of 0.1 MW for an hour at 10.01, delivered in full."""

    def __init__(self, folder, sellers, lines_each, **settings):
        unused = {"broker_url": f"redis://127.0.0.1:{free_port()}"}
        self.platform = Platform(Settings(data_dir=folder, **unused | settings))
        self.platform.broker = Unheard()
        migrate(self.platform.database)
        names = [f"seller-{number}" for number in range(sellers)]
        with self.platform.transaction() as session:
            session.add_all(
                ParticipantRow(id=name, name=name, roles=[]) for name in ("dso", *names)
            )
            session.flush()
            details.put_billing_details(session, DSO, issuer())
            for name in names:
                details.put_billing_details(session, Caller(name, "key", frozenset()), company())
        for batch in in_batches(_line(name, at) for at in range(lines_each) for name in names):
            with self.platform.transaction() as session:
                session.add_all(batch)
                ledger.post(session, [(line, "award", line.awarded) for line in batch])
        with self.platform.transaction() as session:
            periods.close_billing_period(session, DSO, f"{PAST:%Y-%m}")
            self.period_id = months.find_period(session, "dso", PAST).id

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.platform.database.engine.dispose()

    def close(self, progress=lambda *_: None):
        publish = closing.close_period(self.platform, self.period_id, progress)
        with self.platform.transaction() as session:
            publish(session)


def _line(seller_id, number):
    line = lines.new_line(
        _DAYS[number % 31],
        "firm",
        Decimal("1.001"),
        market="flex",
        subject_id="call",
        bid=f"bid {number}",
        payer_id="dso",
        payee_id=seller_id,
        location="north",
        period=1 + number % 24,
        ordered_mw=0.1,
        price_per_mwh=10.01,
        terms=SettlementTerms().model_dump(),
    )
    line.status, line.baseline_mw, line.metered_mw, line.delivered_mw = "settled", 1.0, 0.9, 0.1
    return line
