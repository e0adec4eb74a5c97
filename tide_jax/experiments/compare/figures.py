"""Figures that show two runs together."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tide_jax.experiments.compare.comparison import Side
from tide_jax.report.scoring import short_name
from tide_jax.report.style import PALETTE, count_along_x, panels, styled
from tide_jax.report.thoughts import Thought

_CURVES = {"eval/top1": "Evaluation top-1", "loss/task": "Task loss in training"}
_CLOCKS = {"step": "step", "time/elapsed": "seconds of training"}
_FRAMES, _FRAME_PIXELS = 4, 128


@styled
def learning_curves(sides: Sequence[Side]) -> Figure:
    """Draw accuracy and loss, by step and by wall clock."""
    figure, all_axes = panels(4, columns=2)
    logs = [side.run.workdir.read_metrics() for side in sides]
    for axes, (key, clock) in zip(
        all_axes, [(k, c) for k in _CURVES for c in _CLOCKS], strict=True
    ):
        for side, metrics in zip(sides, logs, strict=True):
            rows = [row for row in metrics if None not in (row.get(key), row.get(clock))]
            axes.plot([r[clock] for r in rows], [r[key] for r in rows], ".-", label=_label(side))
        axes.set_title(_CURVES[key])
        count_along_x(axes, _CLOCKS[clock])
    for axes in all_axes[:2]:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    all_axes[0].legend()
    return figure


@styled
def over_ticks(sides: Sequence[Side]) -> Figure:
    """Draw accuracy and certainty at each tick, and how certain the answers are."""
    figure, (accuracy, certainty, answers) = panels(3)
    for side in sides:
        summary = side.scores.summary()
        ticks = np.arange(1, summary["ticks"] + 1)
        accuracy.plot(ticks, summary["top1_by_tick"], ".-", label=_label(side))
        certainty.plot(ticks, summary["certainty_by_tick"], ".-")
        answers.stairs(*np.histogram(side.scores.certainty, 20, (0, 1)), linewidth=1.6)
    for axes, title in ((accuracy, "Top-1"), (certainty, "Mean certainty")):
        axes.set_title(title)
        count_along_x(axes, "tick")
    accuracy.yaxis.set_major_formatter(PercentFormatter(1))
    accuracy.legend()
    answers.set(title="Answers", xlabel="certainty", ylabel="images")
    return figure


@styled
def attention(pairs: Sequence[tuple[Thought, Thought]], captions: Sequence[str]) -> Figure:
    """Draw a row for each image: itself, then A's and B's attention at evenly spaced ticks."""
    columns = 1 + 2 * _FRAMES
    figure, all_axes = panels(len(pairs) * columns, columns, height=1.55)
    for axes in all_axes:
        axes.set_axis_off()
    for row, (pair, caption) in enumerate(zip(pairs, captions, strict=True)):
        first, *frames = all_axes[row * columns : (row + 1) * columns]
        first.imshow(pair[0].image.convert("RGB"))
        label = pair[0].class_names[pair[0].label or 0]
        first.set_title(f"{caption}\n{short_name(label, 16)}", size=8)
        for index, thought in enumerate(pair):
            _draw_ticks(frames[index * _FRAMES :], thought, "AB"[index], PALETTE[index])
    return figure


def _draw_ticks(frames: Sequence[Axes], thought: Thought, letter: str, colour: str) -> None:
    if thought.saliency is None:
        return
    ticks = np.unique(np.linspace(0, len(thought.saliency) - 1, _FRAMES).round().astype(int))
    for axes, tick in zip(frames, ticks, strict=False):
        axes.imshow(thought.overlay(tick, _FRAME_PIXELS))
        answer = short_name(thought.answer(tick)[0], 16)
        axes.set_title(
            f"{letter}, tick {tick + 1}\n{answer}", size=8, color=colour, weight="normal"
        )


def _label(side: Side) -> str:
    return short_name(side.name, 40)
