"""The first page, and the menu."""

from fastapi import APIRouter, Response
from fastapi.responses import HTMLResponse

from flexclear.contracts.registry import Job, Role
from flexclear.dashboard.blocks import Action, Cell, Link, Note, Row, Section, Table
from flexclear.dashboard.formats import badge, moment, number, words
from flexclear.dashboard.pages import gates
from flexclear.dashboard.pages.gates import MARKETS, Gated, Market
from flexclear.dashboard.pages.parts import job_meter
from flexclear.dashboard.rendering import render
from flexclear.dashboard.visits import RECENT, Visit, Visitor, page

router = APIRouter()

_LATEST, _SECONDS, _MOST_HEADLINES = 8, 2, 10_000
_TRADERS = [role for role in Role if role not in (Role.ADMIN, Role.VIEWER)]
_MENU = (
    (Link("Overview", "/"), [*Role]),
    (Link("Bidding", "/bidding"), [Role.AGGREGATOR]),
    *(
        (Link(market.title, f"/{market.name}"), [Role.VIEWER, *market.traders])
        for market in MARKETS
    ),
    (Link("Scenarios", "/scenarios"), _TRADERS),
    (Link("Statements", "/statements"), _TRADERS),
    (Link("Participants", "/participants"), [Role.ADMIN]),
)
_headlines: dict[str, str] = {}
"""Headlines are kept by id, since a result never changes and may be too large to fetch often."""


@router.get("/menu")
def menu(visit: Visit) -> Response:
    links = [link for link, roles in _MENU if visit.has(*roles)]
    return HTMLResponse(render("menu", links=links, me=visit.me))


@router.get("/")
def overview(visit: Visit) -> Response:
    jobs = [_job_row(job) for job in visit.api.registry.jobs(only_unfinished=True, last=RECENT)]
    running = Section(
        "Running jobs", [Table(["Job", "Progress", "Since", ""], jobs, "No job is running.")]
    )
    if visit.me.roles == [Role.ADMIN]:
        note = Note("An admin sees jobs, but no market. To see one, sign in as a participant.")
        start = Section("", [note, Row([Link("Create participants and keys", "/participants")])])
        return page("Overview", start, running, refresh=_SECONDS)
    return page("Overview", gates.open_now(visit), running, _latest(visit), refresh=_SECONDS)


def _job_row(job: Job) -> list[Cell]:
    cancel = Action("Cancel", f"/v1/registry/jobs/{job.id}/cancel", question="Cancel this job?")
    return [words(job.kind).replace(".", ": "), job_meter(job), moment(job.created_at), cancel]


def _latest(visit: Visitor) -> Section:
    ended = [
        (market, subject)
        for market in MARKETS
        for subject in market.recent(visit)
        if subject.status in ("published", "failed", "clearing", "awaiting_approval")
    ]
    ended.sort(key=lambda pair: pair[1].closed_at or pair[1].gate_at, reverse=True)
    rows: list[list[Cell]] = [
        [
            market.link(subject),
            badge(subject.status),
            _headline(visit, market, subject),
            gates.gate_time(subject),
        ]
        for market, subject in ended[:_LATEST]
    ]
    columns = ["Call or auction", "Status", "Result", "Gate"]
    return Section("Latest results", [Table(columns, rows, "Nothing has been cleared yet.")])


def _headline(visit: Visitor, market: Market, subject: Gated) -> str:
    is_secret = market is gates.FLEX and not gates.is_run_by(visit, subject)
    if subject.status != "published" or is_secret:
        return ""
    if (headline := _headlines.get(subject.id)) is None:
        result = getattr(visit.api, market.name).result(subject.id)
        figure = "welfare" if market is gates.DRX else "cost"
        headline = f"{figure.capitalize()} {number(getattr(result, figure))}"
        headline += ", congestion remains" if getattr(result, "status", "") == "partial" else ""
        if safety := getattr(result, "safety", None):
            headline += f", {words(safety)}" * (safety != "safe")
        if len(_headlines) > _MOST_HEADLINES:
            _headlines.clear()
        _headlines[subject.id] = headline
    return headline
