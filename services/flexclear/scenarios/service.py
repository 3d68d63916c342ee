"""What the scenario service brings to an API process."""

from flexclear.chassis.platform import Service
from flexclear.scenarios import routes

SERVICE = Service(
    name="scenarios",
    summary="Time series in, forecasts and reduced scenario sets out.",
    routers=[routes.of_series, routes.of_forecasts, routes.of_backtests, routes.of_sets],
)
