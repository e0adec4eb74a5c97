"""The plots that belong to a kind of target. Each draws an evaluation's summary."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tide_jax.errors import TideError
from tide_jax.style import INK, MUTED, panels, short_name, styled
from tide_jax.targets.grading import Score, Summary

_SHOWN_CLASSES = 20


@styled
def answers_against_labels(summary: Summary) -> Figure:
    """Draw a sample of the answers against their labels, for each of the first few outputs.

    Args:
        summary: What `tide_jax.evaluate(run)` gives.

    Returns:
        The Matplotlib figure.
    """
    if "sample" not in summary:
        raise TideError("This plot is of values or counts. For classes, draw the confusion.")
    score, samples = Score.of(summary), summary["sample"]
    by_output = summary[f"{score.key}_by_output"]
    figure, all_axes = panels(len(samples), height=3.2)
    for number, (axes, sample) in enumerate(zip(all_axes, samples, strict=True)):
        labels, answers = (np.array(sample[key], float) for key in ("label", "answer"))
        axes.plot(labels, answers, ".", alpha=0.5)
        if labels.size:
            axes.axline((labels[0], labels[0]), slope=1, color=MUTED, linestyle="--")
        name = f"Output {number + 1}: " if len(by_output) > 1 else ""
        title = f"{name}{score.title} {score.show(by_output[number])}"
        axes.set(title=title, xlabel="label", ylabel="answer")
    return figure


@styled
def calibration(summary: Summary) -> Figure:
    """Draw accuracy against the answer's probability, and how many answers each bin has.

    Args:
        summary: What `tide_jax.evaluate(run)` gives.

    Returns:
        The Matplotlib figure.
    """
    _require_classes(summary)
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
    """Draw the confusion matrix: of many classes, that of those most often confused.

    Args:
        summary: What `tide_jax.evaluate(run)` gives.

    Returns:
        The Matplotlib figure.
    """
    _require_classes(summary)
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


def _require_classes(summary: Summary) -> None:
    if "target" in summary:
        raise TideError(f"This plot is of classes, and the run predicts {summary['target']}.")
