"""`jax.lax.scan`, with the weights' gradients taken after the loop.

Differentiating a plain scan adds one thin outer product to every weight's gradient at every step,
and on several devices sums it across them at every step too. This scan reads the loop's body and
sorts its operations:

- What does not change from step to step is computed once, before the loop.
- In a product x_t·W with a fixed W, the loop differentiates x_t alone. W's share of the tangent,
  x_t·dW, is one product over all steps that is fed into the loop. Transposed, that is the
  gradient Σ_t x_tᵀ·g_t as one large product after the backward loop.
- Biases and gains are broadcast before the loop, so their sums over the batch come after it.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend import core
from jax.extend.core import primitives
from jaxtyping import PyTree

Step = Callable[[PyTree, PyTree], tuple[PyTree, PyTree]]

_ELEMENTWISE = (primitives.add_p, primitives.sub_p, primitives.mul_p, primitives.div_p)


def scan(
    step: Step, carry: PyTree, xs: PyTree, *, length: int, remat: bool = False
) -> tuple[PyTree, PyTree]:
    """Return what `jax.lax.scan(step, carry, xs, length)` does.

    With `remat`, the backward pass keeps the carry of every √length-th step and recomputes the
    steps between.
    """
    if not remat:
        return _scan(step, carry, xs, length)
    size = math.isqrt(length)
    chunks, rest = divmod(length, size)
    head = jax.tree.map(lambda x: x[: chunks * size].reshape(chunks, size, *x.shape[1:]), xs)
    chunk = jax.checkpoint(lambda carry, xs: _scan(step, carry, xs, size), prevent_cse=False)
    carry, ys = jax.lax.scan(chunk, carry, head, length=chunks)
    ys = jax.tree.map(lambda y: y.reshape(chunks * size, *y.shape[2:]), ys)
    if rest:
        carry, tail = _scan(step, carry, jax.tree.map(lambda x: x[-rest:], xs), rest)
        ys = jax.tree.map(lambda *parts: jnp.concatenate(parts), ys, tail)
    return carry, ys


class _Operation(NamedTuple):
    """An equation of the body, and where in the list of fixed values its fixed operands are."""

    equation: Any
    fixed: dict[int, int]

    @property
    def is_weighted(self) -> bool:
        """Whether this is a product of a changing array and a fixed one."""
        return self.equation.primitive is primitives.dot_general_p and bool(self.fixed)

    def apply(self, changing: Sequence[Any], fixed: Sequence[Any]) -> list[Any]:
        """Evaluate it on its changing operands, in order, and the list of fixed values."""
        rest = iter(changing)
        positions = range(len(self.equation.invars))
        operands = [fixed[self.fixed[i]] if i in self.fixed else next(rest) for i in positions]
        return _bind(self.equation, operands)

    def tangent(self, changing: Any, transposed: Any) -> Any:
        """Evaluate x·W given Wᵀ. Transposed, that is g·Wᵀ with Wᵀ laid out as it is read."""
        (left, _), stacks = self.equation.params["dimension_numbers"]
        numbers = ((left, (transposed.ndim - 1,)), stacks)
        return _bind(self.equation, (changing, transposed), dimension_numbers=numbers)[0]

    @property
    def is_matmul(self) -> bool:
        """Whether this is x @ W for a fixed matrix, or stack of matrices, W."""
        if self.equation.primitive is not primitives.dot_general_p or 1 not in self.fixed:
            return False
        (_, right), (_, stack) = self.equation.params["dimension_numbers"]
        return (*stack, *right) == tuple(range(self.equation.invars[1].aval.ndim - 1)) and len(right) == 1

    def changing(self, values: dict[Any, Any]) -> list[Any]:
        """Look up the operands that are not fixed."""
        return [_read(values, v) for i, v in enumerate(self.equation.invars) if i not in self.fixed]


def _read(values: dict[Any, Any], variable: Any) -> Any:
    return variable.val if isinstance(variable, core.Literal) else values[variable]


def _bind(equation: Any, operands: Sequence[Any], **changes: Any) -> list[Any]:
    primitive = equation.primitive
    with jax.named_scope(str(equation.source_info.name_stack) or "step"):
        result = primitive.bind(*operands, **primitive.get_bind_params(equation.params | changes))
    return result if primitive.multiple_results else [result]


def _hoist(body: core.ClosedJaxpr) -> tuple[list[_Operation], list[Any], dict[Any, Any]]:
    """Evaluate all that is fixed. Return the other operations, their fixed operands, and all
    fixed values by variable."""
    known = dict(zip(body.jaxpr.constvars, body.consts, strict=True))
    operations: list[_Operation] = []
    fixed: list[Any] = []
    for equation in body.jaxpr.eqns:
        inputs = equation.invars
        if not equation.effects and all(isinstance(v, core.Literal) or v in known for v in inputs):
            results = _bind(equation, [_read(known, v) for v in inputs])
            known.update(zip(equation.outvars, results, strict=True))
            continue
        places = {}
        for position, variable in enumerate(inputs):
            if not isinstance(variable, core.Literal) and variable in known:
                value = known[variable]
                if equation.primitive in _ELEMENTWISE:
                    value = jnp.broadcast_to(value, equation.outvars[0].aval.shape)
                places[position] = len(fixed)
                fixed.append(value)
        operations.append(_Operation(equation, places))
    return operations, fixed, known


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _tapped(product: _Operation, x: Any, weights: Any, transposed: Any, inlet: Any) -> Any:
    """Evaluate a product, taking the weight's share of the tangent from that of `inlet`."""
    return product.apply([x], weights)[0]


