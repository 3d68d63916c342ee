"""The baselines and readings of some meters in one period, and the rule for what is missing."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Literal, NamedTuple

from flexclear.chassis.settlement.baseline_methods import (
    SIGN,
    Baseline,
    MissingBaselineError,
    MissingError,
    Question,
)
from flexclear.chassis.settlement.baselines import Baselines
from flexclear.contracts.settlement import MeasuredResource

_DECIMALS = 9


class Part(NamedTuple):
    """A meter that lacks its reading or its baseline has moved nothing."""

    meter: str
    name: str
    metered_mw: float | None
    baseline: Baseline | None
    is_estimated: bool = False
    is_vouched: bool = True
    """The reading is not the aggregator's own."""

    @property
    def self_reported(self) -> Literal["reading", "baseline"] | None:
        if not self.is_vouched:
            return "reading"
        return "baseline" if self.baseline and self.baseline.is_self_reported else None

    @property
    def missing(self) -> Literal["reading", "baseline"] | None:
        if self.metered_mw is None:
            return "reading"
        return "baseline" if self.baseline is None else None

    def view(self) -> MeasuredResource:
        baseline = self.baseline
        return MeasuredResource(
            resource_id=self.meter,
            name=self.name,
            metered_mw=_rounded(self.metered_mw),
            is_estimated=self.is_estimated,
            missing=self.missing,
            baseline_mw=_rounded(baseline.mw) if baseline else None,
            baseline_method=baseline.method if baseline else None,
            baseline_days=list(baseline.days) if baseline else [],
            adjustment_mw=_rounded(baseline.adjustment_mw) if baseline else None,
            uncut_mw=_rounded(baseline.uncut_mw) if baseline else None,
            self_reported=self.self_reported,
        )


class Readout:
    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = parts
        self._pairs = [
            (part.baseline.mw if part.baseline else part.metered_mw, part.metered_mw)
            for part in parts
            if part.metered_mw is not None
        ]
        self.baseline_mw = math.fsum(baseline for baseline, _ in self._pairs)
        self.metered_mw = math.fsum(metered for _, metered in self._pairs)
        self.missing = sum(part.missing is not None for part in parts)
        self.is_all_read = len(self._pairs) == len(parts)
        self.is_read = bool(self._pairs) or not parts
        self.is_blank = self.missing == len(parts)
        """Nothing is known of any meter's move."""

    def moved_mw_towards(self, direction: str) -> float:
        """Add up the moves of those meters that went in this direction."""
        return sum(max(SIGN[direction] * (baseline - mw), 0.0) for baseline, mw in self._pairs)

    @cached_property
    def views(self) -> list[MeasuredResource]:
        return sorted((part.view() for part in self.parts), key=lambda view: view.name)


def read_out(baselines: Baselines, questions: Iterable[Question], is_named: bool) -> Readout:
    """Raise a `MissingError` for what is still waited for. A missing reading is named first."""
    read = []
    for asked in questions:
        mw = baselines.readings(asked.meter).mean_mw(asked.slot.span)
        if mw is None and not asked.is_final:
            raise MissingError(f"a reading of {asked.meter}")
        read.append((asked, mw))
    return Readout([_part(baselines, asked, mw, is_named) for asked, mw in read])


def _part(baselines: Baselines, asked: Question, mw: float | None, is_named: bool) -> Part:
    name, span = baselines.names[asked.meter], asked.slot.span
    if mw is None:
        return Part(asked.meter, name, None, None)
    is_estimated = baselines.readings(asked.meter).has_estimate(span)
    part = Part(asked.meter, name, mw, None, is_estimated, baselines.is_vouched(asked.meter, span))
    try:
        return part._replace(baseline=baselines.baseline(asked))
    except MissingBaselineError:
        # Nominations have locked at the gate, so a named resource can no longer get one.
        is_too_late = is_named and baselines.method_of(asked) == "nominated"
        if asked.is_final or is_too_late:
            return part
        raise


def _rounded(mw: float | None) -> float | None:
    return None if mw is None else round(mw, _DECIMALS) + 0.0
