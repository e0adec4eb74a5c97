"""Score a run on its own test set."""

from typing import Any

import numpy as np

from tide_jax.data import Source, Subset
from tide_jax.data.splits.sampling import sample_indices
from tide_jax.errors import TideError
from tide_jax.evaluation.evaluator import Evaluator
from tide_jax.evaluation.results import ResultFile
from tide_jax.evaluation.sizes import by_size
from tide_jax.evaluation.spike_scores import by_condition, spike_scores
from tide_jax.inference.forward import Forward
from tide_jax.runtime.console import note, progress, warn
from tide_jax.runtime.devices import data_mesh
from tide_jax.runtime.hosts import is_primary
from tide_jax.tasks.spikes import SpikeTask
from tide_jax.trained import TrainedModel, with_task_open

_FAR_BEHIND = 0.05


def evaluate(
    run: TrainedModel,
    *,
    exit_certainty: float | None = None,
    max_examples: int | None = None,
    ticks: int | None = None,
) -> dict[str, Any]:
    """Score the run's test set, store the result in its workdir, and return it.

    Args:
        run: From `train` or `load`.
        exit_certainty: Stop each example at its first tick above this certainty.
        max_examples: Score a fixed random sample.
        ticks: Run for so many ticks, in place of those that the model was trained with.

    Returns:
        What `tide eval --json` prints: the target's scores, and the main one at each tick.

    Examples:
        >>> import tide_jax
        >>> run = tide_jax.load_pretrained(name="decision")
        >>> evaluate(run, max_examples=100)["examples"]
        100
    """
    settings: dict[str, Any] = {"exit_certainty": exit_certainty, "max_examples": max_examples}
    run = with_task_open(run)
    scores = score_test_set(run, **settings, ticks=ticks)
    summary = scores.summary()
    if scores.size is not None and np.ptp(scores.size, axis=0).any():
        summary["by_size"] = by_size(scores, run.open_task())
    if isinstance(task := run.open_task(), SpikeTask) and _is_whole(task) and not max_examples:
        summary |= spike_scores(run, task)
        if conditions := by_condition(scores, task):
            summary["by_condition"] = conditions
    summary |= _without_copies(run, exit_certainty, max_examples, ticks)
    if ticks:
        settings["asked_ticks"], summary["trained_ticks"] = int(ticks), run.model.ticks
    if exit_certainty is None and "right_at_any_tick" in summary and is_primary():
        _explain_a_lagging_last_tick(run, summary)
    file = ResultFile(run, "eval", **settings)
    file.write(summary)
    file.announce()
    return file.origin | summary


def score_test_set(
    run: TrainedModel,
    *,
    exit_certainty: float | None = None,
    max_examples: int | None = None,
    ticks: int | None = None,
) -> Any:
    """Score the run's test set, and keep each example's outcome.

    Args:
        run: A trained model, from `train`, `load` or `load_pretrained`.
        exit_certainty: Stop each example at its first tick that is more certain than this.
        max_examples: Score a fixed random sample of so many.
        ticks: Run for so many ticks, in place of those that the model was trained with.

    Returns:
        `Scores` for classes, and otherwise `Outcomes`. Their arrays lead with the example.
    """
    Forward(run.model, run.info, ticks=ticks).check_exit(exit_certainty)
    task = run.open_task()
    options: dict[str, Any] = {"exit_certainty": exit_certainty, "task": task, "ticks": ticks}
    evaluator = Evaluator(run.model, run.info, run.config, data_mesh(), **options)
    source = sample(task.test, max_examples)
    with progress() as bar:
        bar_id = bar.add_task("Scoring", total=len(source))
        return evaluator(run.variables, source, advance=lambda count: bar.advance(bar_id, count))


def _is_whole(task: SpikeTask) -> bool:
    """Say whether no test trial was left out for having been trained on."""
    return len(task.test) == len(task.recording.splits["test"])


def _without_copies(
    run: TrainedModel, exit_certainty: float | None, most: int | None, ticks: int | None
) -> dict[str, Any]:
    """Count the scored examples that are copies of training examples, and score the others."""
    task, record = run.open_task(), run.workdir.read_data_record()
    source = sample(task.test, most)
    if record is None or not (is_copy := record.copies_in(source)).any():
        return {}
    found: dict[str, Any] = {"copies": int(is_copy.sum())}
    message = (
        f"{is_copy.sum():,} of the {len(source):,} scored examples are copies of training ones."
    )
    if not is_copy.all():
        options: dict[str, Any] = {"exit_certainty": exit_certainty, "task": task, "ticks": ticks}
        evaluator = Evaluator(run.model, run.info, run.config, data_mesh(), **options)
        others, score = Subset(source, np.flatnonzero(~is_copy)), run.info.target.score
        rest = evaluator(run.variables, others).headline()[score.key]
        found[f"{score.key}_without_copies"] = rest
        message += f" Without them, the {score.title} is {score.show(rest)}."
    if is_primary():
        warn(message)
    return found


def _explain_a_lagging_last_tick(run: TrainedModel, summary: dict[str, Any]) -> None:
    lags = summary["top1"] - summary["top1_last"] > _FAR_BEHIND
    if lags and run.config.loss.anytime < 1 and summary["ticks"] <= run.model.ticks:
        note(
            f"The last tick scores {summary['top1_last']:.1%}, far under the answers' "
            f"{summary['top1']:.1%}. The loss grades each example at its best tick and its most "
            "certain one, so it pays for ticks to favour different classes: some tick is right for "
            f"{summary['right_at_any_tick']:.1%}. To train every tick, set loss.anytime=1."
        )


def sample(source: Source, most: int | None) -> Source:
    """Return at most so many examples, drawn at random and kept in order."""
    if most is not None and most < 1:
        raise TideError(f"The number of examples must be at least 1, not {most}.")
    if most is None or most >= len(source):
        return source
    return Subset(source, np.sort(sample_indices(source, most)))
