"""A sweep as a function, whose runs can share objects with the caller."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from tide_jax.config import Config
from tide_jax.errors import TideError
from tide_jax.evaluation import evaluate
from tide_jax.experiments.sweep.definition import Arm, Sweep
from tide_jax.experiments.sweep.results import write_results
from tide_jax.experiments.sweep.trials import plan_trials
from tide_jax.runtime.console import note, warn
from tide_jax.training import train
from tide_jax.training.parts import Parts
from tide_jax.workdir import Workdir


def sweep(
    config: Config | str,
    workdir: str | os.PathLike[str],
    *,
    vary: Mapping[str, Sequence[Any]] | None = None,
    arms: Mapping[str, Mapping[str, Any]] | None = None,
    seeds: Sequence[int] = (),
    **parts: Any,
) -> dict[str, list[dict[str, Any]]]:
    """Train each arm with each seed, one after another, and write the tables and plots.

    The same call again skips finished runs, resumes stopped ones and retries failed ones.

    Args:
        config: The base config, or its name or file.
        workdir: The folder of all runs.
        vary: An arm for each combination of these values, as in {"model.ticks": [1, 10]}.
        arms: Named changes, as in {"LSTM": {"model.kind": "lstm"}}. `vary` splits each.
        seeds: The default is the config's one seed.
        **parts: What `train` takes for every run, such as its task, circuit or model.

    Returns:
        What `tide sweep --json` prints: a row for each of the "arms" and of the "runs".
    """
    named = tuple(Arm(name, changes) for name, changes in (arms or {}).items())
    study = Sweep(config, named or Sweep.arms, tuple(map(int, seeds)))
    for key, values in (vary or {}).items():
        study = study.varying(key, values)
    folder, given = Workdir(workdir).path, Parts(**parts)
    for key in given.named_keys():
        if any(key in arm.changes for arm in study.arms):
            raise TideError(f"The sweep sets {key}, which a part that is given would replace.")
    trials = plan_trials(study, {}, folder, given.named_in)
    folder.mkdir(parents=True, exist_ok=True)
    for trial in trials:
        if trial.status() == "done":
            continue
        note(f"Run {trial.index} of 0–{len(trials) - 1}: {trial.arm}, seed {trial.config.seed}")
        try:
            trial.record(scores=evaluate(train(trial.config, trial.workdir.path, **parts)))
        except TideError as error:
            warn(f"Run {trial.index} failed: {error}")
            trial.record(error=str(error))
        write_results(trials, folder)
    return write_results(trials, folder)
