"""Scenario sets as files: reading a user's own, and writing those that can be read again."""

import re
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Annotated

import numpy as np
from pydantic import Field

from flexclear.core.errors import Fault, InputError, quote, validated
from flexclear.core.files.documents import parse_json
from flexclear.core.files.text import decode
from flexclear.core.model import NUMERIC, Label, Model
from flexclear.core.scenario_set import MAGIC, MAX_VALUES, Scenario, ScenarioSet
from flexclear.core.tables import Table, TableFormat, read_table, to_csv
from flexclear.core.time import Horizon, Period

MAX_TEXT_VALUES = 2_500_000
_ROUNDED_PROBABILITIES = 1e-3 + 1e-9  # as when three are written 0.333
_OBJECT_START = re.compile(rb"[\s\0\xef\xbb\xbf\xfe\xff]*\{")


class ScenarioRow(Model):
    scenario: Label
    probability: Annotated[float, Field(ge=0, le=1), NUMERIC] | None = None
    """Needed in one row of each scenario. Without any, all are equally likely."""
    site: Label = "site"
    period: Period
    value: Annotated[float, Field(ge=-1e12, le=1e12), NUMERIC]


class SetValues(Model):
    horizon: Horizon
    unit: str
    sites: list[str]
    probabilities: list[float]
    values: list[list[list[float]]]
    """By scenario, site and period."""


def read_set(
    content: bytes, horizon: Horizon, unit: str = "MW", form: TableFormat | None = None
) -> ScenarioSet:
    """Read a table with a row for each value, or a set as it was downloaded."""
    text = ""
    if _OBJECT_START.match(content):
        text = decode(content, form.encoding if form else None).text
    if content.startswith(MAGIC):
        scenarios = ScenarioSet.from_bytes(content)
    elif '"probabilities"' in text:
        scenarios = _from_json(parse_json(text))
    else:
        table = read_table(content, ScenarioRow, form, lambda table: _faults(table, horizon))
        scenarios = _from_table(table, horizon, unit)
    if scenarios.horizon != horizon:
        raise InputError(f"the file is for another horizon: {scenarios.horizon.label}")
    return scenarios


def as_json(scenarios: ScenarioSet) -> bytes:
    _refuse_if_large(scenarios)
    parts = vars(scenarios) | {
        name: getattr(scenarios, name).tolist() for name in ("probabilities", "values")
    }
    return SetValues.model_construct(**parts).model_dump_json().encode()


def as_csv(scenarios: ScenarioSet) -> bytes:
    _refuse_if_large(scenarios)
    periods = range(1, scenarios.horizon.period_count + 1)
    places = product(enumerate(scenarios.probabilities.tolist(), start=1), scenarios.sites, periods)
    cells = zip(places, scenarios.values.ravel().tolist(), strict=True)
    rows = ((*scenario, site, period, value) for (scenario, site, period), value in cells)
    return to_csv(list(ScenarioRow.model_fields), rows)


def scenarios_csv(scenarios: Sequence[Scenario]) -> bytes:
    rows = (
        (number, scenario.probability, site, *value)
        for number, scenario in enumerate(scenarios, start=1)
        for site, mw in scenario.available_mw.items()
        for value in enumerate(mw, start=1)
    )
    return to_csv(list(ScenarioRow.model_fields), rows)


def _refuse_if_large(scenarios: ScenarioSet) -> None:
    if scenarios.values.size > MAX_TEXT_VALUES:
        message = f"a set of more than {MAX_TEXT_VALUES:,} values is given only as binary"
        raise InputError(Fault(field="format", message=message))


def _from_json(document: object) -> ScenarioSet:
    given = validated(SetValues, document)
    try:
        values = np.array(given.values)
    except ValueError:
        raise InputError("each scenario needs one value for each site and period") from None
    probabilities = _normalised(given.probabilities)
    return ScenarioSet(given.horizon, given.unit, given.sites, probabilities, values)


def _faults(table: Table[ScenarioRow], horizon: Horizon) -> Iterator[Fault]:
    first_rows: dict[tuple[str, str, int], int] = {}
    probabilities: dict[str, float] = {}
    last_period = horizon.period_count
    columns = (table.columns[name] for name in ("scenario", "site", "period", "probability"))
    for row, name, site, period, probability in zip(table.row_numbers, *columns, strict=True):
        if period > last_period:
            yield Fault(row=row, column="period", message=horizon.lacks(period))
        if (first := first_rows.setdefault((name, site, period), row)) != row:
            yield Fault(row=row, column="period", message=f"row {first} gives this value already")
        if probability is not None and probabilities.setdefault(name, probability) != probability:
            message = (
                f"the scenario {quote(name)} has the probability {probabilities[name]:g} above"
            )
            yield Fault(row=row, column="probability", message=message)


def _from_table(table: Table[ScenarioRow], horizon: Horizon, unit: str) -> ScenarioSet:
    """Scenarios and sites keep the order in which they first appear."""
    columns = table.columns
    names, sites = (
        {name: at for at, name in enumerate(dict.fromkeys(columns[column]))}
        for column in ("scenario", "site")
    )
    shape = (len(names), len(sites), horizon.period_count)
    if not 0 < np.prod(shape) <= MAX_VALUES:
        raise InputError(f"a set needs from 1 to {MAX_VALUES:,} values")
    values = np.full(shape, np.nan)
    by_scenario = [names[name] for name in columns["scenario"]]
    by_site = [sites[site] for site in columns["site"]]
    values[by_scenario, by_site, np.array(columns["period"]) - 1] = columns["value"]
    if len(missing := np.argwhere(np.isnan(values))):
        name = list(names)[missing[0, 0]]
        site = list(sites)[missing[0, 1]]
        period = missing[0, 2] + 1
        raise InputError(
            f"{len(missing)} values are missing, the first for scenario {quote(name)} at "
            f"{quote(site)} in period {period}"
        )
    rows = zip(columns["scenario"], columns["probability"], strict=True)
    stated = {name: probability for name, probability in rows if probability is not None}
    if stated and (without := [name for name in names if name not in stated]):
        message = f"the scenario {quote(without[0])} has none"
        raise InputError(Fault(column="probability", message=message))
    probabilities = _normalised([stated.get(name, 1 / len(names)) for name in names])
    return ScenarioSet(horizon, unit, list(sites), probabilities, values)


def _normalised(probabilities: list[float]) -> np.ndarray:
    """Only a sum that is off by rounding is mended. One that is exact enough is left as it is."""
    given = np.array(probabilities)
    return given / given.sum() if 1e-10 < abs(given.sum() - 1) <= _ROUNDED_PROBABILITIES else given
