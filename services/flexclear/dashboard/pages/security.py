"""Whether a grid is safe, and what faults would do to it."""

from collections.abc import Iterator, Sequence

from flexclear.contracts.flex.clearing import Result
from flexclear.contracts.flex.security import CutOff, Safety, WorstCase
from flexclear.core.grid.limits import Violation
from flexclear.core.time import Horizon
from flexclear.dashboard.blocks import Note, Section, Table, Tone
from flexclear.dashboard.formats import SAFETY, number, period_names, period_ranges, power
from flexclear.dashboard.pages import parts

_TONES: dict[Safety, Tone] = {"safe": "good", "safe_with_options": "busy", "not_safe": "bad"}


def safety_notes(result: Result) -> Iterator[Note]:
    if result.safety:
        yield Note(SAFETY[result.safety], _TONES[result.safety])
    if result.stand_in_periods:
        periods = period_ranges(result.stand_in_periods)
        yield Note(f"Firm bids stand in for scarce or dear options in these periods: {periods}.")


def fault_sections(title: str, violations: Sequence[Violation], horizon: Horizon) -> list[Section]:
    """List the violations that it takes a fault to cause, if there are any."""
    faulted = [violation for violation in violations if violation.contingency]
    table = parts.violation_table(faulted, horizon)
    rows = [[found.contingency, *row] for found, row in zip(faulted, table.rows, strict=True)]
    return _if_any(title, Table(["Worst fault", *table.columns], rows))


def worst_case_sections(worst_cases: Sequence[WorstCase], horizon: Horizon) -> list[Section]:
    fields = set(Violation.model_fields)
    broken = [Violation(**at.model_dump(include=fields)) for at in worst_cases if at.is_broken]
    return fault_sections("Worst cases after a fault", broken, horizon)


def cut_off_sections(cut_off: Sequence[CutOff], horizon: Horizon) -> list[Section]:
    periods = period_names(horizon)
    rows = [
        [lost.contingency, periods[lost.period], power(lost.mw), number(lost.consumer_count, 0)]
        for lost in sorted(cut_off, key=lambda lost: -lost.mw)
    ]
    columns = ["Fault", "Worst period", ">MW", ">Consumers"]
    return _if_any("Cut off by a fault", Table(columns, rows))


def _if_any(title: str, table: Table) -> list[Section]:
    return [Section(title, [table])] if table.rows else []
