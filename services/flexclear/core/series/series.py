"""A time series: intervals that follow each other without a break, each with a value or a gap."""

import io
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Self

import numpy as np
from numpy.typing import NDArray

from flexclear.core.arrays import Floats
from flexclear.core.errors import InputError

Seconds = NDArray[np.int64]

MAX_POINTS = 2_000_000


def instant(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def local_days(start: int, count: int, zone: tzinfo, days_later: int = 0) -> Seconds:
    """Return the edges of days in a zone, which have 23 or 25 hours at a clock change."""
    first = datetime.fromtimestamp(start, zone) + timedelta(days_later)
    return np.array([int((first + timedelta(days)).timestamp()) for days in range(count + 1)])


def stamp(seconds: float) -> str:
    return f"{instant(seconds):%Y-%m-%dT%H:%M:%SZ}"


@dataclass(frozen=True)
class Series:
    edges: Seconds
    """The edges are Unix times, and one more than there are values."""
    values: Floats
    """NaN is a gap."""

    @classmethod
    def of_intervals(cls, starts: Seconds, ends: Seconds, values: Floats) -> Self:
        """Make a series of sorted intervals that do not overlap, with gaps between them."""
        lengths = ends - starts
        counts = 1 - (ends - np.append(starts[1:], ends[-1])) // lengths
        if counts.sum() > MAX_POINTS:
            span = f"{stamp(starts[0])} to {stamp(ends[-1])}"
            raise InputError(f"a series may have {MAX_POINTS:,} points, and {span} needs more")
        source = np.repeat(np.arange(len(starts)), counts)
        steps = np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts)
        edges = np.append(starts[source] + steps * lengths[source], ends[-1])
        return cls(edges, np.where(steps == 0, values[source], np.nan))

    @property
    def starts(self) -> Seconds:
        return self.edges[:-1]

    @property
    def lengths(self) -> Seconds:
        return np.diff(self.edges)

    def means(self, edges: Seconds) -> Floats:
        """Return the mean over each of other intervals, or NaN where a part of one is unknown."""
        cuts = np.union1d(edges, self.edges[(self.edges > edges[0]) & (self.edges < edges[-1])])
        padded = np.concatenate([[np.nan], self.values, [np.nan]])
        pieces = padded[np.searchsorted(self.edges, cuts[:-1], side="right")]
        target = np.searchsorted(edges, cuts[:-1], side="right") - 1
        shares = np.diff(cuts) / np.diff(edges)[target]
        return np.bincount(target, pieces * shares, len(edges) - 1).astype(float)

    def merged(self, newer: "Series", overwrite: bool) -> "Series":
        """Merge two series. A gap never replaces a value, and a value only with `overwrite`."""
        edges = np.union1d(self.edges, newer.edges)
        old, new = self.means(edges), newer.means(edges)
        clashes = np.flatnonzero(np.abs(old - new) > 1e-9 * np.maximum(1, np.abs(old)))
        if len(clashes) and not overwrite:
            at = clashes[0]
            raise InputError(
                f"{len(clashes)} values differ from those stored, the first at {stamp(edges[at])} "
                f"({new[at]:g}, stored {old[at]:g}): set overwrite to replace them"
            )
        starts = edges[:-1]
        covered = np.any(
            [(starts >= series.edges[0]) & (starts < series.edges[-1]) for series in (self, newer)],
            0,
        )
        values = np.where(np.isnan(new), old, new)
        return Series.of_intervals(starts[covered], edges[1:][covered], values[covered])

    def to_bytes(self) -> bytes:
        output = io.BytesIO()
        np.save(output, self.edges.astype("<i8"))
        np.save(output, self.values.astype("<f8"))
        return output.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        source = io.BytesIO(content)
        return cls(np.load(source), np.load(source))
