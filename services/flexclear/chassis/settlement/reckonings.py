"""The steps from a line's readings to its amount, which it needs to explain itself."""

from collections import Counter
from datetime import date
from decimal import Decimal
from typing import Any

from pydantic import Field
from sqlalchemy.orm import Session

from flexclear.chassis.settlement.deliveries import Measurement
from flexclear.chassis.settlement.readouts import Readout
from flexclear.chassis.storage import documents
from flexclear.contracts.settlement import MeasuredResource, UsedMethod
from flexclear.core.delivery import Delivery
from flexclear.core.model import Model

FEW = 3
"""A line itself tells of so many resources. It sums up more, which are listed apart."""
_DECIMALS = 9


class ResourceList(Model):
    resources: list[MeasuredResource]


class Evidence(Model):
    """This is what the meters showed, which all alike orders have in common."""

    resources: list[MeasuredResource] = Field(default_factory=list)
    """These are all the resources, if they are few."""
    list_key: str | None = None
    """Otherwise this document is their `ResourceList`."""
    count: int
    methods: dict[UsedMethod, int] = Field(default_factory=dict)
    days: list[date] = Field(default_factory=list)
    """At least one resource's baseline rests on each of these days."""
    unread: int = 0
    without_baseline: int = 0
    estimated: int = 0
    held_down: int = 0
    """So many baselines went beyond what can be believed."""
    self_reported: int = 0


class Reckoning(Model):
    evidence: Evidence
    alike_mw: float
    credited_mw: float
    moved_mw: float
    paid_mw: float
    waived: Decimal
    penalised_mw: float


class Reckoner:
    """This writes reckonings, and sums up each readout only once."""

    def __init__(self) -> None:
        self._evidence: dict[Readout, dict[str, Any]] = {}

    def of(self, session: Session, measured: Measurement, worth: Delivery) -> dict[str, Any]:
        """Return a `Reckoning` as it is stored."""
        share = measured.share
        if share.readout not in self._evidence:
            evidence = _evidence_of(session, share.readout)
            self._evidence[share.readout] = evidence.model_dump(mode="json", exclude_defaults=True)
        return {
            "evidence": self._evidence[share.readout],
            "alike_mw": round(share.alike_mw, _DECIMALS),
            "credited_mw": round(share.credited_mw, _DECIMALS),
            "moved_mw": round(measured.moved_mw, _DECIMALS),
            "paid_mw": worth.paid_mw,
            "waived": str(worth.waived),
            "penalised_mw": worth.penalised_mw,
        }


def _evidence_of(session: Session, readout: Readout) -> Evidence:
    views = readout.views
    is_few = len(views) <= FEW
    return Evidence(
        resources=views if is_few else [],
        list_key=None if is_few else documents.store(session, ResourceList(resources=views)),
        count=len(views),
        methods=Counter(view.baseline_method for view in views if view.baseline_method),
        days=sorted({day for view in views for day in view.baseline_days}),
        unread=sum(view.missing == "reading" for view in views),
        without_baseline=sum(view.missing == "baseline" for view in views),
        estimated=sum(view.is_estimated for view in views),
        held_down=sum(view.uncut_mw is not None for view in views),
        self_reported=sum(view.self_reported is not None for view in views),
    )
