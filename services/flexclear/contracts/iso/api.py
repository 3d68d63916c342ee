"""Uploads, auctions, receipts, and the rows of a result that a participant reads."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flexclear.contracts.common import GateStatus, Id, Instant, example_id
from flexclear.contracts.iso.clearing import Payment, Rules, SellerKind
from flexclear.contracts.iso.tariffs import TariffStudy
from flexclear.contracts.registry import JobStatus
from flexclear.contracts.resources import MeteredTerms
from flexclear.core.model import Label, Model
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon

UploadKind = Literal["grid", "load", "renewables", "fleet"]


class NewGrid(TableFormat):
    """The query parameters that go with a grid file."""

    name: Label = Field(examples=["Two buses"])


class NewProfiles(TableFormat, Horizon):
    """The query parameters that go with a table of load, renewables or units."""

    grid_id: Id | None = None
    """Without a grid, all buses are one."""


class Upload(Model):
    id: str
    kind: UploadKind
    name: str
    grid_id: str | None
    horizon: Horizon | None
    count: int
    """The upload has so many buses in service, buses with load, renewables or units."""
    created_at: datetime


class SystemDay(Rules):
    load_id: Annotated[Id, example_id("load")]
    """The upload of the load also gives the grid and the day."""
    renewables_id: Annotated[Id | None, example_id("renewables")] = None
    scenario_set_id: Id | None = None
    """A set in MW whose sites are renewables. Without one, the forecast is taken as certain."""


class _Terms(SystemDay):
    gate_at: Instant = Field(examples=["2099-01-13T11:00:00Z"])
    """Units and contracts are taken until this time."""
    pay_self_commitment: bool = False
    """If this is set, a generator that declares a unit must-run is paid whatever cost it states."""


class _Opened(_Terms):
    id: str
    operator_id: str
    horizon: Horizon
    grid_id: str | None
    status: GateStatus
    closed_at: datetime | None
    input_hash: str | None
    """The SHA-256 of everything that was sealed at the gate."""
    job_id: str | None
    created_at: datetime


class NewAuction(MeteredTerms, _Terms):
    """The request that opens an auction."""


class Auction(NewAuction, _Opened):
    """An auction as it stands. Later fields come last, so that CSV columns stay put."""


class NodalPrice(Model):
    bus: int | None
    period: int
    price_per_mwh: float
    real_time_price_per_mwh: float | None
    """This price is known once the period has been dispatched."""


class SellerPeriod(Model):
    kind: SellerKind
    participant: str | None
    id: str
    bus: int | None
    period: int
    price_per_mwh: float


class Award(SellerPeriod):
    """A seller has a day-ahead award for each period in which it is on, or has any MW."""

    on: bool
    mw: float
    """Output, or the load that a contract takes off."""
    recovery_mw: float = 0.0
    reserve_up_mw: float = 0.0
    reserve_down_mw: float = 0.0


class Activation(SellerPeriod):
    """A change to an award in real time: reserve deployed, a contract called, or an imbalance."""

    mw: float
    """Positive for more output or less load."""


class StagePayment(Payment):
    stage: Literal["day_ahead", "real_time"]


class RedispatchRun(Model):
    id: str
    auction_id: str
    first_period: int
    last_period: int
    status: JobStatus
    job_id: str
    created_at: datetime


class OwnSystem(SystemDay):
    fleet_id: Id
    """Units that the operator has uploaded itself."""


class NewTariffStudy(TariffStudy):
    auction_id: Annotated[Id | None, example_id("auction")] = None
    """The auction must be one of the caller's whose gate has closed."""
    system: OwnSystem | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.auction_id is None) == (self.system is None):
            raise ValueError("give either auction_id or system")
        return self


class TariffStudyRun(Model):
    id: str
    auction_id: str | None
    input_hash: str
    status: JobStatus
    job_id: str
    created_at: datetime
