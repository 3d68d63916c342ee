"""What the scenario service brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.scenarios.routes import forecasts, series, sets

SERVICE = Service(
    name="scenarios",
    summary="Time series in, forecasts and reduced scenario sets out.",
    routers=[series.router, forecasts.router, forecasts.backtests, sets.router],
)
