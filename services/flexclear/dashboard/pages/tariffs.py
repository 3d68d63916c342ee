"""Tariff studies."""

from fastapi import APIRouter, Response

from flexclear.contracts.common import Id
from flexclear.contracts.iso.tariff_results import Comparison
from flexclear.dashboard import proofs
from flexclear.dashboard.blocks import Cell, Field, Form, Link, Note, Section, Table
from flexclear.dashboard.charts.tariffs import comparison_charts
from flexclear.dashboard.formats import badge, moment, number, percent
from flexclear.dashboard.pages import parts
from flexclear.dashboard.visits import RECENT, Visit, Visitor, page

router = APIRouter(prefix="/iso/tariff-studies")

_EXAMPLE = """{"base_tariff_per_mwh": 60,
 "groups": {"day": [7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21],
            "night": [1, 2, 3, 4, 5, 6, 22, 23, 24]},
 "customers": [{"responsive_share": 0.2, "elasticity": {
   "day": {"day": -0.02, "night": 0.01}, "night": {"day": 0.01, "night": -0.02}}}],
 "programmes": [{"name": "cheap nights", "kind": "time_of_use",
                 "tariff_per_mwh": {"day": 70, "night": 40}}]}"""


@router.get("/{study_id}")
def study(visit: Visit, study_id: Id) -> Response:
    run, title = visit.api.iso.tariff_study_run(study_id), "Tariff study"
    if run.status != "succeeded":
        return page(title, parts.job_section(visit, run.job_id), refresh=parts.pace(run.status))
    comparison = visit.api.iso.tariff_study(run.id)
    assert comparison.horizon is not None  # an operator's system is always for a day
    failures = [Note(f"{own.name}: {own.error}", "bad") for own in comparison.failures]
    return page(
        title,
        Section("Ranking", [_ranking(comparison), *failures]),
        Section("Comparison", comparison_charts(comparison, comparison.horizon)),
        proofs.of_comparison(comparison),
        parts.downloads(f"/v1/iso/tariff-studies/{run.id}", "ranking", case=True),
        lead=comparison.horizon.label,
    )


def listing(visit: Visitor) -> Section:
    rows: list[list[Cell]] = [
        [
            Link(f"Study of {moment(own.created_at)}", f"/iso/tariff-studies/{own.id}"),
            badge(own.status),
        ]
        for own in visit.api.iso.tariff_studies(RECENT)
    ]
    empty = "None yet. Start one from the page of a cleared auction."
    return Section("Tariff studies", [Table(["Study", "Status"], rows, empty)])


def study_form(auction_id: str) -> Form:
    fields, fixed = [Field("", "The study, as JSON", "json", _EXAMPLE)], {"auction_id": auction_id}
    return Form(
        "Compare tariffs",
        "/v1/iso/tariff-studies",
        fields,
        then="/iso/tariff-studies/{id}",
        fixed=fixed,
    )


def _ranking(comparison: Comparison) -> Table:
    rows = [
        [
            *(
                own.name,
                number(own.operating_cost),
                number(own.peak_load_mw),
                percent(own.load_factor),
            ),
            *map(number, (own.mean_price_per_mwh, own.peak_price_per_mwh, own.bills)),
        ]
        for own in comparison.outcomes
    ]
    columns = [
        ">Operating cost",
        ">Peak MW",
        ">Load factor",
        ">Mean price",
        ">Peak price",
        ">Bills",
    ]
    return Table(["Programme", *columns], rows, "No programme could be evaluated.")
