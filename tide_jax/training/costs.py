"""What a step of a config costs, found from shapes alone."""

import collections
import math
from typing import Any

from flax.traverse_util import flatten_dict
from jax.extend.core import Jaxpr, jaxprs_in_params

from tide_jax import ops
from tide_jax.optim.paths import first_match
from tide_jax.runtime.memory import memory_per_device
from tide_jax.training.learner import Learner


def estimate_costs(learner: Learner) -> dict[str, Any]:
    """Return the parameters by part, the FLOPs of a step, and the compiler's memory plan."""
    parts: dict[str, int] = collections.Counter()
    for path, leaf in flatten_dict(learner.shapes.variables["params"], sep="/").items():
        parts[first_match(learner.model.parts(), path) or "other"] += leaf.size
    with ops.tuning(False):
        flops = count_flops(learner.trace().jaxpr.jaxpr)
    return {
        "devices": learner.mesh.size,
        "device_kind": learner.mesh.local_devices[0].device_kind,
        "parameters": learner.size,
        "parameters_by_part": dict(parts),
        "flops_per_step": flops,
        "bytes_per_device": memory_per_device(learner.compile()),
    }


def count_flops(jaxpr: Jaxpr) -> int:
    """Count 2 for each multiply-add of the matrix products and convolutions.

    XLA's own estimate counts the body of a loop once, however many ticks it runs. Where a CPU has
    its own kernel, this counts the accelerator's.
    """
    total = 0
    for equation in jaxpr.eqns:
        name, options = equation.primitive.name, equation.params
        arrays: list[Any] = [x.aval for x in (*equation.invars, *equation.outvars)]
        if name == "dot_general":
            (summed, _), _ = options["dimension_numbers"]
            total += 2 * arrays[-1].size * math.prod(arrays[0].shape[axis] for axis in summed)
        elif name == "conv_general_dilated":
            kernel, output = arrays[1:]
            taps = kernel.size // kernel.shape[options["dimension_numbers"].rhs_spec[0]]
            total += 2 * output.size * taps // math.prod(options["lhs_dilation"])
        elif name == "cond":
            total += count_flops(options["branches"][-1].jaxpr)
        else:
            repeats = options["length"] if name == "scan" else 1
            repeats *= options["mesh"].size if name == "shard_map" else 1
            total += repeats * sum(map(count_flops, jaxprs_in_params(options)))
    return total
