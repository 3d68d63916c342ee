"""The exchange's jobs. Only workers import this module, and with it the solver."""

from flexclear.chassis.access.calling import PATIENCE_SECONDS, scenario_service
from flexclear.chassis.forwarding.courier import Courier
from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.platform import Platform
from flexclear.contracts.drx.advice import DemandCurves, NewDemandCurves
from flexclear.contracts.scenarios import NewForecast
from flexclear.core.errors import InputError
from flexclear.core.progress import Progress
from flexclear.drx import advice
from flexclear.drx.auctions import AUCTIONS
from flexclear.drx.engine.advice.buyer import base_period, demand_curves
from flexclear.drx.engine.case import ExchangeCase
from flexclear.drx.engine.clearing import match_orders
from flexclear.drx.forwarding import SOURCE
from flexclear.drx.publishing import ExchangePublication
from flexclear.drx.tables import AuctionRow, DemandCurvesRow


def clear(platform: Platform, auction_id: str, progress: Progress) -> Publish:
    case = AUCTIONS.case_to_clear(platform, auction_id, ExchangeCase)
    return ExchangePublication(auction_id, case, match_orders(case, progress)).store


def forecast_demand(platform: Platform, run_id: str, progress: Progress) -> Publish:
    with platform.database.reading() as session:
        row = session.get_one(DemandCurvesRow, run_id)
        request, buyer_id = NewDemandCurves(**row.request), row.buyer_id
        rules = session.get_one(AuctionRow, request.auction_id).rules
    progress("forecasting", 0.0)
    with scenario_service(platform, "drx", buyer_id) as service:
        runs = []
        for kind, series_id in (
            ("load", request.load_series_id),
            ("price", request.price_series_id),
        ):
            if (actual := service.series_info(series_id).kind) != kind:
                raise InputError(f"{kind}_series_id names a series of {actual}")
            new = NewForecast(series_id=series_id, horizon=rules.horizon, method=request.method)
            # With a key of its own, another attempt finds the same forecast.
            runs.append(service.start_forecast(new, idempotency_key=f"{run_id} {kind}"))
        load, price = (service.forecast(run.id, PATIENCE_SECONDS) for run in runs)
    load_mw = [request.load_share * point.value for point in load.points]
    prices = [point.value for point in price.points]
    orders = list(demand_curves(load_mw, prices, rules))
    curves = DemandCurves(base_period=base_period(prices), load=load, price=price, orders=orders)
    return lambda session: advice.publish_demand_curves(session, run_id, curves)


def forward(platform: Platform, forwarding_id: str, _: Progress) -> Publish:
    return Courier(platform, SOURCE, forwarding_id).run()


TASKS: dict[str, Task] = {
    AUCTIONS.clear_kind: clear,
    advice.FORECAST_DEMAND: forecast_demand,
    SOURCE.job_kind: forward,
}
