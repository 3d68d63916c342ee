"""A town's October under a programme, played on a rehearsal with no call by hand.

Two cables of 4 MVA feed the town. Its evening peak is drawn for each day, and is often too high.
"""

from datetime import date, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandapower

from flexclear.contracts.flex.programmes import NewProgramme
from flexclear.contracts.flex.tenders import NewTender
from flexclear.core.time import Horizon
from tests.support.billing import GERMAN, GREEK, company, issuer
from tests.support.harbours import asset
from tests.support.rehearsals import ZONE, local, standing

START = "2027-09-28T06:00+02:00"
DAYS = [date(2027, 10, number) for number in range(1, 32)]
OUTAGE_DAY, NO_FORECAST_DAY, FAULT_DAY, TOO_MUCH_DAY, CLOCK_CHANGE_DAY = (
    DAYS[number - 1] for number in (12, 17, 20, 26, 31)
)
RAISED_DAYS = DAYS[4], DAYS[13], CLOCK_CHANGE_DAY
"""At noon on these days, a newer forecast has a peak that is 0.7 MW higher."""
UNREAD_DAY, CORRECTED_DAY = OUTAGE_DAY, RAISED_DAYS[1]
"""The dairy's meter is never read on the first. That of the second is corrected after the close."""
OUTAGE_PERIODS, FAULT_PERIODS, FAULT_TIME = range(11, 15), range(11, 14), "10:20"
AGREED = 12.5
BUSES = {"dairy": 1, "cold store": 2, "school": 2}
_SHAPE = [0.42] * 6 + [0.5] * 4 + [0.6] * 6 + [0.8, 0.95, 1.0, 0.9, 0.7, 0.6, 0.5, 0.45]
_MVAR_PER_MW, _FAR_SHARE, _BASELINE_MW = 0.15, 0.4, 1.5


def grid():
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 3, 20)
    pandapower.create_ext_grid(net, 0)
    for ends, mva in (((0, 1), 4), ((0, 1), 4), ((1, 2), 6)):
        pandapower.create_line_from_parameters(net, *ends, 3, 0.2, 0.12, 200, mva / 20 / 3**0.5)
    pandapower.create_loads(net, [1, 2], 1.0)
    return net


def horizon(day):
    return Horizon(day=day, timezone=ZONE)


def demand(day, is_latest=True):
    """Return the rows of a day's forecast. The latest one comes true."""
    peak = np.random.default_rng(day.toordinal()).uniform(6.8, 8.6)
    if day in (OUTAGE_DAY, NO_FORECAST_DAY, FAULT_DAY, *RAISED_DAYS):
        peak = 8.2 + 0.7 * (is_latest and day in RAISED_DAYS)
    peak = 11.6 if day == TOO_MUCH_DAY else peak
    return [
        {
            "period": period,
            "element": "load",
            "index": index,
            "p_mw": mw,
            "q_mvar": _MVAR_PER_MW * mw,
        }
        for period in range(1, horizon(day).period_count + 1)
        for index, share in enumerate((1 - _FAR_SHARE, _FAR_SHARE))
        for mw in [round(peak * share * _SHAPE[int(horizon(day).local_time(period)[:2])], 4)]
    ]


def cables_out(day, period):
    return [0] * ((day, period) in {(OUTAGE_DAY, at) for at in OUTAGE_PERIODS}) + [1] * (
        (day, period) in {(FAULT_DAY, at) for at in FAULT_PERIODS}
    )


