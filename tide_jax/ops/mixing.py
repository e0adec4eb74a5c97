"""A stack of small matrices times a large array, with no transposed copies of the array.

JAX derives the large operand's gradient transposed and then copies it back, which on a CPU takes
longer than the product. `jax.custom_vjp` could mend that but rules out `jax.jvp`, so the product
is a primitive with transpose rules of its own.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

mix_p = Primitive("mix")


def mix(matrices: Array, x: Array) -> Array:
    """Contract (*stack, i, j) with (*stack, j, *rest) to (*stack, i, *rest)."""
    return mix_p.bind(matrices, x)


def transform(matrix: Any, x: Array, axis: int) -> Array:
    """Multiply one (i, j) matrix into the given axis of `x`."""
    matrix = jnp.asarray(matrix, x.dtype)
    return mix(jnp.broadcast_to(matrix, (*x.shape[:axis], *matrix.shape)), x)


def _product(matrices: Array, x: Array) -> Array:
    stack = tuple(range(matrices.ndim - 2))
    return jax.lax.dot_general(matrices, x, (((len(stack) + 1,), (len(stack),)), (stack, stack)))


def _shape(matrices: Any, x: Any) -> Any:
    return jax.make_jaxpr(_product)(matrices, x).out_avals[0]


def _matrices_gradient(g: Array, matrices: Any, x: Array) -> Array:
    depth = matrices.aval.ndim - 2
    stack, rest = tuple(range(depth)), tuple(range(depth + 1, x.ndim))
    return jax.lax.dot_general(x, g, ((rest, rest), (stack, stack))).mT


def _array_gradient(g: Array, matrices: Array, _: Any) -> Array:
    # Without the barrier XLA folds the transpose into the product, and picks a slower kernel.
    return mix(jax.lax.optimization_barrier(matrices.mT), g)


def _batched(operands: Any, axes: Any) -> tuple[Array, int]:
    stacked = jax.vmap(lambda *both: both, tuple(axes))(*operands)
    return mix(*stacked), 0


mix_p.def_impl(_product)
mix_p.def_abstract_eval(_shape)
mlir.register_lowering(mix_p, mlir.lower_fun(_product, multiple_results=False))
ad.defbilinear(mix_p, _matrices_gradient, _array_gradient)
batching.primitive_batchers[mix_p] = _batched
