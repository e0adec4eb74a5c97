"""Plots of an evaluation's summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tide_jax.errors import TideError
from tide_jax.report.page import Table
from tide_jax.runtime.console import printable
from tide_jax.style import INK, MUTED, count_along_x, draw_accuracy, panels, styled

Summary = Mapping[str, Any]

_SHOWN_CLASSES = 20


def short_name(name: str, width: int = 20) -> str:
    """Return a class name that fits beside a figure."""
    text = " ".join(printable(name).split())
    return text if len(text) <= width else text[: width - 1] + "…"


@styled
def by_tick(summary: Summary) -> Figure:
    """Draw accuracy and certainty at each tick, and when the answers are given."""
    figure, (accuracy, certainty, answers) = all_panels = panels(3)
    ticks = np.arange(1, summary["ticks"] + 1)
    draw_accuracy(accuracy, ticks, summary["top1_by_tick"], summary["examples"], label="by tick")
    accuracy.axhline(summary["top1"], color=MUTED, linestyle="--", label="of the answers")
    accuracy.set_title("Top-1")
    accuracy.legend()
    certainty.plot(ticks, summary["certainty_by_tick"], marker=".")
    certainty.set_title("Mean certainty")
    answers.bar(ticks, summary["answers_by_tick"])
    answers.set(title="Answering tick", ylabel="examples")
    for axes in all_panels[1]:
        count_along_x(axes, "tick")
    return figure


@styled
def by_difficulty(summary: Summary) -> Figure:
    """Draw the ticks that a right answer takes, and the share answered rightly, by difficulty."""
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
    """Draw what each exit certainty costs in accuracy and saves in ticks."""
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


@styled
def calibration(summary: Summary) -> Figure:
    """Draw accuracy against the answer's probability, and how many answers each bin has."""
    figure, (reliability, counts) = panels(2, columns=2)
    bins = {name: np.array(values, float) for name, values in summary["calibration"].items()}
    filled = bins["examples"] > 0
    reliability.plot([0, 1], [0, 1], color=MUTED, linestyle="--", label="calibrated")
    reliability.plot(bins["probability"][filled], bins["top1"][filled], marker="o", label="model")
    reliability.set_title("Top-1")
    reliability.legend()
    counts.stairs(bins["examples"], bins["edges"], fill=True)
    counts.set_title("Answers")
    for axes in (reliability, counts):
        axes.set_xlabel("probability of the answer")
    return figure


@styled
def confusion(summary: Summary) -> Figure:
    """Draw the confusion matrix: of many classes, that of those most often confused."""
    names, shown = summary["class_names"], _most_confused(summary)
    place = {label: index for index, label in enumerate(shown)}
    counts = np.zeros((len(shown), len(shown)), int)
    for label, answer, count in summary["confusion"]:
        if label in place and answer in place:
            counts[place[label], place[answer]] = count
    shares = counts / np.maximum(np.array(summary["examples_by_class"])[shown], 1)[:, None]

    figure, (axes,) = panels(1, columns=1, height=2.5 + 0.22 * len(shown))
    axes.imshow(np.sqrt(shares), cmap="Blues", vmin=0, vmax=1)
    for row, column in np.argwhere(counts):
        colour = "white" if shares[row, column] > 0.35 else INK
        axes.text(column, row, counts[row, column], ha="center", va="center", c=colour, size=7)
    _name_classes(axes, [short_name(names[label]) for label in shown])
    if len(shown) < len(names):
        axes.set_title(f"The {len(shown)} most confused of {len(names)} classes")
    return figure


def commonest_mistakes(summary: Summary) -> Table:
    """List the fullest cells off the confusion matrix's diagonal."""
    names = summary["class_names"]
    rows = [(names[x], names[y], count) for x, y, count in summary["confusion"] if x != y]
    return Table(("Class", "Taken for", "Times"), rows[:5])


def _most_confused(summary: Summary) -> list[int]:
    """Take classes in pairs from the commonest mistakes, which the summary lists first."""
    confused = [label for x, y, _ in summary["confusion"] if x != y for label in (x, y)]
    ranked = dict.fromkeys([*confused, *range(len(summary["class_names"]))])
    return sorted(list(ranked)[:_SHOWN_CLASSES])


def _name_classes(axes: Axes, names: list[str]) -> None:
    axes.set_xticks(range(len(names)), names, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel="answer", ylabel="class")
    axes.grid(False)
