"""Plots of what training logged."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from tide_jax.style import EXCITATORY, INHIBITORY, MUTED, count_along_x, panels, styled
from tide_jax.targets import Classes, Counts, Score, Values
from tide_jax.workdir.metrics import Columns, Rows, as_columns

Metrics = Rows | Columns
_Panels = Mapping[str, Mapping[str, str]]
"""For each panel's title, the key of each line by its label."""

_RATIO, _LDS = "E/I ratio ρ", "LDS test, λ_max"
_COLOURS = {"E": EXCITATORY, "I": INHIBITORY, "W_EE": EXCITATORY, "W_II": INHIBITORY}
_COLOURS |= {"W_EI": "#1b998b", "W_IE": "#e09f3e"}
_FEW_POINTS = 12


def learning_curves(metrics: Metrics, score: Score | None = None) -> Figure | None:
    """Draw the loss, the main score and the gradient's norm.

    Args:
        metrics: `run.metrics`.
        score: `run.info.target.score`. The default is that of classes, values or counts.

    Returns:
        The figure, or None if nothing was logged.
    """
    scores = [score] if score else [kind.score for kind in (Classes, Values, Counts)]
    return _curves(
        metrics,
        {
            "Loss": {"training": "train/loss", "evaluation": "eval/loss"},
            **{
                x.heading: {"training": f"train/{x.key}", "evaluation": f"eval/{x.key}"}
                for x in scores
            },
            "Gradient norm": {"": "train/grad_norm"},
        },
    )


def loss_terms(metrics: Metrics) -> Figure | None:
    """Draw each term of the objective, before its weight.

    Args:
        metrics: A run's log, as `run.metrics` gives it.

    Returns:
        The Matplotlib figure, or None if the log has none of these values.
    """
    keys = [key for key in as_columns(metrics) if key.startswith("loss/")]
    return _curves(metrics, {key: {"": key} for key in keys}, columns=5, height=1.9)


def stability_curves(metrics: Metrics, target_ratio: float = 4.0) -> Figure | None:
    """Draw the balance of the populations and the spectra of their weights.

    Args:
        metrics: A run's log, as `run.metrics` gives it.
        target_ratio: The E/I ratio to mark as the target.

    Returns:
        The Matplotlib figure, or None if the log has none of these values.
    """
    blocks = {f"W_{block.upper()}": block for block in ("ee", "ii", "ei", "ie")}
    return _curves(
        metrics,
        {
            _RATIO: {"": "stability/ratio"},
            "Active neurons": {"E": "stability/active_e", "I": "stability/active_i"},
            "Lateral rounds to settle": {"": "stability/lateral_rounds"},
            _LDS: {"": "stability/lds"},
            "Perron estimates": {name: f"stability/perron_{x}" for name, x in blocks.items()},
            "σ_max": {name: f"stability/sigma_{x}" for name, x in blocks.items()},
        },
        levels={_RATIO: ("target", target_ratio), _LDS: ("certified below", 1)},
    )


@styled
def _curves(
    metrics: Metrics,
    wanted: _Panels,
    levels: Mapping[str, tuple[str, float]] | None = None,
    **layout: Any,
) -> Figure | None:
    """Draw the panels that have data, or return None if none has."""
    log = as_columns(metrics)
    found = {
        title: {label: points for label, key in lines.items() if (points := _series(log, key))}
        for title, lines in wanted.items()
    }
    found = {title: lines for title, lines in found.items() if lines}
    if not found:
        return None
    figure, all_axes = panels(len(found), **layout)
    for axes, (title, lines) in zip(all_axes, found.items(), strict=True):
        for label, points in lines.items():
            marker = "." if len(points) <= _FEW_POINTS else ""
            axes.plot(*np.transpose(points), marker=marker, label=label, color=_COLOURS.get(label))
        if level := (levels or {}).get(title):
            axes.axhline(level[1], color=MUTED, linestyle="--", linewidth=1, label=level[0])
        if level or any(lines):
            axes.legend()
        axes.set_title(title)
        count_along_x(axes, "step")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def _series(log: Columns, key: str) -> list[tuple[int, float]]:
    pairs = zip(log["step"], log.get(key, ()), strict=False)
    return [(step, value) for step, value in pairs if np.isfinite(value)]
