"""The case study of nodal tariffs on the 6-bus system, through the real engine."""

import numpy as np

from flexclear.contracts.iso.clearing import Options
from flexclear.contracts.iso.tariff_results import Comparison, Outcome
from flexclear.contracts.iso.tariffs import (
    Customers,
    Optimisation,
    Programme,
    Strategy,
    TariffStudy,
)
from flexclear.core.progress import Progress, silent
from flexclear.iso.engine.case import CommitmentCase, Timeline
from flexclear.iso.engine.tariffs.comparison import compare
from flexclear.studies import pages, six_bus
from flexclear.studies.report import Figure, Finding, Listing, Report

BASE_TARIFF = 63.2
GROUPS = {
    "valley": [*range(1, 9)],
    "off-peak": [9, 10, 11, 22, 23, 24],
    "peak": [12, 13, 14, 19, 20, 21],
    "critical": [15, 16, 17, 18],
}
_TABLE_I = {
    "TOU-1": (31.6, 63.2, 94.8, 94.8),
    "TOU-2": (15.8, 63.2, 126.4, 126.4),
    "TOU-3": (31.6, 63.2, 94.8, 189.6),
    "CPP-1": (63.2, 63.2, 126.4, 126.4),
    "CPP-2": (63.2, 63.2, 189.56, 189.56),
}
_TABLE_II = (
    54.7, 52.8, 51.2, 50.1, 50.2, 51.7, 54.4, 57.7, 60.7, 63.0, 65.2, 66.7,
    67.9, 69.2, 74.7, 82.1, 82.4, 72.5, 71.6, 66.9, 66.9, 64.9, 59.8, 59.0,
)  # fmt: skip
_TABLE_III = (
    (-0.1, 0.010, 0.012, 0.016),
    (0.010, -0.1, 0.013, 0.015),
    (0.012, 0.013, -0.1, 0.014),
    (0.016, 0.015, 0.014, -0.1),
)
ELASTICITY = {
    name: dict(zip(GROUPS, row, strict=True)) for name, row in zip(GROUPS, _TABLE_III, strict=True)
}
PROGRAMMES = [
    *(
        Programme(
            name=name,
            kind="time_of_use" if name.startswith("TOU") else "critical_peak",
            tariff_per_mwh=dict(zip(GROUPS, rates, strict=True)),
        )
        for name, rates in _TABLE_I.items()
    ),
    Programme(name="RTP", kind="real_time", tariff_per_mwh=list(_TABLE_II)),
    Programme(name="EDRP", kind="emergency", incentive_per_mwh={"critical": 18.9}),
]
# The paper states no limits. These are the lowest and the highest rate of Table I.
_LIMITS = {"min_per_mwh": 15.8, "max_per_mwh": 189.6}
_CHOICES: dict[str, dict[str, object]] = {
    "TOU": {"kind": "time_of_use", **_LIMITS},
    "CPP": {"kind": "critical_peak", "groups": ["peak", "critical"], **_LIMITS},
    "EDRP": {"kind": "emergency", "groups": ["critical"], "max_per_mwh": BASE_TARIFF},
}
STUDY = TariffStudy(
    base_tariff_per_mwh=BASE_TARIFF,
    groups=GROUPS,
    customers=[Customers(responsive_share=0.2, elasticity=ELASTICITY)],
    programmes=PROGRAMMES,
    optimisations=[
        Optimisation.model_validate({"name": f"{scope} {name}", "scope": scope, **choice})
        for name, choice in _CHOICES.items()
        for scope in ("uniform", "nodal")
    ],
    options=Options(gap=1e-5),
)
STRATEGY = Strategy(quantity_shares=[1], reserve_markups=[0], reserve_shares=[1])
CASE = CommitmentCase(
    **dict(Timeline.of(six_bus.HORIZON)),
    network=six_bus.NETWORK,
    loads=six_bus.LOADS,
    units=six_bus.paper_units(),
    reserve_up_mw=15,
)

