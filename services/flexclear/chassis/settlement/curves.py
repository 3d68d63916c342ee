"""A meter's values over a span of quarter-hours."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexclear.chassis.settlement.spans import QUARTERS, Span
from flexclear.core.arrays import Flags, Floats


class Curve(NamedTuple):
    """These are a meter's mean net loads in quarter-hours that follow each other."""

    first: int
    mw: Floats
    """NaN is a gap."""
    is_estimated: Flags

    @classmethod
    def of(cls, first: int, mw: Floats, is_estimated: Flags | None = None) -> "Curve":
        return cls(first, mw, np.zeros(len(mw), bool) if is_estimated is None else is_estimated)

    @classmethod
    def empty(cls, span: Span) -> "Curve":
        return cls.of(span.first, np.full(span.length, np.nan))

    @property
    def span(self) -> Span:
        return Span(self.first, len(self.mw))

    def mean_mw(self, span: Span) -> float | None:
        """Return the mean over a span, unless a quarter-hour of it is not known."""
        start = span.first - self.first
        if start < 0 or start + span.length > len(self.mw):
            return None
        mean = math.fsum(self.mw[start : start + span.length].tolist()) / span.length
        return None if math.isnan(mean) else mean

    def has_estimate(self, span: Span) -> bool:
        start = span.first - self.first
        return bool(self.is_estimated[start : start + span.length].any())

    def overwrite(self, newer: "Curve") -> None:
        """Take in the values of another curve, as far as the two overlap. A gap changes nothing."""
        first, length = max(self.first, newer.first), self.span.overlap(newer.span)
        own, other = (slice(first - at, first - at + length) for at in (self.first, newer.first))
        is_given = ~np.isnan(newer.mw[other])
        np.copyto(self.mw[own], newer.mw[other], where=is_given)
        np.copyto(self.is_estimated[own], newer.is_estimated[other], where=is_given)

    def by_day(self) -> Iterator["Curve"]:
        """Yield the whole UTC days on which the curve has a value."""
        days = self.span.days
        whole = Curve.empty(Span(days.start * QUARTERS, len(days) * QUARTERS))
        whole.overwrite(self)
        mw, is_estimated = whole.mw.reshape(-1, QUARTERS), whole.is_estimated.reshape(-1, QUARTERS)
        for at in np.flatnonzero(~np.isnan(mw).all(axis=1)).tolist():
            yield Curve(days[at] * QUARTERS, mw[at], is_estimated[at])
