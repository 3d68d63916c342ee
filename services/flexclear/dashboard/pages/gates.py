"""What the pages of calls and auctions have alike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import cast

from fastapi import Response
from pydantic import BaseModel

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
from flexclear.dashboard.formats import badge, moment, timing
from flexclear.dashboard.pages import parts
from flexclear.dashboard.visits import RECENT, Visitor, page

Gated = Call | DrxAuction | CouplingAuction | IsoAuction

GATE = Field("gate_at", "Gate", "time")
_PRICE_LIMITS = (
    Field("price_floor_per_mwh", "Price floor per MWh", "number", "-500"),
    Field("price_cap_per_mwh", "Price cap per MWh", "number", "3000"),
)


@dataclass(frozen=True)
class Market:
    name: str
    title: str
    noun: str
    runner: Role
    bidders: Mapping[str, Sequence[Role]]
    """Each kind of bid has the name of its routes, and the roles that may post it."""

    @property
    def traders(self) -> set[Role]:
        return {self.runner}.union(*self.bidders.values())

    def latest(self, visit: Visitor, only_open: bool = False) -> Sequence[Gated]:
        listed = getattr(getattr(visit.api, self.name), f"{self.noun}s")
        return cast(Sequence[Gated], listed(only_open, RECENT))

    def recent(self, visit: Visitor, only_open: bool = False) -> Sequence[Gated]:
        """List the latest calls or auctions, or none if the visitor may not see the market."""
        return self.latest(visit, only_open) if visit.has(Role.VIEWER, *self.traders) else []

    def path(self, subject: Gated) -> str:
        """Return the path of a call's or auction's page. Its routes have the same after `/v1`."""
        return f"/{self.name}/{self.noun}s/{subject.id}"

    def name_of(self, subject: Gated) -> str:
        kind = (
            subject.kind.replace("_", "-").capitalize() if isinstance(subject, Call) else self.title
        )
        return f"{kind} {self.noun} for {subject.horizon.day}"

    def link(self, subject: Gated) -> Link:
        return Link(self.name_of(subject), self.path(subject))


_SELLER, _ZONE = [Role.AGGREGATOR], [Role.ZONE]
FLEX = Market("flex", "Flex", "call", Role.DSO, {"bids": _SELLER, "profiles": _SELLER})
DRX = Market(
    "drx", "Exchange", "auction", Role.OPERATOR, {"orders": [*_SELLER, Role.BUYER, Role.DSO]}
)
COUPLING = Market(
    "coupling",
    "Coupling",
    "auction",
    Role.OPERATOR,
    {"forecasts": _ZONE, "orders": _ZONE, "offers": _SELLER},
)
ISO = Market(
    "iso", "ISO", "auction", Role.OPERATOR, {"units": [Role.GENERATOR], "contracts": _SELLER}
)
MARKETS = (FLEX, DRX, COUPLING, ISO)


def runner_of(subject: Gated) -> str:
    return subject.dso_id if isinstance(subject, Call) else subject.operator_id


def is_run_by(visit: Visitor, subject: Gated) -> bool:
    role = Role.DSO if isinstance(subject, Call) else Role.OPERATOR
    return visit.has(role) and runner_of(subject) == visit.me.id


def gate_time(subject: Gated) -> str:
    closes_at = min(subject.gate_at, subject.closed_at or subject.gate_at)
    return moment(closes_at, subject.horizon.timezone)


def listing(visit: Visitor, market: Market) -> Section:
    rows: list[list[Cell]] = [
        [market.link(subject), badge(subject.status), runner_of(subject), gate_time(subject)]
        for subject in market.latest(visit)
    ]
    noun, empty = market.noun.capitalize(), f"No {market.noun} has been opened yet."
    return Section(f"{noun}s", [Table([noun, "Status", "Run by", "Gate"], rows, empty)])


def open_now(visit: Visitor) -> Section:
    """List the open calls and auctions of all markets, with the next gate first."""
    found = [
        (market, subject) for market in MARKETS for subject in market.recent(visit, only_open=True)
    ]
    rows: list[list[Cell]] = [
        [market.link(subject), Countdown(subject.gate_at), runner_of(subject), gate_time(subject)]
        for market, subject in sorted(found, key=lambda pair: pair[1].gate_at)
    ]
    columns = ["Call or auction", "Time to gate", "Run by", "Gate"]
    return Section("Open for bids", [Table(columns, rows, "No call or auction is open.")])


def subject_page(
    visit: Visitor, market: Market, subject: Gated, *sections: Section | None, **facts: Cell
) -> Response:
    """Render the page of a call or auction: its state with these facts, then these sections."""
    state = _state_sections(visit, market, subject, **facts)
    lead, refresh = timing(subject.horizon), parts.pace(subject.status)
    return page(market.name_of(subject), *state, *sections, lead=lead, refresh=refresh)


def auctions_page(visit: Visitor, market: Market, title: str, lead: str, *more: Field) -> Response:
    """List a market's auctions, and let an operator open one, with these further fields."""
    fields = [*parts.horizon_fields("horizon."), GATE, *_PRICE_LIMITS, *more]
    opening = parts.form_section(
        Form.creating("Open an auction", f"/{market.name}/auctions", fields)
    )
    sections = listing(visit, market), opening if visit.has(Role.OPERATOR) else None
    return page(title, *sections, lead=lead, refresh=parts.SLOWLY)


