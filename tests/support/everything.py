"""One of everything that a platform can hold, and the routes that lead to it."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from httpx import URL

from flexclear.contracts.drx.advice import NewDemandCurves
from flexclear.contracts.flex.api import NewAssessment
from flexclear.contracts.flex.grid_check import NewGridCheck
from flexclear.contracts.flex.grids import NewImport
from flexclear.contracts.flex.need_scans import NewNeedScan
from flexclear.contracts.flex.programmes import NewProgramme
from flexclear.contracts.flex.tenders import NewTender
from flexclear.contracts.flex.uftp import NewCongestionPoint
from flexclear.contracts.flex.what_if import NewWhatIf
from flexclear.contracts.forwarding import Forwarding, OnwardForwarding
from flexclear.contracts.iso.api import NewTariffStudy
from flexclear.contracts.scenarios import NewBacktest, NewForecast
from flexclear.core.cases.folder import zipped
from flexclear.core.tables import to_csv
from tests.support import cgmes
from tests.support.billing import Books, told
from tests.support.cases import DAY, TWO_FEEDERS, profile, scenario_set
from tests.support.commitments import contract_row
from tests.support.markets import GAS, Exchange, System, Zones, buy, sell
from tests.support.servers import GATE, Market, bid, eventually, meter_rows

SPECS = sorted((Path(__file__).parents[2] / "api-specs").glob("*.json"))
SEALED = "sealed"
"""The id of every bid, order and offer."""


class Operation(NamedTuple):
    name: str
    method: str
    path: str
    spec: dict

    @property
    def service(self):
        return self.path.split("/")[2]


def operations():
    for file in SPECS:
        for path, methods in json.loads(file.read_text())["paths"].items():
            for method, spec in methods.items():
                if "probes" not in spec["tags"]:
                    yield Operation(spec["operationId"], method, path, spec)


def filled(path, ids):
    """`ids` are by service and collection. A route to a new kind of thing needs a new entry."""
    service = path.split("/")[2]
    return re.sub(r"([\w-]+)/\{\w+\}", lambda m: f"{m[1]}/{ids[f'{service}/{m[1]}']}", path)


def query_for(operation):
    known = {"day": str(DAY.day), "timezone": DAY.timezone, "valid_from": str(DAY.day)}
    known |= {"after_day": str(DAY.day)} | ({"name": "x"} if "evidence" in operation.path else {})
    is_accuracy = operation.name == "list_baseline_accuracy"  # Only a programme spares its zone.
    required = [
        parameter
        for parameter in operation.spec.get("parameters", ())
        if parameter["in"] == "query"
    ]
    return {
        parameter["name"]: known[parameter["name"]]
        for parameter in required
        if parameter["name"] in known and (parameter["required"] or is_accuracy)
    }


class Everything:
    """`cleared` names calls and auctions with results, and `open` ones that take bids."""

    def __init__(self, site):
        self.site, self.users, self.cleared, self.open = site, [], {}, {}
        flex = self._flex, self._programme
        for add in (*flex, self._exchange, self._coupling, self._iso, self._registry):
            add()
        self._billing()
        self.open = self.cleared | self.open
        # The exchange has sold on the grid, so the next reading checks the day again.
        self.market.dso.flex.congestions(self.market.schedule.id, timeout=120)

    def _note(self, service, **ids):
        self.cleared |= {
            f"{service}/{name.replace('_', '-')}": value for name, value in ids.items()
        }

    def _flex(self):
        self.market = market = Market(self.site)
        self.exchange, self.zones = Exchange(self.site), Zones(self.site)
        dso, self.aggregator = market.dso, market.aggregator()
        flex, call = self.aggregator.flex, market.open_call()
        self.users += [dso, self.aggregator]
        drawn = dso.scenarios.upload_set(DAY, scenario_set({"load 1": [11, 12]}).to_bytes())
        request = NewAssessment(schedule_id=market.schedule.id, scenario_set_id=drawn.id)
        dso.flex.risk((assessment := dso.flex.start_assessment(request)).id, timeout=120)
        self.aggregator.drx.register_resource(self.exchange.operator.id, "site")
        self._note("drx", auctions=self.exchange.open(), orders=SEALED)
        flex.bids.post(call.id, [bid(SEALED, 2, 77.77)])
        flex.profiles.post(call.id, profile(SEALED, 7.5, {19: 0.25, 22: -0.25}))
        flex.put_forwarding(call.id, Forwarding(auction_id=self.cleared["drx/auctions"]))
        flex.nominate_baselines(DAY, meter_rows({19: 3}))
        market.cleared(call.id)
        flex.post_readings(DAY, meter_rows({19: 2.5}))
        nights = [
            row | {"day": DAY.day - timedelta(back)}
            for back in range(300)
            for row in meter_rows({1: 3})
        ]
        self._note("registry", meter_uploads=flex.post_readings(DAY, nights).upload_id)
        eventually(lambda: [leg for leg in flex.legs(call.id) if leg.status == "offered"])
        self._note("scenarios", sets=drawn.id)
        self._note(
            "flex",
            grids=market.grid.id,
            schedules=market.schedule.id,
            assessments=assessment.id,
            resources=flex.resources()[0].id,
            updates=market.updated([]).id,
            calls=call.id,
            bids=SEALED,
        )
        self.open["flex/calls"] = later = market.open_call().id
        flex.bids.post(later, [bid(SEALED, 1, 77.77)])
        flex.profiles.post(later, profile(SEALED, 77.77, {19: 0.25}))
        battery = flex.register_resource(market.grid.id, "store", 2, 1, ["up", "down"])
        dso.flex.approve_resource(battery.id)
        store = {"id": SEALED, "bus": 2, "energy_mwh": 1, "start_mwh": 0, "efficiency": 1}
        flex.batteries.post(later, [store | {"price_per_mwh": 77.77}])
        nights = {"id": SEALED, "resources": "at 3", "direction": "up", "to_time": "01:00"}
        flex.standing_offers.post(market.grid.id, [nights | {"price_per_mwh": 77.77}])
        self._note("flex", batteries=SEALED, standing_offers=SEALED)
        point = NewCongestionPoint(address="ean.871685900012", grid_id=market.grid.id, buses=[3])
        self._note("flex", profiles=SEALED, parties=self.aggregator.id)
        self._note("flex", congestion_points=dso.flex.uftp.add_congestion_point(point).id)
        work = {
            "element": "line",
            "index": 2,
            "start": "2038-01-01T06:00Z",
            "end": "2038-01-02T06:00Z",
        }
        [outage] = dso.flex.post_outages(market.grid.id, [work])
        imported = dso.flex.import_grid(zipped(cgmes.model()), NewImport(name="imported"))
        dso.flex.ended_import(imported.id, timeout=120)
        self._note("flex", versions="1", outages=outage.id, grid_imports=imported.id)
        what_if = dso.flex.ask_what_if(market.schedule.id, NewWhatIf(single_outages=True))
        dso.flex.what_if_result(what_if.id, timeout=120)
        self._note("flex", what_ifs=what_if.id)
        grid_check = dso.flex.start_grid_check(market.grid.id, NewGridCheck(resources="all"))
        dso.flex.grid_check_result(grid_check.id, timeout=120)
        self._note("flex", grid_checks=grid_check.id)
        year = b"start,load 1 MW\n2037-01-14 17:00,1\n2037-01-14 18:00,12\n"
        scan = dso.flex.start_need_scan(market.grid.id, year, NewNeedScan(timezone=DAY.timezone))
        needed = dso.flex.need_scan_result(scan.id, timeout=120).constraints[0]
        self._note("flex", need_scans=scan.id, constraints=needed.id, windows=needed.windows[0].id)

    def _programme(self):
        """It runs on a grid of its own, and is paused once it has missed today's forecast."""
        flex, today = self.market.dso.flex, datetime.now(UTC).date()
        rules = {"spending": {"month_budget": 77.77}}
        grid = flex.upload_grid("with a programme", TWO_FEEDERS)
        programme = flex.start_programme(
            NewProgramme(grid_id=grid.id, timezone="UTC", rules=rules, first_day=today)
        )
        alarm = eventually(flex.alarms)[0]
        flex.pause_programme(programme.id)
        self._note("flex", programmes=programme.id, alarms=alarm.id, days=str(today))
        self._tenders(grid.id)

    def _tenders(self, grid_id):
        flex, bidder = self.market.dso.flex, self.aggregator.flex
        flex.approve_resource(bidder.register_resource(grid_id, "ready", 3, 2, ["up"]).id)
        season = {"first_day": "2099-02-01", "last_day": "2099-02-01", "to_time": "01:00"}
        window = {"id": "night", "direction": "up", "quantity_mw": 1} | season
        terms = {"name": "Night", "gate_at": GATE, "windows": [window], "spending": {"budget": 777}}
        offer = {"id": SEALED, "window": "night", "resources": "ready", "quantity_mw": 1}
        offer |= {"availability_price_per_mwh": 77.77, "use_price_per_mwh": 77.77}
        for ids in (self.cleared, self.open):
            ids["flex/tenders"] = flex.open_tender(NewTender(grid_id=grid_id, **terms)).id
            bidder.tender_bids.post(ids["flex/tenders"], [offer])
        flex.clear_tender(self.cleared["flex/tenders"])
        flex.tender_result(self.cleared["flex/tenders"], timeout=120)
        self._note("flex", contracts=bidder.contracts()[0].id)

    def _exchange(self):
        buyer, auction, drx = self.exchange.buyer, self.cleared["drx/auctions"], self.aggregator.drx
        self.users += [self.exchange.operator, buyer]
        self.open["drx/auctions"] = self.exchange.open()
        self.open["coupling/auctions"] = onward = self.zones.open()
        drx.put_forwarding(
            self.open["drx/auctions"], OnwardForwarding(auction_id=onward, zone="south")
        )
        for auction_id in (auction, self.open["drx/auctions"]):
            buyer.drx.orders.post(auction_id, [buy(SEALED, 2, 90, period=19)])
            drx.orders.post(auction_id, [sell(SEALED, 0.5, 10, period=19, block=SEALED)])
        hours = [DAY.start + timedelta(hours=hour) for hour in range(-30 * 24, 0)]
        table = to_csv(["time", "value"], [(t.isoformat(), 50 + t.hour) for t in hours])
        load, price = (buyer.scenarios.upload_series(k, k, table).id for k in ("load", "price"))
        run = buyer.drx.start_demand_curves(
            NewDemandCurves(
                auction_id=auction, method="naive", load_series_id=load, price_series_id=price
            )
        )
        buyer.drx.demand_curves(run.id, timeout=120)
        self.exchange.cleared(auction)
        eventually(lambda: not self.aggregator.registry.jobs(only_unfinished=True))
        self._note("drx", resources=drx.resources()[0].id, demand_curves=run.id)

        naive, earlier = {"series_id": load, "method": "naive"}, DAY.day - timedelta(1)
        forecast = buyer.scenarios.start_forecast(NewForecast(horizon=DAY, **naive))
        backtest = buyer.scenarios.start_backtest(
            NewBacktest(horizon=DAY.model_copy(update={"day": earlier}), days=1, **naive)
        )
        buyer.scenarios.forecast(forecast.id, timeout=120)
        buyer.scenarios.backtest(backtest.id, timeout=120)
        self._note("scenarios", series=load, forecasts=forecast.id, backtests=backtest.id)

    def _coupling(self):
        operator, south, auction = self.zones.operator, self.zones.south, self.zones.open()
        self.users += [operator, south]
        offer = {"id": SEALED, "zone": "south", "period": 1, "quantity_mw": 2, "price_per_mwh": 9}
        for auction_id in (auction, self.open["coupling/auctions"]):
            south.coupling.forecasts.post(
                auction_id, [{"zone": "south", "period": 1, "demand_mw": 5}]
            )
            south.coupling.orders.post(auction_id, [sell(SEALED, 10, 40, zone="south")])
            self.aggregator.coupling.offers.post(auction_id, [offer])
        operator.coupling.clear_auction(auction)
        operator.coupling.result(auction, timeout=120)
        self._note("coupling", auctions=auction, forecasts="south", orders=SEALED, offers=SEALED)

    def _iso(self):
        self.system = system = System(self.site)
        iso, auction, self.open["iso/auctions"] = system.operator.iso, system.open(), system.open()
        self.users += [system.operator, system.generator]
        for auction_id in (auction, self.open["iso/auctions"]):
            system.generator.iso.units.post(auction_id, [GAS | {"id": SEALED}])
            self.aggregator.iso.contracts.post(auction_id, [contract_row(SEALED)])
        iso.clear_auction(auction)
        iso.result(auction, timeout=120)
        redispatch = iso.post_actuals(auction, [{"id": "wind", "period": 1, "mw": 18}])
        iso.redispatch(redispatch.id, timeout=120)
        study = iso.start_tariff_study(
            NewTariffStudy(
                auction_id=auction,
                base_tariff_per_mwh=50,
                groups={"day": list(range(1, 25))},
                customers=[{"responsive_share": 0.5, "elasticity": {"day": {"day": -0.01}}}],
            )
        )
        iso.tariff_study(study.id, timeout=120)
        self._note("iso", uploads=system.load.id, auctions=auction, units=SEALED, contracts=SEALED)
        self._note("iso", redispatches=redispatch.id, tariff_studies=study.id)

    def _registry(self):
        admin, dso = self.site.user(self.site.admin_key).registry, self.market.dso
        register, resource_id = self.aggregator.registry, self.cleared["flex/resources"]
        away = {"resource": resource_id, "start": "2038-01-01T06:00Z", "end": "2038-01-02T06:00Z"}
        register.declare_unavailability([away])
        self._note(
            "registry",
            resources=resource_id,
            operators=self.exchange.operator.id,
            unavailabilities=register.unavailabilities()[0].id,
            dispatches=register.dispatches()[0].id,
            participants=dso.id,
            keys=admin.create_key(dso.id).id,
            service_keys=admin.create_service_key("flex", ["scenarios:read"]).id,
            jobs=dso.registry.jobs()[0].id,
            statements=str(DAY.day),
            settlement_lines=register.settlement_lines()[0].id,
        )

    def _billing(self):
        books = Books(self.site)
        line_id, payer = books.half_delivered(), books.operator.billing
        self.users += [books.operator, books.vendor]
        books.close()
        for invoice in payer.invoices():
            payer.invoice_file(invoice.id, "pdf", timeout=120)
        books.read(8)
        eventually(lambda: told(books.vendor, "corrections"))
        dispute = payer.open_dispute(line_id, 0, "The price was 77.77.")
        self._note(
            "registry",
            billing_periods=books.month,
            invoices=books.vendor.billing.invoices()[0].id,
            corrections=payer.corrections()[0].id,
            disputes=dispute.id,
            evidence=payer.add_evidence(dispute.id, "note", b"77.77").id,
        )


def readings(users, *id_sets):
    """What each user gets from every route that reads, apart from refusals."""
    reads = [route for route in operations() if route.method == "get"]
    urls = {
        str(URL(filled(route.path, ids), params=query_for(route)))
        for route in reads
        for ids in id_sets
    }
    return answers(users, [f"{user.id} {url}" for url in sorted(urls) for user in users])


def answers(users, questions):
    """Each question is a user's id and a URL."""
    by_id, found = {user.id: user.http for user in users}, {}

    def ask(question):
        name, url = question.split()
        return question, by_id[name].get(url)

    with ThreadPoolExecutor(3) as pool:
        for question, answer in pool.map(ask, questions):
            assert answer.status_code < 500, question
            if answer.is_success:
                is_json = answer.headers["Content-Type"] == "application/json"
                found[question] = answer.json() if is_json else answer.headers["Content-Type"]
    return found
