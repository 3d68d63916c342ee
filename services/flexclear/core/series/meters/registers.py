"""What the name of a column or a register says that it measures."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import Any

from flexclear.core.series.channels import Flow
from flexclear.core.series.words import plain
from flexclear.core.tables.cells import is_blank


class Standing(IntEnum):
    """Of several registers of one flow, those that stand highest are read."""

    DERIVED = 0
    """It is a share that an energy community or a bill works out."""
    UNNAMED = 1
    SITE = 2
    """It is called consumption or production, which may be measured behind the meter."""
    GRID = 3
    """It is named as what crosses the connection."""


@dataclass(frozen=True)
class Register:
    flow: Flow | None = None
    standing: Standing = Standing.UNNAMED
    is_other: bool = False
    """It is no active power or energy over the interval: a cost, a peak, reactive energy."""
    is_part: bool = False
    """It is one tariff or phase, and the parts add up."""
    is_total: bool = False
    is_counter: bool = False
    is_two_sided: bool = False
    """Its word means import to the supplier, and export to the customer."""


# An OBIS code has the quantity, the kind of value and the tariff, as in 1-0:1.8.2.
_OBIS = re.compile(r"(?<![\d.])(?:1-\d+:)?(\d\d?)\.(\d\d?)\.(\d)(?!\d)(?!\.\d\d\b)")
_OBIS_FLOWS: dict[str, Flow] = {"1": "import", "2": "export", "16": "net"}
_OBIS_PEAKS = ("2", "6")
_SIGNED = re.compile(r"(?<![\w+-])(?:([+-])([APRQ])[ic]?|([APRQ])[ic]?([+-]))(?![^\W_]|[+-])")
_WORDS: list[tuple[Flow, Standing, str]] = [
    (
        "export",
        Standing.GRID,
        r"export(?!ier)|einspeis|inje[ck]|injeca|teruglever|feed ?(in|back)|to grid|received"
        r"|surplus|uberschuss|rucklief|netzlieferung|excedent|vertid|immess|oddan|dodavk|pretok|eksport"
        r"|\bas k ?wh|myynti|returned|\bsold\b|invoeding|inmatning|\be18\b|\bd06\b",
    ),
    (
        "import",
        Standing.GRID,
        r"import|bezug|afname|offtake|soutir|from grid|delivered|\blevering|preliev|prelevat|pobor"
        r"|pobran|\bodb.r|\bae k ?wh|withdraw|purchased|uttag|\be17\b",
    ),
    (
        "export",
        Standing.SITE,
        r"produ[ck][ct]i|produc(ed|ao)|produksjon|produzion|generat|generac|erzeug|opwek|tuotanto"
        r"|\bprod\b|generad|vyrob|\bsolar\b|\bpv\b",
    ),
    ("net", Standing.GRID, r"\bnet(to)?\b|\bsaldo\b"),
    (
        "import",
        Standing.SITE,
        r"consum|consomm|verbrauch|verbruik|forbru[kg]|forbrukning|kulutus|usage|zuzycie|spot.eb"
        r"|\bcons\b|\bload\b|\bdemand\b",
    ),
]
_TWO_SIDED = re.compile(r"\b(lieferung|abgabe)\b")
_OTHER = re.compile(
    r"reacti|reatt?iv|reakti|blind|biern|jalov|indu[ck]t|[ck]apa[cz]it|apparent|schein"
    r"|\b[km]?va(rh?|h)?\b|\bcharges\b"
    r"|\bcosts?\b|kosten|price|preis|prix|precio|\bpris\b|unit rate|credit|\bco2"
    r"|betrag|montant|\b(eur|gbp|usd|pence)\b|temperat|voltage|spannung|tension|\bamps?\b|frequen"
    r"|factor|\bgas\b|\bgaz\b|water|\bm3\b|\bmax|\bmin(imum)?\b(?<!\d min)|piek|komplet|percent"
)
# A column titled kWh/kvarh holds either, and each row says which.
_EITHER_UNIT = re.compile(r"\bk ?wh k ?varh?\b")
_DERIVED = re.compile(
    r"\brest(netz|verbr|uber|bezug)|deckung|anteil|gemeinschaft|community|auto ?cons|self ?cons"
    r"|eigenverbr|bilans|\bg 0[23]\b|\bp 01\b|forecast|baseline|\bbn03\b"
)
_PART = re.compile(
    r"\b(ht|nt|hp|hc|[tfl][1-6]|dag|nacht|day|night|peak|offpeak|shoulder|normaa?l|dal|low|high"
    r"|(tariff?e?|tarief|phase|zone|strefa|register) ?[1-6abc]|pleines|creuses|controlled)\b"
    r"|(hoch|nieder)tarif"
)
_TOTAL = re.compile(r"total|totaal|gesamt|\bsum(me)?\b|einheitstarif")
_COUNTER = re.compile(
    r"hler ?stand|meter ?stand|tellerstand|ma[lt]\w*r ?(stand|stallning)|counter|cumul|kumul"
    r"|meter readings?\b|register read|\bindex\b|odometer|stan licznika|total increasing"
    r"|\bstand\b"
)
_FLOW_LABEL = re.compile(r"direction|richtung|richting|\bflow\b|register|channel|grandeur")
_OF_THE_FILE = re.compile(
    r"[ie][mxk]s?port|generat|produc(?!tion$)|erzeugt|received|delivered|returned|sold|solar|\bpv\b"
)
# These phrases speak of the values, unlike "generated on" or a "production line".
_OF_PRODUCTION = re.compile(
    r"\b(solar|pv|photovoltaic|wind|energy|electricity|power|system|inverter) "
    r"(production|generation|produced|generated|yield|exported)\b"
    r"(?! (ltd|limited|inc|llc|gmbh|plc|co|company|date|time|on|at|by|no|none|false|\d{1,3})\b)"
    r"|^(production|generation) (report|data|history|readings|(in )?[km]? ?wh?)\b"
)
_TYPE_LABEL = re.compile(r"((meter|metering point|reading|data|energy|measurement) )?type")
_EXPORT_TYPES = ("export", "generation", "production", "solar", "pv", "received")


@lru_cache(maxsize=1024)
def register_of(label: str) -> Register:
    """Read a name in the words of Europe's and America's portals, or by its OBIS code."""
    name, code = plain(label), _OBIS.search(label)
    flow, standing = _flow(label, name)
    signed = _SIGNED.search(label)
    is_other = bool(_OTHER.search(_EITHER_UNIT.sub("", name))) or bool(
        signed and (signed[2] or signed[3]) in "RQ"
    )
    is_part, is_total = bool(_PART.search(name)), bool(_TOTAL.search(name))
    if code:
        flow, standing = _OBIS_FLOWS.get(code[1]), Standing.GRID
        is_other = flow is None or code[2] in _OBIS_PEAKS
        is_part, is_total = code[3] != "0", code[3] == "0"
    return Register(
        flow,
        Standing.DERIVED if _DERIVED.search(name) else standing,
        is_other,
        is_part,
        is_total and not is_part,
        is_counter=bool(_COUNTER.search(name)),
        is_two_sided=flow is None and bool(_TWO_SIDED.search(name)),
    )


def flow_above(rows: Sequence[Sequence[Any]]) -> Flow | None:
    """Return the one flow that title rows state.

    English words such as "exported" more often speak of the file, and count only after a label
    or in a phrase such as "solar production".
    """
    flows: set[Flow | None] = set()
    for upper, cells in zip([(), *rows], rows, strict=False):
        for at, cell in enumerate(cells[:100]):
            text = str(cell)[:100]
            near = [text.rpartition(":")[0], *cells[max(at - 1, 0) : at], *upper[at : at + 1]]
            is_labelled = any(_FLOW_LABEL.search(plain(label)) for label in near)
            is_type = any(_TYPE_LABEL.fullmatch(plain(label)) for label in near)
            # With a cell beside it, such a phrase is the label of a sum or of a yes or no.
            is_title = speaks_of_production(text) and all(map(is_blank, cells[at + 1 :]))
            if is_title or (is_type and plain(text.rpartition(":")[2]) in _EXPORT_TYPES):
                flows.add("export")
            elif is_labelled or _OBIS.search(text) or not _OF_THE_FILE.search(plain(text)):
                found = register_of(text)
                flows |= set() if found.is_other else {found.flow} & {"import", "export"}
    return flows.pop() if len(flows) == 1 else None


def speaks_of_production(text: str) -> bool:
    """Say whether a text calls the values production, and not consumption as well."""
    name = plain(text)
    return bool(_OF_PRODUCTION.search(name)) and not re.search("consum|usage|import", name)


def without_flow(title: str) -> str:
    """Return what is left of a title without its words for a flow, which may be a meter's name."""
    ends = re.fullmatch(r"(.+?)[ _:/-]+([^\W\d_]+|[+-]A)", title)
    if ends and register_of(ends[2]).flow:
        return ends[1]
    starts = re.fullmatch(r"([^\W\d_]+|[+-]A)[ _:/-]+(.+)", title)
    return starts[2] if starts and register_of(starts[1]).flow else title


def _flow(label: str, name: str) -> tuple[Flow | None, Standing]:
    if signed := _SIGNED.search(label):
        return "import" if "+" in signed[0] else "export", Standing.GRID
    found = ((flow, standing) for flow, standing, words in _WORDS if re.search(words, name))
    return next(found, (None, Standing.UNNAMED))
