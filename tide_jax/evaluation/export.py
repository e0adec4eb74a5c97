"""Write a model as one file that JAX alone can run."""

import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

import jax
import jax.export
import jax.numpy as jnp
from jaxtyping import Array

from tide_jax.errors import TideError
from tide_jax.inference.forward import Forward
from tide_jax.runtime.files import write_atomically
from tide_jax.tasks.answers import read_answers
from tide_jax.trained import TrainedModel

FORMAT_VERSION = 1
PLATFORMS = ("cpu", "cuda")
_MOST_BYTES = 2**31  # The limit of a FlatBuffer, which is what jax.export writes.


def export_model(run: TrainedModel, path: str | os.PathLike[str]) -> dict[str, Any]:
    """Write the serialised function followed by a ZIP archive of model.json, and return the JSON.

    A FlatBuffer is read from its start and an archive from its end, so the file is both.
    """
    path = Path(path)
    is_other_thing = path.exists() and not path.is_file()
    if is_other_thing or not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise TideError(f"Cannot write {path}. Give --output a file in a writable folder.")
    variables = jax.device_get(run.variables)
    if (size := sum(leaf.nbytes for leaf in jax.tree.leaves(variables))) >= _MOST_BYTES:
        raise TideError(
            f"The weights take {size / 2**30:.1f} GiB, and a jax.export file holds 2. "
            "Use tide_jax.load for this model."
        )
    forward = Forward(run.model, run.info)

    def classify(inputs: Array) -> dict[str, Array]:
        logits = forward.all_ticks(jax.tree.map(jnp.asarray, variables), inputs)
        answers = read_answers(logits, per_tick=run.info.labels_per_tick)
        return {"logits": logits, **answers._asdict()}

    batch: Any = jax.export.symbolic_shape("batch")[0]
    inputs = jax.ShapeDtypeStruct((batch, *run.info.input_shape), run.info.input_dtype)
    file = io.BytesIO(jax.export.export(jax.jit(classify), platforms=PLATFORMS)(inputs).serialize())
    about = {"format_version": FORMAT_VERSION, "step": run.step, "ticks": run.model.ticks}
    about |= {k: x for k, x in run.info.to_dict().items() if k not in ("held_out", "validation")}
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(about))
    write_atomically(path, file.getvalue())
    return about
