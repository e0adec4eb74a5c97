"""A sweep's summary as text: for reading, as Markdown and as CSV."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from tide_jax.report.page import Table
from tide_jax.runtime.console import printable
from tide_jax.targets.grading import TOP1, Score

Rows = Sequence[Mapping[str, Any]]


def arm_table(arms: Rows, score: Score = TOP1) -> Table:
    """Return each arm's mean ± standard deviation, and its best seed's scores."""
    scale, digits, unit = (100, 2, " (%)") if score.form.endswith("%") else (1, 4, "")
    headers = (
        *("arm", "runs", f"best {score.title}{unit}", f"final {score.title}{unit}"),
        f"at last tick{unit}",
        *("best seed: best / final", "final ρ", "step (ms)"),
    )
    rows = [
        (
            arm["arm"],
            f"{arm['done']}/{arm['runs']}" + (f", {arm['failed']} failed" if arm["failed"] else ""),
            *(
                _spread(arm, measure, scale, digits)
                for measure in ("best", "final", "final_last_tick")
            ),
            _best_seed(arm, scale, digits),
            _spread(arm, "final_ratio", 1, 2),
            _spread(arm, "step_seconds", 1000, 1),
        )
        for arm in arms
    ]
    return Table(headers, rows)


def _best_seed(arm: Mapping[str, Any], scale: int, digits: int) -> str:
    if arm["best_seed"] is None:
        return "–"
    best, final = (scale * arm[f"best_seed_{measure}"] for measure in ("best", "final"))
    return f"{arm['best_seed']}: {best:.{digits}f} / {final:.{digits}f}"


def _spread(arm: Mapping[str, Any], measure: str, scale: int, digits: int) -> str:
    values = (arm[f"{measure}_mean"], arm[f"{measure}_std"])
    return " ± ".join(f"{scale * x:.{digits}f}" for x in values if x is not None) or "–"


def to_markdown(table: Table) -> str:
    """Return a Markdown table whose cells show as the text that they hold."""

    def line(cells: Sequence[object]) -> str:
        texts = (printable(cell).replace("\n", " ") for cell in cells)
        escaped = (re.sub(r"[\\`*\[\]<>|&~$]|\b_|_\b", r"\\\g<0>", text) for text in texts)
        return f"| {' | '.join(escaped)} |\n"

    return "".join(map(line, [table.headers, ["---"] * len(table.headers), *table.rows]))


def to_csv(rows: Rows) -> str:
    """Return CSV in which a spreadsheet takes no text for a formula."""
    file = io.StringIO()
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_inert, rows[0]))
    writer.writerows(map(_inert, row.values()) for row in rows)
    return file.getvalue()


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
