"""A grid's operating limits, and what it means to break one."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from flexclear.core.model import NUMERIC, Model

# A limit counts as broken only beyond these.
LOADING_TOLERANCE_PERCENT = 1e-3
VOLTAGE_TOLERANCE_PU = 1e-5

ViolationKind = Literal["overload", "undervoltage", "overvoltage", "unsupplied", "diverged"]


class Limits(Model):
    """For every line, transformer and bus."""

    max_loading_percent: Annotated[float, Field(gt=0, le=1e6), NUMERIC] = 100.0
    min_vm_pu: Annotated[float, Field(ge=0, le=2), NUMERIC] = 0.9
    max_vm_pu: Annotated[float, Field(gt=0, le=10), NUMERIC] = 1.1
    bus_bands: bool = False
    """Whether a bus must also keep to the voltage band that the grid file gives it."""

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.min_vm_pu >= self.max_vm_pu:
            raise ValueError("min_vm_pu should be below max_vm_pu")
        return self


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
