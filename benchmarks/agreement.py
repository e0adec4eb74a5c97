"""A recipe's logits and gradients on the accelerator, against those on the CPU."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import optax

from benchmarks.jobs import random_batch
from tide_jax import ops
from tide_jax.config import Config, override
from tide_jax.models import build_model
from tide_jax.models.variables import initial_variables
from tide_jax.runtime import devices
from tide_jax.training.objective import objective

EXAMPLES = 2
TOLERANCE = {"logits": 1e-3, "gradients": 2e-2}
"""In float32. The gradients' is wider, since rounding moves a few ReLUs across zero."""


def errors(config: Config) -> dict[str, Any]:
    """Return ‖device − CPU‖ / ‖CPU‖ in float32, and at the precision that the recipe trains in.

    The loss is the mean over all ticks, because rounding decides which tick of an untrained model
    is its best. With no accelerator, this compares the CPU's plain operations with its tuned ones.
    """
    jax.config.update("jax_enable_compilation_cache", False)
    config = override(config, {"data.batch_size": EXAMPLES, "optim.accumulation": 1})
    config.loss.anytime = 1.0
    exact = override(config, {})
    exact.model.backbone.dtype = "float32"
    info, inputs, labels = random_batch(config)
    cpu, device, key = jax.devices("cpu")[0], jax.devices()[0], jax.random.key(0)
    first = functools.partial(initial_variables, build_model(config, info), info)
    variables = jax.device_get(jax.jit(first)(key))

    def compute(config: Config, device: Any, precision: str | None, tuned: bool) -> Any:
        model = build_model(config, info)
        loss = functools.partial(objective, model=model, config=config.loss, info=info)

        def both(variables: Any, inputs: Any, labels: Any, key: Any) -> dict[str, Any]:
            state, x = dict(variables), info.normalise(inputs)
            gradients, _ = jax.grad(loss, has_aux=True)(
                state.pop("params"), state, x, labels, 0, key
            )
            output, _ = model.apply(variables, x, train=True, rngs={"dropout": key}, mutable=True)
            return {"logits": output.logits, "gradients": gradients}

        jit: Any = jax.jit if tuned else devices.jit
        with ops.tuning(tuned), jax.default_matmul_precision(precision):
            return jax.device_get(
                jit(both)(*jax.device_put((variables, inputs, labels, key), device))
            )

    # TIDE's plain filters are slow on a CPU, and the sheet's tuned ticks need a compiler.
    ways = [
        (exact, cpu, None, device == cpu or config.model.kind == "tide"),
        (exact, device, "highest", False),
        (config, device, None, False),
    ]
    with ThreadPoolExecutor() as threads:  # Nearly all of the time is XLA's, compiling.
        wanted, *found = threads.map(lambda way: compute(*way), ways)
    in_float32, as_trained = ({x: _error(each[x], wanted[x]) for x in wanted} for each in found)
    agrees = all(in_float32[name] <= most for name, most in TOLERANCE.items())
    return {"float32": in_float32, "as_trained": as_trained, "agrees": agrees}


def _error(found: Any, wanted: Any) -> float:
    def norm(tree: Any) -> float:
        return float(np.sqrt(sum(np.square(x, dtype=float).sum() for x in jax.tree.leaves(tree))))

    return norm(optax.tree.sub(found, wanted)) / norm(wanted)
