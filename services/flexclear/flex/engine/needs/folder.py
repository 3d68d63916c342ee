"""A need scan's case as a folder of files."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from flexclear.contracts.flex.need_scans import Assumptions
from flexclear.core.cases.folder import manifest_fields, manifest_path
from flexclear.core.errors import Fault, InputError, validated
from flexclear.core.files.disk import read_file
from flexclear.core.files.source import Source
from flexclear.core.grid.contingencies import contingencies_of, read_contingencies
from flexclear.core.grid.forecasts.places import Places
from flexclear.core.grid.forecasts.titles import Unit
from flexclear.core.grid.ratings import read_ratings
from flexclear.core.grid.years.reader import MAX_FILES
from flexclear.core.model import Label
from flexclear.core.progress import Progress, silent
from flexclear.core.series.series_format import TimedFormat
from flexclear.flex.engine.instance.season_manifest import SeasonManifest
from flexclear.flex.engine.needs.case import NeedCase
from flexclear.flex.engine.needs.tables import ScanTables

Names = Annotated[
    list[Label],
    Field(max_length=MAX_FILES),
    BeforeValidator(lambda names: [names] if isinstance(names, str) else names),
]
"""One file or several. A `*` in a name stands for any text."""


class NeedManifest(SeasonManifest, Assumptions):
    """The content of case.json. File names are relative to it."""

    market: Literal["flex"]
    areas: Label | None = None
    measurements: Names = Field(default_factory=list)
    unit: Unit | None = None
    profiles: Names = Field(default_factory=list)
    assignment: Label | None = None
    growth: Label | None = None
    reinforcement: Label | None = None
    format: TimedFormat = TimedFormat()


def read_need_case(path: Path, changes: dict[str, Any], progress: Progress = silent) -> NeedCase:
    """Read a folder or its case.json. `changes` take the place of its assumptions."""
    folder, warnings = manifest_path(path).parent, list[str]()
    manifest = read_file(manifest_path(path), _manifest)
    stated = manifest.model_dump(include=set(Assumptions.model_fields))
    assumptions = validated(Assumptions, stated | changes)
    grid, connections = manifest.read_grid(folder, manifest.format, warnings.append)
    steps, ratings = [], []
    if manifest.contingencies:
        steps = read_file(folder / manifest.contingencies, partial(read_contingencies, grid=grid))
    if manifest.ratings:
        ratings = read_file(folder / manifest.ratings, partial(read_ratings, grid=grid))
    small = manifest.assignment, manifest.growth, manifest.reinforcement
    tables = ScanTables(
        list(_sources(folder, manifest.measurements)),
        list(_sources(folder, manifest.profiles)),
        *(Source.at(folder / name) if name else None for name in small),
    )
    year, growth, reinforcement = tables.read(
        Places(grid, connections), manifest.timezone, manifest.unit, manifest.format, progress
    )
    return NeedCase(
        grid=grid,
        year=year,
        connections=connections,
        limits=manifest.limits,
        contingencies=contingencies_of(grid, steps, manifest.single_outages),
        contingency_limits=manifest.contingency_limits,
        ratings=ratings,
        assumptions=assumptions,
        growth=growth,
        reinforcement=reinforcement,
        warnings=warnings,
    )


def _manifest(content: bytes) -> NeedManifest:
    fields = manifest_fields(content)
    if fields.get("market") == "tender":
        raise InputError("this is the case of a tender, which is cleared and not scanned")
    if "horizon" in fields:
        raise InputError(
            "this is the case of one day: a scan takes timezone in place of horizon, and "
            "measurements or profiles in place of schedule and bids"
        )
    manifest = NeedManifest.model_validate(fields)
    manifest.contingency_limits.applied_to(manifest.limits)
    return manifest


def _sources(folder: Path, names: list[str]) -> Iterator[Source]:
    for path in (folder / name for name in names):
        pattern = path.name.replace("**", "*")
        if not (found := sorted(path.parent.glob(pattern)) if "*" in path.name else [path]):
            raise InputError(Fault(file=str(path), message="no file has such a name"))
        yield from map(Source.at, found)
