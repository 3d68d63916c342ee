"""Measuring orders, which only reads, and booking what was found, which is quick."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.outbox.events import announce
from flexclear.chassis.settlement import ledger
from flexclear.chassis.settlement.baseline_methods import SIGN, MissingBaselineError, MissingError
from flexclear.chassis.settlement.deliveries import Deliveries, Measurement
from flexclear.chassis.settlement.plans import PlannedMove
from flexclear.chassis.settlement.reach import Reached
from flexclear.chassis.settlement.reckonings import Reckoner
from flexclear.chassis.settlement.tables import LineRow
from flexclear.chassis.storage.rows import in_batches
from flexclear.contracts.events import LinesChanged
from flexclear.core.delivery import settle

_DECIMALS = 9


class Outcome(NamedTuple):
    order: PlannedMove
    measured: Measurement | MissingError

    def raised_baselines(self, before: "Outcome") -> Iterator[str]:
        """Yield the resources of a settled order whose baselines have got better for its payee."""
        order, measured = self
        if isinstance(measured, MissingError):
            return
        sign, readout = SIGN[order.direction], measured.share.readout
        if isinstance(before.measured, MissingError):  # The line has kept an earlier baseline.
            stored_mw = readout.baseline_mw if order.baseline_mw is None else order.baseline_mw
            if sign * round(readout.baseline_mw - stored_mw, _DECIMALS - 1) > 0:
                yield from (part.name for part in readout.parts)
            return
        old = {part.meter: part.baseline for part in before.measured.share.readout.parts}
        for part in readout.parts:
            if (
                part.baseline
                and (had := old.get(part.meter))
                and sign * round(part.baseline.mw - had.mw, _DECIMALS) > 0
            ):
                yield part.name


class Notice(NamedTuple):
    """An event of this kind tells a party of its lines on this day."""

    kind: str
    party: str
    day: date


@dataclass
class Changes:
    settled: list[LineRow] = field(default_factory=list)
    corrected: list[LineRow] = field(default_factory=list)
    tested: list[LineRow] = field(default_factory=list)
    """Something new is known of the delivery of these orders."""

    def notices(self) -> Counter[Notice]:
        by_kind = {"lines.settled": self.settled, "lines.corrected": self.corrected}
        return Counter(
            Notice(kind, party, line.day)
            for kind, lines in by_kind.items()
            for line in lines
            for party in {line.payer_id, line.payee_id}
        )

    def announce(self, session: Session) -> None:
        """Tell both parties of the lines that changed. Call this last in a transaction."""
        announce_lines(session, self.notices())


def announce_lines(session: Session, counts: Mapping[Notice, int]) -> None:
    for notice in sorted(counts, key=lambda notice: (notice.kind != "lines.settled", notice)):
        payload = LinesChanged(lines=counts[notice])
        announce(session, notice.party, notice.kind, notice.day.isoformat(), payload)


def measure(session: Session, reached: Reached, upload_id: str | None = None) -> list[Outcome]:
    deliveries = Deliveries(session, reached.payee_id, reached.moves, reached.orders, upload_id)
    outcomes = []
    for order in reached.orders:
        try:
            outcomes.append(Outcome(order, deliveries.measure(order)))
        except MissingError as missing:
            outcomes.append(Outcome(order, missing))
    return outcomes


def book(
    session: Session, outcomes: Sequence[Outcome], changes: Changes, reckoner: Reckoner
) -> list[PlannedMove]:
    """Store outcomes with their transfers. The caller holds the payee's lock.

    Return the orders that were measured or cancelled since these outcomes were found, and so are
    left as they are.
    """
    overtaken, transfers = [], list[ledger.Transfer]()
    for batch in in_batches(outcomes):
        found = select(LineRow).where(LineRow.id.in_(outcome.order.id for outcome in batch))
        fresh = session.scalars(found, execution_options={"populate_existing": True})
        lines = {line.id: line for line in fresh}
        for order, measured in batch:
            if (line := lines[order.id]).revision != order.revision:
                overtaken.append(order)
                continue
            line.revision += 1
            if isinstance(measured, MissingError):
                _wait(line, measured, changes)
            elif line.status == "open" or not _has_only_lost_a_baseline(order, measured):
                transfers += _pay(session, line, order, measured, changes, reckoner)
    ledger.post(session, transfers)
    return overtaken


def _has_only_lost_a_baseline(order: PlannedMove, measured: Measurement) -> bool:
    readout = measured.share.readout
    return not order.has_gaps and readout.missing > 0 and readout.is_all_read


def _wait(line: LineRow, missing: MissingError, changes: Changes) -> None:
    # A settled line loses its baseline only if a day of it is later activated. It stays as it is.
    line.waiting_for = str(missing) if line.status == "open" else None
    lacks_baseline = line.status == "open" and isinstance(missing, MissingBaselineError)
    if lacks_baseline != line.lacks_baseline:
        line.lacks_baseline = lacks_baseline
        changes.tested.append(line)


def _pay(
    session: Session,
    line: LineRow,
    order: PlannedMove,
    measured: Measurement,
    changes: Changes,
    reckoner: Reckoner,
) -> Iterator[ledger.Transfer]:
    readout, hours, price = measured.share.readout, line.period_minutes / 60, line.price_per_mwh
    worth = settle(line.ordered_mw, measured.moved_mw, hours, price, order.terms, measured.waivers)
    if line.is_named and price < 0:  # It has won by paying, and cannot walk away from that.
        worth = replace(worth, payment=line.awarded, paid_mw=line.ordered_mw)
    if line.status == "open":
        changes.settled.append(line)
        yield line, "shortfall", worth.payment - line.payment
        yield line, "penalty", -worth.penalty
    elif (worth.payment, worth.penalty) != (line.payment, line.penalty):
        changes.corrected.append(line)
        yield line, "correction", worth.payment - worth.penalty - line.payment + line.penalty
    if line.delivered_mw != worth.mw:
        changes.tested.append(line)
    line.baseline_mw = round(readout.baseline_mw, _DECIMALS) if readout.is_read else None
    line.metered_mw = round(readout.metered_mw, _DECIMALS) if readout.is_read else None
    line.status, line.waiting_for, line.lacks_baseline = "settled", None, False
    line.delivered_mw, line.payment, line.penalty = worth.mw, worth.payment, worth.penalty
    line.has_gaps, line.reckoning = bool(readout.missing), reckoner.of(session, measured, worth)