class Month:
    """`move` takes the clock to an instant. The same steps give the same ids of participants."""

    def __init__(self, server, move):
        self.move, self.users = move, {}
        for name, role in (
            ("town", "dso"),
            *((name, "aggregator") for name in ("dairy", "cold", "school")),
        ):
            server.admin.registry.create_participant(name, [role])
            self.users[name] = server.user(server.admin.registry.create_key(name).secret, name)
        self.dso, self.flex = self.users["town"], self.users["town"].flex
        self.sellers = dict(zip(BUSES, list(self.users.values())[1:], strict=True))
        self.grid_id = self.flex.upload_grid("town", pandapower.to_json(grid()).encode()).id
        self.schedules, self.meter_files = {}, []

    def play(self):
        self._prepare()
        for today in (DAYS[0] - timedelta(1), *DAYS, DAYS[-1] + timedelta(1)):
            self.move(local(today, "08:00"))
            if (yesterday := today - timedelta(1)) in DAYS:
                self._post_readings(yesterday)
            if (tomorrow := today + timedelta(1)) in DAYS and tomorrow != NO_FORECAST_DAY:
                self._forecast(tomorrow, is_latest=False)
            if today == FAULT_DAY:
                self.move(local(today, FAULT_TIME))
                span = {"period": FAULT_PERIODS[0], "to_period": FAULT_PERIODS[-1]}
                fault = {"element": "line", "index": 1, "state": "out_of_service"}
                self.flex.post_update(self.schedules[today], [span | fault])
            if today in RAISED_DAYS:
                self.move(local(today, "12:00"))
                self._forecast(today, is_latest=True)
        self._bill()
        return self

    def _bill(self):
        """October closes by itself. A dispute and a corrected meter file then follow."""
        self.flex.pause_programme(self.programme.id)
        self.move(local(date(2027, 11, 12), "08:00"))
        billing, dairy = self.dso.billing, self.sellers["dairy"]
        self.files_at_closing = list(self.meter_files)
        lines = dairy.registry.settlement_lines(DAYS[0], DAYS[-1])
        whole = (line for line in lines if line.metered_mw is not None and not line.penalty)
        self.disputed = max(whole, key=lambda line: (line.amount, line.start))
        dispute = billing.open_dispute(self.disputed.id, 0, "The check meter did not move.")
        dairy.billing.reply(dispute.id, "It moved by a part.", amount=AGREED)
        self.dispute = billing.reply(dispute.id, "Agreed.", amount=AGREED)
        self._post_readings(CORRECTED_DAY, share=0.9)
        billing.approve_corrections([row.id for row in billing.corrections("pending")])
        self.move(local(date(2027, 12, 2), "08:00"))

    def _prepare(self):
        flex, grid_id = self.flex, self.grid_id
        flex.connections.put(
            grid_id, [{"connection": name, "bus": bus} for name, bus in BUSES.items()]
        )
        rules = {
            "spending": {"month_budget": 20_000},
            "errors": {"scenarios": 100, "mape": 0.02},
            "timetable": {"acknowledge_minutes": None},
        }
        self.programme = flex.start_programme(
            NewProgramme(grid_id=grid_id, timezone=ZONE, rules=rules, first_day=DAYS[0])
        )
        for name, seller in self.sellers.items():
            seller.flex.register_resources(grid_id, [asset(name, 1)])
            flex.decide_resources(grid_id, [{"resource": name, "decision": "approve"}])
            baselines = [
                {"resource": name, "day": day, "period": period, "mw": _BASELINE_MW}
                for day in DAYS
                for period in range(1, horizon(day).period_count + 1)
            ]
            seller.registry.nominate_baselines(horizon(DAYS[0]), baselines)
        offers = {
            "dairy": standing("dairy", 120, reservation_fee_per_mwh=8),
            "school": standing("school", 260),
        }
        for name, offer in offers.items():
            self.sellers[name].flex.standing_offers.post(grid_id, [offer])
        work = {"start": local(OUTAGE_DAY, "10:00"), "end": local(OUTAGE_DAY, "14:00")}
        flex.post_outages(grid_id, [{"element": "line", "index": 0} | work])
        self._tender()
        self.dso.billing.put_details(
            issuer("Stadtnetz GmbH", number_prefix="STADT", closes_unattended=True)
        )
        for name, seller in self.sellers.items():
            seller.billing.put_details(company(name, GREEK if name == "school" else GERMAN))

    def _tender(self):
        season = {
            "first_day": DAYS[0],
            "last_day": DAYS[-1],
            "from_time": "17:00",
            "to_time": "20:00",
        }
        window = season | {
            "id": "evenings",
            "direction": "up",
            "quantity_mw": 0.6,
            "expected_hours": 20,
        }
        gate_at = local(DAYS[0] - timedelta(2), "12:00")
        tender = self.flex.open_tender(
            NewTender(
                grid_id=self.grid_id,
                name="October",
                gate_at=gate_at,
                windows=[window],
                spending={"budget": 5000},
            )
        )
        prices = {"availability_price_per_mwh": 5, "use_price_per_mwh": 90}
        bid = {"id": "store", "window": "evenings", "resources": "cold store", "quantity_mw": 0.6}
        self.sellers["cold store"].flex.tender_bids.post(tender.id, [bid | prices])

    def _forecast(self, day, is_latest):
        self.schedules[day] = self.flex.post_schedule(
            self.grid_id, horizon(day), demand(day, is_latest)
        ).id

    def dispatched_mw(self, day):
        """Return the MW that were ordered, by resource and period."""
        mw = {}
        for order in self.dso.registry.dispatches(first_day=day, last_day=day):
            place = order.resources, horizon(day).period_at(order.start)
            mw[place] = mw.get(place, 0) + order.kw / 1000
        return mw

    def _post_readings(self, day, share=None):
        """The meters show all that was ordered, but on the 5th and the 14th only half of it.

        The file has kWh by quarter-hour, with decimal commas and the local times of their ends.
        """
        share, ordered = share or (0.5 if day in RAISED_DAYS[:2] else 1), self.dispatched_mw(day)
        quarters, rows = horizon(day).model_copy(update={"period_minutes": 15}), []
        for name in (name for name in BUSES if (name, day) != ("dairy", UNREAD_DAY)):
            for at in range(1, quarters.period_count + 1):
                kwh = 250 * (_BASELINE_MW - share * ordered.get((name, (at + 3) // 4), 0))
                end = quarters.start_of(at + 1).astimezone(ZoneInfo(ZONE)).isoformat()
                rows.append(f"{name};{end};{kwh:.6f}".replace(".", ","))
        self.meter_files.append("\n".join(["Meter;Interval end;Consumption (kWh)", *rows]))
        self.flex.post_meter_file(self.meter_files[-1].encode())

    def awards(self):
        """Return what was ordered and reserved, as plain data that knows nothing of settlement."""
        calls = [call for call in self.flex.calls() if call.status == "published"]
        return {
            "orders": [row.model_dump(mode="json") for row in self.dso.registry.dispatches()],
            "options": [
                award.model_dump(mode="json")
                | {"start": horizon(call.horizon.day).start_of(award.period).isoformat()}
                for call in calls
                for award in self.flex.awards(call.id)
                if award.fee
            ],
            "contracts": [row.model_dump(mode="json") for row in self.flex.contracts()],
        }

    def ledger(self):
        """Return every entry of the ledger with its line, without the ids that are drawn."""
        lines = {line.id: line for line in self.dso.registry.settlement_lines()}
        return sorted(
            (
                line.day,
                line.period,
                line.product,
                line.payee_id,
                entry.kind,
                entry.amount,
                entry.created_at,
            )
            for entry in self.dso.registry.ledger_entries()
            for line in [lines[entry.line_id]]
            if entry.cause != "rounding"  # It names any one of its invoice's lines.
        )
