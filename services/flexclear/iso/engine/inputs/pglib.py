"""The unit commitment format of the IEEE PES Power Grid Library."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import ConfigDict, Field, ValidationError

from flexclear.contracts.iso.offers import Cost, Hours, Power, Quantity, Unit
from flexclear.contracts.iso.system import Load, Renewable
from flexclear.core.errors import Fault, InputError, field_fault, refuse
from flexclear.core.model import NUMERIC, Label, Model
from flexclear.iso.engine.case import MAX_PERIODS, CommitmentCase
from flexclear.iso.engine.inputs.curves import curve_terms
from flexclear.iso.engine.inputs.units import unit_problems

_Limit = Annotated[float, Field(ge=0), NUMERIC]
_UNLIMITED_MW = 1e7


class _Entry(Model):
    model_config = ConfigDict(extra="ignore")


class _Startup(_Entry):
    lag: Hours
    cost: Cost


class _Point(_Entry):
    mw: Power
    cost: Annotated[float, Field(ge=-1e9, le=1e9), NUMERIC]


class _Thermal(_Entry):
    must_run: bool
    power_output_minimum: Quantity
    power_output_maximum: Quantity
    ramp_up_limit: _Limit
    ramp_down_limit: _Limit
    ramp_startup_limit: _Limit
    ramp_shutdown_limit: _Limit
    time_up_minimum: Hours
    time_down_minimum: Hours
    power_output_t0: Power
    unit_on_t0: bool
    time_up_t0: Hours
    time_down_t0: Hours
    startup: list[_Startup]
    piecewise_production: list[_Point] = Field(min_length=1)


class _Renewable(_Entry):
    power_output_minimum: list[Power]
    power_output_maximum: list[Power]


class _File(_Entry):
    time_periods: Annotated[int, Field(ge=1, le=MAX_PERIODS), NUMERIC]
    demand: list[Power]
    reserves: list[Quantity] | None = None
    thermal_generators: dict[Label, _Thermal]
    renewable_generators: dict[Label, _Renewable] = Field(default_factory=dict)


def from_pglib(document: object) -> CommitmentCase:
    file = _File.model_validate(document)
    refuse(_series_faults(file))
    units = [_unit(name, given) for name, given in file.thermal_generators.items()]
    case = CommitmentCase(
        periods=file.time_periods,
        reserve_up_mw=file.reserves or 0.0,
        loads=[Load(bus=None, mw=file.demand)],
        units=units,
        renewables=[
            Renewable(id=name, min_mw=given.power_output_minimum, max_mw=given.power_output_maximum)
            for name, given in file.renewable_generators.items()
        ],
    )
    refuse(
        Fault(field=f"thermal_generators.{unit.id}", message=message)
        for unit in units
        for _, message in unit_problems(unit)
    )
    return case


def _series_faults(file: _File) -> Iterator[Fault]:
    series = {"demand": file.demand} | ({"reserves": file.reserves} if file.reserves else {})
    for name, plant in file.renewable_generators.items():
        place = f"renewable_generators.{name}"
        series |= {f"{place}.{field}": values for field, values in plant}
        pairs = zip(plant.power_output_minimum, plant.power_output_maximum, strict=False)
        for period, (least, most) in enumerate(pairs, start=1):
            if least > most:
                yield Fault(
                    field=place, message=f"the minimum exceeds the maximum in period {period}"
                )
    for name, values in series.items():
        if len(values) != file.time_periods:
            message = f"has {len(values)} values, and time_periods is {file.time_periods}"
            yield Fault(field=name, message=message)


def _unit(name: str, given: _Thermal) -> Unit:
    least, most = given.power_output_minimum, given.power_output_maximum
    points = [(point.mw, point.cost) for point in given.piecewise_production]
    # The format's model cannot go past the last point.
    most = min(most, last) if least <= (last := max(points)[0]) < most - 1e-6 else most
    # The format's model may always take the coldest start, and of two with one lag the later.
    starts = {start.lag: start.cost for start in sorted(given.startup, key=lambda start: start.lag)}
    terms: dict[str, Any] = {
        "min_mw": least,
        "starts": [
            {"start_after_hours": lag, "start_cost": min(cost, starts[max(starts)])}
            for lag, cost in starts.items()
        ],
        "min_up_hours": given.time_up_minimum,
        "min_down_hours": given.time_down_minimum,
        "ramp_up_mw_per_hour": min(given.ramp_up_limit, _UNLIMITED_MW),
        "ramp_down_mw_per_hour": min(given.ramp_down_limit, _UNLIMITED_MW),
        "start_mw": min(given.ramp_startup_limit, _UNLIMITED_MW),
        "stop_mw": min(given.ramp_shutdown_limit, _UNLIMITED_MW),
        "must_run": given.must_run,
        "initial_on": given.unit_on_t0,
        "initial_mw": given.power_output_t0 if given.unit_on_t0 else None,
        "initial_hours": given.time_up_t0 if given.unit_on_t0 else given.time_down_t0,
        "reserve_up_mw": max(most - least, 0.0),
    }
    try:
        return Unit(id=name, **terms, **curve_terms(points, least, most))
    except ValidationError as error:
        place = "thermal_generators", name
        raise InputError(
            [field_fault(detail, (*place, *detail["loc"])) for detail in error.errors()]
        ) from None
