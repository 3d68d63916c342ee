"""The rules of a commitment, and its result. Lists of numbers run over the periods."""

from typing import Annotated, Literal

from pydantic import Field

from flexclear.contracts.common import Gap, SolverReport, TimeLimit, Verification
from flexclear.contracts.iso.offers import Fee, Quantity
from flexclear.core.grid.limits import Limits, Violation
from flexclear.core.model import NUMERIC, Model
from flexclear.core.money import Money

Requirement = Quantity | list[Quantity]
"""A requirement is the same in all periods, or one for each."""
SellerKind = Literal["unit", "renewable", "contract"]
Valuation = Literal["real_time_dr", "stochastic_solution"]


class Options(Model):
    gap: Gap = 0.01
    time_limit_seconds: TimeLimit = 600.0


class Rules(Model):
    lost_load_per_mwh: Annotated[float, Field(gt=0, le=1e6), NUMERIC] | None = None
    """Load is shed at this price. Without it, none may be shed a day ahead."""
    last_resort_per_mwh: Annotated[float, Field(gt=0, le=1e6), NUMERIC] = 10_000.0
    """Without a price of lost load, this one holds in real time, where load may have to be shed."""
    pay_self_commitment: bool = True
    """Whether uplift covers periods in which a unit's own terms force it to be on."""
    spill_per_mwh: Fee = 0.0
    """The cost of renewable energy that is available and not used."""
    reserve_up_mw: Requirement = 0.0
    reserve_down_mw: Requirement = 0.0
    n_minus_1: bool = False
    """Whether flows must stay within their limits after the outage of any one line."""
    tie_real_time_dr: bool = True
    """Whether a contract gives at most as much again in real time as it was awarded a day ahead."""
    valuations: list[Valuation] = Field(default_factory=list, max_length=2)
    """Each valuation takes a further clearing."""
    ac_limits: Limits = Limits()
    options: Options = Options()

    @property
    def rules(self) -> "Rules":
        """Return the rules alone, without the fields that a case or request adds."""
        return Rules(**{name: getattr(self, name) for name in Rules.model_fields})


class Flow(Model):
    id: str
    mw: list[float]


class UnitSchedule(Flow):
    on: list[int]
    reserve_up_mw: list[float]
    reserve_down_mw: list[float]


class Deployment(Model):
    id: str
    up_mw: list[float]
    down_mw: list[float]


class Response(Flow):
    """A contract's calls. `mw` is the load that it takes off."""

    on: list[int]
    recovery_mw: list[float]


class BusResult(Model):
    bus: int | None
    price_per_mwh: list[float]
    shed_mw: list[float]


class Stage(Model):
    renewables: list[Flow]
    demand_response: list[Response]
    buses: list[BusResult]
    lines: list[Flow]


class DayAhead(Stage):
    units: list[UnitSchedule]


class Balancing(Stage):
    """Demand response and shed load come on top of the day-ahead ones. Other MW are totals."""

    probability: float
    cost: float
    units: list[Deployment]


class Payment(Model):
    """What the operator owes for one unit, renewable or contract."""

    kind: SellerKind
    id: str
    participant: str | None
    energy: Money
    reserve: Money
    uplift: Money
    """Uplift covers what the payments for energy and reserve leave of the offered cost."""
    offered_cost: Money


class Accounts(Model):
    load_payment: Money
    """The load pays this at its buses' prices, before demand response and less what is shed."""
    congestion_rent: Money
    """The load's payment, less all payments for energy."""
    reserve_payment: Money
    uplift: Money


class Costs(Model):
    """These costs add up to the result's cost."""

    production: float
    starts_and_stops: float
    reserve: float
    demand_response: float
    shed_and_spill: float
    """This is the cost in the day-ahead stage. With scenarios, spill is counted in them instead."""
    expected_balancing: float


class PeriodResult(Model):
    period: int
    load_mw: float
    units_mw: float
    renewables_mw: float
    demand_response_mw: float
    """This is the load that contracts take off, less their recovery."""
    shed_mw: float
    min_price_per_mwh: float
    max_price_per_mwh: float
    reserve_up_mw: float
    reserve_up_price_per_mwh: float
    reserve_down_mw: float
    reserve_down_price_per_mwh: float


class Value(Model):
    """A value says how much more the day is expected to cost without what it names."""

    name: Valuation
    value: float | None
    """The value is null if there is no schedule without what it names."""
    at_least: float | None
    at_most: float | None
    """The proven bounds put the value between `at_least` and this."""
    note: str = ""


class AcFindings(Model):
    """This is pandapower's view of the day-ahead schedule. It does not hold a result back."""

    losses_mw: list[float | None]
    violations: list[Violation]
    note: str = ""


class Result(Accounts):
    """This is the part of a result that names no participant and shows nothing of the grid."""

    cost: float
    """This is the expected cost of both stages."""
    bound: float
    """No schedule costs less."""
    costs: Costs
    periods: list[PeriodResult]
    values: list[Value]
    input_hash: str
    solver: SolverReport
    verification: Verification


class FullResult(Result, DayAhead):
    scenarios: list[Balancing]
    payments: list[Payment]
    unsecured_lines: list[str]
    """N-1 leaves these lines out, since their outage splits the network."""
    ac: AcFindings | None


class Redispatch(Balancing, Accounts):
    """A real-time run lists the whole day, with the likeliest plan after `last_period`."""

    first_period: int
    last_period: int
    """The run decides and pays for the periods from `first_period` to this one."""
    available_mw: dict[str, list[float]]
    payments: list[Payment]
    solver: SolverReport
    verification: Verification
