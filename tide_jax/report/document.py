"""A run's report: what goes in it."""

import dataclasses
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tide_jax.analysis import examples
from tide_jax.config.user_code import GIVEN
from tide_jax.data import PlaceSpec, Source, SpikeSpec
from tide_jax.data.cover_spec import CoverSpec
from tide_jax.data.graph_spec import GraphSpec
from tide_jax.data.recorded_spec import RecordedSpec
from tide_jax.errors import TideError
from tide_jax.evaluation import evaluate
from tide_jax.evaluation.results import ResultFile
from tide_jax.evaluation.sheet_files import read_input
from tide_jax.evaluation.spike_scores import SPIKE_SCORES
from tide_jax.evaluation.suites import SUITES
from tide_jax.report import sections, sheet
from tide_jax.report.page import Page, Section
from tide_jax.report.robustness import robustness
from tide_jax.report.scoring import Summary, by_tick
from tide_jax.report.search import searching
from tide_jax.report.spikes import predictions, rasters
from tide_jax.report.traces import Trace, trace_examples
from tide_jax.runtime.console import warn
from tide_jax.targets import Score
from tide_jax.tasks import Trials
from tide_jax.tasks.routes import draw_town
from tide_jax.tasks.sudoku_files import read_puzzles
from tide_jax.trained import TrainedModel, with_task_open

_SAMPLED_IMAGES = 8
_MOST_IMAGES = 64
_TOWN_SIDE = 79


@dataclasses.dataclass(frozen=True, repr=False)
class Report(Page):
    """A run's page, and the examples' runs behind its slider."""

    traces: list[Trace]
    film: sheet.Film | None = None
    """A sheet has this in place of the traces."""


def build_report(
    run: TrainedModel,
    files: Sequence[str | os.PathLike[str]] = (),
    indices: Sequence[int] = (),
    *,
    need_images: bool = False,
) -> Report:
    """Draw everything. The slider shows these files or test examples, or else a sample.

    If the test set is out of reach, what needs it is left out, unless that leaves a caller who
    has `need_images` with none.
    """
    if isinstance(run.info, PlaceSpec):
        return _of_sheet(run, files, indices)
    if isinstance(run.info, GraphSpec):
        return _of_graphs(run, files, indices, need_images)
    chosen = examples.from_files(run, files, _MOST_IMAGES) if files else None
    task, absent = None, []
    try:
        run = with_task_open(run)
        task = run.open_task()
    except TideError as error:
        if indices or (need_images and not chosen):
            raise
        warn(f"{error}\nThe report leaves out what needs the test set.")
        absent = [Section("Left out", f"What needs the test set is left out. {error}")]
    if task and not chosen:
        chosen = _from_test_set(run, task.test, indices)

    traces = trace_examples(run, chosen, task) if chosen else []
    stored = _stored_results(run)
    summary = _fullest_evaluation(stored) or (evaluate(run) if task else None)
    content = [
        *absent,
        *([rasters(run, task.test)] if task and isinstance(run.info, SpikeSpec) else []),
        *([predictions(run, task.test)] if task and isinstance(run.info, RecordedSpec) else []),
        *([sections.thinking(traces)] if traces else []),
        *(sections.trials(run) if isinstance(task, Trials) else []),
        *(sections.scores(summary, run.info.target) if summary else []),
        *(robustness(name, result) for name, result in stored.items() if result["kind"] in SUITES),
        *sections.training(run),
        *([sections.circuit(run, chosen)] if run.model.blueprint else []),
    ]
    return Report(
        run.workdir.path.name, _subtitle(run), _headlines(summary, run.info.noun), content, traces
    )


def _of_sheet(
    run: TrainedModel, files: Sequence[str | os.PathLike[str]], indices: Sequence[int]
) -> Report:
    """A sheet's report follows one example, at its own size."""
    if len(files) + len(indices) > 1:
        raise TideError("A sheet's report shows one example. Choose one picture, or one index.")
    run = with_task_open(run)
    test = run.open_task().test
    if not 0 <= (index := indices[0] if indices else 0) < len(test):
        raise TideError(f"The test set has examples 0 to {len(test) - 1}, and not {index}.")
    example = read_input(run, Path(files[0]))[0] if files else test[index][0]
    if run.config.data.name == "routes" and not (files or indices):
        example = draw_town(_TOWN_SIDE, np.random.default_rng(0))
    shot = sheet.film(run, example)
    return _of_sites(run, [sheet.spreading(shot)], shot)


