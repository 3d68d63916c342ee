"""A grid's operating limits, and what it means to break one."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flexclear.core.errors import Fault, InputError
from flexclear.core.model import NUMERIC, Model

# A limit counts as broken only beyond these.
LOADING_TOLERANCE_PERCENT = 1e-3
VOLTAGE_TOLERANCE_PU = 1e-5

ViolationKind = Literal["overload", "undervoltage", "overvoltage", "unsupplied", "diverged"]

_Percent = Annotated[float, Field(gt=0, le=1e6), NUMERIC]
_LowVoltage = Annotated[float, Field(ge=0, le=2), NUMERIC]
_HighVoltage = Annotated[float, Field(gt=0, le=10), NUMERIC]


class Limits(Model):
    """For every line, transformer and bus."""

    max_loading_percent: _Percent = 100.0
    min_vm_pu: _LowVoltage = 0.9
    max_vm_pu: _HighVoltage = 1.1
    bus_bands: bool = False
    """Whether a bus must also keep to the voltage band that the grid file gives it."""

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.min_vm_pu >= self.max_vm_pu:
            raise ValueError("min_vm_pu should be below max_vm_pu")
        return self


class LimitChanges(Model):
    """Limits that differ from the ordinary ones, as after a fault. What is left out does not."""

    max_loading_percent: _Percent | None = None
    min_vm_pu: _LowVoltage | None = None
    max_vm_pu: _HighVoltage | None = None
    bus_bands: bool | None = None

    def applied_to(self, limits: Limits) -> Limits:
        changed = limits.model_dump() | self.model_dump(exclude_none=True)
        if changed["min_vm_pu"] >= changed["max_vm_pu"]:
            message = "min_vm_pu should be below max_vm_pu, with those of the ordinary limits"
            raise InputError(Fault(field="contingency_limits", message=message))
        return Limits(**changed)


def is_none(value: object) -> bool:
    return value is None


class Violation(Model):
    """One limit broken in one period. A diverged power flow has no element and no size."""

    period: int
    kind: ViolationKind
    element: str | None = None
    """A pandapower table: line, trafo, trafo3w, bus, or that of an unsupplied consumer."""
    index: int | None = None
    name: str | None = None
    value: float | None = None
    limit: float | None = None
    size: float | None = None
    """How far the value is beyond the limit, or the power that is not supplied."""
    unit: Literal["percent", "pu", "mw"] | None = None
    contingency: str | None = Field(None, exclude_if=is_none)
    """The limit is broken after this fault, and after no other by more. Absent: the intact grid."""


def points_of(violations: Iterable[Violation]) -> float:
    """Add up the excess over these limits, in percent of a rating or of nominal voltage."""
    points = {"percent": 1, "pu": 100}
    return sum((found.size or 0.0) * points.get(found.unit or "", 0) for found in violations)
