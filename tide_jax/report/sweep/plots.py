"""A sweep's plots. Each takes the summary that `tide_jax.sweep` returns."""

from collections.abc import Iterator, Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tide_jax.runtime.console import printable
from tide_jax.style import PALETTE, count_along_x, panels, styled
from tide_jax.targets import Score
from tide_jax.workdir import Workdir
from tide_jax.workdir.metrics import Rows

Summary = Mapping[str, Any]

_CURVES = {
    "eval/loss": "Evaluation loss",
    "train/loss": "Total loss in training",
    "stability/ratio": "E/I ratio ρ",
    "stability/perron_ee": "Perron estimate of W_EE",
    "stability/perron_ii": "Perron estimate of W_II",
    **{f"stability/sigma_{x}": f"σ_max of W_{x.upper()}" for x in ("ee", "ii", "ei", "ie")},
}


@styled
def sweep_scores(summary: Summary) -> Figure:
    """Draw the score during training and at its end. The names on the right key the colours.

    Args:
        summary: What `tide_jax.sweep` gives.

    Returns:
        The Matplotlib figure.
    """
    arms, score = summary["arms"], Score.of(summary)
    scale, title = (100, f"{score.title} (%)") if score.form.endswith("%") else (1, score.title)
    figure, (curves, finals) = panels(2, columns=2, height=max(3.2, 0.3 * len(arms) + 1))
    for row, arm, runs, colour in _finished(summary):
        _draw_curve(curves, _logs(runs), f"eval/{score.key}", colour, scale)
        scores = [scale * run["final"] for run in runs]
        finals.plot(scores, [row] * len(runs), "o", color=colour, alpha=0.4)
        deviation = scale * (arm["final_std"] or 0)
        finals.errorbar(
            scale * arm["final_mean"], row, xerr=deviation, fmt="|", ms=14, color=colour
        )
    curves.set(title="During training: mean ± std of seeds", ylabel=title)
    finals.set_yticks(range(len(arms)), [printable(arm["arm"]) for arm in arms])
    finals.set(title="Final: each seed, and mean ± std", xlabel=title, ylim=(len(arms) - 0.5, -0.5))
    return figure


@styled
def sweep_curves(summary: Summary) -> Figure:
    """Draw each arm's score, losses, balance and spectra over training: mean ± std of seeds.

    Args:
        summary: What `tide_jax.sweep` gives.

    Returns:
        The Matplotlib figure.
    """
    arms = [(arm["arm"], _logs(runs), colour) for _, arm, runs, colour in _finished(summary)]
    logged = {key for _, logs, _ in arms for log in logs for row in log for key in row}
    score = Score.of(summary)
    titles = {f"eval/{score.key}": f"Evaluation {score.title}"} | _CURVES
    keys = [key for key in titles if key in logged] or [*titles][:1]
    figure, all_axes = panels(len(keys))
    for axes, key in zip(all_axes, keys, strict=True):
        for _, logs, colour in arms:
            _draw_curve(axes, logs, key, colour)
        axes.set_title(titles[key])
    if arms:
        all_axes[0].legend(all_axes[0].lines, [printable(name) for name, _, _ in arms])
    return figure


def _finished(summary: Summary) -> Iterator[tuple[int, Mapping[str, Any], Rows, Any]]:
    """Yield the place, the row, the finished runs and the colour of each arm that has any."""
    arms = summary["arms"]
    colours = PALETTE if len(arms) <= len(PALETTE) else mpl.color_sequences["tab10"]
    for row, arm in enumerate(arms):
        if runs := [
            r for r in summary["runs"] if r["arm"] == arm["arm"] and r["final"] is not None
        ]:
            yield row, arm, runs, colours[row % len(colours)]


def _logs(runs: Rows) -> list[Rows]:
    return [Workdir(run["workdir"]).read_metrics() for run in runs]


def _draw_curve(axes: Axes, logs: list[Rows], key: str, colour: Any, scale: float = 1) -> None:
    seeds = [{row["step"]: row[key] for row in log if row.get(key) is not None} for log in logs]
    steps = [step for step in seeds[0] if all(step in seed for seed in seeds)]
    values = scale * np.array([[seed[step] for step in steps] for seed in seeds])
    mean = values.mean(0)
    axes.plot(steps, mean, marker="." if len(steps) <= 50 else "", color=colour)
    if len(seeds) > 1:
        std = values.std(0, ddof=1)
        axes.fill_between(steps, mean - std, mean + std, color=colour, alpha=0.15, linewidth=0)
    count_along_x(axes, "step")
