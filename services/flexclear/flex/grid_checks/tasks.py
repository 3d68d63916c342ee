"""The job that answers a grid check. Only workers import this."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from sqlalchemy import select
from sqlalchemy.orm import Session

from flexclear.chassis.jobs.worker import Publish, Task
from flexclear.chassis.platform import Platform
from flexclear.chassis.resources.tables import ResourceRow
from flexclear.chassis.storage import documents
from flexclear.chassis.storage.clock import now
from flexclear.contracts.flex.grid_check import CheckedDay, GridCheckResult, NewGridCheck
from flexclear.core.grid.schedule import Schedule
from flexclear.core.progress import Progress
from flexclear.flex.calls import day_state
from flexclear.flex.engine.case import GridDay
from flexclear.flex.engine.grid_check.answer import Answer, Applicant
from flexclear.flex.engine.grid_check.check import check_grid
from flexclear.flex.grid_checks import checks, selection
from flexclear.flex.grid_checks.findings import Findings
from flexclear.flex.grid_checks.tables import GridCheckRow
from flexclear.flex.grids import calendar, history, table_kinds
from flexclear.flex.grids.spots import Spots

_NO_SCHEDULE = Schedule(period=[], element=[], index=[], p_mw=[], q_mvar=[])


@dataclass(frozen=True)
class _Question:
    request: NewGridCheck
    days: list[GridDay]
    checked_days: list[CheckedDay]
    applicants: list[Applicant]
    warnings: list[str]


def answer_grid_check(platform: Platform, check_id: str, progress: Progress) -> Publish:
    with platform.database.reading_one_instant() as session:
        question = _question(session, session.get_one(GridCheckRow, check_id))
    broken_limits = question.request.broken_limits
    answer = check_grid(question.days, question.applicants, broken_limits, progress)
    result, content = _result(question, answer), documents.content_of(answer)
    return lambda session: checks.publish(session, check_id, result, content)


def _question(session: Session, row: GridCheckRow) -> _Question:
    request, days, checked, locators = NewGridCheck(**row.request), [], [], []
    for chosen in selection.chosen_days(session, row.grid_id, request):
        locators.append(locator := Spots.on_day(session, row.grid_id, chosen.horizon.day))
        days.append(day := _grid_day(session, chosen, locator))
        checked.append(
            CheckedDay(
                horizon=day.horizon,
                version=locator.version,
                schedule_id=chosen.schedule.id if chosen.schedule else None,
                limits=day.limits,
                contingencies=len(day.faults()),
            )
        )
    resources = selection.chosen_resources(session, row.grid_id, request)
    applicants = [
        Applicant(
            id=resource.id,
            name=resource.name,
            connection=resource.connection,
            buses=tuple(locator.bus(resource.site, resource.version) for locator in locators),
            up_mw=resource.power_mw("up"),
            down_mw=resource.power_mw("down"),
        )
        for resource in resources
    ]
    warnings = [
        *_day_warnings(session, row.grid_id, days, checked),
        *_resource_warnings(session, row.grid_id, resources),
    ]
    return _Question(request, days, checked, applicants, warnings)


def _grid_day(session: Session, chosen: selection.ChosenDay, locator: Spots) -> GridDay:
    if chosen.schedule:
        day = day_state.grid_day(session, chosen.schedule, locator)
        return day.model_copy(update={"limits": chosen.limits})
    day = GridDay(
        horizon=chosen.horizon,
        limits=chosen.limits,
        grid=history.model_of(session, locator.row),
        schedule=_NO_SCHEDULE,
        switching=calendar.switching(session, locator.grid_id, locator.version, chosen.horizon),
    )
    return table_kinds.with_tables(session, locator.row, day)


def _day_warnings(
    session: Session, grid_id: str, days: Sequence[GridDay], checked: Sequence[CheckedDay]
) -> Iterator[str]:
    if bare := ", ".join(str(day.horizon.day) for day in checked if not day.schedule_id):
        yield f"There is no schedule for {bare}, so the grid file's own loads were used."
    if bought := ", ".join(str(day.horizon.day) for day in days if day.commitments):
        yield f"The awards and the sales in other markets of {bought} are left out."
    newest = history.timeline(session, grid_id, now().date())[-1].number
    if newest not in {day.version for day in checked}:
        yield f"No checked day has version {newest}, which is the last to come into force."


def _resource_warnings(
    session: Session, grid_id: str, resources: Sequence[ResourceRow]
) -> Iterator[str]:
    if not resources:
        yield "There is no resource to check."
        return
    approved = select(ResourceRow.id).where(selection.stands(grid_id)).filter_by(status="approved")
    if others := len(set(session.scalars(approved)) - {row.id for row in resources}):
        yield (
            f"The joint limits leave out {others:,} of the approved resources. "
            "Check `all` to count them."
        )
    if switches := sum(row.waits_for_switch for row in resources):
        yield (
            f"{switches:,} of the resources apply for a switch of provider, which the suggested "
            "decisions would approve."
        )
    if again := sum(row.status == "approved" for row in resources):
        yield f"The suggested decisions replace the present limits of {again:,} of the resources."


def _result(question: _Question, answer: Answer) -> GridCheckResult:
    findings, warnings = Findings(answer, question.checked_days), list(question.warnings)
    for number, count in Counter(moment.day for moment in answer.unsolved).items():
        warnings.append(
            f"On {question.days[number].horizon.day}, the power flow diverges even without the "
            f"resources in {count:,} of the periods and contingencies. These were not judged."
        )
    judged = [applicant for applicant in answer.applicants if findings.is_judged(applicant)]
    limits = [list(findings.limits_mw(applicant).values()) for applicant in judged]
    limited = sum(any(way.alone < way.power for way in ways) for ways in limits)
    return GridCheckResult(
        days=question.checked_days,
        resources=len(answer.applicants),
        safe=len(judged) - limited,
        limited=limited,
        not_judged=len(answer.applicants) - len(judged),
        limited_together=sum(any(way.joint < way.alone for way in ways) for ways in limits),
        joint_limits=answer.joint_limits,
        warnings=warnings,
        verification=answer.verification,
    )


TASKS: dict[str, Task] = {checks.CHECK: answer_grid_check}
