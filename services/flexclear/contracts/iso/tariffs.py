"""A question about tariffs: who responds, to which programmes, and against which offers."""

from typing import Annotated, Literal

from pydantic import Field

from flexclear.contracts.iso.clearing import Options
from flexclear.core.model import NUMERIC, Index, Label, Model, Share

Rate = Annotated[float, Field(ge=-1e6, le=1e6), NUMERIC]
Rates = Rate | dict[Label, Rate] | list[Rate]
"""Rates are the same all day, by group, or one for each period or each hour of the clock."""
Markup = Annotated[float, Field(ge=0, le=100), NUMERIC]
Hour = Annotated[int, Field(ge=1, le=24), NUMERIC]
Entry = Annotated[float, Field(ge=-10, le=10), NUMERIC]
Elasticity = dict[Label, dict[Label, Entry]] | list[list[Entry]]
Kind = Literal["time_of_use", "critical_peak", "real_time", "emergency"]
Criterion = Literal[
    "operating_cost",
    "peak_load_mw",
    "load_factor",
    "mean_price_per_mwh",
    "peak_price_per_mwh",
    "bills",
]

MAX_PROGRAMMES = 50


class Customers(Model):
    """A class of customers. Load that is in no class does not respond."""

    name: Label = "all"
    buses: list[Index] | None = None
    """The class is at these buses, or by default at all."""
    load_share: Share = 1.0
    """The class has this share of the load at each of its buses."""
    responsive_share: Share
    elasticity: Elasticity
    """Rows are the time of the demand and columns that of the price: groups, hours or periods."""


class Terms(Model):
    tariff_per_mwh: Rates | None = None
    """Where none is given, the base tariff holds."""
    incentive_per_mwh: Rates | None = None
    """Customers are paid this for each MWh below their base load."""


class BusTerms(Terms):
    """These terms hold at one bus. What they leave out is as in the programme."""

    bus: Index | None


class Programme(Terms):
    """Real-time pricing without a tariff follows the flat programme's market prices."""

    name: Label
    kind: Literal["flat"] | Kind
    buses: list[BusTerms] = Field(default_factory=list)


class Optimisation(Terms):
    """For `emergency` the incentive is chosen, and otherwise the tariff. The other may be given."""

    name: Label
    kind: Kind
    scope: Literal["uniform", "nodal"]
    groups: list[Label] = Field(default_factory=list)
    """These groups have the critical-peak tariff, or the incentive."""
    min_per_mwh: Rates = 0.0
    max_per_mwh: Rates
    max_bill_rise: Annotated[float, Field(ge=-1, le=100), NUMERIC] | None = 0.0
    """A bus's bill at unchanged load may exceed its flat one by this share. Null is no limit."""
    segments: Annotated[int, Field(ge=1, le=1000), NUMERIC] = 50
    """The incentive's piecewise linear cost has so many segments."""


class Strategy(Model):
    """A strategy lists the mark-ups and shares from which generators choose their offers."""

    agents: list[Label] | None = None
    """These owners, or units without one, bid strategically: by default all. Others offer costs."""
    markups: list[Markup] = Field([0, 0.2, 0.5], min_length=1, max_length=20)
    quantity_shares: list[Share] = Field([1, 0.8], min_length=1, max_length=20)
    """A unit may offer these shares of its range above its minimum."""
    reserve_markups: list[Markup] = Field([0, 0.5], min_length=1, max_length=20)
    reserve_shares: list[Share] = Field([1, 0.5], min_length=1, max_length=20)
    max_rounds: Annotated[int, Field(ge=1, le=100), NUMERIC] = 10
    tolerance: Share = 1e-4
    """The gain, as a share of the day's cost, below which an agent keeps its offers."""


_GROUPS = {"day": [*range(1, 18), 22, 23, 24], "peak": [18, 19, 20, 21]}
_CLASS = {
    "responsive_share": 0.2,
    "elasticity": {"day": {"day": -0.1, "peak": 0.01}, "peak": {"day": 0.01, "peak": -0.1}},
}
_PEAK = {"name": "Dear evenings", "kind": "critical_peak", "tariff_per_mwh": {"peak": 100}}


class TariffStudy(Model):
    base_tariff_per_mwh: Annotated[float, Field(gt=0, le=1e6, examples=[50]), NUMERIC]
    groups: dict[Label, list[Hour]] = Field(default_factory=dict, max_length=24, examples=[_GROUPS])
    """Hours of the clock, with 1 for the first after midnight. Each is in exactly one group."""
    customers: list[Customers] = Field(min_length=1, max_length=500, examples=[[_CLASS]])
    programmes: list[Programme] = Field(
        default_factory=list, max_length=MAX_PROGRAMMES, examples=[[_PEAK]]
    )
    """A flat programme is added if there is none."""
    optimisations: list[Optimisation] = Field(default_factory=list, max_length=MAX_PROGRAMMES)
    strategy: Strategy | None = None
    """Without a strategy, offers are taken as costs."""
    rank_by: Criterion = "operating_cost"
    options: Options = Options(gap=0.001)
    """The gap is each clearing's, and the time limit the whole study's."""

    @property
    def study(self) -> "TariffStudy":
        """Return the study alone, without the fields that a request adds."""
        return TariffStudy(**{name: getattr(self, name) for name in TariffStudy.model_fields})
