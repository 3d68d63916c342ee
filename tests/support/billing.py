"""An exchange whose months are billed."""

import csv
import io
import uuid
from datetime import date
from decimal import Decimal

from pypdf import PdfReader

from flexclear.contracts.billing import BillingDetails
from flexclear.core.time import Horizon
from tests.support.markets import Exchange, buy, sell
from tests.support.rehearsals import ZONE, local
from tests.support.servers import meter_rows

ADDRESS = {"street": "Kaistraße 1", "postcode": "24103", "city": "Kiel", "country": "DE"}
GERMAN = ADDRESS | {"vat_id": "DE123456788", "vat_percent": 19, "iban": "DE89370400440532013000"}
GREEK = {"street": "Οδός Ερμού 5", "postcode": "105 63", "city": "Αθήνα", "country": "GR"}
GREEK |= {"vat_id": "EL094259216", "vat_percent": 24, "iban": "GR1601101250000000012300695"}
PAST = date(2026, 1, 14)


def company(name="Kühlhaus GmbH", seat=GERMAN, **more):
    return BillingDetails(legal_name=name, **seat | more)


def issuer(name="Börse AG", **terms):
    usual = {"currency": "EUR", "number_prefix": uuid.uuid4().hex[:12].upper()}
    return company(name, invoicing=usual | {"closes_unattended": False} | terms)


def rows_of(content):
    return list(csv.DictReader(io.StringIO(content.decode())))


def text_of(pdf):
    return " ".join(
        " ".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages).split()
    )


def amounts(*texts):
    return [Decimal(text) for text in texts]


class Books(Exchange):
    """The seller's site has a baseline of 10 MW. What it fails to deliver costs 20 per MWh."""

    def __init__(self, server, day=PAST, has_details=True, **terms):
        super().__init__(server)
        self.day, self.month, self.vendor = day, f"{day:%Y-%m}", self.seller()
        self.admin = server.user(server.admin_key)
        self.settlement = {"penalty_per_mwh": 20}
        if not has_details:
            return
        self.prefix = self.operator.billing.put_details(issuer(**terms)).invoicing.number_prefix
        self.vendor.billing.put_details(company())
        self.buyer.billing.put_details(company("Stadtwerke AG"))

    def horizon(self, day=None):
        return Horizon(day=day or self.day, timezone=ZONE)

    def trade(self, mw=2, price=50, periods=(19,), day=None, sellers=None):
        """Each seller sells these MW in each period. Return the first one's lines of the day."""
        horizon, sellers = self.horizon(day), sellers or [self.vendor]
        auction = self.open(horizon=horizon, settlement=self.settlement)
        for seller in sellers:
            seller.drx.nominate_baselines(horizon, meter_rows(dict.fromkeys(periods, 10), "site"))
            seller.drx.orders.post(auction, [sell(f"s{t}", mw, -400, period=t) for t in periods])
        wanted = 2 * mw * len(sellers)
        self.buyer.drx.orders.post(
            auction, [buy(f"b{t}", wanted, price, period=t) for t in periods]
        )
        self.cleared(auction)
        return sellers[0].registry.settlement_lines(horizon.day, horizon.day)

    def read(self, mw, periods=(19,), day=None, seller=None, by=None):
        seller = seller or self.vendor
        rows = meter_rows(dict.fromkeys(periods, mw), seller.drx.resources()[0].id)
        (by or seller).drx.post_readings(self.horizon(day), rows)

    def half_delivered(self):
        """Of 2 MWh at 50, one is delivered. The line comes to 50 less a penalty of 20."""
        [line] = self.trade()
        self.read(9)
        return line.id

    def close(self, month=None):
        self.operator.billing.close_period(month := month or self.month)
        period = self.operator.billing.period(month, timeout=120)
        assert period.status == "closed", self.operator.registry.job(period.job_id).error
        return period

    def until(self, day, clock="12:00"):
        self.admin.registry.move_clock(local(day, clock), timeout=180)

    def owed(self, user=None):
        """Return the free and the held part of an account."""
        entries = (user or self.vendor).registry.ledger_entries()
        assert self.admin.registry.trial_balance().sum == 0
        return tuple(
            sum(entry.amount for entry in entries if entry.is_held == is_held)
            for is_held in (False, True)
        )

    def as_shown(self, user=None):
        """Return all that a party can read of the month, byte for byte."""
        user, span = user or self.vendor, f"first_day={self.month}-01&last_day={self.month}-28"
        paths = [f"settlement-lines?{span}", f"ledger-entries?{span}", f"statements/{self.day}"]
        for invoice in user.billing.invoices(self.month):
            if invoice.kind == "invoice":
                parts = ("", "/pdf?wait=60", "/xml", "/csv")
                paths += [f"invoices/{invoice.id}{part}" for part in parts]
        answers = [user.http.get(f"/v1/registry/{path}") for path in paths]
        assert {answer.status_code for answer in answers} == {200}
        days = [day for day in user.registry.statement_days() if f"{day.day:%Y-%m}" == self.month]
        return [answer.content for answer in answers], days


def told(user, prefix):
    return [event.type for event in user.registry.events().items if event.type.startswith(prefix)]