def _state_sections(visit: Visitor, market: Market, subject: Gated, **more: Cell) -> list[Section]:
    """Show the status and gate of a call or auction, and give whoever runs it the buttons."""
    url = f"/v1{market.path(subject)}"
    steers = is_run_by(visit, subject)
    facts = {
        "Status": badge(subject.status),
        "Time to gate": Countdown(subject.gate_at) if subject.status == "open" else None,
        "Gate": gate_time(subject),
        "Run by": runner_of(subject),
        **{name.capitalize(): cell for name, cell in more.items()},
        "Id": Code(subject.id),
    }
    buttons = []
    if steers and subject.status == "open":
        question = "Close the gate now? No more bids will be taken."
        buttons.append(Action("Close the gate and clear", f"{url}/clear", question=question))
    if steers and subject.status == "failed":
        buttons.append(Action("Clear again", f"{url}/clear"))
    if steers and subject.status not in ("published", "cancelled"):
        question = f"Cancel this {market.noun}? It cannot be opened again."
        buttons.append(Action(f"Cancel the {market.noun}", f"{url}/cancel", question=question))
    sections = [Section("", [Facts(facts), Row(buttons)])]
    if subject.status == "failed" and not steers:
        sections.append(Section("Progress", [Note("The clearing failed.", "bad")]))
    elif subject.status in ("clearing", "failed"):
        sections.append(parts.job_section(visit, subject.job_id))
    return sections


def bid_sections(visit: Visitor, market: Market, subject: Gated) -> Iterator[Section]:
    """Show for each kind of bid that the visitor may post a form, and the visitor's bids."""
    if subject.status == "open" and (market is FLEX or runner_of(subject) != visit.me.id):
        for plural, roles in market.bidders.items():
            if visit.has(*roles):
                rows = getattr(getattr(visit.api, market.name), plural).list(subject.id)
                yield from _sections_of_kind(market.path(subject), plural, rows)


def _sections_of_kind(path: str, plural: str, rows: Sequence[BaseModel]) -> list[Section]:
    """The visitor's stored bids serve as the template, except for blocks, which have a page."""
    url = f"/v1{path}/{plural}"
    ways = {"POST": f"Add to your {plural}", "PUT": f"Replace your {plural}"}
    fields = [*parts.file_fields(f"Table of {plural}"), Field("_method", "Use it to", choices=ways)]
    form = Form(f"Upload {plural}", url, fields, "Accepted {accepted}. You now have {total}.")
    as_csv = Download(f"{plural.capitalize()} (CSV)", f"{url}?format=csv", f"{plural}.csv")
    template = f"/dashboard{path}/template" if plural == "bids" else as_csv.url
    blank = Download("Template (CSV)", template, f"{plural}-template.csv")
    withdrawal = Action("Withdraw all", url, "DELETE", f"Withdraw all your {plural}?")
    table = _as_table(rows, f"You have no {plural} here yet.")
    return [
        Section(form.button, [Row([blank]), form]),
        Section(f"Your {plural}", [table, Row([as_csv, withdrawal] if rows else [])]),
    ]


def _as_table(rows: Sequence[BaseModel], empty: str) -> Table:
    """List bids under the column names of their file, less the columns that no bid uses."""
    given = [
        row.model_dump(exclude_defaults=True, exclude={"aggregator", "participant"}) for row in rows
    ]
    used = {name for cells in given for name in cells}
    names = [name for name in (type(rows[0]).model_fields if rows else ()) if name in used]
    names.sort(key=lambda name: name != "id")
    return Table(names, [[str(cells.get(name, "")) for name in names] for cells in given], empty)
