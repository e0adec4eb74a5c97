"""Score a suite part by part, storing each, so that an interrupted suite resumes."""

import os
from collections.abc import Sequence
from pathlib import Path

from tide_jax.errors import TideError, suggest
from tide_jax.evaluation.evaluator import Evaluator
from tide_jax.evaluation.held_out import sample
from tide_jax.evaluation.results import ResultFile
from tide_jax.evaluation.suites import cifar_c, corruptions, imagenet_c, imagenet_r, tiny_imagenet
from tide_jax.evaluation.suites.plan import PartScores, Plan, Request, Result
from tide_jax.runtime.console import console, note, progress, warn
from tide_jax.runtime.devices import data_mesh
from tide_jax.runtime.hosts import is_primary
from tide_jax.trained import TrainedModel

SUITES = {
    "corruptions": corruptions.plan,
    "cifar-c": cifar_c.plan,
    "imagenet-c": imagenet_c.plan,
    "imagenet-r": imagenet_r.plan,
    "tiny-imagenet": tiny_imagenet.plan,
}


def evaluate_suite(
    run: TrainedModel,
    suite: str,
    directory: str | os.PathLike[str] | None = None,
    *,
    corruptions: Sequence[str] = (),
    severities: Sequence[int] = (),
    exit_certainty: float | None = None,
    max_examples: int | None = None,
    ticks: int | None = None,
) -> Result:
    """Score the chosen parts of a robustness suite, add them to the stored ones, and return them.

    Args:
        run: A trained classifier of pictures.
        suite: "corruptions", "cifar-c", "imagenet-c", "imagenet-r" or "tiny-imagenet".
        directory: The folder of the published set, for all suites but "corruptions".
        corruptions: Score only these corruptions; empty for all.
        severities: Score only these severities; empty for the suite's own.
        exit_certainty: Stop each example at its first tick that is more certain than this.
        max_examples: The most images to score in each part.
        ticks: Run for so many ticks, in place of those that the model was trained with.

    Returns:
        What `tide eval --suite=NAME --json` prints: the mean "top1", and each part's scores under
        "parts".
    """
    if suite not in SUITES:
        raise TideError(f"There is no suite {suite!r}. {suggest(suite, SUITES)}")
    folder = None if directory is None else Path(directory).expanduser().resolve()
    plan = SUITES[suite](run, Request(folder, corruptions, severities))
    evaluator = Evaluator(
        run.model,
        plan.info,
        run.config,
        data_mesh(),
        exit_certainty=exit_certainty,
        classes=plan.classes,
        ticks=ticks,
    )
    settings = {**plan.settings, **({"asked_ticks": int(ticks)} if ticks else {})}
    file = ResultFile(
        run, suite, exit_certainty=exit_certainty, max_examples=max_examples, **settings
    )
    data = {"suite_dir": folder and str(folder), "class_mask": plan.classes}
    parts = _stored_parts(file, data, plan)

    with progress() as bar:
        overall, current = bar.add_task(suite, total=len(plan.parts)), bar.add_task("")
        for name, part in plan.parts.items():
            source = sample(part.source(), max_examples)
            if name not in parts or _size(parts[name]) != len(source):
                bar.reset(current, total=len(source), description=name)
                parts[name] = evaluator(
                    run.variables,
                    source,
                    transform=part.transform,
                    advance=lambda count: bar.advance(current, count),
                ).headline()
                file.write(data | _summary(plan, parts))
                if is_primary() and not console.is_terminal:
                    note(f"{name}: top-1 {parts[name]['top1']:.2%}")
            bar.advance(overall)
    asked = {name: parts[name] for name in plan.parts}
    _point_out_short_parts(asked)
    file.announce()
    return file.origin | data | _summary(plan, asked)


def _stored_parts(file: ResultFile, data: Result, plan: Plan) -> dict[str, Result]:
    """Return the parts scored earlier. Other data moves to a file of its own."""
    stored = file.read()
    if stored and stored.get("suite_dir") != data["suite_dir"]:
        file.qualify({"suite_dir": data["suite_dir"]})
        stored = file.read()
    if any(stored.get(key) != value for key, value in data.items()):
        return {}
    parts = {name: row for name, row in stored.get("parts", {}).items() if name in plan.whole}
    if (done := len(parts.keys() & plan.parts.keys())) and is_primary():
        note(f"Resuming: {done} of {len(plan.parts)} parts are stored.")
    return parts


def _size(part: Result) -> int:
    return part["examples"] + part["skipped"]


def _point_out_short_parts(parts: PartScores) -> None:
    """All CORRUPTION/SEVERITY parts show the same pictures, unless unpacking was cut short."""
    sizes = {name: _size(part) for name, part in parts.items() if "/" in name}
    most = max(sizes.values(), default=0)
    if short := [name for name, size in sizes.items() if size < most]:
        warn(f"Pictures are missing from {', '.join(short)}: other parts have {most}.")


def _summary(plan: Plan, parts: PartScores) -> Result:
    missing = [name for name in plan.whole if name not in parts]
    return plan.summarise(parts) | {"missing": missing, "parts": dict(parts)}
