"""Sections as HTML: a page's content, or a report that opens on its own."""

import base64
import hashlib
import re
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from pydantic_core import to_json

from flexclear.dashboard.blocks import Section

ASSETS = Path(__file__).with_name("assets")
PLOTLY = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
MOST_ROWS = 200

_TEMPLATES = Environment(
    loader=PackageLoader("flexclear.dashboard"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.globals["most_rows"] = MOST_ROWS
_TEMPLATES.filters["kind"] = lambda block: type(block).__name__
_TEMPLATES.filters["json"] = lambda value: to_json(value, inf_nan_mode="null").decode()


def render(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(f"{template}.html").render(**values)


@cache
def style_ids() -> list[str]:
    """Return the ids of elements whose presence keeps plotly from adding inline styles for maps."""
    added = r'createElement\("style"\);\w+\.id="(\w+)"'
    return re.findall(added, PLOTLY.read_text(encoding="utf-8"))


def policy(scripts: str, styles: str, images: str = "") -> str:
    """Write a Content-Security-Policy.

    Plotly adds an empty style element that it fills rule by rule, and draws heat maps as images.
    """
    return (
        f"default-src 'none'; script-src {scripts}; style-src {styles} {_hash('')}; "
        f"img-src data:{images}; base-uri 'none'; form-action 'none'"
    )


def report(title: str, lead: str, sections: Sequence[Section]) -> str:
    """Render sections as one HTML file, which asks no server for anything."""
    style, plotly, charts = (
        path.read_text(encoding="utf-8")
        for path in (ASSETS / "style.css", PLOTLY, ASSETS / "charts.js")
    )
    charts += "\nmountCharts(document);\n"
    rules = policy(f"{_hash(plotly)} {_hash(charts)}", _hash(style))
    parts = {
        "style": style,
        "plotly": plotly,
        "charts": charts,
        "policy": rules,
        "style_ids": style_ids(),
    }
    return render("report", title=title, lead=lead, sections=sections, **parts)


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
