"""A comparison as text, for the terminal and the page."""

from collections.abc import Mapping
from typing import Any

from tide_jax.report.page import Table
from tide_jax.targets import Score

Summary = Mapping[str, Any]

_ROWS = {  # Each caption's key, scale and format.
    "step": ("step", 1, ","),
    "ticks": ("ticks", 1, ","),
    "top-1": ("top1", 1, ".2%"),
    "top-1 at the last tick": ("top1_last", 1, ".2%"),
    "top-5": ("top5", 1, ".2%"),
    "certainty when right": ("certainty_right", 1, ".3f"),
    "certainty when wrong": ("certainty_wrong", 1, ".3f"),
    "calibration error": ("ece", 1, ".3f"),
    "parameters": ("parameters", 1, ","),
    "training time (s)": ("train_seconds", 1, ",.0f"),
    "training step (ms)": ("step_seconds", 1000, ",.1f"),
    "prediction (ms an example)": ("predict_seconds", 1000, ",.2f"),
}
OUTCOMES = {
    "both": "both right",
    "only_a": "only A right",
    "only_b": "only B right",
    "neither": "neither right",
}
NO_ROBUSTNESS = "To compare robustness, first score both checkpoints with tide eval --suite=NAME."


def side_by_side(summary: Summary) -> Table:
    """List each run's own scores."""
    sides = summary["a"], summary["b"]
    score, shown = Score.of(summary), list(_ROWS.items())
    if "score" in summary:
        last = (f"{score.title} at the last tick", (f"{score.key}_last", 1, score.form))
        shown[2:2] = [(score.title, (score.key, 1, score.form)), last, ("RMSE", ("rmse", 1, ".4g"))]
    rows = [
        (
            caption,
            *("–" if side[key] is None else format(scale * side[key], form) for side in sides),
        )
        for caption, (key, scale, form) in shown
        if key in sides[0]
    ]
    kinds = ("model", *(side["kind"] for side in sides))
    return Table(("", *(side["name"] for side in sides)), [kinds, *rows])


def verdict(summary: Summary) -> dict[str, str]:
    """Map captions to the results of the paired comparison."""
    if "score" in summary:
        score = Score.of(summary)
        low, high = summary[f"{score.key}_interval"]
        return {
            f"{score.title}, A − B": score.show(summary[f"{score.key}_difference"]),
            "95% interval, by bootstrap": f"{score.show(low)} to {score.show(high)}",
        }
    measure = "wholly right" if "exact" in summary["a"] else "top-1"
    low, high = summary["top1_interval"]
    return {
        f"{measure}, A − B": f"{100 * summary['top1_difference']:+.2f} points",
        "95% interval": f"{100 * low:+.2f} to {100 * high:+.2f}",
        "McNemar's exact p": f"{summary['mcnemar_p']:.2g}",
        "same answer": f"{summary['agreement']:.2%}",
    }


def score_tables(summary: Summary) -> list[Table]:
    """Return each run's scores, and for classes the joint outcomes."""
    return [side_by_side(summary), *([outcome_counts(summary)] if "outcomes" in summary else [])]


def outcome_counts(summary: Summary) -> Table:
    """Count the examples that both, one or neither got right."""
    counts, total = summary["outcomes"], summary["examples"]
    rows = [(text, f"{counts[k]:,}", f"{counts[k] / total:.2%}") for k, text in OUTCOMES.items()]
    return Table(("outcome", "examples", "share"), rows)


def robustness(summary: Summary) -> Table:
    """List the scores of the robustness suites that both runs have been scored on."""
    rows = [
        (
            x["suite"],
            x["measure"],
            f"{x['a']:.2%}",
            f"{x['b']:.2%}",
            f"{100 * x['difference']:+.2f}",
        )
        for x in summary["robustness"]
    ]
    return Table(("suite", "measure", "A", "B", "A − B (points)"), rows)


def corruption_grid(grid: Mapping[str, Any]) -> Table:
    """List A / B (A − B) for each corruption and severity, in percent."""

    def cell(a: float | None, b: float | None) -> str:
        return (
            "–"
            if a is None or b is None
            else f"{100 * a:.1f} / {100 * b:.1f} ({100 * (a - b):+.1f})"
        )

    rows = zip(grid["corruptions"], grid["a"], grid["b"], strict=True)
    headers = (f"{grid['suite']}: A / B (A − B)", *(f"severity {x}" for x in grid["severities"]))
    return Table(headers, [(name, *map(cell, a, b)) for name, a, b in rows])
