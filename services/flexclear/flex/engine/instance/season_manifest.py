"""What the case.json of a need scan and of a tender both say about their grid."""

from collections.abc import Callable
from datetime import date
from pathlib import Path

from flexclear.core.grid.connections import Connections
from flexclear.core.grid.limits import LimitChanges, Limits
from flexclear.core.grid.model import Grid
from flexclear.core.grid.own_limits import contingency_limit_warnings
from flexclear.core.model import Label, Model
from flexclear.core.series.series_format import TimedFormat
from flexclear.core.tables import TableFormat
from flexclear.core.time import Horizon, Zone
from flexclear.flex.engine.case import Manifest
from flexclear.flex.engine.instance.grid_files import read_names
from flexclear.flex.engine.instance.operated_grid import operated_grid

ANY_DAY = Horizon(day=date(2000, 1, 1), timezone="UTC")
"""The readers of a flex case ask for a day, on which nothing in a season's grid depends."""
_SAME_ON_EVERY_DAY = {
    "network", "infer_tap_changers", "own_limits", "enforce_q_lims", "tap_controllers",
    "fixed_taps", "connections", "areas",
}  # fmt: skip


class SeasonManifest(Model):
    """These fields mean what they do in a flex case, but for many days.

    A flex case's `Manifest` lists them itself, since its exports have them in another order.
    """

    market: str
    description: str | None = None
    timezone: Zone
    network: Label
    infer_tap_changers: bool = False
    own_limits: bool = True
    enforce_q_lims: bool = False
    tap_controllers: Label | None = None
    fixed_taps: bool = False
    ratings: Label | None = None
    connections: Label | None = None
    contingencies: Label | None = None
    single_outages: bool = False
    limits: Limits = Limits()
    contingency_limits: LimitChanges = LimitChanges()

    def read_grid(
        self, folder: Path, form: TableFormat | None, warn: Callable[[str], None]
    ) -> tuple[Grid, Connections]:
        """Return the grid with its tap controllers but no season's ratings, and its connections."""
        of_a_day = Manifest(
            market="flex",
            horizon=ANY_DAY,
            schedule_format=form and TimedFormat(**dict(form)),
            **self.model_dump(include=_SAME_ON_EVERY_DAY),
        )
        grid = operated_grid(folder, of_a_day, warn)
        for warning in contingency_limit_warnings(self.contingency_limits.max_loading_percent):
            warn(warning)
        return grid, read_names(folder, of_a_day, grid)
