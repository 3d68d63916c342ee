"""A case's grid as it is operated on its day: with its tap controllers and the season's ratings."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from flexclear.core.files.disk import read_file
from flexclear.core.grid.controllers import (
    controller_warnings,
    read_tap_controllers,
    with_declared_controllers,
)
from flexclear.core.grid.model import Grid
from flexclear.core.grid.ratings import rated_for, read_ratings
from flexclear.core.grid.reader import read_grid
from flexclear.flex.engine.case import Manifest
from flexclear.flex.engine.instance.grid_files import read_network

_IN_EVERY_EXPORT = {"kind", "option_periods", "safe_share", "first_period", "limits", "options"}


def operated_grid(folder: Path, manifest: Manifest, warn: Callable[[str], None]) -> Grid:
    read = partial(
        read_grid,
        infer_tap_changers=manifest.infer_tap_changers,
        own_limits=manifest.own_limits and not _is_export_of_first_release(manifest),
        enforce_q_lims=manifest.enforce_q_lims,
    )
    network = read_network(folder / manifest.network, read)
    grid = network.grid
    for warning in network.warnings:
        warn(f"{manifest.network}: {warning}")
    if name := manifest.tap_controllers:
        declared = read_file(folder / name, partial(read_tap_controllers, grid=grid))
        grid = with_declared_controllers(grid, declared)
        for warning in sorted(set(controller_warnings(grid)) - set(network.warnings)):
            warn(f"{name}: {warning}")
    if name := manifest.ratings:
        ratings = read_file(folder / name, partial(read_ratings, grid=grid))
        grid = rated_for(grid, ratings, manifest.horizon.day)
    return grid.with_fixed_taps() if manifest.fixed_taps else grid


def _is_export_of_first_release(manifest: Manifest) -> bool:
    """Such a folder was cleared without the file's own limits, and has to keep its hash.

    Later exports always say whether those limits count.
    """
    given = manifest.model_fields_set
    return (
        manifest.network == "grid.json" and given >= _IN_EVERY_EXPORT and "own_limits" not in given
    )
