"""The stored results of the robustness suites."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tide_jax.report.page import Section, Table
from tide_jax.style import INK, MUTED, panels, styled

Result = Mapping[str, Any]

_HEADLINES = {
    "top1": "Top-1",
    "clean_top1": "Clean top-1",
    "retained": "Retained",
    "mean_error": "Mean error",
    "mce": "mCE",
}


def robustness(name: str, result: Result) -> Section:
    """Show one suite's result, stored under `name`."""
    scores = {title: x for key, title in _HEADLINES.items() if (x := result.get(key)) is not None}
    table = Table(list(scores), [[f"{value:.1%}" for value in scores.values()]])
    missing = len(result["missing"])
    text = f"These scores lack {missing} of the suite's parts." if missing else ""
    return Section(
        f"Robustness: {name}", text, {name: suite_scores(result)}, [table] if scores else []
    )


@styled
def suite_scores(result: Result) -> Figure:
    """Draw a robustness suite's top-1 for each of its corruptions or parts.

    Args:
        result: What `evaluation.evaluate_suite` gives.

    Returns:
        The Matplotlib figure.
    """
    rows = result.get("corruptions") or result.get("perturbations") or result["parts"]
    figure, (axes,) = panels(1, columns=1, height=1.2 + 0.22 * len(rows))
    axes.barh(list(rows), [row["top1"] for row in rows.values()], alpha=0.6)
    for place, row in enumerate(rows.values()):
        for severity, top1 in enumerate(row.get("top1_by_severity", ()), 1):
            if top1 is not None:
                axes.text(top1, place, str(severity), ha="center", va="center", c=INK, size=8)
    if (clean := result.get("clean_top1")) is not None:
        axes.axvline(clean, color=MUTED, linestyle="--", label="clean")
        axes.legend()
    title = "Top-1; a digit marks each severity" if result.get("corruptions") else "Top-1"
    axes.set(title=title, xlim=(0, 1))
    axes.invert_yaxis()
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure
