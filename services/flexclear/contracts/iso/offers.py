"""Generators' units and aggregators' contracts, whole and as the rows of a table."""

from typing import Annotated, Literal, Self

from pydantic import Field

from flexclear.core.backing import Backing
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.time import Period

Power = Annotated[float, Field(ge=-1e7, le=1e7), NUMERIC]
Quantity = Annotated[float, Field(ge=0, le=1e7), NUMERIC]
Price = Annotated[float, Field(ge=-1e6, le=1e6), NUMERIC]
Fee = Annotated[float, Field(ge=0, le=1e6), NUMERIC]
Cost = Annotated[float, Field(ge=0, le=1e9), NUMERIC]
Hours = Annotated[float, Field(ge=0, le=1e6), NUMERIC]
Calls = Annotated[int, Field(ge=0, le=10_000), NUMERIC]


class Offered(Model):
    id: Label
    participant: Label | None = None
    bus: Index | None = None
    """The bus is needed where there is a network."""


class UnitTerms(Offered):
    min_mw: Power = 0.0
    no_load_per_hour: Annotated[float, Field(ge=-1e9, le=1e9), NUMERIC] = 0.0
    quadratic_per_mw2h: Fee = 0.0
    """This times the square of the output is a cost on top of the steps."""
    stop_cost: Cost = 0.0
    min_up_hours: Hours = 0.0
    min_down_hours: Hours = 0.0
    ramp_up_mw_per_hour: Quantity | None = None
    """Ramps limit the output above the minimum, which is zero while the unit is off."""
    ramp_down_mw_per_hour: Quantity | None = None
    start_mw: Quantity | None = None
    """The most output and up reserve in the first period of a run."""
    stop_mw: Quantity | None = None
    """The output and up reserve in the last period of a run are at most this."""
    must_run: bool = False
    initial_on: bool = False
    initial_mw: Power | None = None
    """A unit that is on starts from this output. Without it, no ramp limits its first period."""
    initial_hours: Hours | None = None
    """How long it has been on, or off. By default, longer than anything depends on."""
    reserve_up_mw: Quantity = 0.0
    reserve_up_price_per_mwh: Fee = 0.0
    """The unit is paid this for holding a MW for an hour."""
    reserve_down_mw: Quantity = 0.0
    reserve_down_price_per_mwh: Fee = 0.0
    deploy_up_price_per_mwh: Price | None = None
    """Energy from up reserve costs this. The default is the unit's marginal cost at full output."""
    deploy_down_price_per_mwh: Price | None = None
    """What the unit refunds for energy not made. By default, its marginal cost at the minimum."""


class Step(Model):
    """The price of output from the last step's `max_mw`, or from zero, up to this one's."""

    max_mw: Power
    price_per_mwh: Price


class Start(Model):
    start_after_hours: Hours = 0.0
    """The time offline from which this cost applies. The first also covers shorter times."""
    start_cost: Cost


RESERVE_PRICES = tuple(
    f"{use}_{way}_price_per_mwh" for use in ("reserve", "deploy") for way in ("up", "down")
)


class PeriodPrices(Model):
    """Each price that it gives takes the place of the unit's own in these periods."""

    period: Period
    to_period: Period
    max_mw: Power | None = None
    """This names the step that `price_per_mwh` is for."""
    price_per_mwh: Price | None = None
    reserve_up_price_per_mwh: Fee | None = None
    reserve_down_price_per_mwh: Fee | None = None
    deploy_up_price_per_mwh: Price | None = None
    deploy_down_price_per_mwh: Price | None = None

    @property
    def prices(self) -> dict[str | float, float]:
        """Return the prices that are given, by the name of a field or by a step's `max_mw`."""
        given: dict[str | float | None, float | None] = {self.max_mw: self.price_per_mwh}
        given.update((name, getattr(self, name)) for name in RESERVE_PRICES)
        return {key: value for key, value in given.items() if key is not None and value is not None}


