"""Plots of behaviour and activity in trials."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tide_jax.analysis import Behaviour, Point
from tide_jax.analysis.choices import curve
from tide_jax.errors import TideError
from tide_jax.report.circuit import shown_groups
from tide_jax.runtime.console import printable
from tide_jax.style import INK, MUTED, PALETTE, count_along_x, draw_accuracy, panels, styled

Observed = Behaviour | Mapping[str, Behaviour]
"""One run through the trials, or several by name, as with and without an intervention."""

_IDEAL: dict[str, Any] = {"color": MUTED, "linestyle": "--", "label": "ideal observer"}
_SHOWN_NEURONS, _SHOWN_TRIALS = 4, 8


@styled
def psychometric(observed: Observed) -> Figure:
    """Draw how often the last of the choices is made, against the stimulus's strength.

    If the strength has no sign, and says only how easy a trial is, it draws the accuracy.

    Args:
        observed: What `analysis.behaviour` gives, or several of those by name, which get a curve
            each.

    Returns:
        The Matplotlib figure.
    """
    named, first = _named(observed)
    task = first.task
    if not task.strength:
        raise TideError("The task names no condition as its strength.")
    last, levels = task.info.class_names[-1], first.levels(task.strength)
    title = f"Chooses “{last}”" if task.strength_is_signed else "Correct choices"
    groups = first.levels(task.group) if task.group else np.zeros(len(levels))
    count = len(np.unique(groups))
    figure, all_axes = panels(count, columns=min(count, 2), height=3.2)
    for axes, group in zip(all_axes, np.unique(groups), strict=True):
        rows = groups == group
        for name, each in named.items():
            _draw_share(axes, levels[rows], each.hits(each.choice)[rows], label=name)
        if first.ideal is not None:
            axes.plot(*curve(levels[rows], first.hits(first.ideal)[rows])[:2], **_IDEAL)
        where = f", where {task.group} is {group:g}" if task.group else ""
        axes.set(title=title + where, xlabel=task.strength, ylim=(-0.03, 1.03))
    all_axes[0].legend()
    return figure


@styled
def chronometric(observed: Observed) -> Figure:
    """Draw accuracy against the task's duration, and response time against strength.

    Args:
        observed: What `analysis.behaviour` gives, or several of those by name, which get a curve
            each.

    Returns:
        The Matplotlib figure.
    """
    named, first = _named(observed)
    task = first.task
    figure, (accuracy, time) = panels(2, columns=2, height=3.2)
    durations = first.levels(task.duration)
    for name, each in named.items():
        _draw_share(accuracy, durations, each.choice == each.target, label=name)
        levels, mean, error, _ = each.response_curve()
        time.errorbar(levels, mean, 1.96 * error, marker=".")
    if first.ideal is not None:
        accuracy.plot(*curve(durations, first.ideal == first.target)[:2], **_IDEAL)
    accuracy.set(title="Correct choices", xlabel=task.duration or "correct choice")
    accuracy.legend()
    time.set(
        title="Ticks from fixation's end to the choice", xlabel=task.strength or "correct choice"
    )
    return figure


@styled
def rates_by_condition(observed: Behaviour, condition: str | None = None) -> Figure:
    """Draw the populations' mean rates, and the neurons that tell the levels apart the most.

    Args:
        observed: What `analysis.behaviour` gives.
        condition: The condition whose levels get a line each. The default is the stimulus's
            strength.

    Returns:
        The Matplotlib figure.
    """
    name, levels, means = _by_level(observed, condition)
    neurons, traces = observed.neurons, {"All neurons, mean": means.mean(-1)}
    if neurons:
        traces = {f"{x}, mean": means[..., y].mean(-1) for x, y in shown_groups(neurons).items()}
    for neuron in np.argsort(-means.var(0).sum(0))[:_SHOWN_NEURONS]:
        kind = f" ({neurons.each('name')[neuron]})" if neurons else ""
        traces[f"Neuron {neuron}{kind}"] = means[..., neuron]
    figure, all_axes = panels(len(traces), height=2.4)
    for axes, (title, lines) in zip(all_axes, traces.items(), strict=True):
        for level, line, colour in zip(levels, lines, _colours(levels), strict=True):
            axes.plot(np.arange(1, len(line) + 1), line, color=colour, label=f"{level:g}")
        axes.set_title(title)
        count_along_x(axes, "tick")
    figure.legend(*all_axes[0].get_legend_handles_labels(), title=name, loc="outside right center")
    return figure


@styled
def trajectories(
    observed: Behaviour | np.ndarray,
    points: Sequence[Point] = (),
    condition: str | Sequence[Any] | np.ndarray | None = None,
) -> Figure:
    """Draw the paths of the rates through their first principal components.

    Args:
        observed: What `analysis.behaviour` gives; or any rates as (tick, trial, neuron), such as
            `record(run, trials)["rates"]` of a circuit that was fitted to spikes.
        points: What `analysis.fixed_points` gives. They are marked, and their eigenvalues drawn.
        condition: Trials with the same level of this are averaged into one path. Of a `behaviour`,
            it is a condition's name, by default the stimulus's strength. Of rates, it is a label
            for each trial; without it, the first eight trials get a path each.

    Returns:
        The Matplotlib figure.
    """
    name, levels, means = _by_level(observed, condition)
    centre = means.mean((0, 1))
    _, sizes, directions = np.linalg.svd((means - centre).reshape(-1, len(centre)), False)
    shares, last = sizes**2 / (np.sum(sizes**2) or 1), len(sizes) - 1
    figure, all_axes = panels(3 if points else 2, columns=3 if points else 2, height=3.6)
    for axes, pair in zip(all_axes, ([0, min(1, last)], [0, min(2, last)]), strict=False):
        paths = (means - centre) @ directions[pair].T
        for level, path, colour in zip(levels, paths, _colours(levels), strict=True):
            axes.plot(
                *path.T, color=colour, marker="o", markevery=[-1], ms=4, label=_as_text(level)
            )
        for point in points[::-1]:
            axes.plot(*((point.rates - centre) @ directions[pair].T), **_mark(point))
        xlabel, ylabel = (f"component {x + 1} ({shares[x]:.0%})" for x in pair)
        axes.set(xlabel=xlabel, ylabel=ylabel)
    all_axes[0].set_title("Paths, each ending in a dot")
    figure.legend(*all_axes[0].get_legend_handles_labels(), title=name, loc="outside right center")
    if points:
        _draw_eigenvalues(all_axes[2], points)
    return figure


def _draw_eigenvalues(axes: Axes, points: Sequence[Point]) -> None:
    labelled = set[str]()
    for point in points[::-1]:
        kind = "slow" if not point.is_fixed else "stable" if point.is_stable else "unstable"
        label = None if kind in labelled else f"{kind} point"
        style: dict[str, Any] = _mark(point) | {"ms": 3, "label": label}
        axes.plot(point.eigenvalues.real, point.eigenvalues.imag, **style)
        labelled.add(kind)
    axes.axvline(0, color=MUTED, linestyle="--", linewidth=1)
    axes.set(title="Eigenvalues, per tick", xlabel="real part", ylabel="imaginary part")
    axes.legend()


def _mark(point: Point) -> dict[str, Any]:
    if not point.is_fixed:
        return {"marker": "x", "color": PALETTE[2], "ms": 5, "linestyle": ""}
    face = INK if point.is_stable else "white"
    return {"marker": "D", "color": INK, "markerfacecolor": face, "ms": 7, "linestyle": ""}


def _named(observed: Observed) -> tuple[Mapping[str, Behaviour], Behaviour]:
    named = {"model": observed} if isinstance(observed, Behaviour) else observed
    if len({each.target.tobytes() for each in named.values()}) != 1:
        raise TideError("Give at least one behaviour, and all on the same trials.")
    (first := next(iter(named.values()))).require_choices()
    return named, first


def _draw_share(axes: Axes, levels: np.ndarray, marks: np.ndarray, label: str) -> None:
    distinct, shares, _, trials = curve(levels, marks)
    draw_accuracy(axes, distinct, shares, trials, label=label)


def _by_level(
    observed: Behaviour | np.ndarray, condition: Any
) -> tuple[str, np.ndarray, np.ndarray]:
    """Return a condition's name, its levels, and the mean rates as (level, tick, neuron)."""
    if not isinstance(observed, Behaviour):
        return _by_label(np.asarray(observed, float), condition)
    if not observed.rates.size:
        raise TideError("This model has no neurons to draw.")
    condition = condition or observed.task.strength or observed.task.group
    values, rates = observed.levels(condition), np.nan_to_num(observed.rates)
    levels = np.unique(values)
    means = np.stack([rates[:, values == level].mean(1) for level in levels])
    return (
        condition or ("correct choice" if observed.task.info.class_names else "trials"),
        levels,
        means,
    )


def _by_label(rates: np.ndarray, labels: Any) -> tuple[str, np.ndarray, np.ndarray]:
    if rates.ndim != 3 or not rates.size:
        raise TideError(
            f"Rates are (tick, trial, neuron), as record gives them, not {rates.shape}."
        )
    if labels is None:
        shown = rates[:, :_SHOWN_TRIALS].swapaxes(0, 1)
        return "trial", np.arange(len(shown)), shown
    if np.shape(labels) != rates.shape[1:2]:
        raise TideError(f"The condition needs one label for each of the {rates.shape[1]} trials.")
    levels, which = np.unique(labels, return_inverse=True)
    means = [rates[:, which == i].mean(1) for i in range(len(levels))]
    return "condition", levels, np.stack(means)


def _as_text(level: Any) -> str:
    return printable(level) if isinstance(level, str) else f"{level:g}"


def _colours(levels: np.ndarray) -> np.ndarray:
    is_signed = levels.dtype.kind in "if" and levels[0] < 0
    return colormaps["coolwarm" if is_signed else "viridis"](np.linspace(0, 1, len(levels)))
