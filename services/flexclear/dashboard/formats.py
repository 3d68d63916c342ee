"""Numbers, times and states as people read them."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from itertools import groupby
from zoneinfo import ZoneInfo

from flexclear.contracts.flex.security import Safety
from flexclear.core.time import Horizon
from flexclear.dashboard.blocks import Badge, Tone

_TONES: dict[Tone, str] = {
    "good": "open published succeeded approved cleared passed settled checked accepted",
    "busy": "clearing queued running pending partial checking awaiting_approval",
    "bad": "failed rejected",
}
SAFETY: dict[Safety, str] = {
    "safe": "The grid is safe.",
    "safe_with_options": "The grid is safe only if the reserved options are used when needed.",
    "not_safe": "The grid is not safe.",
}


def number(value: float | Decimal | None, decimals: int = 2) -> str:
    return "" if value is None else f"{round(float(value), decimals) + 0.0:,.{decimals}f}"


def power(mw: float | None) -> str:
    return number(mw, 3)


def percent(share: float, decimals: int = 1) -> str:
    return f"{number(100 * share, decimals)}\N{NO-BREAK SPACE}%"


def words(name: str) -> str:
    return " ".join(word.upper() if word in ("ac", "dr") else word for word in name.split("_"))


def heading(name: str) -> str:
    return name[:1].upper() + words(name)[1:]


def timing(horizon: Horizon) -> str:
    return f"Times are in {horizon.timezone}, and periods last {horizon.period_minutes} minutes."


def badge(status: str) -> Badge:
    tones = [tone for tone, statuses in _TONES.items() if status in statuses.split()]
    return Badge(words(status), tones[0] if tones else "plain")


def moment(instant: datetime, timezone: str = "UTC") -> str:
    return f"{instant.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M %Z}"


def clock(horizon: Horizon) -> list[str]:
    """Return each period's start in market time. An hour that comes twice has its zone too."""
    zone = ZoneInfo(horizon.timezone)
    starts = [horizon.start_of(at + 1).astimezone(zone) for at in range(horizon.period_count)]
    counts = Counter(f"{start:%H:%M}" for start in starts)
    return [
        f"{start:%H:%M %Z}" if counts[f"{start:%H:%M}"] > 1 else f"{start:%H:%M}"
        for start in starts
    ]


def period_ranges(periods: Iterable[int]) -> str:
    """Write periods with each run as a range, as in `3, 17-20`."""
    runs = groupby(enumerate(sorted(periods)), key=lambda pair: pair[1] - pair[0])
    spans = ([period for _, period in run] for _, run in runs)
    return ", ".join(f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans)


def payback_period_names(horizon: Horizon) -> dict[int, str]:
    """Name the day's periods, and those of the next day by the numbers that count on."""
    following = enumerate(clock(horizon.next_day), start=horizon.period_count + 1)
    names = {period: f"{start} on the next day ({period})" for period, start in following}
    return period_names(horizon) | names


def period_names(horizon: Horizon) -> dict[int, str]:
    return {period: f"{start} ({period})" for period, start in enumerate(clock(horizon), start=1)}
