"""One self-contained HTML page from sections of text, tables and figures."""

import dataclasses
import html
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from tide_jax.runtime.files import write_atomically
from tide_jax.style import data_uri, encode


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
        sudoku: The data of a search that the page plays. A page has one at most.
        film: A GIF.
    """

    title: str
    text: str = ""
    figures: Mapping[str, Figure] = dataclasses.field(default_factory=dict)
    tables: Sequence[Table] = ()
    explorer: Mapping[str, Any] | None = None
    sudoku: Mapping[str, Any] | None = None
    film: bytes | None = None


@dataclasses.dataclass(frozen=True, repr=False)
class Page:
    """A page's content. A notebook shows it inline."""

    title: str
    subtitle: str
    headlines: dict[str, str]
    sections: list[Section]

    @property
    def figures(self) -> dict[str, Figure]:
        """Every plot, by name."""
        return {name: x for section in self.sections for name, x in section.figures.items()}

    def page(self) -> str:
        """Return the HTML."""
        return render_page(self.title, self.subtitle, self.headlines, self.sections)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page, as one file that needs no network."""
        write_atomically(Path(path), self.page())

    def save_figures(self, folder: str | os.PathLike[str], file_format: str = "png") -> list[Path]:
        """Write a "png", "svg" or "pdf" file for each plot."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        figures = {Path(folder, f"{name}.{file_format}"): x for name, x in self.figures.items()}
        for path, figure in figures.items():
            write_atomically(path, encode(figure, file_format))
        return list(figures)

    def __repr__(self) -> str:
        return f"<{self.title}: {self.subtitle}>"

    def _repr_html_(self) -> str:
        # Inside a frame, a link to a section would load the notebook itself.
        page = self.page().replace('<a href="#', '<a href="about:srcdoc#')
        frame = 'sandbox="allow-scripts" style="width: 100%; height: 800px; border: 0"'
        return f'<iframe {frame} srcdoc="{html.escape(page)}"></iframe>'


def render_page(
    title: str, subtitle: str, headlines: Mapping[str, str], sections: Sequence[Section]
) -> str:
    """Return the page. `headlines` maps captions to the few numbers shown large at the top."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("tide_jax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters["inline"] = lambda figure: data_uri(encode(figure, "svg"), "image/svg+xml")
    templates.filters["gif"] = lambda content: data_uri(content, "image/gif")
    page = templates.get_template("page.html").render(
        title=title, subtitle=subtitle, headlines=headlines, sections=sections
    )
    return page.encode(errors="backslashreplace").decode()  # A file's name may not be UTF-8.
