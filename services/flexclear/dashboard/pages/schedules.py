"""A DSO's day: its schedule, the risk of congestion, and opening a call on either."""

from dataclasses import replace

from fastapi import APIRouter, Response

from flexclear.contracts.common import Id
from flexclear.contracts.flex.api import ScheduleInfo
from flexclear.contracts.flex.risk import Risk
from flexclear.core.time import Horizon
from flexclear.dashboard import proofs
from flexclear.dashboard.blocks import Cell, Facts, Field, Form, Link, Note, Section, Table
from flexclear.dashboard.charts.flex import intact, risk_chart
from flexclear.dashboard.formats import badge, moment, percent, period_names
from flexclear.dashboard.pages import gates, parts, security
from flexclear.dashboard.visits import RECENT, Visit, Visitor, page

router = APIRouter(prefix="/flex")

_RECHECK_SECONDS = 2
"""A page waits so long for the congestions of a day that has changed."""
_ASSESSMENT = (
    Field("errors.mape", "Mean load error (%)", "percent", "5"),
    Field("errors.generation_mape", "Mean generation error (%)", "percent", "0"),
    Field("errors.scenarios", "Scenarios", "number", "1000"),
    Field("errors.seed", "Seed", "number", "0", rare=True),
    Field("strategy.min_probability", "Unlikely below (%)", "percent", "40", rare=True),
    Field("strategy.max_probability", "Sure above (%)", "percent", "90", rare=True),
)
_CALL = (
    gates.GATE,
    Field("settlement.penalty_per_mwh", "Penalty per MWh", "number", "0", rare=True),
    Field("settlement.tolerance", "Tolerated shortfall (%)", "percent", "0", rare=True),
    Field("options.time_limit_seconds", "Time limit (s)", "number", "600", rare=True),
)


@router.get("/schedules/{schedule_id}")
def schedule_page(visit: Visit, schedule_id: Id) -> Response:
    info = visit.api.flex.schedule(schedule_id)
    title, url = f"Schedule for {info.horizon.day}", f"/v1/flex/schedules/{info.id}"
    if info.verification is None:
        status = visit.api.registry.job(info.job_id).status
        progress = parts.job_section(visit, info.job_id)
        refresh = 0 if status in ("failed", "cancelled") else parts.QUICKLY
        return page(title, _about(visit, info), progress, refresh=refresh)
    try:
        congestions = visit.api.flex.congestions(info.id, _RECHECK_SECONDS)
    except TimeoutError:
        note = Note("The day has changed, and is being checked again.", "busy")
        checking = Section("Congestions", [note])
        return page(title, _about(visit, info), checking, refresh=parts.QUICKLY)
    info = visit.api.flex.schedule(schedule_id)  # with the verification of these congestions
    assert info.verification is not None
    assessing = Form.creating(
        "Assess the risk", "/flex/assessments", _ASSESSMENT, schedule_id=info.id
    )
    changes = parts.file_fields("Table of changes", "period, element, index, p_mw, state")
    updating = Form("Post an update", f"{url}/updates", changes, then="/flex/calls/{exercise_id}")
    empty = "No limit is broken without a fault." if congestions else "No limit is broken."
    return page(
        title,
        _about(visit, info),
        Section("Congestions", [parts.violation_table(intact(congestions), info.horizon, empty)]),
        *security.fault_sections("Congestions after a fault", congestions, info.horizon),
        parts.form_section(assessing, folded=False),
        parts.form_section(
            _call_form(info.horizon, schedule_id=info.id),
            "Open a call for firm flexibility",
            not congestions,
        ),
        parts.form_section(updating, "Post an update in real time"),
        _history(visit, info),
        proofs.of_power_flows(info.verification, info.input_hashes),
        parts.downloads(url, "congestions"),
    )


@router.get("/assessments/{assessment_id}")
def assessment_page(visit: Visit, assessment_id: Id) -> Response:
    assessment = visit.api.flex.assessment(assessment_id)
    day = visit.api.flex.schedule(assessment.request.schedule_id)
    title = f"Risk of congestion on {day.horizon.day}"
    link = Link("Show", f"/flex/schedules/{day.id}")
    if assessment.status != "succeeded":
        progress = parts.job_section(visit, assessment.job_id)
        about = _about(visit, day, Schedule=link)
        return page(title, about, progress, refresh=parts.pace(assessment.status))
    risk = visit.api.flex.risk(assessment.id)
    waits = all(period.action == "wait" for period in risk.periods)
    calling = (
        Note("The strategy waits in every period.")
        if waits
        else _call_form(day.horizon, assessment_id=assessment.id)
    )
    return page(
        title,
        _about(visit, day, Schedule=link, Scenarios=f"{risk.scenarios:,}"),
        Section("Risk by period", [risk_chart(risk, assessment.request.strategy, day.horizon)]),
        Section("Open a call for what the strategy buys", [calling]),
        Section("Elements at risk", [_element_table(risk, day.horizon)]),
        *security.worst_case_sections(risk.worst_cases, day.horizon),
        *security.cut_off_sections(risk.cut_off, day.horizon),
        proofs.of_power_flows(risk.verification, assessment.input_hashes),
        parts.downloads(f"/v1/flex/assessments/{assessment.id}", "periods", "elements"),
    )


def _about(visit: Visitor, schedule: ScheduleInfo, **more: Cell) -> Section:
    facts: dict[str, Cell] = {
        "Grid": Link(visit.api.flex.grid(schedule.grid_id).name, f"/flex/grids/{schedule.grid_id}"),
        "Periods": f"{schedule.horizon.period_count} of {schedule.horizon.period_minutes} minutes",
        "Highest loading": f"{schedule.limits.max_loading_percent:g} %",
        "Voltage band": f"{schedule.limits.min_vm_pu:g} to {schedule.limits.max_vm_pu:g} pu"
        + (", and each bus's own" if schedule.limits.bus_bands else ""),
    }
    return Section("", [Facts(facts | more)])


def _call_form(horizon: Horizon, **source: str) -> Form:
    form = Form.creating("Open the call", "/flex/calls", _CALL, **source)
    return replace(form, timezone=horizon.timezone)


def _history(visit: Visitor, schedule: ScheduleInfo) -> Section:
    flex = visit.api.flex
    events = []
    for run in flex.assessments(RECENT):
        if run.request.schedule_id == schedule.id:
            link = Link("Assessment", f"/flex/assessments/{run.id}")
            events.append((run.created_at, link, str(run.status)))
    for call in flex.calls(last=RECENT):
        if call.schedule_id == schedule.id:
            events.append((call.created_at, gates.FLEX.link(call), call.status))
    for update in flex.updates(schedule.id):
        link = Link(
            f"Update from period {update.first_period}", f"/flex/calls/{update.exercise_id}"
        )
        events.append((update.created_at, link, update.status))
    rows: list[list[Cell]] = [
        [link, badge(status), moment(at, schedule.horizon.timezone)]
        for at, link, status in sorted(events, key=lambda event: event[0])
    ]
    return Section("On this schedule", [Table(["Step", "Status", "Started"], rows, "Nothing yet.")])


def _element_table(risk: Risk, horizon: Horizon) -> Table:
    periods = period_names(horizon)
    rows = [
        [
            periods[element.period],
            element.kind,
            f"{element.element} {element.index}",
            element.name,
            percent(element.probability),
        ]
        for element in sorted(risk.elements, key=lambda element: -element.probability)
    ]
    return Table(
        ["Period", "Kind", "Element", "Name", ">Probability"], rows, "None in any scenario."
    )
