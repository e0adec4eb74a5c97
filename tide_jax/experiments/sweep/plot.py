"""A sweep's figure: learning curves, and each run's final score."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tide_jax.console import printable
from tide_jax.report.style import PALETTE, count_along_x, panels, styled
from tide_jax.workdir import Workdir


@styled
def plot_sweep(summary: Mapping[str, Sequence[Mapping[str, Any]]]) -> Figure:
    """Draw the finished runs. The names on the right are the key to the colours on the left."""
    arms = summary["arms"]
    figure, (curves, finals) = panels(2, columns=2, height=max(3.2, 0.3 * len(arms) + 1))
    colours = PALETTE if len(arms) <= len(PALETTE) else mpl.color_sequences["tab10"]
    for row, arm in enumerate(arms):
        runs = [r for r in summary["runs"] if r["arm"] == arm["arm"] and r["status"] == "done"]
        if not runs:
            continue
        colour = colours[row % len(colours)]
        _draw_curve(curves, [Workdir(run["workdir"]) for run in runs], colour)
        scores = [100 * run["final"] for run in runs]
        finals.plot(scores, [row] * len(runs), "o", color=colour, alpha=0.4)
        deviation = 100 * (arm["final_std"] or 0)
        finals.errorbar(100 * arm["final_mean"], row, xerr=deviation, fmt="|", ms=14, color=colour)
    curves.set(title="During training: mean and range of seeds", ylabel="top-1 (%)")
    count_along_x(curves, "step")
    finals.set_yticks(range(len(arms)), [printable(arm["arm"]) for arm in arms])
    finals.set(
        title="Final: each seed, and mean ± std", xlabel="top-1 (%)", ylim=(len(arms) - 0.5, -0.5)
    )
    return figure


def _draw_curve(axes: Axes, workdirs: Sequence[Workdir], colour: Any) -> None:
    seeds = [
        {row["step"]: row["eval/top1"] for row in workdir.read_metrics() if "eval/top1" in row}
        for workdir in workdirs
    ]
    steps = [step for step in seeds[0] if all(step in seed for seed in seeds)]
    top1 = 100 * np.array([[seed[step] for step in steps] for seed in seeds])
    axes.plot(steps, top1.mean(0), ".-", color=colour)
    axes.fill_between(steps, top1.min(0), top1.max(0), color=colour, alpha=0.15, linewidth=0)