def _of_graphs(
    run: TrainedModel, files: Sequence[Any], indices: Sequence[int], need_images: bool
) -> Report:
    """A report on graphs has no example, unless it plays the search of a Sudoku."""
    plays = run.config.data.name == "sudoku"
    if need_images or indices or len(files) > plays:
        raise TideError(
            "A report on graphs shows no pictures or test examples. That of `sudoku` plays one "
            "puzzle, which --puzzle chooses."
        )
    puzzle = read_puzzles(Path(files[0]))[0] if files else None
    return _of_sites(with_task_open(run), [searching(run, puzzle)] if plays else [], None)


def _of_sites(run: TrainedModel, first: list[Section], shot: sheet.Film | None) -> Report:
    summary = _fullest_evaluation(_stored_results(run)) or evaluate(run)
    text = "The test set's score at each tick. An example that has stopped keeps its answers."
    ticks = Section("Ticks", text, {"ticks": by_tick(summary)})
    scores = [] if isinstance(run.info, CoverSpec) else sheet.larger(run) or [ticks]
    sampled = examples.sample(run, run.open_task().test, _SAMPLED_IMAGES)
    content = [*first, *scores, *sheet.sizes(summary), *sections.training(run)]
    content.append(sections.circuit(run, sampled))
    headlines = _headlines(summary, run.info.noun, has_ticks=False)
    return Report(run.workdir.path.name, _subtitle(run), headlines, content, [], shot)


def _from_test_set(run: TrainedModel, source: Source, indices: Sequence[int]) -> examples.Examples:
    if indices:
        return examples.from_indices(run, source, indices)
    return examples.sample(run, source, _SAMPLED_IMAGES)


def _stored_results(run: TrainedModel) -> dict[str, Summary]:
    """Return the results that these very weights gave, with these options."""
    origin = ResultFile(run, "eval").origin
    return {
        name: result
        for name, result in run.workdir.read_results().items()
        if all(result.get(key) == origin[key] for key in ("step", "weights", "overrides"))
    }


def _fullest_evaluation(stored: dict[str, Summary]) -> Summary | None:
    """Of those with all ticks, return the largest. A sample spares scoring a large set."""
    full = [x for x in stored.values() if x["kind"] == "eval" and x["exit_certainty"] is None]
    full = [x for x in full if "asked_ticks" not in x]
    return max(full, key=lambda result: result["examples"], default=None)


def _subtitle(run: TrainedModel) -> str:
    model, name = run.model, run.config.data.name
    neurons = model.blueprint.neurons.size if model.blueprint else model.config.d_model
    size = f", {neurons} neurons, {model.ticks} ticks" if model.neuron_field else ""
    size = f", {neurons} neurons a place" if isinstance(run.info, PlaceSpec) else size
    size = f", {neurons} neurons" if isinstance(run.info, GraphSpec) else size
    task = "your own task" if name.startswith(GIVEN) else name
    return f"{model.title or type(model).__name__}{size}, on {task}, at step {run.step:,}"


def _headlines(summary: Summary | None, noun: str, *, has_ticks: bool = True) -> dict[str, str]:
    """Return the large numbers by caption. Without `has_ticks`, none is of a single tick."""
    if not summary:
        return {}
    count = {f"test {noun}": f"{summary['examples']:,}"}
    if copies := summary.get("copies"):
        count["of them are copies of training examples"], main = f"{copies:,}", Score.of(summary)
        if (rest := summary.get(f"{main.key}_without_copies")) is not None:
            count[f"{main.title} without those"] = main.show(rest)
    if "solved" in summary:
        return {"solved": f"{summary['solved']:.1%}"} | count
    if "target" in summary:
        shown = Score.of(summary), Score("rmse", "RMSE", ".4g"), *SPIKE_SCORES
        return {x.title: x.show(summary[x.key]) for x in shown if x.key in summary} | count
    shares = {"top1": "top-1", "exact": "wholly right", "iou": "mean IoU", "top5": "top-5"}
    shares["ece"] = "calibration error"
    if len(summary["class_names"]) <= 5:
        del shares["top5"]
    if has_ticks and "exit_curve" not in summary:  # Each tick has labels, such as "fixate".
        last = {"top1_last": "correct at the last graded tick", "ideal": "for an ideal observer"}
        shares = last | shares | {"top1": "top-1 over all graded ticks"}
    elif has_ticks and summary["ticks"] > 1:
        shares["top1_last"] = "top-1 at the last tick"
    scores = {text: f"{summary[x]:.1%}" for x, text in shares.items() if summary.get(x) is not None}
    return scores | count
