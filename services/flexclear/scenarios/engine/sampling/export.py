"""A set as text, in the two forms that can be uploaded again."""

from itertools import product

from flexclear.core.errors import Fault, InputError
from flexclear.core.scenario_set import ScenarioSet
from flexclear.core.tables import to_csv
from flexclear.core.tables.scenarios import ScenarioRow, SetValues

MAX_TEXT_VALUES = 2_500_000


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


def _refuse_if_large(scenarios: ScenarioSet) -> None:
    if scenarios.values.size > MAX_TEXT_VALUES:
        message = f"a set of more than {MAX_TEXT_VALUES:,} values is given only as binary"
        raise InputError(Fault(field="format", message=message))
