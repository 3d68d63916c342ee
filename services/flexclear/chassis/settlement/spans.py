"""Runs of quarter-hours, by which periods of any length and zone are compared."""

import math
from datetime import UTC, datetime
from typing import NamedTuple

from flexclear.core.time import Horizon

QUARTERS = 96
"""A UTC day has so many quarter-hours."""
_QUARTER_SECONDS = 900


class Span(NamedTuple):
    """A span is a run of quarter-hours, which are counted from 1970."""

    first: int
    length: int

    @classmethod
    def at(cls, start: datetime, minutes: int) -> "Span":
        return cls(int(start.timestamp()) // _QUARTER_SECONDS, minutes * 60 // _QUARTER_SECONDS)

    @classmethod
    def of(cls, horizon: Horizon, period: int) -> "Span":
        return cls.at(horizon.start_of(period), horizon.period_minutes)

    @classmethod
    def between(cls, start: datetime, end: datetime) -> "Span":
        """Return the quarter-hours that the time from one instant to another touches."""
        first = cls.at(start, 0).first
        return cls(first, math.ceil(end.timestamp() / _QUARTER_SECONDS) - first)

    @property
    def start(self) -> datetime:
        return datetime.fromtimestamp(self.first * _QUARTER_SECONDS, UTC)

    @property
    def end(self) -> datetime:
        return Span(self.first + self.length, 0).start

    @property
    def hours(self) -> float:
        return self.length * _QUARTER_SECONDS / 3600

    def overlap(self, other: "Span") -> int:
        """Count the quarter-hours that two spans have in common."""
        end = min(self.first + self.length, other.first + other.length)
        return max(end - max(self.first, other.first), 0)

    @property
    def quarters(self) -> range:
        return range(self.first, self.first + self.length)

    def widened(self, before: int, after: int) -> "Span":
        return Span(self.first - before, before + self.length + after)

    @property
    def days(self) -> range:
        """Return the numbers of the UTC days that the span touches."""
        return range(self.first // QUARTERS, (self.first + self.length - 1) // QUARTERS + 1)
