"""Figures of what training logged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from tide_jax.report.style import EXCITATORY, INHIBITORY, MUTED, count_along_x, panels, styled

Metrics = Sequence[Mapping[str, Any]]
_Panels = Mapping[str, Mapping[str, str]]
"""For each panel's title, the key of each line by its label."""

_RATIO, _LDS = "E/I ratio ρ", "LDS test, λ_max"
_COLOURS = {"E": EXCITATORY, "I": INHIBITORY, "W_EE": EXCITATORY, "W_II": INHIBITORY}
_COLOURS |= {"W_EI": "#1b998b", "W_IE": "#e09f3e"}
_FEW_POINTS = 12


def learning_curves(metrics: Metrics) -> Figure | None:
    """Draw loss, accuracy and the gradient's norm."""
    return _curves(
        metrics,
        {
            "Loss": {"training": "train/loss", "evaluation": "eval/loss"},
            "Top-1": {"training": "train/top1", "evaluation": "eval/top1"},
            "Gradient norm": {"": "train/grad_norm"},
        },
    )


def loss_terms(metrics: Metrics) -> Figure | None:
    """Draw each term of the objective, before its weight."""
    keys = dict.fromkeys(key for row in metrics for key in row if key.startswith("loss/"))
    return _curves(metrics, {key: {"": key} for key in keys}, columns=5, height=1.9)


def stability_curves(metrics: Metrics, target_ratio: float) -> Figure | None:
    """Draw the balance of the populations and the spectra of their weights."""
    blocks = {f"W_{block.upper()}": block for block in ("ee", "ii", "ei", "ie")}
    return _curves(
        metrics,
        {
            _RATIO: {"": "stability/ratio"},
            "Active neurons": {"E": "stability/active_e", "I": "stability/active_i"},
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
    found = {
        title: {label: points for label, key in lines.items() if (points := _series(metrics, key))}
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


def _series(metrics: Metrics, key: str) -> list[tuple[int, float]]:
    return [(row["step"], row[key]) for row in metrics if row.get(key) is not None]
