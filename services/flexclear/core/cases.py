"""What the cases of all markets share: a folder with a manifest, and one sealed form."""

import io
import zipfile
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, Self, TypeVar

from flexclear.core.documents import digest, parse_json
from flexclear.core.errors import InputError
from flexclear.core.model import Model
from flexclear.core.sealing import sealed_form
from flexclear.core.text import decode

CaseT = TypeVar("CaseT", bound="Sealable")

MANIFEST = "case.json"
RESULT = "result.json"
"""Where an export keeps the published result, for `flexclear replay`."""


class Sealable(Model):
    """Everything that a clearing depends on, as one document with one hash."""

    @classmethod
    def unseal(cls, sealed: bytes) -> Self:
        """Read a stored document. The case's hash is that of these very bytes."""
        case = cls.model_validate_json(sealed)
        case.__dict__["_digest"] = digest(sealed)
        return case

    def seal(self) -> bytes:
        return sealed_form(self)

    @property
    def input_hash(self) -> str:
        return self._digest

    @cached_property
    def _digest(self) -> str:
        return digest(self.seal())

    def __copy__(self) -> Self:
        """A copy is about to get other fields, so it must not inherit the hash."""
        copied = super().__copy__()
        copied.__dict__.pop("_digest", None)
        return copied

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        return super().__deepcopy__(memo).__copy__()


def manifest_path(path: Path) -> Path:
    return path / MANIFEST if path.is_dir() else path


def manifest_fields(content: bytes) -> dict[str, Any]:
    document = parse_json(decode(content).text)
    if not isinstance(document, dict) or "market" not in document:
        raise InputError("this is not a case: a case.json is an object that names its market")
    return document


def zipped(files: Mapping[str, bytes]) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as folder:
        for name, content in files.items():
            folder.writestr(name, content)
    return archive.getvalue()
