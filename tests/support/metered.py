"""An aggregator's meters and settlement lines in a database in memory, without any server."""

from datetime import timedelta
from decimal import Decimal

from sqlalchemy import create_engine, select
from sqlalchemy.orm import Session

from flexclear.chassis.access.keys import Caller
from flexclear.chassis.billing.tables import DisputeRow, PeriodRow
from flexclear.chassis.settlement import lines, metering
from flexclear.chassis.settlement.entries import EntryRow
from flexclear.chassis.settlement.tables import LineRow, MeterDayRow
from flexclear.chassis.tables import EventRow
from flexclear.contracts.settlement import MeterRow
from flexclear.core.delivery import SettlementTerms
from flexclear.core.money import payment
from flexclear.core.tables import Table
from tests.support.cases import DAY

AGGREGATOR, DSO = (Caller(name, "key", frozenset()) for name in ("aggregator", "dso"))
QUARTERS = DAY.model_copy(update={"period_minutes": 15})
RESOURCES = [
    metering.Resource(name, name, "aggregator", "dso", location)
    for name, location in (("store", "north"), ("pump", "north"), ("mill", "south"))
]


def days_before(count, horizon=DAY):
    return horizon.model_copy(update={"day": horizon.day - timedelta(count)})


class Metered:
    """The store and the pump are at the location north, and the mill is at south."""

    def __init__(self):
        self._engine = create_engine("sqlite://")
        for table in (MeterDayRow, LineRow, EntryRow, EventRow):
            table.__table__.create(self._engine)
        for table in (PeriodRow, DisputeRow):
            table.__table__.create(self._engine)
        self.session, self.locked = Session(self._engine), []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.session.close()
        self._engine.dispose()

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
        table, sealed = _table(mw_by_period, meter), lambda *_: self.locked
        return metering.nominate(self.session, AGGREGATOR, RESOURCES, horizon, table, sealed, **how)

    def read(self, mw_by_period, meter="store", horizon=DAY, sender=AGGREGATOR):
        table = _table(mw_by_period, meter)
        return metering.post_readings(self.session, sender, RESOURCES, horizon, table)

    def entries(self, account="aggregator"):
        query = select(EntryRow).filter_by(account=account).order_by(EntryRow.id)
        return [(entry.kind, entry.amount) for entry in self.session.scalars(query)]

    def balance(self, account="aggregator"):
        return sum((amount for _, amount in self.entries(account)), Decimal(0))


def _table(mw_by_period, meter):
    rows = [MeterRow(resource=meter, period=period, mw=mw) for period, mw in mw_by_period.items()]
    return Table.of(MeterRow, rows)
