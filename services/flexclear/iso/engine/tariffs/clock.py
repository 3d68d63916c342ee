"""Groups and hours of the clock, as a case's periods."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from flexclear.contracts.iso.tariffs import Elasticity, Rates
from flexclear.core.arrays import Floats
from flexclear.core.errors import quote
from flexclear.iso.engine.case import Timeline

_HOURS = 24


class Clock:
    """This turns values by group or hour into values by period. Check their problems first."""

    def __init__(self, time: Timeline, groups: Mapping[str, Sequence[int]]) -> None:
        self._time, self._groups, self._hours = time, groups, time.clock_hours()
        names = {hour: name for name, hours in groups.items() for hour in hours}
        self.groups = [names.get(hour + 1, "") for hour in self._hours]
        """Each period has the name of its group here."""

    def by_period(self, rates: Rates | None, default: float) -> Floats:
        if isinstance(rates, dict):
            return np.array([rates.get(name, default) for name in self.groups], float)
        if isinstance(rates, list):
            return np.array(rates, float)[... if len(rates) == len(self._hours) else self._hours]
        return np.full(len(self._hours), default if rates is None else rates, float)

    def matrix(self, elasticity: Elasticity) -> Floats:
        """Return elasticities by two periods. One for groups or hours holds within one day."""
        if isinstance(elasticity, dict):
            hourly = np.array(
                [
                    [elasticity[responding][priced] for priced in self.groups]
                    for responding in self.groups
                ]
            )
        elif len(elasticity) == len(self._hours):
            return np.array(elasticity, float)
        else:
            hourly = np.array(elasticity)[np.ix_(self._hours, self._hours)]
        days = np.array(self._time.days())
        return np.asarray(hourly * self._time.hours * (days[:, None] == days))

    def group_problems(self) -> Iterator[str]:
        listed = [hour for hours in self._groups.values() for hour in hours]
        if twice := sorted({hour for hour in listed if listed.count(hour) > 1}):
            yield f"these hours are listed twice: {_joined(twice)}"
        if self._groups and (missing := sorted({hour + 1 for hour in self._hours} - set(listed))):
            yield f"do not cover the day: no group has the hours {_joined(missing)}"

    def name_problems(self, names: Sequence[str]) -> Iterator[str]:
        return (f"there is no group {quote(name)}" for name in names if name not in self._groups)

    def rate_problems(self, rates: Rates | None, is_whole: bool = False) -> Iterator[str]:
        if isinstance(rates, dict):
            yield from self.name_problems(list(rates))
            if is_whole and (missing := [name for name in self._groups if name not in rates]):
                yield f"has no value for {_joined(missing)}"
            elif is_whole and not self._groups:
                yield "is by group, but there are no groups"
        elif isinstance(rates, list) and len(rates) not in (len(self._hours), _HOURS):
            yield f"has {len(rates)} values, and should have {self._sizes()}"

    def matrix_problems(self, elasticity: Elasticity) -> Iterator[str]:
        if isinstance(elasticity, dict):
            yield from self.rate_problems(dict.fromkeys(elasticity, 0.0), is_whole=True)
            for name, row in elasticity.items():
                yield from (
                    f"row {quote(name)}: {problem}" for problem in self.rate_problems(row, True)
                )
            diagonal = {quote(name): row.get(name, 0) for name, row in elasticity.items()}
        else:
            if (size := len(elasticity)) not in (len(self._hours), _HOURS):
                yield f"has {size} rows, and should have {self._sizes()}"
            if uneven := [at + 1 for at, row in enumerate(elasticity) if len(row) != size]:
                yield f"is not square: row {uneven[0]} does not have {size} values"
                return
            diagonal = {str(at + 1): row[at] for at, row in enumerate(elasticity)}
        if rising := [name for name, value in diagonal.items() if value > 0]:
            yield f"row {rising[0]}: a self elasticity should not be above zero"

    def _sizes(self) -> str:
        count = len(self._hours)
        return "24: one for each hour" + f", or {count}: one for each period" * (count != _HOURS)


def _joined(values: Sequence[object]) -> str:
    return ", ".join(map(quote, values))
