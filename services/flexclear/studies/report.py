"""What a study of a paper finds."""

from flexclear.core.model import Model


class Figure(Model):
    name: str
    published: float
    ours: float
    note: str = ""
    """Why they differ."""


class Finding(Model):
    """A value that the paper does not print."""

    name: str
    ours: float


class Report(Model):
    source: str
    stand_ins: str
    figures: list[Figure]
    findings: list[Finding]
