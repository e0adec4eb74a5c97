"""Plots of an evaluation's summary."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tide_jax.errors import TideError
from tide_jax.report.page import Table
from tide_jax.style import MUTED, count_along_x, draw_accuracy, panels, short_name, styled
from tide_jax.targets.grading import Score, Summary, scored_ticks

_SHOWN_CLASSES = 20


@styled
def by_tick(summary: Summary) -> Figure:
    """Draw the main score at each tick; for classes, also the certainty and when answers come.

    Args:
        summary: What `tide_jax.evaluate(run)` gives.

    Returns:
        The Matplotlib figure.
    """
    score, ticks = Score.of(summary), scored_ticks(summary)
    figure, all_axes = panels(1, columns=1) if "target" in summary else panels(3)
    draw_by_tick(all_axes[0], summary, label="by tick")
    all_axes[0].axhline(
        summary[score.key] or 0, color=MUTED, linestyle="--", label="of the answers"
    )
    if trained := summary.get("trained_ticks"):
        all_axes[0].axvline(trained, color=MUTED, linestyle=":", label="ticks in training")
    all_axes[0].legend()
    if "target" not in summary:
        all_axes[1].plot(ticks, summary["certainty_by_tick"], marker=".")
        all_axes[1].set_title("Mean certainty")
        all_axes[2].bar(ticks, summary["answers_by_tick"])
        all_axes[2].set(title="Answering tick", ylabel="examples")
    for axes in all_axes:
        count_along_x(axes, "tick")
    return figure


@styled
def classes_by_tick(summary: Summary) -> Figure:
    """Draw each class's top-1 at each tick; of many classes, those that change the most.

    Args:
        summary: From `evaluate`, on up to 100 classes with one answer for all ticks.

    Returns:
        A figure with a row for each class.
    """
    if "top1_by_class_and_tick" not in summary:
        raise TideError("This needs up to 100 classes, with one answer for all ticks.")
    shares, ticks = np.array(summary["top1_by_class_and_tick"], float), scored_ticks(summary)
    swings = np.nan_to_num(np.ptp(shares, axis=1), nan=-1)
    shown = np.sort(np.argsort(-swings, kind="stable")[:_SHOWN_CLASSES])
    figure, (axes,) = panels(1, columns=1, height=1.2 + 0.22 * len(shown))
    cells = axes.pcolormesh(ticks, range(len(shown)), shares[shown], cmap="Blues", vmin=0, vmax=1)
    axes.set_yticks(range(len(shown)), [short_name(summary["class_names"][x]) for x in shown])
    axes.set(title="Top-1 of each class", ylim=(len(shown) - 0.5, -0.5))
    axes.grid(False)
    count_along_x(axes, "tick")
    figure.colorbar(cells, format=PercentFormatter(1), pad=0.01)
    return figure


def draw_by_tick(axes: Axes, summary: Summary, label: str) -> None:
    """Draw the main score against the tick. A share of right answers gets its sampling error."""
    score, ticks = Score.of(summary), scored_ticks(summary)
    values = np.array(summary[f"{score.key}_by_tick"], float)
    if "target" in summary:
        axes.plot(ticks, values, marker=".", label=label)
    else:
        draw_accuracy(axes, ticks, values, summary["examples"], label=label)
    axes.set_title(score.heading)


@styled
def by_difficulty(summary: Summary) -> Figure:
    """Draw the ticks that a right answer takes, and the share answered rightly, by difficulty.

    Args:
        summary: What `tide_jax.evaluate(run)` gives.

    Returns:
        The Matplotlib figure.
    """
    if "by_difficulty" not in summary:
        raise TideError("This task does not rate its examples' difficulty.")
    figure, (ticks, solved) = panels(2, columns=2)
    columns = summary["by_difficulty"]
    x, mean, error, shares, examples = (
        np.array(columns[key], float)
        for key in ("levels", "ticks", "ticks_error", "right", "examples")
    )
    ticks.errorbar(x, mean, 1.96 * error, marker=".")
    ticks.set(title="Ticks to the right answer", ylim=(0, None))
    draw_accuracy(solved, x, shares, examples)
    solved.set_title("Wholly right")
    for axes in (ticks, solved):
        count_along_x(axes, columns["name"])
    return figure


@styled
def early_exit(summary: Summary) -> Figure:
    """Draw what each exit certainty costs in accuracy and saves in ticks.

    Args:
        summary: What `tide_jax.evaluate(run)` gives.

    Returns:
        The Matplotlib figure.
    """
    if "exit_curve" not in summary:
        raise TideError(
            "This needs a score of all ticks, with classes and one answer for them all."
        )
    figure, (trade, cost) = panels(2, columns=2)
    threshold, top1, ticks = (
        [point[name] for point in summary["exit_curve"]]
        for name in ("threshold", "top1", "mean_ticks")
    )
    draw_accuracy(trade, ticks, top1, summary["examples"])
    trade.set(title="Top-1", xlabel="mean ticks")
    cost.plot(threshold, ticks, marker=".")
    cost.set(title="Mean ticks", xlabel="exit certainty")
    return figure


def commonest_mistakes(summary: Summary) -> Table:
    """List the fullest cells off the confusion matrix's diagonal."""
    names = summary["class_names"]
    rows = [(names[x], names[y], count) for x, y, count in summary["confusion"] if x != y]
    return Table(("Class", "Taken for", "Times"), rows[:5])
