"""Whether a column's times mark the starts of their intervals, or the ends."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo

import numpy as np

from flexclear.core.series.series import Seconds
from flexclear.core.stamps import DAY, Stamp, TimeOfDay

TAKEN_AS_ENDS = "Each time is taken as the end of its interval."
SHAPE_OF_ENDS = (
    "The times begin one step after midnight and stop at a midnight, so each is taken as the end "
    "of its interval. If they are starts, set stamps to start."
)
MAY_BE_ENDS = (
    "The times begin one step after midnight, and each is taken as the start of its interval. If "
    "they are ends, set stamps to end."
)
_HOUR = 3600


def closes_days(times: Sequence[Stamp | TimeOfDay]) -> bool:
    """Say whether days have 24:00 but no 00:00."""
    seconds = {found.seconds for found in times}
    return DAY in seconds and 0 not in seconds


def begins_after_midnight(walls: Seconds) -> bool:
    """Say whether these rising, distinct clock times begin one step after a midnight."""
    if len(walls) < 2:
        return False
    step = int(np.diff(walls[:10]).min())
    return step <= _HOUR and int(walls[0]) % DAY == step


def has_shape_of_ends(walls: Seconds) -> bool:
    """Say whether these rising, distinct clock times run as from 00:15 to 24:00."""
    return begins_after_midnight(walls) and not walls[-1] % DAY


def are_ends_in(zone: tzinfo, instants: Seconds, have_offsets: bool) -> bool:
    """Say whether these rising, distinct instants have the shape of ends on a zone's clock.

    Whole days of UTC have it too where the zone is an hour ahead, if they are written with offsets.
    """
    if len(instants) < 2 or (have_offsets and not instants[0] % DAY):
        return False
    edge = np.concatenate([instants[:10], instants[10:][-1:]])
    shown = (datetime.fromtimestamp(instant, zone) for instant in edge.tolist())
    return has_shape_of_ends(np.array([int(at.replace(tzinfo=UTC).timestamp()) for at in shown]))


def closing_midnights(walls: Seconds) -> Seconds:
    """Return the positions at which 00:00 follows the rising times of its own date.

    A spreadsheet shows 24:00 as 00:00. Read as written, the day's last value would be its first.
    """
    steps = np.diff(walls)
    late = np.flatnonzero((steps <= _HOUR - DAY) & (steps > -DAY)) + 1
    if not len(late):
        return late
    late = late[(late > 1) & (walls[late] % DAY == 0)]
    late = late[steps[late - 2] > 0]
    # A day that is listed twice starts again, and has had its own 00:00 before.
    midnights, counts = np.unique(walls[walls % DAY == 0], return_counts=True)
    return np.asarray(late[counts[np.searchsorted(midnights, walls[late])] == 1])
