"""Files of measurements and of profiles in, the power of each element in each period out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from flexclear.core.arrays import Floats
from flexclear.core.errors import InputError, listing
from flexclear.core.files.source import Source
from flexclear.core.files.spool import Spool
from flexclear.core.grid.forecasts.places import Places
from flexclear.core.grid.forecasts.titles import ForecastHeader, Unit
from flexclear.core.grid.years.periods import Timeline, laid_out
from flexclear.core.grid.years.powers import PowerMap, Spreading
from flexclear.core.grid.years.profiles import Assignment, ProfileHeader
from flexclear.core.grid.years.readings import Readings
from flexclear.core.progress import Progress, silent
from flexclear.core.tables import TableFormat

MAX_FILES, MAX_BYTES = 2000, 2**33
_LEAST_KILOWATT_RATIO = 100.0
"""Kilowatts that are read as MW are 1,000 times too large, and a tenth of that at a light load."""
_PERIODS_COMPARED = 50
_STANDBY_SHARE = 0.05
"""A generator that stands still may draw this share of its power in the grid file."""


@dataclass(frozen=True)
class Year:
    """These are the powers of a grid's elements over any stretch of up to five years."""

    timeline: Timeline
    values: Spool
    """These are by period and series."""
    powers: PowerMap
    warnings: list[str]


@dataclass(frozen=True)
class YearFiles:
    measurements: Sequence[Source] = ()
    profiles: Sequence[Source] = ()
    assignment: Sequence[Assignment] = ()
    unit: Unit | None = None
    """This is the unit of the measurements whose titles state none."""
    form: TableFormat = field(default_factory=TableFormat)


class _Header(ForecastHeader):
    def expectation(self) -> str:
        return "a column titled start, and either connection and p_kw or a column for each place"


def read_year(files: YearFiles, places: Places, timezone: str, progress: Progress = silent) -> Year:
    sources = [*files.measurements, *files.profiles]
    total = sum(source.size for source in sources)
    if not sources or bool(files.profiles) != bool(files.assignment):
        raise InputError("give measurements, or profiles together with their assignment")
    if len(sources) > MAX_FILES or total > MAX_BYTES:
        raise InputError(f"there may be {MAX_FILES:,} files, with {MAX_BYTES >> 30} GB in all")
    readings, done = Readings(timezone, files.form), 0
    assigned = {name for row in files.assignment for name in (row.profile, row.q_profile) if name}

    def on_bytes(count: int) -> None:
        progress("reading", (done + count) / max(total, 1))

    progress("reading", 0.0)
    for source in files.measurements:
        readings.add(source, _Header(places), files.unit, on_bytes)
        done += source.size
    for source in files.profiles:
        header = ProfileHeader(places, assigned)
        readings.add(source, header, "mw", on_bytes, lambda profile: profile.name in assigned)
        done += source.size
    spreading = Spreading(places, readings.series, files.assignment)
    timeline, values = laid_out(readings, spreading.stand_ins())
    powers = spreading.power_map()
    warnings = [
        *readings.notes,
        *spreading.warnings(),
        *_implausible_powers(values, powers, places),
    ]
    if timeline.skipped_periods:
        warnings.append(
            f"{timeline.skipped_periods:,} of {timeline.skipped_periods + values.count:,} periods "
            "lack values and were skipped. Any need in them is not counted."
        )
    return Year(timeline, values, powers, warnings)


def _implausible_powers(values: Spool, powers: PowerMap, places: Places) -> Iterator[str]:
    """Compare a sample of the periods with the grid file, for a wrong unit or a wrong sign."""
    tables = dict.fromkeys(name for name, _ in powers.elements)
    own_mw = np.array([mw for name in tables for mw in places.grid.table(name).column("p_mw")])
    sample = values.take(np.linspace(0, values.count - 1, _PERIODS_COMPARED).astype(np.intp))
    sample_mw = powers.mva(sample).real
    yield from _kilowatt_warnings(np.abs(sample_mw), np.abs(own_mw))
    only_draws = (sample_mw.max(axis=0) <= 0) & (sample_mw.min(axis=0) < -_STANDBY_SHARE * own_mw)
    if drawing := [
        f"{name} {index}"
        for (name, index), is_reversed in zip(
            powers.elements, only_draws & (own_mw > 0), strict=True
        )
        if is_reversed and name in ("sgen", "gen")
    ]:
        yield (
            f"The power of {listing(drawing)} is negative, and is scanned as a load. "
            "A generator's output should be positive."
        )


def _kilowatt_warnings(sample_mw: Floats, own_mw: Floats) -> Iterator[str]:
    given_mw = sample_mw.mean(axis=0)[own_mw > 0]
    if own_mw.any() and (ratio := given_mw.sum() / own_mw.sum()) >= _LEAST_KILOWATT_RATIO:
        yield (
            f"The powers are about {ratio:,.0f} times the grid file's own. If they are in kW, "
            "state that unit. A profile holds factors, not kW or percent."
        )
