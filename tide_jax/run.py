"""Opening a trained model."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import flax.linen as nn
import jax

from tide_jax.config import Config, differences, override
from tide_jax.config.scope import refuse_unused
from tide_jax.config.user_code import is_code
from tide_jax.data import PlaceSpec, Spec
from tide_jax.data.pictures.spec import is_resizable
from tide_jax.errors import TideError
from tide_jax.models import Classifier, build_model
from tide_jax.models.circuits import import_classes
from tide_jax.models.variables import mismatched_paths, variable_shapes
from tide_jax.runtime.hosts import note_once
from tide_jax.tasks import Task
from tide_jax.tasks.opening import traits_of
from tide_jax.trained import TrainedModel, refuse_code
from tide_jax.workdir import Workdir

if TYPE_CHECKING:
    from tide_jax.report.document import Report

_SHAPING_INPUTS = ("data.image_size", "data.channels", "data.fit")


class Run(TrainedModel):
    """A model with the weights of one checkpoint. `train` and `load` return it.

    It is a `TrainedModel`, whose attributes and methods it has, that can also write its report.
    """

    def report(self, indices: Sequence[int] = ()) -> "Report":
        """Build the report that `tide report` writes.

        Args:
            indices: The test examples to show. The default is a fixed sample of eight.

        Returns:
            The page. A notebook shows it inline, and its `save(path)` writes it as one HTML file.
            Its `figures` are the Matplotlib figures, by name.
        """
        from tide_jax.report.document import build_report  # Matplotlib is slow to import.

        return build_report(self, indices=indices)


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

    Returns:
        The run, ready to predict, to be scored and to be analysed.
    """
    folder, overrides = Workdir(workdir), overrides or {}
    stored, stored_info = folder.read_config(), folder.read_info(allow_imports=allow_imports)
    config = override(stored, overrides)
    for key, name, given in (
        ("model.kind", config.model.kind, model),
        ("model.backbone.kind", config.model.backbone.kind, backbone),
    ):
        if given is None and not (allow_imports or key in overrides):
            refuse_code(folder, key, name)
    if is_code(stored.model.circuit):  # Training stores a description, and never a name.
        raise TideError(f"{folder.path} names its circuit as code, so tide did not write it.")
    if allow_imports:
        import_classes(config.model.circuit)
    info = _changed_spec(stored_info, stored, config)
    refuse_unused(config, differences(stored, config), traits_of(info))
    network = build_model(config, info, model=model, backbone=backbone)
    step = _chosen_step(folder, stored, checkpoint)
    variables = folder.checkpoints.read_variables(step)

    own = model or backbone or is_code(config.model.kind) or is_code(config.model.backbone.kind)
    if own or config.model != stored.model or info != stored_info:
        _check_fit(folder, mismatched_paths(variable_shapes(network, info), variables), config)
    may_import = allow_imports or "data.name" in overrides
    return Run(folder, config, info, step, network, jax.device_put(variables), task, may_import)


def _chosen_step(folder: Workdir, stored: Config, checkpoint: str | int) -> int:
    """Say if the run is unfinished. Its latest weights are then those of its best attempt."""
    step, steps = folder.checkpoints.find(checkpoint), stored.train.steps
    if not 0 < (reached := max(folder.checkpoints.steps())) < steps:  # Imports are at step 0.
        return step
    message = f"{folder.path} has not finished training: it is at step {reached:,} of {steps:,}."
    has_retried = stored.train.has_attempts and reached > stored.train.attempt_steps
    if checkpoint == "latest" and has_retried and folder.checkpoints.scores():
        step = folder.checkpoints.find("best")
        message += f" These are its best weights so far, of step {step:,}."
    note_once(message)
    return step


def _changed_spec(info: Spec, stored: Config, config: Config) -> Spec:
    """Apply the overrides that change what an input is."""
    if info.ticks and config.model.ticks != stored.model.ticks:
        info = dataclasses.replace(info, ticks=config.model.ticks)
    data = config.data
    sizes = {
        "sheet_parity": (data.bits,),
        **dict.fromkeys(("sheet_mazes", "routes"), (data.maze_side,) * 2),
    }
    if isinstance(info, PlaceSpec) and data.name == stored.data.name and data.name in sizes:
        info = info.sized(*sizes[data.name])
    changed = [key for key in differences(stored, config) if key in _SHAPING_INPUTS]
    if not changed:
        return info
    if not is_resizable(info):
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
