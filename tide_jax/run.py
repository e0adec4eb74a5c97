"""Opening a trained model."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import flax.linen as nn
import jax
import numpy as np

from tide_jax.compat import formerly, keep_former_names
from tide_jax.config import Config, differences, override
from tide_jax.config.user_code import ARGUMENTS, GIVEN, is_code
from tide_jax.data import DataInfo, Spec
from tide_jax.errors import TideError
from tide_jax.evaluation import Prediction, predict
from tide_jax.models import Classifier, build_model
from tide_jax.models.variables import mismatched_paths, variable_shapes
from tide_jax.tasks import Task
from tide_jax.tasks.opening import open_test_task
from tide_jax.workdir import Workdir
from tide_jax.workdir.metrics import as_columns

if TYPE_CHECKING:
    from tide_jax.report.document import Report

_SHAPING_INPUTS = ("data.image_size", "data.channels", "data.fit")


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """A model with the weights of one checkpoint. `train` and `load` return it.

    Attributes:
        workdir: The run's folder; `workdir.path` is its path.
        config: Its options. To change those of the model, `load` it again with overrides.
        info: Its classes, and the form and scaling of its inputs.
        step: The checkpoint.
        model: The Flax module.
        variables: What `model.apply` takes.
        task: The task that was given as an object, if one was.
        may_import_task: Whether the caller has vouched for a task that `data.name` names.
    """

    workdir: Workdir
    config: Config
    info: Spec
    step: int
    model: Classifier
    variables: dict[str, Any]
    task: Task | None = None
    may_import_task: bool = False

    def __repr__(self) -> str:
        return f"<Run {self.workdir.path}: {self.model.config.kind} at step {self.step}>"

    @property
    def metrics(self) -> dict[str, np.ndarray]:
        """The log as columns, with NaN in the rows that lack a key. A data frame takes it."""
        return as_columns(self.workdir.read_metrics())

    @formerly(images="inputs")
    def predict(self, inputs: Any, exit_certainty: float | None = None) -> Prediction:
        """Answer a batch of inputs, given as in training. Pictures may have any size.

        With `exit_certainty`, each stops at its first tick that is more certain than that.
        """
        return predict(
            self.model,
            self.variables,
            self.info,
            inputs,
            batch_size=self.config.eval.batch_size,
            exit_certainty=exit_certainty,
        )

    def report(self, indices: Sequence[int] = ()) -> "Report":
        """Return the report, which a notebook shows inline. `indices` chooses its test examples."""
        from tide_jax.report.document import build_report

        return build_report(self, indices=indices)

    def open_task(self) -> Task:
        """Return the task, with the test set that the run is scored on."""
        if self.task is None and not self.may_import_task:
            _refuse_code(self.workdir, "data.name", self.config.data.name)
        return open_test_task(self.config.data, self.info, self.task)


def load(
    workdir: str | os.PathLike[str],
    checkpoint: str | int = "latest",
    overrides: Mapping[str, Any] | None = None,
    *,
    task: Task | None = None,
    model: type[Classifier] | None = None,
    backbone: nn.Module | type[nn.Module] | None = None,
    allow_imports: bool = False,
) -> Run:
    """Open a run, on whatever devices it was trained.

    Args:
        workdir: The run's folder.
        checkpoint: "latest", "best" or a step.
        overrides: Options to change, such as {"model.ticks": 100}. The weights must still fit.
        task: The task to score it on. Prediction needs none.
        model: The class of a model of your own, as given to `train`.
        backbone: A backbone of your own, as given to `train`.
        allow_imports: Import what the stored config names as module:Name. That runs its code.
    """
    folder, overrides = Workdir(workdir), overrides or {}
    stored, stored_info = folder.read_config(), folder.read_info()
    config = override(stored, overrides)
    for key, name, given in (
        ("model.kind", config.model.kind, model),
        ("model.backbone.kind", config.model.backbone.kind, backbone),
    ):
        if given is None and not (allow_imports or key in overrides):
            _refuse_code(folder, key, name)
    info = _changed_spec(stored_info, stored, config)
    network = build_model(config, info, model=model, backbone=backbone)
    step = folder.checkpoints.find(checkpoint)
    variables = folder.checkpoints.read_variables(step)

    own = model or backbone or is_code(config.model.kind) or is_code(config.model.backbone.kind)
    if own or config.model != stored.model or info != stored_info:
        _check_fit(folder, mismatched_paths(variable_shapes(network, info), variables), config)
    may_import = allow_imports or "data.name" in overrides
    return Run(folder, config, info, step, network, jax.device_put(variables), task, may_import)


def _refuse_code(workdir: Workdir, key: str, name: str) -> None:
    if not is_code(name):
        return
    again = f"tide_jax.load(..., {ARGUMENTS[key]}=...)"
    if name.startswith(GIVEN):
        raise TideError(
            f"The {ARGUMENTS[key]} of {workdir.path} was given in Python, and is not stored.\n"
            f"Pass it to {again}, or name it with --config.{key}=module:Name."
        )
    raise TideError(
        f"{workdir.path} has {key}={name}, and importing that would run its code.\n"
        f"If you trust it, add --allow-imports or allow_imports=True; or pass it to {again}."
    )


def _changed_spec(info: Spec, stored: Config, config: Config) -> Spec:
    """Apply the overrides that change what an input is."""
    if info.ticks:
        info = dataclasses.replace(info, ticks=config.model.ticks)
    changed = [key for key in differences(stored, config) if key in _SHAPING_INPUTS]
    if not changed:
        return info
    if not isinstance(info, DataInfo):
        raise TideError(f"{changed[0]} cannot change this model's inputs.")
    return info.reshaped(config.data)


def _check_fit(workdir: Workdir, mismatched: list[str], config: Config) -> None:
    if not mismatched:
        return
    shaping = ("model.", *_SHAPING_INPUTS)
    keys = [key for key in differences(workdir.read_config(), config) if key.startswith(shaping)]
    if not keys:
        raise TideError(
            f"The weights in {workdir.path} do not fit this model or backbone, first at "
            f"{mismatched[0]}. Use the code that it was trained with."
        )
    raise TideError(
        f"The weights in {workdir.path} do not fit the new {', '.join(keys)}. "
        "A trained model can change only options that keep its shapes, such as model.ticks."
    )


keep_former_names(__name__)
