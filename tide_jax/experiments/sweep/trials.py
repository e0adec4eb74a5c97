"""The runs that a sweep comes to, and what has become of each."""

import dataclasses
import json
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tide_jax.config import Config, differences, load_config, override
from tide_jax.config.effects import is_inert
from tide_jax.config.scope import refuse_unused, unused
from tide_jax.config.values import set_by_user
from tide_jax.errors import TideError
from tide_jax.experiments.sweep.definition import Sweep
from tide_jax.runtime.console import warn
from tide_jax.runtime.files import to_json, write_atomically
from tide_jax.workdir import Workdir


@dataclasses.dataclass(frozen=True)
class Trial:
    """One arm at one seed.

    Attributes:
        arguments: What `tide train` needs to arrive at `config`.
    """

    index: int
    arm: str
    config: Config
    arguments: tuple[str, ...]
    workdir: Workdir

    def outcome(self) -> dict[str, Any]:
        """Return {"scores": the final evaluation} or {"error": why not}, or {} before either."""
        try:
            return dict(json.loads((self.workdir.path / "sweep.json").read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return {}

    def record(self, **outcome: Any) -> None:
        """Store the outcome."""
        self.workdir.path.mkdir(parents=True, exist_ok=True)
        write_atomically(self.workdir.path / "sweep.json", to_json(outcome, indent=2) + "\n")

    def status(self) -> str:
        """Return done, failed, started or waiting."""
        if outcome := self.outcome():
            return "done" if "scores" in outcome else "failed"
        return "started" if self.workdir.holds_run() else "waiting"


def plan_trials(
    sweep: Sweep,
    overrides: Mapping[str, Any],
    folder: Path,
    complete: Callable[[Config], Config] = lambda config: config,
) -> list[Trial]:
    """Check every run, writing nothing. All arms come at one seed before any at the next.

    `overrides` hold for each arm that they can apply to, unless it sets the same key itself.
    `complete` gives the config that training will store, where that is another.
    """
    _check_keys(sweep, overrides)
    trials, never_used = list[Trial](), set(overrides)
    for seed in sweep.seeds or (None,):
        for arm in sweep.arms:
            base = arm.config or sweep.config
            changes = {**overrides, **arm.changes, **({} if seed is None else {"seed": seed})}
            texts = {key: _as_text(value) for key, value in changes.items()}
            name = arm.name or (Path(base).stem if isinstance(base, str) else "config")
            try:
                start = load_config(base) if isinstance(base, str) else base
                config = complete(override(start, texts))
                workdir = Workdir(folder / _folder_name(name) / f"seed-{config.seed}")
                idle = (overrides.keys() - arm.changes.keys()) & unused(config).keys()
                if _has_begun(workdir):  # It keeps the options that it began with.
                    idle &= differences(workdir.read_config(), config).keys()
                texts = {key: text for key, text in texts.items() if key not in idle}
                config = complete(override(start, texts))
                refuse_unused(config, () if _has_begun(workdir) else set_by_user(config))
            except TideError as error:
                raise TideError(f"In the arm {name!r}: {error}") from error
            never_used &= idle
            arguments = (f"--config={base}", *(f"--config.{k}={x}" for k, x in texts.items()))
            trials.append(Trial(len(trials), name, config, arguments, workdir))
    refuse_unused(trials[0].config, sorted(never_used))
    _check_workdirs(trials)
    return trials


def _has_begun(workdir: Workdir) -> bool:
    return workdir.holds_run() and bool(workdir.checkpoints.steps())


def _as_text(value: Any) -> str:
    if hasattr(value, "to_json"):  # A circuit.
        return value.to_json()
    return str(tuple(value) if isinstance(value, list) else value)


def _folder_name(arm: str) -> str:
    return re.sub(r"[^\w.=+-]+", "_", arm).strip("._") or "arm"


def _check_keys(sweep: Sweep, overrides: Mapping[str, Any]) -> None:
    if not (sweep.config or all(arm.config for arm in sweep.arms)):
        raise TideError("The sweep has no base config. Name a sweep, or give --config=NAME.")
    if any("seed" in arm.changes for arm in sweep.arms) or (sweep.seeds and "seed" in overrides):
        raise TideError("The sweep's seeds are no config key. Give them as in --seeds=0,1,2.")
    for key in overrides:
        if all(key in arm.changes for arm in sweep.arms):
            raise TideError(f"--config.{key} would do nothing: every arm sets that key itself.")


def _check_workdirs(trials: list[Trial]) -> None:
    taken: dict[str, Trial] = {}
    for trial in trials:
        workdir = trial.workdir
        if (other := taken.setdefault(str(workdir.path).casefold(), trial)) is not trial:
            raise TideError(
                f"Runs {other.index} and {trial.index} would share {workdir.path}. "
                "Give each arm a name of its own, and each seed and value once."
            )
        if not _has_begun(workdir):
            continue
        stored = workdir.read_config()
        if earlier := workdir.values_to_resume(trial.config):
            warn(f"{workdir.path} keeps an earlier recipe: {earlier}. New runs take today's.")
        for key, (was, now) in differences(stored, trial.config).items():
            if not (is_inert(key) or key in earlier or _set_by_task(key, workdir)):
                was, now = ("…", "another") if key == "model.circuit" else (was, now)
                raise TideError(
                    f"{workdir.path} was trained with {key}={was}, and the sweep now has {now}.\n"
                    "Go on with the old value, or choose a new --workdir."
                )


def _set_by_task(key: str, workdir: Workdir) -> bool:
    return key == "model.ticks" and workdir.read_info().ticks is not None
