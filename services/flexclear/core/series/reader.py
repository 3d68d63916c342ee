"""A file as it was downloaded in, one series out."""

import re
from dataclasses import dataclass, replace

import numpy as np

from flexclear.core.errors import Fault, InputError, quote
from flexclear.core.files.text import code_page_advice, decode, is_certain
from flexclear.core.series.choice import choose
from flexclear.core.series.entsoe_xml import xml_candidates
from flexclear.core.series.series import Series
from flexclear.core.series.series_format import SeriesFormat
from flexclear.core.series.tabular import table_candidates
from flexclear.core.series.units import parse_unit

_XML_START = re.compile(rb"[\s\0\xef\xbb\xbf\xfe\xff]*(?:<|This XML file does not)")
# A declared Unicode form often outlives a new save, and the bytes show which it is anyway.
_XML_CODE_PAGE = re.compile(rb"""\s*<\?xml[^>]*\sencoding=["'](?!utf)([\w.-]{1,40})""", re.I)


@dataclass(frozen=True)
class SeriesFile:
    series: Series
    column: str
    unit: str | None
    """Prices are per MWh. The unit is None if neither the file nor the user names one."""
    notes: list[str]
    """The notes name each thing that was assumed or left out."""


def read_series(content: bytes, form: SeriesFormat) -> SeriesFile:
    if _XML_START.match(content):
        declared = _XML_CODE_PAGE.match(content)
        decoded = decode(content, form.encoding or (declared[1].decode() if declared else None))
        candidates = xml_candidates(decoded)
    else:
        candidates = table_candidates(content, form)
    notes: list[str] = []
    chosen = choose(candidates, form.column, notes)
    series = chosen.read(notes)
    if form.unit and not parse_unit(form.unit):
        message = f"{quote(form.unit)} is not a unit such as EUR/MWh, ct/kWh, MW, kWh, m/s or W/m2"
        raise InputError(Fault(field="unit", message=message))
    written = form.unit or chosen.unit
    if written and chosen.guessed_encoding and not (parse_unit(written) or is_certain(written)):
        raise InputError(Fault(field="unit", message=code_page_advice(written)))
    unit, factor = parse_unit(written or "") or (written, 1.0)
    if factor != 1:
        series = replace(series, values=np.round(series.values * factor, 9))
        notes.append(f"Prices in {written} are converted to {unit}.")
    return SeriesFile(series, chosen.name, unit, notes)
