"""One self-contained HTML page from sections of text, tables and figures."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from tide_jax.report.style import data_uri, encode


class Table(NamedTuple):
    """Rows of cells, shown as text."""

    headers: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclasses.dataclass(frozen=True)
class Section:
    """A heading with what goes under it. All text is escaped.

    Attributes:
        figures: By a name that describes the figure and suits a file.
        explorer: The data of a tick slider, from `explorer_data`. A page has one at most.
    """

    title: str
    text: str = ""
    figures: Mapping[str, Figure] = dataclasses.field(default_factory=dict)
    tables: Sequence[Table] = ()
    explorer: Mapping[str, Any] | None = None


def render_page(
    title: str, subtitle: str, headlines: Mapping[str, str], sections: Sequence[Section]
) -> str:
    """Return the page. `headlines` maps captions to the few figures shown large at the top."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tide_jax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["inline"] = lambda figure: data_uri(encode(figure, "svg"), "image/svg+xml")
    page = templates.get_template("page.html").render(
        title=title, subtitle=subtitle, headlines=headlines, sections=sections
    )
    return page.encode(errors="backslashreplace").decode()  # A file's name may not be UTF-8.