class Unit(UnitTerms):
    steps: list[Step] = Field(min_length=1, max_length=200)
    starts: list[Start] = Field(default_factory=list, max_length=200)
    period_prices: list[PeriodPrices] = Field(default_factory=list, max_length=5000)

    def repriced(self) -> dict[int, Self]:
        """Return the unit as it is offered in each period that has prices of its own."""
        changes: dict[int, dict[str | float, float]] = {}
        for window in self.period_prices:
            prices = window.prices
            for period in range(window.period, window.to_period + 1):
                changes.setdefault(period, {}).update(prices)
        return {period: self._with(changes[period]) for period in sorted(changes)}

    def _with(self, prices: dict[str | float, float]) -> Self:
        steps = [
            step.model_copy(update={"price_per_mwh": prices[step.max_mw]})
            if step.max_mw in prices
            else step
            for step in self.steps
        ]
        named = {name: prices[name] for name in RESERVE_PRICES if name in prices}
        return self.model_copy(update={"steps": steps, "period_prices": [], **named})

    @property
    def max_mw(self) -> float:
        return self.steps[-1].max_mw

    @property
    def deploy_prices(self) -> tuple[float, float]:
        """Return the prices of deploying up reserve and down reserve."""
        up, down = self.deploy_up_price_per_mwh, self.deploy_down_price_per_mwh
        lowest = next(
            step for step in self.steps if step.max_mw > self.min_mw or step is self.steps[-1]
        )
        if up is None:
            up = self.steps[-1].price_per_mwh + 2 * self.quadratic_per_mw2h * self.max_mw
        if down is None:
            down = min(up, lowest.price_per_mwh + 2 * self.quadratic_per_mw2h * self.min_mw)
        return up, down


class UnitRow(UnitTerms):
    """Rows with one id make one unit. Each may add a step and a start-up cost."""

    period: Period | None = None
    """With a period, the row's prices hold only from it to `to_period`, and it adds no step."""
    to_period: Period | None = None
    reserve_up_price_per_mwh: Fee | None = None  # type: ignore[assignment]
    reserve_down_price_per_mwh: Fee | None = None  # type: ignore[assignment]
    max_mw: Power | None = None
    price_per_mwh: Price | None = None
    start_after_hours: Hours | None = None
    start_cost: Cost | None = None


class ContractTerms(Offered):
    kind: Literal["curtail", "shift"] = "curtail"
    """Shifted load is recovered in other periods."""
    min_hours: Hours = 0.0
    """A call, which is a run of periods, lasts at least so long."""
    max_hours: Hours | None = None
    max_calls: Calls | None = None
    """The contract is called at most so often in a day."""
    recovery_from: Period | None = None
    """Recovery begins in this period, which is by default the first."""
    recovery_to: Period | None = None
    recovery_mw: Quantity | None = None
    """At most this is recovered in one period. The default is the largest `max_mw`."""
    real_time_min_hours: Hours | None = None
    """Each real-time term defaults to the day-ahead one."""
    real_time_max_hours: Hours | None = None
    real_time_max_calls: Calls | None = None
    real_time_recovery_mw: Quantity | None = None


class Window(Model):
    """Periods in which a contract can be called, with its quantity in each."""

    period: Period
    to_period: Period
    min_mw: Quantity = 0.0
    max_mw: Quantity
    price_per_mwh: Price
    real_time_min_mw: Quantity = 0.0
    real_time_max_mw: Quantity = 0.0
    """So many MW can be called in real time, on top of the day-ahead award."""
    real_time_price_per_mwh: Price | None = None
    """The real-time price defaults to the day-ahead one."""


class Contract(ContractTerms):
    """One step of an aggregator's offer of demand response."""

    windows: list[Window] = Field(min_length=1)


class _WindowRow(ContractTerms):
    period: Period
    to_period: Period | None = None
    """The window ends with this period, which is by default `period`."""
    min_mw: Quantity = 0.0
    max_mw: Quantity
    price_per_mwh: Price
    real_time_min_mw: Quantity = 0.0
    real_time_max_mw: Quantity = 0.0
    real_time_price_per_mwh: Price | None = None


class ContractRow(Backing, _WindowRow):
    """Rows with one id make one contract. Each adds a window, and any may name its resources."""
