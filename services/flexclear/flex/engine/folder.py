"""A case as a folder of files."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from flexclear.contracts.flex.clearing import Commitment, Mandate, PortfolioMember
from flexclear.core.cases.folder import MANIFEST
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.grid.contingencies import ActionStep, ContingencyStep
from flexclear.core.grid.own_limits import has_own_limits
from flexclear.core.grid.pandapower_json import to_pandapower_json
from flexclear.core.grid.switching import Switching
from flexclear.core.model import Model
from flexclear.core.tables import to_csv
from flexclear.flex.engine.case import FlexCase, GridDay, Manifest
from flexclear.flex.engine.instance.files import CaseFolder
from flexclear.flex.engine.products import all_tables
from flexclear.flex.engine.products.tables import ProductTables
from flexclear.flex.engine.uncertainty import Uncertainty

Warn = Callable[[str], None]

_PRODUCTS: list[ProductTables] = [tables() for tables in all_tables()]
_OF_THE_DAY = ("horizon", "limits", "first_period", "single_outages", "contingency_limits")
_OF_THE_CALL = (*Mandate.model_fields, "options")
"""The fields that a case and its manifest have in common."""
_LEFT_OUT_IF_UNUSED = (
    *("infer_tap_changers", "enforce_q_lims", "fixed_taps", "single_outages"),
    *("contingency_limits", "contingency_cover", "fault_probability", "spending"),
)
_COLUMNS_IF_USED = {"resource", "portfolio", "is_firm"}
"""A table that needs none of these has the columns that programs for release 0.1.0 expect."""


def read_day(path: Path, warn: Warn = lambda _: None) -> tuple[GridDay, Uncertainty | None]:
    """Read a case without its bids, from its folder or its case.json."""
    fields = _read_tables(CaseFolder.at(path, warn), more={})
    uncertainty = fields.pop("uncertainty")
    return GridDay(**fields), uncertainty


def read_case(path: Path, warn: Warn = lambda _: None) -> FlexCase:
    """Read a whole case, or raise the faults of all its tables."""
    folder = CaseFolder.at(path, warn)
    names = {product: getattr(folder.manifest, product.manifest_field) for product in _PRODUCTS}
    has_bids = any(name for product, name in names.items() if product.has_new_bids)
    lacking = Fault(file=MANIFEST, field="bids", message="is needed for clearing")
    readers = {product.case_field: partial(product.read, folder) for product in _PRODUCTS}
    fields = _read_tables(folder, readers, faults=[] if has_bids else [lacking])
    case = FlexCase(**fields, **_copied(folder.manifest, _OF_THE_CALL))
    refuse(
        fault.model_copy(update={"file": name})
        for product, name in names.items()
        for fault in product.case_faults(case)
    )
    return case


def case_files(case: FlexCase) -> dict[str, bytes]:
    """Return the files of a folder that reads back as the same case, with the same hash."""
    files = {
        "network": ("grid.json", to_pandapower_json(case.grid)),
        "schedule": ("schedule.csv", case.schedule.to_csv()),
    }
    tables: list[tuple[str, type[Model], Sequence[Model] | None]] = [
        *((product.manifest_field, product.row_model, product.rows(case)) for product in _PRODUCTS),
        ("switching", Switching, case.switching or None),
        ("commitments", Commitment, case.commitments or None),
        ("portfolios", PortfolioMember, case.portfolios or None),
        ("contingencies", ContingencyStep, case.contingencies or None),
        ("switching_actions", ActionStep, case.switching_actions or None),
    ]
    for field, model, rows in tables:
        if rows is not None:
            files[field] = f"{field}.csv", _table(model, rows)
    if uncertainty := case.uncertainty:
        sets = {"scenarios": uncertainty.scenarios, "fresh_scenarios": uncertainty.fresh}
        files |= {
            field: (f"{field}.bin", given.to_bytes()) for field, given in sets.items() if given
        }
    manifest = Manifest(
        market="flex",
        own_limits=case.grid.own_limits or not has_own_limits(case.grid),
        sites=uncertainty and uncertainty.sites,
        **_copied(case, _OF_THE_DAY + _OF_THE_CALL),
        **{field: name for field, (name, _) in files.items()},
    )
    unused = {
        name
        for name in _LEFT_OUT_IF_UNUSED
        if name not in manifest.model_dump(exclude_defaults=True)
    }
    text = manifest.model_dump_json(indent=2, exclude_none=True, exclude=unused)
    return {MANIFEST: text.encode() + b"\n", **dict(files.values())}


def _read_tables(
    folder: CaseFolder, more: Mapping[str, Callable[[], object]], faults: Sequence[Fault] = ()
) -> dict[str, Any]:
    """Return the fields of a day and `more`, or raise the faults of all, with the given ones."""
    fields, found = {"grid": folder.grid, **_copied(folder.manifest, _OF_THE_DAY)}, []
    tables = (
        "schedule",
        "switching",
        "portfolios",
        "commitments",
        "uncertainty",
        "contingencies",
        "switching_actions",
    )
    for name, read in {**_copied(folder, tables), **more}.items():
        try:
            fields[name] = read()
        except InputError as error:
            found += error.faults
    refuse([*found, *faults])
    return fields


def _copied(source: object, names: Sequence[str]) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names}


def _table(model: type[Model], rows: Sequence[Model]) -> bytes:
    fields = model.model_fields
    unused = {
        name
        for name in _COLUMNS_IF_USED & fields.keys()
        if not fields[name].is_required()
        and all(getattr(row, name) == fields[name].default for row in rows)
    }
    used = (name for name in fields if name not in unused)
    columns = sorted(used, key=lambda name: name not in ("id", "aggregator"))
    return to_csv(columns, ([getattr(row, name) for name in columns] for row in rows))
