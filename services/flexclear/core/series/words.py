"""The words by which titles, in the languages of their publishers, speak of time."""

import re
import unicodedata
from functools import lru_cache

from flexclear.core.series.series_format import StampSide

DATE_PARTS = (r"year|jahr|ano|yyyy|yr", r"month|monat|mes|mm|mo", r"day|tag|dia|dd|dy")
HOUR_TITLE = re.compile(
    r"(settlement|delivery|trading|opr)? ?(hours?|hr|he|h|hh|stunde|hora|heure|ora|uur|godzina"
    r"|hodina|period|periodo|periode|interval|isp|mtu|ptu)"
    r"( ?(ending|end|beginning|of day|number|no|utc|local|cet))*"
)
CALENDAR_TITLE = re.compile("|".join([*DATE_PARTS, "minute", HOUR_TITLE.pattern]))
TIME_TITLE = re.compile(r"time|date|datum|zeit|epoch|unix|\bts\b|^start$")
# A time of reading or measuring is that at which the interval's energy is known.
END_TITLE = re.compile(
    r"\b(end|ending|ends|ende|bis|to|until|fin|hasta|tot|til|till|fim|fine|einde?|koniec|konec"
    r"|(end|eind|slut|slutt|loppu)(date|time|datum|zeit|uhrzeit|zeitpunkt|tijd|tid|dato|aika)"
    r"|(mess|ablese)zeitpunkt)\b"
)
START_TITLE = re.compile(
    r"\b(start\w*|begin\w*|from|von|anfang|inicio|debut|desde|van|fra|fran|alkuaika|inizio)\b"
)
DELIVERY_TITLE = re.compile(r"\b(delivery|valid)\b")
BOOKKEEPING_TITLE = re.compile(
    r"publi|updat|creat|issue|modif|retriev|download|revis|version|registreringstid"
)


def plain(text: object) -> str:
    """Put text in lower case, without accents, and with single spaces for punctuation."""
    written = str(text)
    return _plain(written) if len(written) < 200 else _plain.__wrapped__(written)


@lru_cache(maxsize=2048)
def _plain(text: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-zA-Z])", " ", text)
    letters = "".join(
        char for char in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(char)
    )
    return " ".join(re.findall(r"[^\W_]+", letters.casefold()))


def side_in(title: object) -> StampSide | None:
    """Return the side of its interval that the title of a time column names, if it names one."""
    name = plain(title)
    if END_TITLE.search(name):
        return None if START_TITLE.search(name) and name.count(" ") < 3 else "end"
    return "start" if START_TITLE.search(name) else None
