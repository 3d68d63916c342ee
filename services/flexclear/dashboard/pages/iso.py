"""The system operator's unit commitment."""

from collections import defaultdict
from collections.abc import Iterator

from fastapi import APIRouter, Response

from flexclear.contracts.common import Id
from flexclear.contracts.iso.api import Auction, Upload
from flexclear.contracts.iso.clearing import FullResult
from flexclear.contracts.registry import Role
from flexclear.dashboard import proofs
from flexclear.dashboard.blocks import Facts, Field, Form, Section, Table
from flexclear.dashboard.charts import iso as charts
from flexclear.dashboard.formats import moment, number, timing, words
from flexclear.dashboard.pages import gates, parts, tariffs
from flexclear.dashboard.pages.gates import ISO
from flexclear.dashboard.visits import RECENT, Visit, Visitor, page

router = APIRouter(prefix="/iso")

_SELLERS = Role.GENERATOR, Role.AGGREGATOR


@router.get("")
def market(visit: Visit) -> Response:
    return page(
        "Unit commitment",
        gates.listing(ISO, visit.api.iso.auctions(last=RECENT)),
        *(_operator_sections(visit) if visit.has(Role.OPERATOR) else ()),
        lead="The system operator commits units and demand response, at nodal prices.",
        refresh=parts.SLOWLY,
    )


@router.get("/auctions/{auction_id}")
def auction(visit: Visit, auction_id: Id) -> Response:
    api = visit.api.iso
    own = api.auction(auction_id)
    return page(
        ISO.name_of(own),
        *gates.state_sections(visit, ISO, own),
        *gates.desk_sections(visit, ISO, own, [Role.GENERATOR], "units", api.units.list),
        *gates.desk_sections(visit, ISO, own, [Role.AGGREGATOR], "contracts", api.contracts.list),
        *(_results(visit, own) if own.status == "published" else ()),
        lead=timing(own.horizon),
        refresh=parts.pace(own.status),
    )


def _operator_sections(visit: Visitor) -> Iterator[Section]:
    uploads = visit.api.iso.uploads(last=RECENT)

    def choice(name: str, label: str, kind: str) -> Field:
        names = {own.id: _name_of(own) for own in uploads if own.kind == kind}
        return Field(name, label, choices=names, required=kind == "load")

    yield tariffs.listing(visit)
    if any(own.kind == "load" for own in uploads):
        fields = [
            choice("load_id", "Load", "load"),
            choice("renewables_id", "Renewables", "renewables"),
            gates.GATE,
            Field("scenario_set_id", "Id of a scenario set", required=False),
            Field("lost_load_per_mwh", "Lost load per MWh", "number", required=False, rare=True),
            Field("reserve_up_mw", "Up reserve (MW)", "number", "0", rare=True),
            Field("reserve_down_mw", "Down reserve (MW)", "number", "0", rare=True),
        ]
        yield parts.form_section(
            Form("Open an auction", "/v1/iso/auctions", fields, then="/iso/auctions/{id}")
        )
    rows = [[own.kind, _name_of(own), f"{own.count:,}"] for own in uploads]
    yield Section(
        "Uploads", [Table(["Kind", "Upload", ">Items"], rows, "An auction needs a load first.")]
    )
    grid = [
        Field("name", "Name"),
        *parts.file_fields("Grid file", "A table of lines, MATPOWER or pandapower"),
    ]
    yield parts.form_section(Form("Upload a grid", "/v1/iso/grids", grid, "Stored {count} buses."))
    for what, noun, hint in (
        ("a load", "loads", "period, bus, mw"),
        ("renewables", "renewables", "id, bus, period, max_mw"),
    ):
        fields = [
            choice("grid_id", "Grid", "grid"),
            *parts.file_fields("Table", hint),
            *parts.horizon_fields(),
        ]
        yield parts.form_section(Form(f"Upload {what}", f"/v1/iso/{noun}", fields, "Stored."))


def _name_of(own: Upload) -> str:
    return f"{own.horizon.day if own.horizon else own.name}, from {moment(own.created_at)}"


def _results(visit: Visitor, own: Auction) -> Iterator[Section]:
    api, horizon, is_operator = visit.api.iso, own.horizon, gates.is_run_by(visit, own)
    result = api.schedule(own.id) if is_operator else api.result(own.id)
    facts = {
        "Expected cost": number(result.cost),
        "Load's payment": number(result.load_payment),
        "Congestion rent": number(result.congestion_rent),
        "Uplift": number(result.uplift),
        **{f"Value of {words(value.name)}": number(value.value) or None for value in result.values},
    }
    prices = defaultdict(list)
    for price in api.prices(own.id):
        prices[price.bus].append(price.price_per_mwh)
    shown = charts.day_charts(result, dict(prices), horizon)
    yield Section("Result", [Facts(facts, large=True), *shown.values()])
    if isinstance(result, FullResult) and result.ac:
        table = parts.violation_table(result.ac.violations, horizon, "No limit is broken.")
        yield Section("Findings of the AC power flow", [table])
    if has_awards := visit.has(Role.OPERATOR, *_SELLERS):
        rows = [
            [
                p.participant,
                p.id,
                p.kind,
                words(p.stage),
                *map(number, (p.energy, p.reserve, p.uplift)),
            ]
            for p in api.payments(own.id)
        ]
        columns = ["Participant", "Seller", "Kind", "Stage", ">Energy", ">Reserve", ">Uplift"]
        yield Section("Payments", [Table(columns, rows, "You have sold nothing here.")])
    yield proofs.of_clearing(result)
    tables = "periods", "prices", *(("awards", "activations", "payments") if has_awards else ())
    yield parts.downloads(f"/v1{ISO.path(own)}", *tables, case=is_operator)
    if is_operator:
        actuals = parts.file_fields("Output of the renewables", "id, period, mw")
        done = "Periods {first_period} to {last_period} are being dispatched."
        yield parts.form_section(
            Form("Dispatch in real time", f"/v1{ISO.path(own)}/actuals", actuals, done)
        )
        yield parts.form_section(tariffs.study_form(own.id))
