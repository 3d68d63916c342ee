"""Quality flags, which say whether a value was measured."""

import re
from enum import IntEnum

from flexclear.core.series.marks import is_gap
from flexclear.core.series.words import plain


class Quality(IntEnum):
    MEASURED = 0
    ESTIMATED = 1
    INVALID = 2
    NOTHING_FLOWED = 3
    """An empty cell with this flag is zero."""
    UNKNOWN = 4


_TITLE = re.compile(
    r"status|statut|qualit|kvalit|kwaliteit|calidad|laatu|estado|\bstato\b|\bflags?\b|validat"
    r"|obtencion|^metodo$|real estimado|estimated actual|val gemessen|^nature( de la donn.*)?$"
    r"|tipo (de )?lectura|tipo dato|^(read|reading|value) quality"
)
# Under these titles, anything but a no says that the value is what the title says.
_YES_OR_NO_TITLE = re.compile(
    r"(is )?(estimated?|substituted?|ersatzwert|geschat(?:zt)?|interpolated|missing|invalid)"
)
_NO = re.compile(r"false|falsch|faux|no?|nein|nee|non|0|0 0|a|actual")
_FLAGS = {
    Quality.NOTHING_FLOWED: r"geen verbruik|no consumption|pas de consommation",
    Quality.INVALID: r"invalid|ungu?ltig|nicht gu?ltig|not valid|missing|fehl|mangl|puuttu|ontbre"
    r"|manquant|saknas|error|fault|gestort|rejected|no data|geen gegevens|kein|neplatn|nedefin"
    r"|neznam|\bbrak\b|fraglich|unavailable|not available|^(n|null|bad|z02|a02)$",
    Quality.ESTIMATED: r"estim|substit|ersatz|gescha?t|interpol|berechnet|rechnerisch|beregnet"
    r"|beraknad|arvio|odhad|nahrad|szacow|stimat|reconstit|calcul|provisional|vorlaufig|midlertidig"
    r"|\b(l2|l3|est|sub)\b|^([esf]\d{0,2}|a03|56|67)$",
    Quality.MEASURED: r"\b(ok|val|l1|actual|good|reel|reelle|reale?|malt|valid\w*|raw|brute?)\b"
    r"|gu?ltig|gemessen|wahrer|echtwert|measured|uitgelezen|gevalideerd|gemeten|uppmatt|mitattu"
    r"|effettiv|^nam|^([abgrwv]|a04|127|136|220|read)$",
}


def is_quality_title(title: object) -> bool:
    return bool(_TITLE.search(plain(title)) or _YES_OR_NO_TITLE.fullmatch(plain(title)))


def quality_of(title: object, cell: object) -> Quality:
    """Read a flag in the column that has this title."""
    flag = plain(cell)
    if is_gap(cell) and flag in ("", "none", "nan"):
        return Quality.MEASURED
    if asked := _YES_OR_NO_TITLE.fullmatch(plain(title)):
        if_yes = Quality.INVALID if asked[2] in ("missing", "invalid") else Quality.ESTIMATED
        return Quality.MEASURED if _NO.fullmatch(flag) else if_yes
    found = (quality for quality, words in _FLAGS.items() if re.search(words, flag))
    return next(found, Quality.UNKNOWN)
