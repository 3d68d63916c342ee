"""What the titles of a table's other columns say: a meter's id, a unit, a quality flag."""

import re
from collections.abc import Iterable

from flexclear.core.series.words import plain

# An id of the metering point is better than one of the device, which may be swapped.
_ID_TITLES = [
    re.compile(rf"({pattern})( ?(id|ids|code|number|no|nr|nummer|name|bezeichnung|tunnus))?")
    for pattern in (
        r"resource|connection|(accounting|metering|meter|usage|delivery|service) ?point|ean|mpan"
        r"|mpan core|mprn|nmi|cups|cpe|pod|ppe|(identifiant )?(prm|pdl)|esi ?id|icp|gsrn|eic|zp"
        r"|za?e?hl ?punkt|malo|melo|(markt|mess)lokations?|messpunkt|malepunkts?|matpunkts?"
        r"|anlaggnings|mittauspisteen|kayttopaikka|nr punktu poboru energii|kod ppe|codice pod",
        r"meter|meter serial|serial|device|entity|statistic|za?e?hler|compteur|contador|contatore"
        r"|licznik|lcl|maler|household|site|id",
        r"(?!.*name)(customer|account|service|anlagen?|kunden?|installation)",
    )
]
_UNIT_TITLE = re.compile(
    r"units?( of measure(ment)?)?|uom|\w*einheit|eenheid|unite|unidade?|unita|\w*enhe[dt]"
    r"|yksikko\w*|jednostka|jednotka"
)
_DETAIL_TITLE = re.compile(
    r"period minutes|duration|resolution|resoluutio|interval (length|minutes)|pas( en minutes)?"
    r"|tuotteen tyyppi|nr platnika|etat complementaire|indice de vraisemblance"
)
_CODE = re.compile(r"\d{14,24}")


def id_rank(title: object) -> int | None:
    """Return 0 for the title of a metering point, 1 for a device's, and 2 for a customer's."""
    name = plain(title)
    return next((rank for rank, known in enumerate(_ID_TITLES) if known.fullmatch(name)), None)


def is_unit_title(title: object) -> bool:
    return bool(_UNIT_TITLE.fullmatch(plain(title)))


def is_detail_title(title: object) -> bool:
    """Say whether a column's numbers describe the rows, and are no values over time."""
    return bool(_DETAIL_TITLE.fullmatch(plain(title)))


def are_codes(cells: Iterable[object]) -> bool:
    """Say whether cells have so many digits that they are ids, such as EANs, and no amounts."""
    return all(isinstance(cell, str) and _CODE.fullmatch(cell.strip()) for cell in cells)
