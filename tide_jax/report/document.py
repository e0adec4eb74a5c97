"""A run's report: what goes in it, and the files that it can be saved as."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from tide_jax.analysis import examples
from tide_jax.console import warn
from tide_jax.data import Source, open_test_set
from tide_jax.errors import TideError
from tide_jax.evaluation import evaluate
from tide_jax.evaluation.results import ResultFile
from tide_jax.evaluation.suites import SUITES
from tide_jax.report import sections
from tide_jax.report.page import Section, render_page
from tide_jax.report.robustness import robustness
from tide_jax.report.scoring import Summary
from tide_jax.report.style import encode
from tide_jax.report.thoughts import Thought, think

if TYPE_CHECKING:
    from tide_jax.run import Run

_SAMPLED_IMAGES = 8
_MOST_IMAGES = 64
_KINDS = {"tide": "TIDE", "ctm": "CTM", "feedforward": "Feed-forward control"}


@dataclasses.dataclass(frozen=True)
class Report:
    """A page's content, and the images' runs behind its slider."""

    title: str
    subtitle: str
    headlines: dict[str, str]
    sections: list[Section]
    thoughts: list[Thought]

    def page(self) -> str:
        """Return the HTML."""
        return render_page(self.title, self.subtitle, self.headlines, self.sections)

    def save_figures(self, folder: Path, file_format: str) -> list[Path]:
        """Write a file for each figure."""
        figures = {
            folder / f"{name}.{file_format}": figure
            for section in self.sections
            for name, figure in section.figures.items()
        }
        for path, figure in figures.items():
            path.write_bytes(encode(figure, file_format))
        return list(figures)


def build_report(
    run: "Run",
    files: Sequence[str | os.PathLike[str]] = (),
    indices: Sequence[int] = (),
    *,
    need_images: bool = False,
) -> Report:
    """Draw everything. The slider shows these files or test images, or else a sample.

    If the test set is out of reach, what needs it is left out, unless that leaves a caller who
    has `need_images` with none.
    """
    chosen = examples.from_files(run, files, _MOST_IMAGES) if files else None
    source, absent = None, []
    try:
        source = open_test_set(run.config.data, run.info)
    except TideError as error:
        if indices or (need_images and not chosen):
            raise
        warn(f"{error}\nThe report leaves out what needs the test images.")
        absent = [Section("Left out", f"What needs the test images is left out. {error}")]
    if source is not None and not chosen:
        chosen = _from_test_set(run, source, indices)

    thoughts = think(run, chosen) if chosen else []
    stored = _stored_results(run)
    summary = _fullest_evaluation(stored) or (evaluate(run) if source is not None else None)
    content = [
        *absent,
        *([sections.thinking(thoughts)] if thoughts else []),
        *(sections.scores(summary) if summary else []),
        *(robustness(name, result) for name, result in stored.items() if result["kind"] in SUITES),
        *sections.training(run),
        *([sections.circuit(run)] if run.config.model.kind == "tide" else []),
    ]
    return Report(run.workdir.path.name, _subtitle(run), _headlines(summary), content, thoughts)


def _from_test_set(run: "Run", source: Source, indices: Sequence[int]) -> examples.Examples:
    if indices:
        return examples.from_indices(run, source, indices)
    return examples.sample(run, source, _SAMPLED_IMAGES)


def _stored_results(run: "Run") -> dict[str, Summary]:
    """Return the results that these very weights gave, with these options."""
    origin = ResultFile(run, "eval").origin
    return {
        name: result
        for name, result in run.workdir.read_results().items()
        if all(result.get(key) == origin[key] for key in ("step", "weights", "overrides"))
    }


def _fullest_evaluation(stored: dict[str, Summary]) -> Summary | None:
    """Of those with all ticks, return that of most images. A sample spares scoring a large set."""
    full = [x for x in stored.values() if x["kind"] == "eval" and x["exit_certainty"] is None]
    return max(full, key=lambda result: result["examples"], default=None)


def _subtitle(run: "Run") -> str:
    model = run.config.model
    size = (
        "" if model.kind == "feedforward" else f", {model.d_model} neurons, {run.model.ticks} ticks"
    )
    return f"{_KINDS[model.kind]}{size}, on {run.config.data.name}, at step {run.step:,}"


def _headlines(summary: Summary | None) -> dict[str, str]:
    if not summary:
        return {}
    shares = {"top1": "top-1", "top5": "top-5", "ece": "calibration error"}
    if summary["ticks"] > 1:
        shares["top1_last"] = "top-1 at the last tick"
    figures = {text: f"{summary[x]:.1%}" for x, text in shares.items() if summary[x] is not None}
    return figures | {"test images": f"{summary['examples']:,}"}
