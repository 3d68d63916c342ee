"""What the pages of calls and auctions have alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from flexclear.client import Client
from flexclear.contracts.coupling.api import Auction as CouplingAuction
from flexclear.contracts.drx.api import Auction as DrxAuction
from flexclear.contracts.flex.api import Call
from flexclear.contracts.iso.api import Auction as IsoAuction
from flexclear.contracts.registry import Role
from flexclear.dashboard.blocks import (
    Action,
    Cell,
    Code,
    Countdown,
    Download,
    Facts,
    Field,
    Form,
    Link,
    Note,
    Row,
    Section,
    Table,
)
from flexclear.dashboard.formats import badge, moment
from flexclear.dashboard.pages.parts import file_fields, job_section
from flexclear.dashboard.visits import RECENT, Visitor

Gated = Call | DrxAuction | CouplingAuction | IsoAuction

GATE = Field("gate_at", "Gate", "time")
PRICE_LIMITS = (
    Field("price_floor_per_mwh", "Price floor per MWh", "number", "-500"),
    Field("price_cap_per_mwh", "Price cap per MWh", "number", "3000"),
)


@dataclass(frozen=True)
class Market:
    name: str
    title: str
    noun: str
    roles: tuple[Role, ...]
    """Those who may see it."""
    listed: Callable[[Client], Callable[[bool, int], Sequence[Gated]]]

    def recent(
        self, visit: Visitor, only_open: bool = False, last: int = RECENT
    ) -> Sequence[Gated]:
        return self.listed(visit.api)(only_open, last) if visit.has(*self.roles) else []

    def path(self, own: Gated) -> str:
        """Of its page, and after `/v1` of its routes."""
        return f"/{self.name}/{self.noun}s/{own.id}"

    def name_of(self, own: Gated) -> str:
        kind = own.kind.replace("_", "-").capitalize() if isinstance(own, Call) else self.title
        return f"{kind} {self.noun} for {own.horizon.day}"

    def link(self, own: Gated) -> Link:
        return Link(self.name_of(own), self.path(own))


_ALL = Role.AGGREGATOR, Role.VIEWER
FLEX = Market("flex", "Flex", "call", (*_ALL, Role.DSO), lambda api: api.flex.calls)
DRX = Market(
    "drx",
    "Exchange",
    "auction",
    (*_ALL, Role.OPERATOR, Role.BUYER, Role.DSO),
    lambda api: api.drx.auctions,
)
COUPLING = Market(
    "coupling",
    "Coupling",
    "auction",
    (*_ALL, Role.OPERATOR, Role.ZONE),
    lambda api: api.coupling.auctions,
)
ISO = Market(
    "iso", "ISO", "auction", (*_ALL, Role.OPERATOR, Role.GENERATOR), lambda api: api.iso.auctions
)
MARKETS = (FLEX, DRX, COUPLING, ISO)


def runner_of(own: Gated) -> str:
    return own.dso_id if isinstance(own, Call) else own.operator_id


def is_run_by(visit: Visitor, own: Gated) -> bool:
    role = Role.DSO if isinstance(own, Call) else Role.OPERATOR
    return visit.has(role) and runner_of(own) == visit.me.id


def gate_time(own: Gated) -> str:
    return moment(min(own.gate_at, own.closed_at or own.gate_at), own.horizon.timezone)


def listing(market: Market, found: Sequence[Gated]) -> Section:
    rows: list[list[Cell]] = [
        [market.link(own), badge(own.status), runner_of(own), gate_time(own)] for own in found
    ]
    title, empty = f"{market.noun}s".capitalize(), f"No {market.noun} has been opened yet."
    return Section(
        title, [Table([market.noun.capitalize(), "Status", "Run by", "Gate"], rows, empty)]
    )


def open_now(visit: Visitor) -> Section:
    """Of all markets, the next gate first."""
    found = [(market, own) for market in MARKETS for own in market.recent(visit, only_open=True)]
    rows: list[list[Cell]] = [
        [market.link(own), Countdown(own.gate_at), runner_of(own), gate_time(own)]
        for market, own in sorted(found, key=lambda pair: pair[1].gate_at)
    ]
    columns = ["Call or auction", "Time to gate", "Run by", "Gate"]
    return Section("Open for bids", [Table(columns, rows, "No call or auction is open.")])


def state_sections(visit: Visitor, market: Market, own: Gated, **more: Cell) -> list[Section]:
    """Where it stands, with the buttons of whoever runs it."""
    url, steers = f"/v1{market.path(own)}", is_run_by(visit, own)
    facts = {
        "Status": badge(own.status),
        "Time to gate": Countdown(own.gate_at) if own.status == "open" else None,
        "Gate": gate_time(own),
        "Run by": runner_of(own),
        **{name.capitalize(): cell for name, cell in more.items()},
        "Id": Code(own.id),
    }
    buttons = []
    if steers and own.status == "open":
        question = "Close the gate now? No more bids will be taken."
        buttons.append(Action("Close the gate and clear", f"{url}/clear", question=question))
    if steers and own.status == "failed":
        buttons.append(Action("Clear again", f"{url}/clear"))
    if steers and own.status not in ("published", "cancelled"):
        question = f"Cancel this {market.noun}? It cannot be opened again."
        buttons.append(Action(f"Cancel the {market.noun}", f"{url}/cancel", question=question))
    sections = [Section("", [Facts(facts), Row(buttons)])]
    if own.status == "failed" and not steers:
        sections.append(Section("Progress", [Note("The clearing failed.", "bad")]))
    elif own.status in ("clearing", "failed"):
        sections.append(job_section(visit, own.job_id))
    return sections


def desk_sections(
    visit: Visitor,
    market: Market,
    own: Gated,
    role: Sequence[Role],
    plural: str,
    stored: Callable[[str], Sequence[BaseModel]],
    template: str = "",
) -> list[Section]:
    """Uploading one kind of bid, and the visitor's own. Without a template, those serve as one."""
    may_bid = visit.has(*role) and (market is FLEX or runner_of(own) != visit.me.id)
    if own.status != "open" or not may_bid:
        return []
    url, rows = f"/v1{market.path(own)}/{plural}", stored(own.id)
    ways = {"POST": f"Add to your {plural}", "PUT": f"Replace your {plural}"}
    fields = [*file_fields(f"Table of {plural}"), Field("_method", "Use it to", choices=ways)]
    form = Form(f"Upload {plural}", url, fields, "Accepted {accepted}. You now have {total}.")
    as_csv = Download(f"{plural.capitalize()} (CSV)", f"{url}?format=csv", f"{plural}.csv")
    blank = Download("Template (CSV)", template or as_csv.url, f"{plural}-template.csv")
    withdrawal = Action("Withdraw all", url, "DELETE", f"Withdraw all your {plural}?")
    table = _as_table(rows, f"You have no {plural} here yet.")
    return [
        Section(form.button, [Row([blank]), form]),
        Section(f"Your {plural}", [table, Row([as_csv, withdrawal] if rows else [])]),
    ]


def _as_table(rows: Sequence[BaseModel], empty: str) -> Table:
    """With the file's own column names, less those that no row uses."""
    given = [
        row.model_dump(exclude_defaults=True, exclude={"aggregator", "participant"}) for row in rows
    ]
    used = {name for own in given for name in own}
    names = [name for name in (type(rows[0]).model_fields if rows else ()) if name in used]
    names.sort(key=lambda name: name != "id")
    return Table(names, [[str(own.get(name, "")) for name in names] for own in given], empty)
