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
from flexclear.dashboard.formats import moment, number, words
from flexclear.dashboard.pages import gates, parts, tariffs
from flexclear.dashboard.pages.gates import ISO
from flexclear.dashboard.visits import RECENT, Visit, Visitor, page

router = APIRouter(prefix="/iso")


@router.get("")
def market(visit: Visit) -> Response:
    return page(
        "Unit commitment",
        gates.listing(visit, ISO),
        *(_operator_sections(visit) if visit.has(Role.OPERATOR) else ()),
        lead="The system operator commits units and demand response, at nodal prices.",
        refresh=parts.SLOWLY,
    )


@router.get("/auctions/{auction_id}")
def auction_page(visit: Visit, auction_id: Id) -> Response:
    auction = visit.api.iso.auction(auction_id)
    bids = gates.bid_sections(visit, ISO, auction)
    sections = _results(visit, auction) if auction.status == "published" else bids
    return gates.subject_page(visit, ISO, auction, *sections)


def _operator_sections(visit: Visitor) -> Iterator[Section]:
    uploads = visit.api.iso.uploads(last=RECENT)

    def choice(name: str, label: str, kind: str) -> Field:
        names = {upload.id: _name_of(upload) for upload in uploads if upload.kind == kind}
        return Field(name, label, choices=names, required=kind == "load")

    yield tariffs.listing(visit)
    if any(upload.kind == "load" for upload in uploads):
        fields = [
            choice("load_id", "Load", "load"),
            choice("renewables_id", "Renewables", "renewables"),
            gates.GATE,
            Field("scenario_set_id", "Id of a scenario set", required=False),
            Field("lost_load_per_mwh", "Lost load per MWh", "number", required=False, rare=True),
            Field("reserve_up_mw", "Up reserve (MW)", "number", "0", rare=True),
            Field("reserve_down_mw", "Down reserve (MW)", "number", "0", rare=True),
        ]
        yield parts.form_section(Form.creating("Open an auction", "/iso/auctions", fields))
    rows = [[upload.kind, _name_of(upload), f"{upload.count:,}"] for upload in uploads]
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


def _name_of(upload: Upload) -> str:
    return (
        f"{upload.horizon.day if upload.horizon else upload.name}, from {moment(upload.created_at)}"
    )


def _results(visit: Visitor, auction: Auction) -> Iterator[Section]:
    api, horizon = visit.api.iso, auction.horizon
    is_operator = gates.is_run_by(visit, auction)
    result = api.schedule(auction.id) if is_operator else api.result(auction.id)
    facts = {
        "Expected cost": number(result.cost),
        "Load's payment": number(result.load_payment),
        "Congestion rent": number(result.congestion_rent),
        "Uplift": number(result.uplift),
        **{f"Value of {words(value.name)}": number(value.value) or None for value in result.values},
    }
    prices = defaultdict(list)
    for price in api.prices(auction.id):
        prices[price.bus].append(price.price_per_mwh)
    shown = charts.day_charts(result, dict(prices), horizon)
    yield Section("Result", [Facts(facts, large=True), *shown.values()])
    if isinstance(result, FullResult) and result.ac:
        table = parts.violation_table(result.ac.violations, horizon, "No limit is broken.")
        yield Section("Findings of the AC power flow", [table])
    if has_awards := visit.has(*ISO.traders):
        rows = [
            [
                payment.participant,
                payment.id,
                payment.kind,
                words(payment.stage),
                *map(number, (payment.energy, payment.reserve, payment.uplift)),
            ]
            for payment in api.payments(auction.id)
        ]
        columns = ["Participant", "Seller", "Kind", "Stage", ">Energy", ">Reserve", ">Uplift"]
        yield Section("Payments", [Table(columns, rows, "You have sold nothing here.")])
    yield proofs.of_clearing(result)
    tables = "periods", "prices", *(("awards", "activations", "payments") if has_awards else ())
    yield parts.downloads(f"/v1{ISO.path(auction)}", *tables, case=is_operator)
    if is_operator:
        actuals = parts.file_fields("Output of the renewables", "id, period, mw")
        done = "Periods {first_period} to {last_period} are being dispatched."
        yield parts.form_section(
            Form("Dispatch in real time", f"/v1{ISO.path(auction)}/actuals", actuals, done)
        )
        yield parts.form_section(tariffs.study_form(auction.id))
