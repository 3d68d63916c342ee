"""What the operator knows of its system: the network, the load and the renewables."""

from typing import Annotated

from pydantic import Field

from flexclear.contracts.iso.offers import Offered, Power, Quantity
from flexclear.core.grid.model import Grid
from flexclear.core.model import NUMERIC, Index, Label, Model
from flexclear.core.time import Period

BASE_MVA = 100.0

Degrees = Annotated[float, Field(ge=-360, le=360), NUMERIC]


class Line(Model):
    """A line or transformer. It carries `100 (angle difference - shift) / reactance_pu` MW."""

    id: Label
    from_bus: Index
    to_bus: Index
    reactance_pu: Annotated[float, Field(ge=-1e9, le=1e9), NUMERIC]
    """The reactance is per unit on 100 MVA, and is multiplied by any tap ratio."""
    capacity_mw: Quantity | None = None
    emergency_mw: Quantity | None = None
    """The limit after another line's outage. By default, the capacity."""
    shift_degrees: Degrees = 0.0
    min_angle_degrees: Degrees | None = None
    max_angle_degrees: Degrees | None = None


class Network(Model):
    buses: list[int]
    """These buses are in service."""
    lines: list[Line] | None = None
    """Without lines, pandapower derives the DC network from `ac`."""
    ac: Grid | None = None


class Load(Model):
    bus: int | None
    mw: list[Power]


class LoadRow(Model):
    period: Period
    bus: Index | None = None
    """Without a bus, the load is spread over the buses as the grid file's own is."""
    mw: Power


class Renewable(Offered):
    """A plant without costs or commitment, such as a wind farm."""

    min_mw: list[Power]
    max_mw: list[Power]
    """This is the forecast of what the plant can make."""


class RenewableRow(Offered):
    period: Period | None = None
    """A row without one holds for the periods that have no row of their own."""
    min_mw: Power = 0.0
    max_mw: Power


class ActualRow(Model):
    """What a renewable could make in one period."""

    id: Label
    period: Period
    mw: Quantity
