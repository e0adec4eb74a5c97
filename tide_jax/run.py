"""Opening a trained model."""

import dataclasses
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from flax.traverse_util import flatten_dict
from jaxtyping import PRNGKeyArray

from tide_jax.config import Config, differences, override
from tide_jax.data import DataInfo
from tide_jax.devices import batch_shape
from tide_jax.errors import TideError
from tide_jax.models import Classifier, build_model
from tide_jax.workdir import Workdir

if TYPE_CHECKING:
    from tide_jax.evaluation import Prediction


@dataclasses.dataclass(frozen=True, eq=False)
class Run:
    """A model with the weights of one checkpoint."""

    workdir: Workdir
    config: Config
    info: DataInfo
    step: int
    model: Classifier
    variables: dict[str, Any]

    def __repr__(self) -> str:
        return f"<Run {self.workdir.path}: {self.config.model.kind} at step {self.step}>"

    def predict(self, images: np.ndarray, exit_certainty: float | None = None) -> "Prediction":
        """Classify uint8 NHWC images, each stopping once it is as certain as `exit_certainty`."""
        from tide_jax.evaluation import predict

        return predict(
            self.model,
            self.variables,
            self.info,
            images,
            batch_size=self.config.eval.batch_size,
            exit_certainty=exit_certainty,
        )


def load(
    workdir: str | os.PathLike[str],
    checkpoint: str | int = "latest",
    overrides: Mapping[str, Any] | None = None,
) -> Run:
    """Open a run, on whatever devices it was trained.

    Args:
        workdir: The run's folder.
        checkpoint: "latest", "best" or a step.
        overrides: Options to change, such as {"model.ticks": 100}. The weights must still fit.
    """
    folder = Workdir(workdir)
    stored, info = folder.read_config(), folder.read_info()
    config = override(stored, overrides or {})
    model = build_model(config.model, len(info.class_names))
    step = folder.checkpoints.find(checkpoint)
    variables = folder.checkpoints.read_variables(step)
    if config.model != stored.model:
        wanted = jax.eval_shape(lambda: initial_variables(model, info, jax.random.key(0)))
        if misfits(wanted, variables):
            keys = [key for key in differences(stored, config) if key.startswith("model.")]
            raise TideError(
                f"The weights in {folder.path} do not fit the new {', '.join(keys)}. "
                "A trained model can change only options that keep its shapes, such as model.ticks."
            )
    return Run(folder, config, info, step, model, jax.device_put(variables))


def initial_variables(model: Classifier, info: DataInfo, key: PRNGKeyArray) -> dict[str, Any]:
    """Return an untrained model's variables. Call it under `jit` or `eval_shape`."""
    return dict(model.init(key, jnp.zeros(batch_shape(1, info)), train=False))


def misfits(wanted: dict[str, Any], found: dict[str, Any]) -> list[str]:
    """Return the paths of the wanted variables that are missing or have another shape."""
    shapes = {path: x.shape for path, x in flatten_dict(found, sep="/").items()}
    return [p for p, x in flatten_dict(wanted, sep="/").items() if shapes.get(p) != x.shape]
