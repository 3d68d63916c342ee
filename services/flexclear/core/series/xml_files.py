"""Telling XML from tables, and parsing it without its entities."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from flexclear.core.errors import InputError
from flexclear.core.files.text import Decoded, decode

_XML_START = re.compile(rb"[\s\0\xef\xbb\xbf\xfe\xff]*(?:<|This XML file does not)")
# A declared Unicode form often outlives a new save, and the bytes show which it is anyway.
_XML_CODE_PAGE = re.compile(rb"""\s*<\?xml[^>]*\sencoding=["'](?!utf)([\w.-]{1,40})""", re.I)
# The declaration, or the line that a browser shows in its place.
_PREAMBLE = re.compile(r"\A\s*(?:<\?xml.*?\?>|This XML file does not[^<]*)", re.DOTALL)


def is_xml(start: bytes) -> bool:
    return bool(_XML_START.match(start))


def decode_xml(content: bytes, encoding: str | None) -> Decoded:
    declared = _XML_CODE_PAGE.match(content)
    return decode(content, encoding or (declared[1].decode() if declared else None))


def parse_xml(text: str) -> Element:
    if re.match(r"\s*<(?:!doctype )?html", text, re.IGNORECASE):
        raise InputError("this is a web page and not a market document: download the file again")
    try:
        root: Element = fromstring(_PREAMBLE.sub("", text), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError("XML with a document type or entities is not read") from None
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return root