_ORDER_ONLY = "The paper shows only the order of these."
_PRICES = (
    "The paper prints no units, load or limits on its tariffs, and does not say whether its "
    "uniform ones are Table I's or optimised too. Here the best nodal TOU is set against each."
)


def run(progress: Progress = silent, strategic: bool = True) -> Report:
    at_cost = compare(CASE, STUDY, progress)
    flat = at_cost.outcome("flat")
    figures = [
        Figure(
            name=f"Critical-peak load under {name}, change in %",
            published=published,
            ours=_change(_load(at_cost.outcome(name), "critical"), _load(flat, "critical")),
            note=_ORDER_ONLY,
            origin="worked_out",
            source="(1), (2) and Tables I and III",
        )
        for name, published in (("CPP-1", -6.32), ("TOU-1", -4.44), ("EDRP", -2.39))
    ]
    figures += _price_figures(at_cost, "offers at cost")
    findings = []
    for name in _CHOICES:
        uniform, nodal = at_cost.outcome(f"uniform {name}"), at_cost.outcome(f"nodal {name}")
        saving = round(uniform.operating_cost - nodal.operating_cost, 2) + 0.0
        findings.append(Finding(name=f"Saving of nodal on uniform {name}", ours=saving))
    tables = [_ranking("Programmes, with offers at cost", at_cost)]
    if strategic:
        named = [
            programme for programme in PROGRAMMES if programme.name in ("TOU-1", "CPP-1", "EDRP")
        ]
        only = {"programmes": named, "optimisations": STUDY.optimisations[:2], "strategy": STRATEGY}
        played = compare(CASE, STUDY.model_copy(update=only), progress)
        figures += _price_figures(played, "strategic offers")
        tables.append(_ranking("Programmes, with strategic offers", played))
        findings += [
            Finding(
                name=f"Mark-up of {agent.name} under {outcome.name}, %", ours=100 * agent.markup
            )
            for outcome in played.outcomes
            for agent in (outcome.game.agents if outcome.game else ())
        ]
    return Report(
        source="Hajibandeh et al.: nodal demand response tariffs, on 6 buses",
        stand_ins="Stand-ins: the units and load of the real-time-dr study, 15 MW of up reserve, "
        "and tariffs from 15.8 to 189.6 that leave each bus's bill neutral.",
        figures=figures,
        findings=findings,
        tables=tables,
        sections=lambda: pages.tariff_sections(at_cost, six_bus.HORIZON, "Offers at cost"),
    )


def _price_figures(comparison: Comparison, offers: str) -> list[Figure]:
    nodal = comparison.outcome("nodal TOU")
    peak = np.array(GROUPS["peak"] + GROUPS["critical"]) - 1
    figures = []
    for name in ("TOU-1", "uniform TOU"):
        other = comparison.outcome(name)
        changes = {
            "Peak price at most": (
                -12,
                min(_change(nodal.price_per_mwh[at], other.price_per_mwh[at]) for at in peak),
            ),
            "Mean price": (-3, _change(nodal.mean_price_per_mwh, other.mean_price_per_mwh)),
        }
        figures += [
            Figure(
                name=f"{what}: nodal against {name}, {offers}, change in %",
                published=published,
                ours=ours,
                note=_PRICES,
                source="the text on Figure 8",
            )
            for what, (published, ours) in changes.items()
        ]
    return figures


def _load(outcome: Outcome, group: str) -> float:
    return sum(outcome.load_mw[hour - 1] for hour in GROUPS[group])


def _change(new: float, old: float) -> float:
    return round(100 * (new / old - 1), 2) + 0.0


def _ranking(title: str, comparison: Comparison) -> Listing:
    return Listing(
        title=title,
        columns=[
            "Programme",
            "Cost",
            "Peak MW",
            "Load factor %",
            "Mean price",
            "Peak price",
            "Bills",
        ],
        rows=[
            [
                *(
                    outcome.name,
                    outcome.operating_cost,
                    outcome.peak_load_mw,
                    100 * outcome.load_factor,
                ),
                *(outcome.mean_price_per_mwh, outcome.peak_price_per_mwh, outcome.bills),
            ]
            for outcome in comparison.outcomes
        ],
    )
