"""Linear maps with transposes of their own. Unlike `jax.custom_vjp`, they work under `jax.jvp`."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Map = Callable[[Array], Array]

linear_p = Primitive("linear")


def linear(forward: Map, transposed: Map, x: Array) -> Array:
    """Return `forward(x)`, whose gradient `transposed` gives. Neither may close over a tracer."""
    return linear_p.bind(x, forward=forward, transposed=transposed)


def _apply(x: Array, *, forward: Map, transposed: Map) -> Array:
    return forward(x)


def _batched(operands: Any, axes: Any, *, forward: Map, transposed: Map) -> tuple[Array, int]:
    axis = axes[0]
    return linear(jax.vmap(forward, axis), jax.vmap(transposed, 0, axis), operands[0]), 0


linear_p.def_impl(_apply)
linear_p.def_abstract_eval(lambda x, forward, **_: jax.make_jaxpr(forward)(x).out_avals[0])
mlir.register_lowering(linear_p, mlir.lower_fun(_apply, multiple_results=False))
ad.deflinear2(linear_p, lambda g, _, forward, transposed: [linear(transposed, forward, g)])
batching.primitive_batchers[linear_p] = _batched
