"""The look of all figures, and their encoding."""

import base64
import io
import math
import warnings

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

EXCITATORY, INHIBITORY, INK, MUTED = "#d1495b", "#1f6fb2", "#1d2433", "#8a93a3"
PALETTE = (INHIBITORY, EXCITATORY, "#1b998b", "#e09f3e", "#7d5ba6", MUTED)
_WIDTH, _ROW_HEIGHT = 11.0, 2.7

styled = mpl.rc_context(
    {
        "text.parse_math": False,  # A class may be called "$5 to $10".
        "text.usetex": False,
        "text.color": INK,
        "font.size": 9,
        "svg.fonttype": "none",  # The browser has glyphs that matplotlib lacks.
        "svg.hashsalt": "tide",
        "axes.prop_cycle": cycler(color=PALETTE),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.edgecolor": MUTED,
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlelocation": "left",
        "axes.titlesize": 10,
        "axes.titleweight": "bold",
        "figure.constrained_layout.wspace": 0.05,
        "figure.constrained_layout.hspace": 0.05,
        "grid.color": "#e9ecf1",
        "legend.frameon": False,
        "legend.fontsize": 8,
        "lines.linewidth": 1.6,
    }
)
"""Decorates every function that draws: `@styled`."""


def panels(count: int, columns: int = 3, height: float = _ROW_HEIGHT) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, with `count` axes in rows `height` inches high."""
    rows = math.ceil(count / columns)
    figure = Figure((_WIDTH, rows * height), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    return figure, [figure.add_subplot(grid[divmod(index, columns)]) for index in range(count)]


def count_along_x(axes: Axes, label: str) -> None:
    """Label the x axis, and mark only whole numbers on it."""
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


@styled
def encode(figure: Figure, file_format: str, dpi: int = 150) -> bytes:
    """Return the content of a "png", "svg" or "pdf" file."""
    file = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        undated = {"Date": None} if file_format == "svg" else None
        figure.savefig(file, format=file_format, dpi=dpi, metadata=undated)
    return file.getvalue()


def data_uri(content: bytes, media_type: str) -> str:
    """Return an address that holds its own content."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
