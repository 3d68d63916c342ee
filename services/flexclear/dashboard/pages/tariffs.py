"""Tariff studies."""

from fastapi import APIRouter, Response

from flexclear.contracts.common import Id
from flexclear.contracts.iso.tariff_results import Comparison, Outcome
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
def study_page(visit: Visit, study_id: Id) -> Response:
    run, title = visit.api.iso.tariff_study_run(study_id), "Tariff study"
    if run.status != "succeeded":
        return page(title, parts.job_section(visit, run.job_id), refresh=parts.pace(run.status))
    comparison = visit.api.iso.tariff_study(run.id)
    assert comparison.horizon is not None  # an operator's system is always for a day
    failures = [Note(f"{failure.name}: {failure.error}", "bad") for failure in comparison.failures]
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
            Link(f"Study of {moment(run.created_at)}", f"/iso/tariff-studies/{run.id}"),
            badge(run.status),
        ]
        for run in visit.api.iso.tariff_studies(RECENT)
    ]
    empty = "None yet. Start one from the page of a cleared auction."
    return Section("Tariff studies", [Table(["Study", "Status"], rows, empty)])


def study_form(auction_id: str) -> Form:
    fields = [Field("", "The study, as JSON", "json", _EXAMPLE)]
    return Form.creating("Compare tariffs", "/iso/tariff-studies", fields, auction_id=auction_id)


def _ranking(comparison: Comparison) -> Table:
    def row(outcome: Outcome) -> list[Cell]:
        load = number(outcome.peak_load_mw), percent(outcome.load_factor)
        money = map(number, (outcome.mean_price_per_mwh, outcome.peak_price_per_mwh, outcome.bills))
        return [outcome.name, number(outcome.operating_cost), *load, *money]

    columns = ["Programme", ">Operating cost", ">Peak MW", ">Load factor"]
    columns += [">Mean price", ">Peak price", ">Bills"]
    return Table(columns, [*map(row, comparison.outcomes)], "No programme could be evaluated.")
