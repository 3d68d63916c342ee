"""CGMES archives: recognising one, and unpacking it in memory within limits.

A member's name serves only in messages. The checks need no pandapower, so an API process can refuse
an upload before a worker converts it.
"""

import io
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module
from xml.parsers import expat

from flexclear.core.errors import Fault, InputError, quote

MAX_MEMBERS = 200
MAX_UNPACKED_BYTES = 256 * 2**20
MAX_DEPTH = 3
"""An archive may hold archives that hold archives, and no more."""

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_ENTRY = b"PK\x01\x02"
_MAX_ENTRY_MARKS = 10_000
_XML_SUFFIXES = (".xml", ".rdf")
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_ENCRYPTED = 0x1
_CIM_16 = "/2013/CIM-schema-cim16"


@dataclass(frozen=True, order=True)
class Document:
    """A document is one XML file of an archive."""

    name: str
    content: bytes


def is_cgmes(content: bytes) -> bool:
    """Say whether an uploaded grid is to be read as CGMES, as any zip archive but a workbook is."""
    if not content.startswith(_ZIP):
        return False
    try:
        with _open(content, "") as archive:
            return {"[Content_Types].xml", "mimetype"}.isdisjoint(archive.namelist())
    except InputError:
        return True  # so that `check_archive` says what is wrong with it


def converted_if_cgmes(content: bytes, warn: Callable[[str], None]) -> bytes:
    """Return a file that `read_grid` takes. Only a CGMES archive makes this import pandapower."""
    if not is_cgmes(content):
        return content
    converted: bytes = import_module("flexclear.core.grid.cgmes").to_pandapower_json(content, warn)
    return converted


def check_archive(content: bytes) -> None:
    """Refuse an archive that is damaged or too large, or whose XML declares anything of its own."""
    for _ in documents(content):
        pass


def documents(content: bytes) -> Iterator[Document]:
    """Yield the CIM files of an archive and of those inside it, each after it has been checked."""
    found = False
    for document in _Unpacker().documents(content, "", depth=1):
        if _is_cim(document):
            found = True
            yield document
    if not found:
        raise InputError("the zip archive has no XML file of a CGMES model")


class _Unpacker:
    """An unpacker counts members and bytes over all levels of an archive."""

    def __init__(self) -> None:
        self.members_left, self.bytes_left = MAX_MEMBERS, MAX_UNPACKED_BYTES

    def documents(self, content: bytes, name: str, depth: int) -> Iterator[Document]:
        if depth > MAX_DEPTH:
            raise _refusal(name, f"zip archives may be nested at most {MAX_DEPTH} deep")
        with _open(content, name) as archive:
            self.members_left -= len(archive.infolist())
            if self.members_left < 0:
                raise _too_many_members()
            for member in archive.infolist():
                unpacked = self._read(archive, member)
                if member.filename.rpartition("/")[2].startswith("._"):
                    continue  # macOS keeps a file's attributes under such a name
                if unpacked.startswith(_ZIP):
                    yield from self.documents(unpacked, member.filename, depth + 1)
                elif member.filename.lower().endswith(_XML_SUFFIXES):
                    yield Document(member.filename, unpacked)

    def _read(self, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
        """Count the bytes that come out, since the size that an archive states may be false."""
        if member.flag_bits & _ENCRYPTED:
            raise _refusal(member.filename, "the file has a password: zip it without one")
        if member.compress_type not in _METHODS:  # the others unpack without a bound
            raise _refusal(member.filename, "the file is not packed with Deflate: zip it again")
        try:
            with archive.open(member) as packed:
                unpacked = packed.read(self.bytes_left + 1)
        except Exception as error:  # zipfile lets through whatever zlib and struct raise
            raise _refusal(member.filename, "the file is damaged: zip it again") from error
        self.bytes_left -= len(unpacked)
        if self.bytes_left < 0:
            raise InputError(
                f"a CGMES archive may unpack to at most {MAX_UNPACKED_BYTES >> 20} MiB"
            )
        return unpacked


def _open(content: bytes, name: str) -> zipfile.ZipFile:
    if content.count(_ENTRY) > _MAX_ENTRY_MARKS:  # zipfile would build an object for each
        raise _too_many_members()
    try:
        return zipfile.ZipFile(io.BytesIO(content))
    except Exception as error:
        raise _refusal(name, "this is not a zip archive, or it is damaged") from error


class _RootFoundError(Exception):
    """This stops the parser at the root element, after which XML allows no declarations."""


def _is_cim(document: Document) -> bool:
    """Say whether a file is part of the model, unlike a report that was exported with it."""
    namespaces = [value for value in _root_attributes(document) if "iec.ch/TC57/" in value]
    versions = [name for name in namespaces if "CIM-schema-cim" in name or "/CIM100#" in name]
    if versions and not any(_CIM_16 in name for name in versions):
        message = (
            f"the file is of the schema {quote(versions[0])}: export the model as CGMES 2.4.15"
        )
        raise _refusal(document.name, message)
    return bool(versions)


def _root_attributes(document: Document) -> list[str]:
    """Only a DOCTYPE can declare entities. An encoding that could hide one is refused too."""
    values: list[str] = []

    def refuse_doctype(*_: object) -> None:
        raise _refusal(document.name, "a DOCTYPE or XML entity is not allowed")

    def stop(_: str, attributes: dict[str, str]) -> None:
        values.extend(attributes.values())
        raise _RootFoundError

    parser = expat.ParserCreate()
    parser.StartDoctypeDeclHandler = refuse_doctype
    parser.StartElementHandler = stop
    try:
        parser.Parse(document.content, True)
    except _RootFoundError:
        pass
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        message = f"this is not XML in UTF-8, UTF-16 or a single-byte code page ({error})"
        raise _refusal(document.name, message) from None
    return values


def _too_many_members() -> InputError:
    return InputError(f"a CGMES archive may have at most {MAX_MEMBERS} members")


def _refusal(name: str, message: str) -> InputError:
    return InputError(Fault(field=quote(name) if name else None, message=message))
