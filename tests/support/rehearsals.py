"""A rehearsal platform, and a harbour whose DSO runs a programme on it."""

from contextlib import contextmanager
from datetime import datetime, time, timedelta
from functools import partial
from zoneinfo import ZoneInfo

from sqlalchemy import delete

from flexclear.chassis.timekeeping.tables import AppointmentRow
from flexclear.contracts.flex.programmes import NewProgramme
from flexclear.core.time import Horizon
from tests.support.harbours import Harbour, asset
from tests.support.servers import Server, backends, eventually

ZONE = "Europe/Berlin"


def local(day, clock):
    return datetime.combine(day, time.fromisoformat(clock), ZoneInfo(ZONE))


@contextmanager
def rehearsal(folder, config, start, **settings):
    with backends(config) as backend, Server(folder, **backend, **settings) as server:
        server.start("--rehearsal", start)
        server.admin = server.user(server.admin_key)
        yield server


def standing(name, price, **terms):
    return {"id": name, "resources": name, "direction": "up", "price_per_mwh": price} | terms


class Port(Harbour):
    """The clock shows 08:00 on the eve of `day`. The quay at 6 MW needs 1 MW of relief."""

    def __init__(self, server, period_minutes=60):
        super().__init__(server)
        self.clock, self.programme = server.admin.registry, None
        self.period_minutes = period_minutes
        self.begin_on(self.clock.clock().now.astimezone(ZoneInfo(ZONE)).date() + timedelta(1))

    def begin_on(self, eve):
        """Tests count periods from hours, so the days around a clock change are passed over."""
        while len({local(eve + timedelta(days), "12:00").utcoffset() for days in (-3, 12)}) > 1:
            eve += timedelta(1)
        self.eve, self.day = eve, eve + timedelta(1)
        self.horizon = Horizon(day=self.day, timezone=ZONE, period_minutes=self.period_minutes)
        self.until("08:00", eve)

    def start(self, spending=None, **rules):
        """Start a programme that buys on the forecast alone, unless it is given `errors`."""
        quiet = {"errors": None, "timetable": {"acknowledge_minutes": None}}
        rules = quiet | {"spending": {"month_budget": 100_000} | (spending or {})} | rules
        new = NewProgramme(grid_id=self.grid_id, timezone=ZONE, rules=rules)
        self.programme = self.flex.start_programme(new)
        return self.programme

    def stop(self):
        """Take the grid off the timetable, so that it does not slow later tests down."""
        with self.server.database() as database, database.writing() as session:
            session.execute(delete(AppointmentRow))

    def until(self, clock, day=None, as_outage=False):
        self.clock.move_clock(local(day or self.day, clock), as_outage, timeout=120)

    def settle_down(self):
        self.clock.move_clock(timeout=120)

    def forecast(self, quay_mw=None, day=None):
        horizon = self.horizon.model_copy(update={"day": day or self.day})
        return self.schedule(quay_mw, horizon)

    def seller(self, name="quay 1", price=100, mw=2, offer=None, **terms):
        """Return an aggregator with one resource, and a standing offer unless it has no price."""
        user = self.aggregator(asset(name, mw, **terms))
        if price is not None:
            user.flex.standing_offers.post(self.grid_id, [standing(name, price, **(offer or {}))])
        return user

    def steps(self, day=None):
        steps = self.flex.programme_steps(self.programme.id, day or self.day)
        return [
            (step.kind, f"{step.created_at.astimezone(ZoneInfo(ZONE)):%H:%M}") for step in steps
        ]

    def alarms(self, status="open", day=None):
        found = self.flex.alarms(self.programme.id, status)
        return [(alarm.kind, alarm.periods) for alarm in found if alarm.day == (day or self.day)]

    def job_of(self, kind):
        """Wait for an unfinished job of this kind."""
        jobs = partial(self.dso.registry.jobs, only_unfinished=True)
        return eventually(lambda: next((job for job in jobs() if job.kind == kind), None))

    def day_call(self, day=None):
        return self.flex.call(self.flex.programme_day(self.programme.id, day or self.day).call_id)

    def orders(self):
        """Return the product, period and MW of each order, and of each option that is reserved."""
        lines = self.dso.registry.settlement_lines()
        return [
            (line.product, line.period, round(line.ordered_mw, 2))
            for line in lines
            if line.product != "availability"
        ]
