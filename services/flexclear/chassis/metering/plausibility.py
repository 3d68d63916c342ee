"""What cannot be a true reading or baseline. Strict markets refuse it, and others warn of it."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from sqlalchemy.orm import Session

from flexclear.chassis.metering.postings import Posted, Posting, span_of
from flexclear.chassis.metering.strictness import Strictness
from flexclear.chassis.settlement.credibility import TIMES_ITS_POWER
from flexclear.chassis.settlement.meters import CLOCK_SKEW, READINGS, Meters
from flexclear.chassis.settlement.spans import Span
from flexclear.chassis.storage.clock import now
from flexclear.core.arrays import Flags
from flexclear.core.day_kinds import LOOKBACK
from flexclear.core.errors import MAX_FAULTS

TIMES_ITS_HISTORY = 2
"""A site that has shown half of a value is believed, however small its flexible part is."""
_EXAMPLES = 3


class Findings:
    """These are the faults of one posted table or file, and what its sender is warned of."""

    def __init__(self, posted: Posted) -> None:
        self.posted, self.faults = posted, list(posted.faults)
        self._cases: dict[str, list[str]] = defaultdict(list)
        self._counts: dict[str, int] = defaultdict(int)

    def refuse(self, posting: Posting, where: Flags, column: str, message: str) -> None:
        if len(self.faults) <= MAX_FAULTS:
            self.faults += self.posted.faults_at(posting, where, column, message)

    def warn(self, posting: Posting, where: Flags, warning: str) -> None:
        if where.any():
            self._counts[warning] += 1
            if len(self._cases[warning]) < _EXAMPLES:
                self._cases[warning].append(self.posted.named(posting, where))

    @property
    def warnings(self) -> list[str]:
        return [
            f"{warning}: {'; '.join(cases)}{f'; and {more:,} more like these' if more else ''}."
            for warning, cases in self._cases.items()
            for more in [self._counts[warning] - len(cases)]
        ]


class Plausibility:
    """This checks some postings that lie close together in time."""

    def __init__(self, session: Session, postings: Sequence[Posting], findings: Findings) -> None:
        self._session, self._postings, self._findings = session, postings, findings
        first_day = span_of(postings).start.date() - timedelta(days=1)
        self.strictness = Strictness(session, (own.resource for own in postings), first_day)

    def check_future(self) -> None:
        ended = Span.at(now() + CLOCK_SKEW, 0).first
        for posting in self._postings:
            if posting.curve.first + len(posting.curve.mw) > ended:
                ends = (
                    posting.curve.first
                    + (np.arange(len(posting.curve.mw)) // posting.step + 1) * posting.step
                )
                message = f"this time has not passed yet, since it is {now():%Y-%m-%d %H:%M} UTC"
                where = posting.is_given & (ends > ended)
                self._object(posting, where, "period", message, "readings for the future")

    def check_size(self) -> None:
        """Find values beyond both a multiple of the resource's power and one of its history."""
        large = [
            posting
            for posting in self._postings
            if (power_mw := _power_mw(posting))
            and np.nanmax(np.abs(posting.curve.mw)) > TIMES_ITS_POWER * power_mw
        ]
        if not large:
            return
        span = span_of(large)
        ids = {posting.resource.id for posting in large}
        meters = Meters(self._session, ids, span.start - LOOKBACK, span.end)
        for posting in large:
            around = posting.curve.span.widened(LOOKBACK // timedelta(minutes=15), 0)
            shown_mw = np.fmax.reduce(
                np.abs(meters.curve(posting.resource.id, READINGS, around).mw)
            )
            most_mw = np.fmax(TIMES_ITS_POWER * _power_mw(posting), TIMES_ITS_HISTORY * shown_mw)
            message = (
                f"up to {np.nanmax(np.abs(posting.curve.mw)):,.6g} MW is far beyond the resource's "
                f"power of {_power_mw(posting):,.6g} MW: check the unit, or send the file again "
                "with confirm=true"
            )
            where = np.abs(posting.curve.mw) > most_mw
            self._object(posting, where, "mw", message, "values far beyond the resource's power")

    def _object(self, posting: Posting, where: Flags, column: str, message: str, what: str) -> None:
        if not where.any():
            return
        start = Span(posting.curve.first + int(where.argmax()), 1).start
        if self.strictness.at(posting.resource, start):
            self._findings.refuse(posting, where, column, message)
        else:
            self._findings.warn(posting, where, f"A programme would have refused {what}")


def _power_mw(posting: Posting) -> float:
    return max(posting.resource.up_mw, posting.resource.down_mw)
