"""A whole day of the flexibility market, from forecast to statement, through the API alone."""

from collections import defaultdict

from flexclear.cli.demo.cast import OPERATOR, Cast, in_hours
from flexclear.cli.flex_report import print_result, print_risk
from flexclear.cli.output import note, print_table, say
from flexclear.contracts.flex.api import Call, NewAssessment, NewCall
from flexclear.contracts.flex.need_scans import NewNeedScan
from flexclear.contracts.flex.real_time import NewUpdate
from flexclear.contracts.flex.risk import ForecastErrors
from flexclear.contracts.registry import Role
from flexclear.contracts.settlement import MeterRow
from flexclear.core.delivery import SettlementTerms
from flexclear.core.tables import to_csv
from flexclear.core.time import Horizon
from flexclear.studies.oberrhein import Day

_PATIENCE = 180  # seconds
_MAPE = 0.02
_TERMS = SettlementTerms(tolerance=0.1, penalty_per_mwh=50)
_ADJUSTMENT_PRICE = 55.0
_DELIVERED = {"reservation_fee": 0.0, "payback": -1.0}  # of a line's MW; else a fleet's reliability
_AMOUNTS = {
    "firm": ">Firm",
    "reservation_fees": ">Fees",
    "option_activations": ">Options",
    "real_time": ">Real time",
    "penalties": ">Penalties",
    "cost": ">In all",
}


class Play:
    def __init__(self, day: Day, cast: Cast) -> None:
        self.day, self.dso = day, cast.operator
        self.aggregators = {
            fleet.name: cast.join(fleet.name, Role.AGGREGATOR) for fleet in day.fleets
        }
        grid = self.dso.flex.upload_grid("Oberrhein", day.grid)
        self.schedule = self.dso.flex.post_schedule(grid.id, day.horizon, day.schedule)
        self._scan(grid.id)
        for fleet in day.fleets:
            flex = self.aggregators[fleet.name].flex
            for bus, capacity_mw in fleet.capacity_mw.items():
                resource = flex.register_resource(grid.id, f"bus {bus}", bus, capacity_mw, ["up"])
                self.dso.flex.approve_resource(resource.id)
            flex.nominate_baselines(day.horizon, self._meter_rows(fleet.capacity_mw, {}))

    def _scan(self, grid_id: str) -> None:
        """Scan the one day for its need, so that the dashboard has a scan to show."""
        horizon = self.day.horizon
        rows = (
            (horizon.start_of(row.period).isoformat(), row.element, row.index, row.p_mw, row.q_mvar)
            for row in self.day.schedule
        )
        table = to_csv(["start", "element", "index", "p_mw", "q_mvar"], rows)
        scan = self.dso.flex.start_need_scan(grid_id, table, NewNeedScan(timezone=horizon.timezone))
        self.dso.flex.need_scan_result(scan.id, _PATIENCE)

    def day_ahead(self) -> None:
        request = NewAssessment(schedule_id=self.schedule.id, errors=ForecastErrors(mape=_MAPE))
        assessment = self.dso.flex.start_assessment(request)
        risk = self.dso.flex.risk(assessment.id, _PATIENCE)
        heading(f"1. The day before: {risk.power_flows:,} power flows, with a MAPE of {_MAPE:.0%}")
        print_risk(risk, self.day.horizon)
        call = NewCall(assessment_id=assessment.id, gate_at=in_hours(1), settlement=_TERMS)
        heading("2. A call for firm flexibility and options")
        self._clear(self.dso.flex.open_call(call).id)

    def real_time(self) -> None:
        period, changes = self.day.surprise
        posted = self.dso.flex.post_update(
            self.schedule.id, changes, NewUpdate(first_period=period)
        )
        update = self.dso.flex.checked_update(posted.id, _PATIENCE)
        congested = ", ".join(map(str, update.congested_periods or ()))
        heading(f"3. A new forecast congests periods {congested}, and options are used")
        print_result(self.dso.flex.result(update.exercise_id), self.day.horizon)
        if update.call_id:
            heading("4. A real-time call for what is missing")
            self._clear(update.call_id)

    def settlement(self) -> None:
        for fleet in self.day.fleets:
            aggregator = self.aggregators[fleet.name]
            relief = defaultdict[tuple[int, int], float](float)
            for line in aggregator.registry.settlement_lines():
                bus = int(line.location.rpartition("/")[2])
                share = _DELIVERED.get(line.product, fleet.reliability)
                relief[bus, line.period] += share * line.ordered_mw
            readings = self._meter_rows(fleet.capacity_mw, relief)
            aggregator.flex.post_readings(self.day.horizon, readings)
        heading("5. The meters are read, and the chargers delivered only 80 %")
        rows = []
        for name, client in (*self.aggregators.items(), (OPERATOR, self.dso)):
            for total in client.registry.statement(self.day.horizon.day, [_ADJUSTMENT_PRICE])[-1:]:
                profit = None if client is self.dso else f"{total.net_profit:.2f}"
                rows.append((name, *(f"{getattr(total, field):.2f}" for field in _AMOUNTS), profit))
        print_table("Statements", ["Participant", *_AMOUNTS.values(), ">Net profit"], rows)

    def call_for(self, horizon: Horizon) -> None:
        """Open a call for another day with the same load, and leave it open."""
        rows = [row for row in self.day.schedule if row.period <= horizon.period_count]
        schedule = self.dso.flex.post_schedule(self.schedule.grid_id, horizon, rows)
        self.dso.flex.congestions(schedule.id, _PATIENCE)
        self.dso.flex.open_call(NewCall(schedule_id=schedule.id, gate_at=in_hours(3)))

    def _clear(self, call_id: str) -> None:
        for fleet in self.day.fleets:
            aggregator = self.aggregators[fleet.name]
            events = aggregator.registry.events().items
            *_, opened = (event.payload for event in events if event.type == "call.opened")
            heard = Call.model_validate(opened, extra="ignore")
            sold = {(line.location, line.period) for line in aggregator.registry.settlement_lines()}
            free = [
                bid
                for bid in fleet.bids(heard)
                if (f"{heard.grid_id}/{bid.bus}", bid.period) not in sold
            ]
            if free:
                aggregator.flex.bids.post(heard.id, free)
        note("Clearing ...")
        self.dso.flex.clear_call(call_id)
        print_result(self.dso.flex.result(call_id, _PATIENCE), self.day.horizon)

    def _meter_rows(
        self, load_mw: dict[int, float], relief: dict[tuple[int, int], float]
    ) -> list[MeterRow]:
        return [
            MeterRow(resource=f"bus {bus}", period=period, mw=mw - relief.get((bus, period), 0.0))
            for bus, mw in load_mw.items()
            for period in range(1, self.day.horizon.period_count + 1)
        ]


def heading(text: str) -> None:
    say()
    say(text, "bold underline")
