"""Finding options under which a training step fits in memory."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any

import jax
from rich.filesize import decimal

from tide_jax.config import override
from tide_jax.config.scope import unused
from tide_jax.errors import TideError
from tide_jax.runtime import memory
from tide_jax.runtime.hosts import note_once
from tide_jax.training.learner import Learner

_OPTIONS = (
    "Where they apply, model.remat=true, a larger optim.accumulation, "
    "train.shard_parameters=true and model.backbone.dtype=bfloat16 save memory"
)


def refuse_oversized_state(learner: Learner) -> None:
    """Refuse weights and moments that do not fit even alone, before they are made."""
    shares = [(x.sharding.shard_shape(x.shape), x.dtype) for x in jax.tree.leaves(learner.shapes)]
    if sum(math.prod(shape) * dtype.itemsize for shape, dtype in shares) > memory.device_budget():
        raise _advice(learner, _plan(learner, {}), memory.device_budget())


def compile_if_it_fits(learner: Learner) -> jax.stages.Compiled:
    """Return the step, or refuse it now: a host that runs out may kill us without a word."""
    step = learner.compile()
    plan, budget = memory.memory_per_device(step), memory.device_budget()
    if plan["total"] > budget:
        raise _advice(learner, plan, budget)
    return step


@contextlib.contextmanager
def advising_on_memory(learner: Learner) -> Iterator[None]:
    """Turn a failed allocation into advice. The plan was too hopeful, so ask for a quarter less."""
    try:
        yield
    except Exception as error:
        if not memory.is_out_of_memory(error):
            raise
        plan = _plan(learner, {})
        raise _advice(learner, plan, min(memory.device_budget(), plan["total"] * 3 // 4)) from error


def _advice(learner: Learner, plan: dict[str, int], budget: int) -> TideError:
    found = memory.shortage("a step", plan["total"], budget)
    note_once("The step does not fit in memory. Compiling smaller ones, to find one that does...")
    for changes in _candidates(learner, plan, budget):
        if (total := _plan(learner, changes)["total"]) <= budget:
            flags = " ".join(f"--config.{key}={str(x).lower()}" for key, x in changes.items())
            anew = " A run that has begun needs a new workdir for optim.accumulation."
            return TideError(
                f"{found}\nWith {flags} it needs {decimal(total)}."
                f"{anew if 'optim.accumulation' in changes else ''} {_OPTIONS}."
            )
    return TideError(
        f"{found}\n{_OPTIONS}, but not enough. Use a smaller model.d_model or data.image_size, "
        "or more memory."
    )


def _candidates(learner: Learner, plan: dict[str, int], budget: int) -> Iterator[dict[str, Any]]:
    """Yield first what leaves the run's results alone, then ever more passes over a batch."""
    config, devices = learner.config, learner.mesh.size
    may_remat = not config.model.remat and "model.remat" not in unused(config)
    free: dict[str, Any] = {"model.remat": True} if may_remat else {}
    if devices > 1 and not config.train.shard_parameters and 2 * plan["state"] > budget:
        free["train.shard_parameters"] = True
    if free:
        yield free
    rows, passes = config.data.batch_size // devices, config.optim.accumulation
    for count in () if learner.model.pooling_rule else range(passes + 1, rows + 1):
        if rows % count == 0 and (count >= 2 * passes or count == rows):
            passes = count
            yield free | {"optim.accumulation": count}


def _plan(learner: Learner, changes: dict[str, Any]) -> dict[str, int]:
    other = Learner(override(learner.config, changes), learner.info, learner.mesh, learner.parts)
    try:
        return memory.memory_per_device(other.compile())
    except Exception as error:
        if not memory.is_out_of_memory(error):
            raise
        return dict.fromkeys(("state", "total"), 2 * memory.device_budget())  # Even to compile.
