"""The seasons and the hours of the day that hold a need's periods, and how long it lasts."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from flexclear.contracts.flex.need_scans import DurationLevel
from flexclear.contracts.flex.standing_offers import DAY_MINUTES, weekday_numbers
from flexclear.core.arrays import Floats, Integers
from flexclear.core.grid.years.periods import Timeline
from flexclear.flex.engine.needs.sizing import MW_DECIMALS

_QUIET_DAYS = 28
"""More days than these without a need end a season."""
_LONGEST_SEASON_DAYS = 183
"""A longer one is cut on the first of March, June, September and December."""
_STEP_MINUTES, _QUIET_STEPS = 30, 2
"""Windows begin and end on the half hour. More steps than these without a need part two."""
_WEEKDAYS = {text: weekday_numbers(text) for text in ("sat-sun", "mon-fri", "mon-sat", "mon-sun")}
_LEVELS = 4
_FIRST_DAY = date(1970, 1, 1)


@dataclass(frozen=True)
class Span:
    """These are a window's local days, counted from 1 January 1970, and its minutes of the day."""

    first_day: int
    last_day: int
    weekdays: str
    from_minute: int
    to_minute: int

    def periods(self, timeline: Timeline) -> Integers:
        """Return all scanned periods that lie in the window."""
        first, after = np.searchsorted(timeline.days, [self.first_day, self.last_day + 1])
        minutes, is_listed = timeline.minutes[first:after], np.zeros(7, bool)
        is_listed[list(_WEEKDAYS[self.weekdays])] = True
        is_inside = (self.from_minute <= minutes) & (minutes < self.to_minute)
        return np.asarray(
            first + np.flatnonzero(is_inside & is_listed[_weekdays(timeline.days[first:after])])
        )

    def as_fields(self) -> dict[str, object]:
        return {
            "first_day": _FIRST_DAY + timedelta(days=self.first_day),
            "last_day": _FIRST_DAY + timedelta(days=self.last_day),
            "weekdays": self.weekdays,
            "from_time": "{:02}:{:02}".format(*divmod(self.from_minute, 60)),
            "to_time": "{:02}:{:02}".format(*divmod(self.to_minute, 60)),
        }


def spans_of(timeline: Timeline, periods: Integers) -> list[tuple[Span, Integers]]:
    """Return the windows in order of time, each with the positions of the periods that it holds."""
    days, minutes, found = timeline.days[periods], timeline.minutes[periods], []
    begins = minutes // _STEP_MINUTES
    ends = -(-(minutes + timeline.period_minutes) // _STEP_MINUTES)
    length = -(-timeline.period_minutes // _STEP_MINUTES)
    for season in _seasons(days):
        steps = np.unique(begins[season])
        firsts = steps[np.diff(steps, prepend=-DAY_MINUTES) > length + _QUIET_STEPS]
        parts = np.searchsorted(firsts, begins[season], "right")
        for part in range(1, len(firsts) + 1):
            members = season[parts == part]
            used = set(np.unique(_weekdays(days[members])).tolist())
            span = Span(
                first_day=int(days[members].min()),
                last_day=int(days[members].max()),
                weekdays=next(text for text, listed in _WEEKDAYS.items() if used <= listed),
                from_minute=_STEP_MINUTES * int(begins[members].min()),
                to_minute=min(_STEP_MINUTES * int(ends[members].max()), DAY_MINUTES),
            )
            found.append((span, members))
    return found


def duration_curve(timeline: Timeline, periods: Integers, mw: Floats) -> list[DurationLevel]:
    """Cut the need into equal slices. Slices that are called on in the same periods are joined."""
    levels, above, peak = [], 0.0, float(mw.max())
    for level in range(1, _LEVELS + 1) if peak else ():
        top = round(peak * level / _LEVELS, MW_DECIMALS)
        if ((mw > above) & (mw <= top)).any():
            runs = run_minutes(timeline, periods[mw > above])
            levels.append(
                DurationLevel(
                    mw=top,
                    above_mw=above,
                    hours=round(runs.sum() / 60, 4),
                    runs=len(runs),
                    longest_run_minutes=int(runs.max()),
                )
            )
            above = top
    return levels


def run_minutes(timeline: Timeline, periods: Integers) -> Integers:
    """Return the length of each unbroken run of these periods. A skipped period breaks a run."""
    breaks = np.flatnonzero(np.diff(timeline.starts[periods]) != 60 * timeline.period_minutes)
    return np.diff(np.concatenate([[-1], breaks, [len(periods) - 1]])) * timeline.period_minutes


def months_of(days: Integers) -> Integers:
    """Count the months from January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.intp)


def _seasons(days: Integers) -> list[Integers]:
    seasons = []
    for run in np.split(np.arange(len(days)), 1 + np.flatnonzero(np.diff(days) > _QUIET_DAYS + 1)):
        if days[run[-1]] - days[run[0]] < _LONGEST_SEASON_DAYS:
            seasons.append(run)
        else:
            seasons += np.split(run, 1 + np.flatnonzero(np.diff((months_of(days[run]) + 1) // 3)))
    return seasons


def _weekdays(days: Integers) -> Integers:
    return (days + _FIRST_DAY.weekday()) % 7
