"""A file as it was downloaded in, one series out."""

from dataclasses import dataclass, replace

import numpy as np

from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.files.text import code_page_advice, decode, is_certain
from flexclear.core.series.channels import Channel
from flexclear.core.series.choice import Candidate, choose
from flexclear.core.series.entsoe_xml import entsoe_candidates
from flexclear.core.series.green_button import green_button_channels, is_green_button
from flexclear.core.series.marks import without_marks
from flexclear.core.series.nem12 import is_nem, nem12_channels
from flexclear.core.series.series import Series
from flexclear.core.series.series_format import SeriesFormat
from flexclear.core.series.tabular import table_candidates
from flexclear.core.series.units import parse_unit, unit_to_use
from flexclear.core.series.xml_files import decode_xml, is_xml, parse_xml


@dataclass(frozen=True)
class SeriesFile:
    series: Series
    column: str
    unit: str | None
    """Prices are per MWh. The unit is None if neither the file nor the user names one."""
    notes: list[str]
    """The notes name each thing that was assumed or left out."""


def read_series(content: bytes, form: SeriesFormat) -> SeriesFile:
    notes: list[str] = []
    chosen = choose(_candidates(content, form, notes), form.column, notes)
    series = chosen.read(notes)
    if form.unit and not parse_unit(form.unit):
        message = f"{quote(form.unit)} is not a unit such as EUR/MWh, ct/kWh, MW, kWh, m/s or W/m2"
        raise InputError(Fault(field="unit", message=message))
    written = unit_to_use(form.unit, chosen.unit, notes)
    if written and chosen.guessed_encoding and not (parse_unit(written) or is_certain(written)):
        raise InputError(Fault(field="unit", message=code_page_advice(written)))
    unit, factor = parse_unit(written or "") or (written, 1.0)
    is_price = "/" in (unit or "") and (unit or "").lower().endswith("wh")
    series = replace(series, values=without_marks(series.values, form.missing, notes, is_price))
    if factor != 1:
        series = replace(series, values=np.round(series.values * factor, 9))
        notes.append(f"Prices in {written} are converted to {unit}.")
    return SeriesFile(series, chosen.name, unit, notes)


def _candidates(content: bytes, form: SeriesFormat, notes: list[str]) -> list[Candidate]:
    if is_nem(content):
        lines = decode(content, form.encoding).text.splitlines()
        return [_candidate(channel) for channel in nem12_channels(lines, form.timezone, notes)]
    if not is_xml(content):
        return table_candidates(content, form)
    decoded = decode_xml(content, form.encoding)
    if is_green_button(root := parse_xml(decoded.text)):
        return [_candidate(channel) for channel in green_button_channels(root)]
    return entsoe_candidates(root, decoded.guessed)


def _candidate(channel: Channel) -> Candidate:
    name = " | ".join([channel.label, *channel.names[:1]])
    return Candidate(name, channel.unit, lambda _: channel.series())
