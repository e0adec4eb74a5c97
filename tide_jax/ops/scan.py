"""`jax.lax.scan`, arranged for the device that runs it.

Both arrangements read the loop's body first. What does not change from step to step is computed
once, before the loop. Biases and gains are broadcast there, so their gradients are summed after it.

On a CPU, adding a thin outer product to every weight's gradient at every step is slow. So in a
product x_t·W with a fixed W, the loop differentiates x_t alone. W's share of the tangent, x_t·dW,
is one product over all steps that is fed into the loop. Transposed, that is the gradient
Σ_t x_tᵀ·g_t as one large product after the backward loop.

On an accelerator, each value that is kept for the backward pass costs a kernel. So only the results
of products with weights are kept, the rest is computed again, and a trip takes two steps, whose
values are stored together.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import PyTree

from tide_jax.ops.hoisting import Body, Fixed, Operation
from tide_jax.ops.tuning import tuned_or_plain

Step = Callable[[PyTree, PyTree], tuple[PyTree, PyTree]]

_MOST_THIN_ROWS, _MOST_STACKED_ROWS = 64, 16


def scan(
    step: Step, carry: PyTree, xs: PyTree, *, length: int, remat: bool = False
) -> tuple[PyTree, PyTree]:
    """Return what `jax.lax.scan(step, carry, xs, length)` does.

    With `remat`, the backward pass keeps the carry of every √length-th step and recomputes the
    steps between.
    """

    def run(scan: Callable[..., tuple[PyTree, PyTree]]) -> tuple[PyTree, PyTree]:
        loop = functools.partial(scan, step)
        return _in_chunks(loop, carry, xs, length) if remat else loop(carry, xs, length)

    return tuned_or_plain(lambda: run(_scan_with_late_gradients), lambda: run(_scan_in_few_kernels))


def _in_chunks(
    loop: Callable[..., tuple[PyTree, PyTree]], carry: PyTree, xs: PyTree, length: int
) -> tuple[PyTree, PyTree]:
    size = math.isqrt(length)
    chunks, rest = divmod(length, size)
    head = jax.tree.map(lambda x: x[: chunks * size].reshape(chunks, size, *x.shape[1:]), xs)
    chunk = jax.checkpoint(lambda carry, xs: loop(carry, xs, size), prevent_cse=False)
    carry, ys = jax.lax.scan(chunk, carry, head, length=chunks)
    ys = jax.tree.map(lambda y: y.reshape(chunks * size, *y.shape[2:]), ys)
    if rest:
        carry, tail = loop(carry, jax.tree.map(lambda x: x[-rest:], xs), rest)
        ys = jax.tree.map(lambda *parts: jnp.concatenate(parts), ys, tail)
    return carry, ys


def _scan_in_few_kernels(
    step: Step, carry: PyTree, xs: PyTree, length: int
) -> tuple[PyTree, PyTree]:
    body, policy = Body(step, carry, xs), jax.checkpoint_policies.dots_with_no_batch_dims_saveable
    one_step = jax.checkpoint(body.run, prevent_cse=False, policy=policy)
    return jax.lax.scan(functools.partial(one_step, body.fixed), carry, xs, length, unroll=2)


def _scan_with_late_gradients(
    step: Step, carry: PyTree, xs: PyTree, length: int
) -> tuple[PyTree, PyTree]:
    body = Body(step, carry, xs)
    products = {op.fixed[1]: op for op in body.operations if op.is_weighted}

    def loop(weights: PyTree, fixed: Fixed, carry: PyTree, xs: PyTree, inlets: PyTree) -> PyTree:
        """Scan. The products read `weights`, and their inputs are returned."""

        def one_step(carry: PyTree, given: PyTree) -> PyTree:
            (x, inlets), inputs = given, {}

            def evaluate(operation: Operation, operands: list[Any]) -> list[Any]:
                if (number := operation.fixed.get(1)) not in weights:
                    return operation.apply(operands, fixed)
                inputs[number] = operands
                return [_product(operation, operands[0], weights[number], inlets.get(number))]

            carry, y = body.run(fixed, carry, x, evaluate)
            return carry, (y, inputs)

        carry, (ys, inputs) = jax.lax.scan(one_step, carry, (xs, inlets), length=length)
        return (carry, ys), inputs

    def both_ways(fixed: Fixed) -> PyTree:
        return {number: (fixed[number], fixed[number].mT) for number in products}

    @jax.custom_jvp
    def run(fixed: Fixed, carry: PyTree, xs: PyTree) -> PyTree:
        return loop(both_ways(fixed), fixed, carry, xs, {})[0]

    @run.defjvp
    def run_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
        weights = both_ways(primals[0])
        shapes = {number: op.equation.outvars[0].aval for number, op in products.items()}
        zeros = {number: jnp.zeros((length, *x.shape), x.dtype) for number, x in shapes.items()}
        output, linear, inputs = jax.linearize(
            functools.partial(loop, weights), *primals, zeros, has_aux=True
        )
        inlets = {
            # The barrier keeps later transposes out of the gradient's product, where they are slow.
            number: product.apply_to_steps(
                inputs[number][0], jax.lax.optimization_barrier(tangents[0][number])
            )
            for number, product in products.items()
        }
        return output, linear(*tangents, inlets)

    return run(body.fixed, carry, xs)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _product(operation: Operation, x: Any, weight: tuple[Any, Any], inlet: Any) -> Any:
    """Return x @ W from (W, Wᵀ). The tangent of `inlet` stands in for x @ dW."""
    return _times(operation, x, weight)


def _times(operation: Operation, x: Any, weight: tuple[Any, Any]) -> Any:
    if _goes_right(x, weight[0]):
        return _turned(operation.apply_transposed(x, weight[1]))
    return operation.apply([x], {operation.fixed[1]: weight[0]})[0]


@_product.defjvp
def _product_jvp(operation: Operation, primals: Any, tangents: Any) -> tuple[Any, Any]:
    # Written so that the backward loop finds its matrix laid out as it reads it.
    (x, weight, _), (dx, _, inlet) = primals, tangents
    y = _times(operation, x, weight)  # Not `_product`: a second derivative must see W's tangent.
    if _goes_right(y, weight[1]):
        change = operation.apply([_turned(dx)], {operation.fixed[1]: weight[0]})[0]
    else:
        change = operation.apply_transposed(dx, weight[1])
    return y, change + inlet


def _goes_right(x: Any, weight: Any) -> bool:
    """Whether x @ W is quicker as Wᵀ @ xᵀ. XLA's CPU kernels repack the right operand every time.

    A stack with few rows takes the order that reads W with its longer axis last. An example's
    tokens are then laid out one way for all their products, and stay in the cache.
    """
    if x.ndim == weight.ndim == 3:
        return (
            isinstance(x.shape[1], int)
            and x.shape[1] <= _MOST_STACKED_ROWS
            and weight.shape[1] > weight.shape[2]
        )
    rows = x.shape[0] if x.ndim == 2 else None
    return isinstance(rows, int) and rows <= _MOST_THIN_ROWS


def _turned(x: Any) -> Any:
    """Return x. The product that makes it is computed transposed, as Wᵀ @ xᵀ."""
    return jax.lax.optimization_barrier(x.mT).mT
