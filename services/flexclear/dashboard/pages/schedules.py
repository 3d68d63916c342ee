"""A DSO's day: its schedule, the risk of congestion, and opening a call on either."""

from fastapi import APIRouter, Response

from flexclear.contracts.common import Id
from flexclear.contracts.flex.api import ScheduleInfo
from flexclear.contracts.flex.risk import Risk
from flexclear.core.time import Horizon
from flexclear.dashboard import proofs
from flexclear.dashboard.blocks import Cell, Facts, Field, Form, Link, Note, Section, Table
from flexclear.dashboard.charts.flex import risk_chart
from flexclear.dashboard.formats import badge, moment, percent, period_names
from flexclear.dashboard.pages import gates, parts
from flexclear.dashboard.visits import RECENT, Visit, Visitor, page

router = APIRouter(prefix="/flex")

_RECHECK_SECONDS = 2
"""How long a page waits for the congestions of a day that has changed."""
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
def schedule(visit: Visit, schedule_id: Id) -> Response:
    info = visit.api.flex.schedule(schedule_id)
    title, url = f"Schedule for {info.horizon.day}", f"/v1/flex/schedules/{info.id}"
    if info.verification is None:
        status = visit.api.registry.job(info.job_id).status
        progress = parts.job_section(visit, info.job_id)
        return page(
            title,
            _about(visit, info),
            progress,
            refresh=0 if status in ("failed", "cancelled") else parts.QUICKLY,
        )
    try:
        congestions = visit.api.flex.congestions(info.id, _RECHECK_SECONDS)
    except TimeoutError:
        note = Note("The day has changed, and is being checked again.", "busy")
        checking = Section("Congestions", [note])
        return page(title, _about(visit, info), checking, refresh=parts.QUICKLY)
    info = visit.api.flex.schedule(schedule_id)  # with the verification of these congestions
    assert info.verification is not None
    assessing = Form(
        "Assess the risk",
        "/v1/flex/assessments",
        _ASSESSMENT,
        then="/flex/assessments/{id}",
        fixed={"schedule_id": info.id},
    )
    changes = parts.file_fields("Table of changes", "period, element, index, p_mw, state")
    updating = Form("Post an update", f"{url}/updates", changes, then="/flex/calls/{exercise_id}")
    return page(
        title,
        _about(visit, info),
        Section(
            "Congestions", [parts.violation_table(congestions, info.horizon, "No limit is broken.")]
        ),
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
def assessment(visit: Visit, assessment_id: Id) -> Response:
    own = visit.api.flex.assessment(assessment_id)
    day = visit.api.flex.schedule(own.request.schedule_id)
    title, link = (
        f"Risk of congestion on {day.horizon.day}",
        Link("Show", f"/flex/schedules/{day.id}"),
    )
    if own.status != "succeeded":
        about, progress = _about(visit, day, Schedule=link), parts.job_section(visit, own.job_id)
        return page(title, about, progress, refresh=parts.pace(own.status))
    risk = visit.api.flex.risk(own.id)
    waits = all(period.action == "wait" for period in risk.periods)
    calling = (
        Note("The strategy waits in every period.")
        if waits
        else _call_form(day.horizon, assessment_id=own.id)
    )
    return page(
        title,
        _about(visit, day, Schedule=link, Scenarios=f"{risk.scenarios:,}"),
        Section("Risk by period", [risk_chart(risk, own.request.strategy, day.horizon)]),
        Section("Open a call for what the strategy buys", [calling]),
        Section("Elements at risk", [_element_table(risk, day.horizon)]),
        proofs.of_power_flows(risk.verification, own.input_hashes),
        parts.downloads(f"/v1/flex/assessments/{own.id}", "periods", "elements"),
    )


def _about(visit: Visitor, own: ScheduleInfo, **more: Cell) -> Section:
    facts: dict[str, Cell] = {
        "Grid": Link(visit.api.flex.grid(own.grid_id).name, f"/flex/grids/{own.grid_id}"),
        "Periods": f"{own.horizon.period_count} of {own.horizon.period_minutes} minutes",
        "Highest loading": f"{own.limits.max_loading_percent:g} %",
        "Voltage band": f"{own.limits.min_vm_pu:g} to {own.limits.max_vm_pu:g} pu"
        + (", and each bus's own" if own.limits.bus_bands else ""),
    }
    return Section("", [Facts(facts | more)])


def _call_form(horizon: Horizon, **source: str) -> Form:
    return Form(
        "Open the call",
        "/v1/flex/calls",
        _CALL,
        then="/flex/calls/{id}",
        fixed=source,
        timezone=horizon.timezone,
    )


def _history(visit: Visitor, own: ScheduleInfo) -> Section:
    flex = visit.api.flex
    events = [
        *(
            (a.created_at, Link("Assessment", f"/flex/assessments/{a.id}"), a.status)
            for a in flex.assessments(RECENT)
            if a.request.schedule_id == own.id
        ),
        *(
            (c.created_at, gates.FLEX.link(c), c.status)
            for c in flex.calls(last=RECENT)
            if c.schedule_id == own.id
        ),
        *(
            (
                u.created_at,
                Link(f"Update from period {u.first_period}", f"/flex/calls/{u.exercise_id}"),
                u.status,
            )
            for u in flex.updates(own.id)
        ),
    ]
    rows: list[list[Cell]] = [
        [link, badge(status), moment(at, own.horizon.timezone)]
        for at, link, status in sorted(events, key=lambda event: event[0])
    ]
    return Section("On this schedule", [Table(["Step", "Status", "Started"], rows, "Nothing yet.")])


def _element_table(risk: Risk, horizon: Horizon) -> Table:
    periods = period_names(horizon)
    rows = [
        [
            periods[own.period],
            own.kind,
            f"{own.element} {own.index}",
            own.name,
            percent(own.probability),
        ]
        for own in sorted(risk.elements, key=lambda own: -own.probability)
    ]
    return Table(
        ["Period", "Kind", "Element", "Name", ">Probability"], rows, "None in any scenario."
    )
