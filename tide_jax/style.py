"""The look of all figures, and their encoding."""

import base64
import io
import math
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator, PercentFormatter
from numpy.typing import ArrayLike

from tide_jax import colours
from tide_jax.runtime.console import printable

EXCITATORY, INHIBITORY, INK, MUTED = colours.RED, colours.BLUE, colours.INK, colours.MUTED
PALETTE = (INHIBITORY, EXCITATORY, colours.GREEN, "#e09f3e", "#7d5ba6", MUTED)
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


class Plot(Figure):
    """A Matplotlib figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        return encode(self, "png", dpi=100)


def panels(count: int, columns: int = 3, height: float = _ROW_HEIGHT) -> tuple[Figure, list[Axes]]:
    """Return a figure as wide as the page, with `count` axes in rows `height` inches high."""
    rows = math.ceil(count / columns)
    figure = Plot((_WIDTH, rows * height), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    return figure, [figure.add_subplot(grid[divmod(index, columns)]) for index in range(count)]


def count_along_x(axes: Axes, label: str) -> None:
    """Label the x axis, and mark only whole numbers on it."""
    axes.set_xlabel(label)
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def draw_accuracy(
    axes: Axes, x: ArrayLike, shares: ArrayLike, examples: int | np.ndarray, **style: Any
) -> None:
    """Draw shares of so many examples in percent, inside Wilson's 95% interval."""
    level, z = np.array(shares, float), 1.96
    spread = z * np.sqrt(level * (1 - level) / examples + (z / examples / 2) ** 2)
    low, high = (
        (level + z**2 / examples / 2 + s * spread) / (1 + z**2 / examples) for s in (-1, 1)
    )
    (line,) = axes.plot(x, level, marker=".", **style)
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    if np.isfinite(level).any():  # The axis spans at least two points, so that flat looks flat.
        top = np.clip(np.nanmax(level) + 0.01, 0.02, 1)
        axes.update_datalim([(0, top - 0.02), (0, top)], updatex=False)
        axes.autoscale_view()
    axes.yaxis.set_major_formatter(PercentFormatter(1))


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


def short_name(name: str, width: int = 20) -> str:
    """Return a class name that fits beside a figure."""
    text = " ".join(printable(name).split())
    return text if len(text) <= width else text[: width - 1] + "…"
