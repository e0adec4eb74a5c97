"""Keep a result in the workdir, under a name that tells it from those of other settings."""

import hashlib
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from tide_jax.config import differences, override
from tide_jax.config.effects import affects_scores
from tide_jax.data.splits.sampling import fingerprint
from tide_jax.runtime.console import note, warn
from tide_jax.runtime.hosts import is_primary, on_primary
from tide_jax.trained import TrainedModel

_PLAIN_VALUE = re.compile(r"[\w.]{1,20}", re.ASCII)
_LONGEST_NAME = 120


class ResultFile:
    """The place of one result.

    Args:
        kind: The name of the main result.
        settings: What else shapes the result; None stands for the usual.
    """

    def __init__(self, run: TrainedModel, kind: str, **settings: Any) -> None:
        self._workdir, self._writable = run.workdir, True
        overrides = _overrides(run)
        origin = {"kind": kind, "step": run.step, "weights": _weights_digest(run)}
        self.origin = json.loads(json.dumps(origin | {"overrides": overrides} | settings))
        is_latest = run.step == max(run.workdir.checkpoints.steps(), default=run.step)
        self.name = kind
        self.qualify({"step": None if is_latest else run.step} | overrides | settings)

    def qualify(self, settings: Mapping[str, Any]) -> None:
        """Add to the name the settings that are not None, or that override an option."""
        for key, value in settings.items():
            if value is not None or "." in key:
                plain = _PLAIN_VALUE.fullmatch(str(value))
                self.name += f"+{key}={value if plain else _digest(ascii(value).encode())}"
        if len(self.name) > _LONGEST_NAME:
            self.name = f"{self.origin['kind']}+{_digest(self.name.encode())}"

    def read(self) -> dict[str, Any]:
        """Return the stored result if the same weights and settings made it, or else nothing."""
        stored = on_primary(lambda: self._workdir.read_results().get(self.name, {}))
        return stored if all(stored.get(key) == x for key, x in self.origin.items()) else {}

    def write(self, scores: Mapping[str, Any]) -> None:
        """Store the scores with their origin. A workdir that refuses costs one warning."""
        if not (is_primary() and self._writable):
            return
        try:
            self._workdir.write_result(self.name, self.origin | dict(scores))
        except OSError as error:
            self._writable = False
            warn(f"The result is not stored in {self._workdir.path}: {error.strerror}.")

    def announce(self) -> None:
        """Tell the user where the result is."""
        if is_primary() and self._writable:
            note(f"The scores are stored in {self._workdir.path / 'results' / self.name}.json")


def _overrides(run: TrainedModel) -> dict[str, Any]:
    """Return the options that are not the run's own, and that can change a score."""
    folder = run.config.data.dir and str(Path(run.config.data.dir).expanduser().absolute())
    ran = override(run.config, {"data.dir": folder})
    if ran.model != run.model.config:
        warn(
            "run.config.model has changed since the run was opened, and the model has not. "
            'Use tide_jax.load(workdir, overrides={"model.KEY": VALUE}).'
        )
        ran.model = run.model.config
    changes = differences(run.workdir.read_config(), ran)
    overrides = {key: new for key, (_, new) in changes.items() if affects_scores(key)}
    if run.task and (test_set := fingerprint(run.task.test)) != run.workdir.read_test_set():
        overrides["data.test_set"] = test_set
    return overrides


def _weights_digest(run: TrainedModel) -> str:
    leaves = jax.tree.leaves(run.variables)
    return _digest("".join(_digest(np.asarray(leaf).tobytes()) for leaf in leaves).encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]
