"""Results on standard output, as JSON or as tables."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from tide_jax.runtime.console import printable
from tide_jax.runtime.files import to_json

_UNLIMITED = 10_000


def print_json(document: Any) -> None:
    """Print one JSON document. NaN and infinities, which JSON lacks, become null."""
    print(to_json(document, indent=2))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None
) -> None:
    """Print a table of plain text. Cells wrap on a terminal, and are never cut short."""
    columns = [Column(Text(printable(header)), overflow="fold") for header in headers]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, show_header=any(headers))
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    output = Console()
    if not output.is_terminal:
        output.width = _UNLIMITED
    if title:
        output.print(Text(printable(title), "bold"))
    for line in output.render_lines(table, pad=False):
        text = Text.assemble(*((part.text, part.style or "") for part in line))
        text.rstrip()
        output.print(text)