@_tapped.defjvp
def _tapped_jvp(product: _Operation, primals: Any, tangents: Any) -> tuple[Any, Any]:
    (_, weights, transposed, _), (dx, _, _, inlet) = primals, tangents
    own = product.tangent(dx, transposed) if product.is_matmul else product.apply([dx], weights)[0]
    return _tapped(product, *primals), own + inlet


def _scan(step: Step, carry: PyTree, xs: PyTree, length: int) -> tuple[PyTree, PyTree]:
    one_x = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), xs)
    body, result = jax.make_jaxpr(step, return_shape=True)(carry, one_x)
    operations, fixed, known = _hoist(body)
    products = [operation for operation in operations if operation.is_weighted]
    fixed_outputs = {
        i: known[v]
        for i, v in enumerate(body.jaxpr.outvars)
        if not isinstance(v, core.Literal) and v in known
    }

    def loop(weights: PyTree, shared: PyTree, carry: PyTree, xs: PyTree, inlets: PyTree) -> PyTree:
        """Scan; products read `weights`, all else `shared`. Also return the products' inputs."""
        fixed, fixed_outputs = shared
        transposed = [weights[p.fixed[1]].mT if p.is_matmul and inlets else None for p in products]

        def one_step(carry: PyTree, inputs: PyTree) -> PyTree:
            x, inlets = inputs
            values = dict(zip(body.jaxpr.invars, jax.tree.leaves((carry, x)), strict=True))
            factors: list[Any] = []
            for operation in operations:
                operands = operation.changing(values)
                if operation.is_weighted and inlets:
                    index = len(factors)
                    own = {place: weights[place] for place in operation.fixed.values()}
                    results = [_tapped(operation, operands[0], own, transposed[index], inlets[index])]
                    factors.append(operands)
                else:
                    results = operation.apply(operands, fixed)
                values.update(zip(operation.equation.outvars, results, strict=True))
            outputs = [
                fixed_outputs[i] if i in fixed_outputs else _read(values, v)
                for i, v in enumerate(body.jaxpr.outvars)
            ]
            carry, y = jax.tree.unflatten(jax.tree.structure(result), outputs)
            return carry, (y, factors)

        carry, (ys, factors) = jax.lax.scan(one_step, carry, (xs, inlets), length=length)
        return (carry, ys), factors

    @jax.custom_jvp
    def run(shared: PyTree, carry: PyTree, xs: PyTree) -> PyTree:
        return loop(shared[0], shared, carry, xs, [])[0]

    @run.defjvp
    def run_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
        weights, weight_tangents = primals[0][0], tangents[0][0]
        weight_tangents = {i: jax.lax.optimization_barrier(weight_tangents[i]) for p in products for i in p.fixed.values()}
        shapes = [product.equation.outvars[0].aval for product in products]
        closed = [jnp.zeros((length, *shape.shape), shape.dtype) for shape in shapes]
        output, linear, factors = jax.linearize(
            functools.partial(loop, weights), *primals, closed, has_aux=True
        )
        inlets = [
            jax.vmap(product.apply, in_axes=(0, None))(factor, weight_tangents)[0]
            for product, factor in zip(products, factors, strict=True)
        ]
        return output, linear(*tangents, inlets)

    return run((fixed, fixed_outputs), carry, xs)
