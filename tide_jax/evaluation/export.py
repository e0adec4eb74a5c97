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
from tide_jax.ops import tuning
from tide_jax.runtime.files import write_atomically
from tide_jax.targets import Classes
from tide_jax.tasks.answers import answers_from
from tide_jax.trained import TrainedModel

FORMAT_VERSION = 1
PLATFORMS = ("cpu", "cuda")
_OF_THE_SPLIT = ("held_out", "validation")
_MOST_BYTES = 2**31  # The limit of a FlatBuffer, which is what jax.export writes.


def export_model(
    run: TrainedModel, path: str | os.PathLike[str], *, ticks: int | None = None
) -> dict[str, Any]:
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
    forward, info = Forward(run.model, run.info, ticks=ticks), run.info
    settles = run.model.settling_rule is not None

    def answer(inputs: Array) -> dict[str, Any]:
        weights = jax.tree.map(jnp.asarray, variables)
        if settles:
            with tuning(False):
                ran = forward.run(weights, inputs, jnp.ones(inputs.shape[0], bool), None)
        else:
            ran = forward.read(forward.all_ticks(weights, inputs), inputs)
        answers = answers_from(ran.chosen, ran.certainty, ran.tick, info.target)
        outputs: dict[str, Any] = {"logits": ran.logits, "tick": ran.tick}
        outputs |= {"settled": ran.settled} if settles else {}
        outputs |= {"certainty": ran.certainty} if info.target.has_certainty else {}
        if not isinstance(info.target, Classes):
            return outputs | {"values": answers.labels}
        labels = info.target.as_given(answers.labels)
        return outputs | {"labels": labels, "probability": answers.probability}

    batch, steps = jax.export.symbolic_shape("batch, steps")
    first = (
        steps if info.any_length and not (info.input_per_tick or settles) else info.input_shape[0]
    )
    inputs = jax.ShapeDtypeStruct((batch, first, *info.input_shape[1:]), info.input_dtype)
    with tuning(False if first is steps else tuning.value):  # The tuned kernels need the length.
        exported = jax.export.export(jax.jit(answer), platforms=PLATFORMS)(inputs)
    file = io.BytesIO(exported.serialize())
    about = {k: x for k, x in info.to_dict(whole=True).items() if k not in _OF_THE_SPLIT}
    about |= {"format_version": FORMAT_VERSION, "step": run.step, "ticks": forward.kept_ticks[-1]}
    about |= {"kind": info.kind, "shape": list(info.input_shape[info.input_per_tick :])}
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(zipfile.ZipInfo("model.json"), json.dumps(about))
    write_atomically(path, file.getvalue())
    return about
