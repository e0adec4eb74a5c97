"""Plots that show two runs together."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tide_jax.report.comparison.side import Side
from tide_jax.report.scoring import draw_by_tick
from tide_jax.report.traces import Trace
from tide_jax.style import PALETTE, count_along_x, panels, short_name, styled
from tide_jax.targets.grading import scored_ticks
from tide_jax.tasks.drawing import overlay

_CLOCKS = {"step": "step", "time/elapsed": "seconds of training"}
_FRAMES, _FRAME_PIXELS = 4, 128


@styled
def compared_curves(sides: Sequence[Side]) -> Figure:
    """Draw two runs' scores and losses, by step and by wall clock.

    Args:
        sides: The `sides` of what `tide_jax.compare` gives.

    Returns:
        The Matplotlib figure.
    """
    figure, all_axes = panels(4, columns=2)
    score = sides[0].run.info.target.score
    curves = {
        f"eval/{score.key}": f"Evaluation {score.title}",
        "loss/task": "Task loss in training",
    }
    logs = [side.run.workdir.read_metrics() for side in sides]
    for axes, (key, clock) in zip(all_axes, [(k, c) for k in curves for c in _CLOCKS], strict=True):
        for side, metrics in zip(sides, logs, strict=True):
            rows = [row for row in metrics if None not in (row.get(key), row.get(clock))]
            axes.plot([r[clock] for r in rows], [r[key] for r in rows], ".-", label=_label(side))
        axes.set_title(curves[key])
        count_along_x(axes, _CLOCKS[clock])
    for axes in all_axes[:2] if score.form.endswith("%") else ():
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    all_axes[0].legend()
    return figure


@styled
def compared_ticks(sides: Sequence[Side]) -> Figure:
    """Draw the score at each tick; for classes, also the certainty by tick and of the answers.

    Args:
        sides: The `sides` of what `tide_jax.compare` gives.

    Returns:
        The Matplotlib figure.
    """
    is_classes = bool(sides[0].run.info.class_names)
    figure, (score, *others) = panels(3) if is_classes else panels(1, columns=1)
    for side in sides:
        draw_by_tick(score, summary := side.scores.summary(), _label(side))
        if is_classes:
            others[0].plot(scored_ticks(summary), summary["certainty_by_tick"], ".-")
            others[1].stairs(*np.histogram(side.scores.certainty, 20, (0, 1)), linewidth=1.6)
    count_along_x(score, "tick")
    score.legend()
    if is_classes:
        others[0].set_title("Mean certainty")
        count_along_x(others[0], "tick")
        others[1].set(title="Answers", xlabel="certainty", ylabel="examples")
    return figure


@styled
def compared_attention(pairs: Sequence[tuple[Trace, Trace]], captions: Sequence[str]) -> Figure:
    """Draw a row for each example: itself, then A's and B's attention at evenly spaced ticks.

    Args:
        pairs: For each example, the traces of A and of B.
        captions: A caption for each example.

    Returns:
        The Matplotlib figure.
    """
    columns = 1 + 2 * _FRAMES
    figure, all_axes = panels(len(pairs) * columns, columns, height=1.55)
    for axes in all_axes:
        axes.set_axis_off()
    for row, (pair, caption) in enumerate(zip(pairs, captions, strict=True)):
        first, *frames = all_axes[row * columns : (row + 1) * columns]
        first.imshow(overlay(pair[0].image, None, _FRAME_PIXELS))
        first.set_title(f"{caption}\n{short_name(pair[0].caption, 16)}", size=8)
        for index, trace in enumerate(pair):
            _draw_ticks(frames[index * _FRAMES :], trace, "AB"[index], PALETTE[index])
    return figure


@styled
def compared_corruptions(grid: Mapping[str, Any]) -> Figure:
    """Draw top-1 by corruption and severity for A, for B, and for A − B.

    Args:
        grid: One of the values in a comparison's `summary["grids"]`.

    Returns:
        The Matplotlib figure.
    """
    names = grid["corruptions"]
    figure, all_axes = panels(3, height=1.4 + 0.26 * len(names))
    largest = 100 * np.nanmax(np.abs(np.array(grid["difference"], float))) or 1
    looks = {
        "a": ("A, top-1 (%)", "Blues", 0, 130, ".1f"),
        "b": ("B, top-1 (%)", "Blues", 0, 130, ".1f"),
        "difference": ("A − B (points)", "RdBu", -1.6 * largest, 1.6 * largest, "+.1f"),
    }
    for axes, (key, (title, colours, low, high, form)) in zip(all_axes, looks.items(), strict=True):
        cells = 100 * np.array(grid[key], float)
        axes.imshow(cells, colours, vmin=low, vmax=high, aspect="auto")
        for row, column in np.argwhere(np.isfinite(cells)):
            axes.text(
                column, row, format(cells[row, column], form), ha="center", va="center", size=8
            )
        axes.set_xticks(range(cells.shape[1]), map(str, grid["severities"]))
        axes.set_yticks(range(len(names)), names if key == "a" else [""] * len(names))
        axes.set(title=title, xlabel="severity")
        axes.grid(False)
    return figure


@styled
def compared_suite(rows: Sequence[Mapping[str, Any]]) -> Figure:
    """Draw the scores of A and B on a robustness suite, and their difference.

    Args:
        rows: That suite's rows of a comparison's `summary["robustness"]`.

    Returns:
        The Matplotlib figure.
    """
    figure, (both, difference) = panels(2, columns=2, height=1.2 + 0.26 * len(rows))
    places = np.arange(len(rows))
    for key, offset in (("a", -0.2), ("b", 0.2)):
        both.barh(places + offset, [100 * row[key] for row in rows], 0.4, label=key.upper())
    gaps = np.array([100 * row["difference"] for row in rows])
    difference.barh(places, gaps, color=np.where(gaps > 0, *PALETTE[:2]))
    both.set_yticks(places, [row["measure"] for row in rows])
    difference.set_yticks(places, [""] * len(rows))
    for axes, title in ((both, f"{rows[0]['suite']} (%)"), (difference, "A − B (points)")):
        axes.set(title=title, ylim=(len(rows) - 0.5, -0.5))
    both.legend()
    return figure


def _draw_ticks(frames: Sequence[Axes], trace: Trace, letter: str, colour: str) -> None:
    if trace.saliency is None:
        return
    ticks = np.unique(np.linspace(0, len(trace.saliency) - 1, _FRAMES).round().astype(int))
    for axes, tick in zip(frames, ticks, strict=False):
        axes.imshow(trace.overlay(tick, _FRAME_PIXELS))
        answer = short_name(trace.answer(tick)[0], 16)
        axes.set_title(
            f"{letter}, tick {tick + 1}\n{answer}", size=8, color=colour, weight="normal"
        )


def _label(side: Side) -> str:
    return short_name(side.name, 40)
