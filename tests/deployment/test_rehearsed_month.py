"""A month with a clock change, a planned outage, a fault and a missing forecast, twice over."""

import random
import time
from collections import Counter
from contextlib import suppress
from fractions import Fraction

import pandapower
import psutil
import pytest

from tests.support import auditor, month
from tests.support.month import DAYS, Month, horizon
from tests.support.rehearsals import local, rehearsal

SEED, KILLED_SHARE = 21, 0.5


@pytest.fixture(scope="module")
def calm(tmp_path_factory, pytestconfig):
    with rehearsal(tmp_path_factory.mktemp("calm"), pytestconfig, month.START) as server:
        yield Month(server, lambda to: server.admin.registry.move_clock(to, timeout=300)).play()
    assert "Traceback" not in server.log()


def is_safe(net, day, period, ordered):
    for row in (row for row in month.demand(day) if row["period"] == period):
        names = [name for name, bus in month.BUSES.items() if bus == net.load.bus[row["index"]]]
        relief_mw = sum(ordered.get((name, period), 0) for name in names)
        net.load.loc[row["index"], ["p_mw", "q_mvar"]] = row["p_mw"] - relief_mw, row["q_mvar"]
    net.line["in_service"] = ~net.line.index.isin(month.cables_out(day, period))
    pandapower.runpp(net, numba=False)
    return (
        net.res_line.loading_percent.max() <= 100.01 and net.res_bus.vm_pu.between(0.9, 1.1).all()
    )


def test_every_period_is_safe_with_what_was_dispatched_or_an_alarm_had_said_otherwise(calm):
    net, alarms, unsafe = month.grid(), calm.flex.alarms(status="all"), []
    for day in DAYS:
        ordered = calm.dispatched_mw(day)
        periods = range(1, horizon(day).period_count + 1)
        unsafe += [(day, period) for period in periods if not is_safe(net, day, period, ordered)]
    struck = month.FAULT_DAY, month.FAULT_PERIODS[0]
    for day, period in unsafe:
        # Nothing can warn of a fault before it strikes, so that period's alarm comes at that time.
        latest = (
            local(day, month.FAULT_TIME)
            if (day, period) == struck
            else horizon(day).start_of(period)
        )
        assert any(
            alarm.day == day
            and (period in alarm.periods or alarm.kind == "no_forecast")
            and (
                alarm.created_at < latest
                or (alarm.created_at == latest and (day, period) == struck)
            )
            and alarm.status == "open"
            for alarm in alarms
        ), (day, period)
    # Alarms alone would pass the above, so the periods that could be mended must have been.
    assert {day for day, _ in unsafe} == {
        month.NO_FORECAST_DAY,
        month.FAULT_DAY,
        month.TOO_MUCH_DAY,
    }
    assert [place for place in unsafe if place[0] == month.FAULT_DAY] == [struck]
    assert {alarm.day for alarm in alarms if alarm.status == "open" and alarm.day in DAYS} == {
        day for day, _ in unsafe
    }


def test_the_month_used_every_kind_of_purchase_and_all_is_settled(calm):
    lines = calm.dso.registry.settlement_lines()
    products = {line.product for line in lines}
    assert products == {"availability", "firm", "reservation_fee", "option", "real_time"}
    assert {line.status for line in lines} == {"settled"}
    ordered = {day: {period for _, period in calm.dispatched_mw(day)} for day in DAYS}
    assert ordered[month.OUTAGE_DAY] >= set(month.OUTAGE_PERIODS)
    assert 20 in ordered[month.CLOCK_CHANGE_DAY]  # That day's 18:00 is its 20th hour.
    steps = Counter((step.day, step.kind) for step in calm.flex.programme_steps(calm.programme.id))
    assert {steps[day, "day_ended"] for day in DAYS} == {1}
    assert {steps[day, "call_opened"] for day in DAYS} == {0, 1}


def invoiced(played, month_name, kind="invoice"):
    found = played.dso.billing.invoices(month_name)
    return {
        row.supplier_id: (Fraction(row.net), Fraction(row.total))
        for row in found
        if (row.kind, row.status) == (kind, "issued")
    }


def with_vat(earned):
    """The school is in another country, and so its VAT is charged in reverse."""
    nets = {name: auditor.cents(amount) for name, amount in earned.items() if amount}
    rates = {"dairy": Fraction(19, 100), "cold": Fraction(19, 100), "school": 0}
    return {name: (net, net + auditor.cents(net * rates[name])) for name, net in nets.items()}


def test_the_invoices_have_the_totals_that_an_auditor_gets_from_raw_readings_and_awards(calm):
    awards = calm.awards()
    at_closing = auditor.earnings(calm.files_at_closing, awards)
    assert invoiced(calm, "2027-10") == with_vat(at_closing)
    assert len(at_closing) == 3
    unread = calm.sellers["dairy"].registry.settlement_lines(month.UNREAD_DAY, month.UNREAD_DAY)
    assert any("had no reading by the deadline" in line.explanation for line in unread)

    in_the_end = auditor.earnings(calm.meter_files, awards)
    late = {name: in_the_end[name] - at_closing[name] for name in in_the_end}
    assert invoiced(calm, "2027-11") == with_vat(late) != {}

    [order] = (order for order in awards["orders"] if order["id"] == calm.disputed.id)
    given_back = auditor.exact(order["amount"]) - auditor.exact(month.AGREED)
    note = calm.dso.billing.invoice(calm.dispute.credit_note_id)
    assert calm.dispute.status == "changed"
    assert {"dairy": (Fraction(note.net), Fraction(note.total))} == with_vat({"dairy": given_back})

    for name, seller in calm.sellers.items():
        nets = (row.net if row.kind == "invoice" else -row.net for row in seller.billing.invoices())
        assert sum(entry.amount for entry in seller.registry.ledger_entries()) == sum(nets), name


class Killer:
    """It kills a part of the platform, or all of it, at a seeded moment while the clock moves."""

    def __init__(self, server):
        self.server, self.random, self.kills = server, random.Random(SEED), Counter()

    def move(self, to):
        if self.random.random() < KILLED_SHARE:
            victim = self.random.choice(["platform", "platform", "solvers", "solvers", "broker"])
            self.server.admin.http.post("/v1/registry/clock/move", json={"to": to.isoformat()})
            time.sleep(self.random.uniform(0, 2))
            self.kill(victim)
        self.server.admin.registry.move_clock(to, timeout=300)

    def kill(self, victim):
        server = self.server
        processes = {
            "platform": lambda: [psutil.Process(server.process.pid), *server.descendants()],
            "solvers": lambda: [worker for worker in server.workers() if not worker.children()],
            "broker": lambda: [child for child in server.descendants() if "valkey" in child.name()],
        }[victim]()
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.kills[victim] += bool(processes)
        if victim == "platform":
            server.stop()
            server.start()


def test_killing_processes_at_seeded_moments_changes_nothing_in_the_ledger(
    calm, tmp_path, pytestconfig
):
    with rehearsal(tmp_path, pytestconfig, month.START, lease_seconds=4, max_attempts=10) as server:
        killed = Month(server, (killer := Killer(server)).move).play()
        assert killer.kills["platform"] >= 3
        assert killer.kills["solvers"] >= 3
        assert killed.ledger() == calm.ledger()
        numbers = (
            sorted(
                (row.number, row.supplier_id, row.total) for row in played.dso.billing.invoices()
            )
            for played in (killed, calm)
        )
        assert next(numbers) == next(numbers)
        assert server.admin.registry.trial_balance().sum == 0
