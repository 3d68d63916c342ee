"""A case as files: a folder with a manifest, or a single pglib-uc or MATPOWER file."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import Field

from flexclear.contracts.iso.clearing import Rules
from flexclear.contracts.iso.offers import Contract, ContractRow, UnitRow
from flexclear.contracts.iso.system import Line, LoadRow, Network, RenewableRow
from flexclear.contracts.iso.tariffs import TariffStudy
from flexclear.core.cases.folder import MANIFEST, manifest_path
from flexclear.core.errors import Fault, InputError, refuse
from flexclear.core.files.disk import read_file
from flexclear.core.files.documents import parse_json
from flexclear.core.files.text import decode
from flexclear.core.grid.matpower import read_matpower
from flexclear.core.grid.pandapower_json import to_pandapower_json
from flexclear.core.model import NUMERIC, Label
from flexclear.core.scenario_set import Scenario
from flexclear.core.tables import TableFormat, models_csv, scan_table, to_csv
from flexclear.core.tables.scenarios import read_set, scenarios_csv
from flexclear.core.tables.sources import is_workbook
from flexclear.core.time import Horizon
from flexclear.iso.engine.case import MAX_PERIODS, CommitmentCase, Timeline
from flexclear.iso.engine.inputs import system
from flexclear.iso.engine.inputs.contracts import contract_rows, fold_contracts
from flexclear.iso.engine.inputs.folding import by_id
from flexclear.iso.engine.inputs.matpower import dispatch_case
from flexclear.iso.engine.inputs.pglib import from_pglib
from flexclear.iso.engine.inputs.units import read_units, unit_rows
from flexclear.iso.engine.tariffs.checks import study_faults

STUDY = "tariffs.json"
_BUS_LIST = re.compile(r'\s*\{\s*"buses"')

ContentT = TypeVar("ContentT")


class Manifest(Rules):
    """The content of case.json."""

    market: Literal["iso"]
    description: str | None = None
    horizon: Horizon
    periods: Annotated[int, Field(ge=1, le=MAX_PERIODS), NUMERIC] | None = None
    """Without it, the case has the periods of the horizon's day."""
    network: Label | None = None
    lines: Label | None = None
    """This table takes the place of the network's own DC lines."""
    load: Label
    units: Label
    renewables: Label | None = None
    contracts: Label | None = None
    scenarios: Label | None = None
    table_format: TableFormat | None = None

    @property
    def timeline(self) -> Timeline:
        return Timeline(horizon=self.horizon, periods=self.periods or self.horizon.period_count)


def read_case(path: Path) -> CommitmentCase:
    path = manifest_path(path)
    found = read_file(path, _case_or_manifest)
    return _from_folder(path.parent, found) if isinstance(found, Manifest) else found


def read_study(path: Path, case: CommitmentCase) -> TariffStudy:
    """Read a study from its own file, or from the one in a case's folder."""

    def parse(content: bytes) -> TariffStudy:
        study = TariffStudy.model_validate(parse_json(decode(content).text))
        refuse(study_faults(study, case))
        return study

    return read_file(path / STUDY if path.is_dir() else path, parse)


def case_files(case: CommitmentCase) -> dict[str, bytes]:
    """Return the files of a folder that reads back as the same case, with the same hash."""
    network, periods = case.network, range(1, case.periods + 1)
    load = [
        (period, demand.bus, mw)
        for demand in case.loads
        for period, mw in zip(periods, demand.mw, strict=True)
    ]
    plants = [
        (plant.id, plant.participant, plant.bus, *limits)
        for plant in case.renewables
        for limits in zip(periods, plant.min_mw, plant.max_mw, strict=True)
    ]
    tables = {
        "load": to_csv(list(LoadRow.model_fields), load),
        "units": models_csv(UnitRow, (row for unit in case.units for row in unit_rows(unit))),
        "renewables": to_csv(list(RenewableRow.model_fields), plants),
        "contracts": models_csv(
            ContractRow, (row for contract in case.contracts for row in contract_rows(contract))
        ),
    }
    if case.scenarios:
        tables["scenarios"] = scenarios_csv(case.scenarios)
    if network and network.lines is not None:
        tables["lines"] = models_csv(Line, network.lines)
    names = {key: f"{key}.csv" for key in tables}
    files = {names[key]: content for key, content in tables.items()}
    if network:
        names["network"] = "network.json"
        files["network.json"] = _network_file(network)
    fields = dict(case.rules) | names | {"horizon": case.horizon, "periods": case.periods}
    text = Manifest(market="iso", **fields).model_dump_json(indent=2, exclude_none=True)
    return {MANIFEST: text.encode() + b"\n", **files}


def _network_file(network: Network) -> bytes:
    if network.ac:
        return to_pandapower_json(network.ac)
    return Network(buses=network.buses).model_dump_json(exclude_none=True).encode()


def _case_or_manifest(content: bytes) -> CommitmentCase | Manifest:
    text = decode(content).text
    if not text.lstrip().startswith("{"):
        return dispatch_case(read_matpower(text))
    if "market" not in (document := parse_json(text)):
        return from_pglib(document)
    manifest = Manifest.model_validate(document)
    refuse(manifest.timeline.requirement_faults(manifest))
    if manifest.lines and not manifest.network:
        raise InputError(Fault(field="lines", message="name a table of lines as the network"))
    return manifest


def _from_folder(folder: Path, manifest: Manifest) -> CommitmentCase:
    time, form = manifest.timeline, manifest.table_format

    def read(name: str, reader: Callable[..., ContentT], *arguments: object) -> ContentT:
        return read_file(folder / name, lambda content: reader(content, *arguments))

    def read_contracts(content: bytes) -> list[Contract]:
        return fold_contracts(scan_table(content, ContractRow, form), buses, time).whole()

    def read_scenarios(content: bytes) -> list[Scenario]:
        return system.scenarios_of(read_set(content, manifest.horizon, form=form), renewables)

    network = read(manifest.network, _read_network, form) if manifest.network else None
    buses = set(network.buses) if network else None
    if network and manifest.lines:
        lines = read(manifest.lines, system.read_lines, form, buses)
        network = network.model_copy(update={"lines": lines})
    setting, renewables = (network, time, form), []
    if manifest.renewables:
        renewables = by_id(read(manifest.renewables, system.read_renewables, *setting).values())
    return CommitmentCase(
        **dict(manifest.rules),
        **dict(time),
        network=network,
        renewables=renewables,
        contracts=read(manifest.contracts, read_contracts) if manifest.contracts else [],
        scenarios=read(manifest.scenarios, read_scenarios) if manifest.scenarios else [],
        loads=read(manifest.load, system.read_loads, *setting),
        units=read(manifest.units, read_units, *setting),
    )


def _read_network(content: bytes, form: TableFormat | None) -> Network:
    """An export lists the buses of a network without AC data, since one may have no line."""
    if not is_workbook(content) and _BUS_LIST.match(text := decode(content).text):
        return Network(buses=Network.model_validate(parse_json(text)).buses, lines=[])
    return system.read_network(content, form)
