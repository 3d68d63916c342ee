"""An aggregator's meters and settlement lines in a database in memory, without any server."""

from datetime import timedelta
from decimal import Decimal

from sqlalchemy import create_engine, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.metering import nominations, readings
from flexclear.chassis.metering.period_tables import posted_table
from flexclear.chassis.metering.postings import Directory
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.settlement import lines
from flexclear.chassis.settlement.entries import EntryRow
from flexclear.chassis.settlement.line_views import line_views
from flexclear.chassis.settlement.meters import Resource
from flexclear.chassis.settlement.outcomes import measure
from flexclear.chassis.settlement.reach import with_their_neighbours
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.database import Base
from flexclear.contracts.settlement import MeterRow
from flexclear.core.delivery import SettlementTerms
from flexclear.core.money import payment
from flexclear.core.tables import Table
from tests.support.cases import DAY

AGGREGATOR, DSO = (Caller(name, "key", frozenset()) for name in ("aggregator", "dso"))
QUARTERS = DAY.model_copy(update={"period_minutes": 15})
RESOURCES = [
    Resource(name, name, "aggregator", "dso", location)
    for name, location in (("store", "north"), ("pump", "north"), ("mill", "south"))
]


def days_before(count, horizon=DAY):
    return horizon.model_copy(update={"day": horizon.day - timedelta(count)})


class Metered:
    """The store and the pump are at the location north, and the mill is at south."""

    def __init__(self):
        self._engine = create_engine("sqlite://")
        Base.metadata.create_all(self._engine)
        self.session, self.locked = Session(self._engine), []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.session.close()
        self._engine.dispose()

    def register(self, name, up_mw, technology="other"):
        """Let the register know a resource's size and technology."""
        terms = {"up_mw": up_mw, "down_mw": up_mw, "technology": technology}
        self.session.add(ResourceRow(id=name, name=name, aggregator_id="aggregator", **terms))

    def view(self, line):
        return line_views(self.session, [line])[0]

    def measure_all_again(self):
        """Measure every order, whatever has changed, as the job at a deadline would."""
        stored = self.session.scalars(select(LineRow)).all()
        ids, places = {line.id for line in stored}, {line.location for line in stored}
        outcomes = [
            outcome
            for day in sorted({line.day for line in stored})
            for reached in with_their_neighbours(self.session, "aggregator", ids, places, day)
            for outcome in measure(self.session, reached)
            if outcome.order.slot.day == day
        ]
        return lines.book_outcomes(self.session, outcomes)

    def award(self, mw, price, period=19, product="firm", horizon=DAY, terms=None, **fields):
        order = {"location": "north", "meters": ["store"], "period": period, "ordered_mw": mw}
        order["subject_id"] = "call"
        line = lines.new_line(
            horizon,
            product,
            payment(mw, horizon.period_hours, price),
            market="flex",
            payer_id="dso",
            payee_id="aggregator",
            price_per_mwh=price,
            terms=SettlementTerms(**terms or {}).model_dump(),
            **order | fields,
        )
        lines.open_lines(self.session, [line])
        return line

    def nominate(self, mw_by_period, meter="store", horizon=DAY, **how):
        posted = _posted(AGGREGATOR, horizon, mw_by_period, meter)
        findings = nominations.check_nominations(self.session, posted)
        return nominations.nominate(
            self.session, "aggregator", findings, lambda *_: self.locked, **how
        )

    def read(self, mw_by_period, meter="store", horizon=DAY, sender=AGGREGATOR):
        posted = _posted(sender, horizon, mw_by_period, meter)
        return readings.post_readings(self.session, sender.participant_id, posted)

    def entries(self, account="aggregator"):
        query = select(EntryRow).filter_by(account=account).order_by(EntryRow.id)
        return [(entry.kind, entry.amount) for entry in self.session.scalars(query)]

    def balance(self, account="aggregator"):
        return sum((amount for _, amount in self.entries(account)), Decimal(0))


def _posted(sender, horizon, mw_by_period, meter):
    rows = [MeterRow(resource=meter, period=period, mw=mw) for period, mw in mw_by_period.items()]
    directory = Directory(sender.participant_id, RESOURCES)
    return posted_table(directory, horizon, Table.of(MeterRow, rows))
