"""Sorting the operations of a loop's body into those that are fixed and those that change."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jax.extend.core import primitives
from jaxtyping import PyTree

Fixed = Mapping[int, Any]
"""The values that are the same at every step, by number."""

_ELEMENTWISE = (primitives.add_p, primitives.sub_p, primitives.mul_p, primitives.div_p)


@dataclasses.dataclass(frozen=True, eq=False)
class Operation:
    """An equation with at least one operand that changes from step to step."""

    equation: Any
    fixed: dict[int, int]
    """The number of the fixed value at each position that has one."""

    def changing(self, values: Mapping[Any, Any]) -> list[Any]:
        """Look up the other operands."""
        return [read(values, v) for i, v in enumerate(self.equation.invars) if i not in self.fixed]

    def apply(self, changing: Sequence[Any], fixed: Fixed) -> list[Any]:
        """Evaluate the equation."""
        rest = iter(changing)
        positions = range(len(self.equation.invars))
        operands = [fixed[self.fixed[i]] if i in self.fixed else next(rest) for i in positions]
        return _bind(self.equation, operands)

    def apply_transposed(self, x: Any, transposed: Any) -> Any:
        """Evaluate a weighted product x @ W from Wᵀ."""
        (left, _), stacks = self.equation.params["dimension_numbers"]
        numbers = ((left, (transposed.ndim - 1,)), stacks)
        return _bind(self.equation, (x, transposed), dimension_numbers=numbers)[0]

    def apply_to_steps(self, xs: Any, weight: Any) -> Any:
        """Evaluate a weighted product for the x of every step, as one stack of tall matrices."""
        ((summed,), _), (stack, _) = self.equation.params["dimension_numbers"]
        depth, result = len(stack), self.equation.outvars[0].aval
        free = [axis for axis in range(xs.ndim - 1) if axis not in (*stack, summed)]
        xs = xs.transpose(*(1 + np.array(stack, int)), 0, *(1 + np.array([*free, summed])))
        stacks, steps = xs.shape[:depth], xs.shape[depth]
        ys = jnp.matmul(
            xs.reshape(*stacks, -1, xs.shape[-1]),
            weight,
            precision=self.equation.params["precision"],
            preferred_element_type=result.dtype,
        )
        ys = jnp.moveaxis(ys.reshape(*xs.shape[:-1], -1), depth, 0)
        return ys.reshape(steps, *result.shape)

    @property
    def is_weighted(self) -> bool:
        """Whether this is x @ W, for a fixed matrix or stack of matrices W."""
        if self.equation.primitive is not primitives.dot_general_p or 1 not in self.fixed:
            return False
        (_, summed), (_, stack) = self.equation.params["dimension_numbers"]
        weight = self.equation.invars[1].aval
        return (
            len(summed) == 1
            and (*stack, *summed) == tuple(range(weight.ndim - 1))
            and jnp.issubdtype(weight.dtype, jnp.floating)
        )


class Body:
    """A loop's step, `step(carry, x)` for a row x of `xs`, with what is fixed in it evaluated.

    Attributes:
        operations: The rest, in order.
        fixed: The values that they take from outside the loop.
    """

    def __init__(self, step: Callable[..., PyTree], carry: PyTree, xs: PyTree) -> None:
        one_x = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), xs)
        body, result = jax.make_jaxpr(step, return_shape=True)(carry, one_x)
        self._jaxpr, self._structure = body.jaxpr, jax.tree.structure(result)
        self.operations, self.fixed, self._fixed_outputs = hoist(body)

    def run(
        self,
        fixed: Fixed,
        carry: PyTree,
        x: PyTree,
        evaluate: Callable[[Operation, list[Any]], list[Any]] | None = None,
    ) -> PyTree:
        """Take a step. `evaluate`, if given, computes each operation from its changing operands."""
        values = dict(zip(self._jaxpr.invars, jax.tree.leaves((carry, x)), strict=True))
        values |= {variable: fixed[number] for variable, number in self._fixed_outputs.items()}
        for operation in self.operations:
            given = operation.changing(values)
            results = evaluate(operation, given) if evaluate else operation.apply(given, fixed)
            values.update(zip(operation.equation.outvars, results, strict=True))
        return jax.tree.unflatten(self._structure, [read(values, x) for x in self._jaxpr.outvars])


def read(values: Mapping[Any, Any], variable: Any) -> Any:
    """Return the value of a jaxpr's variable or literal."""
    return variable.val if isinstance(variable, core.Literal) else values[variable]


def hoist(body: core.ClosedJaxpr) -> tuple[list[Operation], dict[int, Any], dict[Any, int]]:
    """Evaluate what depends only on the body's constants.

    Return the other operations, the fixed values, and the numbers of the outputs among those.
    """
    known: dict[Any, Any] = dict(zip(body.jaxpr.constvars, body.consts, strict=True))
    operations: list[Operation] = []
    fixed: dict[int, Any] = {}

    def is_known(variable: Any) -> bool:
        return not isinstance(variable, core.Literal) and variable in known

    def number(value: Any) -> int:
        fixed[len(fixed)] = value
        return len(fixed) - 1

    equation: Any
    for equation in body.jaxpr.eqns:
        inputs = equation.invars
        if not equation.effects and all(isinstance(v, core.Literal) or v in known for v in inputs):
            results = _bind(equation, [read(known, v) for v in inputs])
            known.update(zip(equation.outvars, results, strict=True))
            continue
        operands = {position: known[v] for position, v in enumerate(inputs) if is_known(v)}
        if equation.primitive in _ELEMENTWISE:
            shape = equation.outvars[0].aval.shape
            operands = {position: jnp.broadcast_to(x, shape) for position, x in operands.items()}
        operations.append(Operation(equation, {i: number(x) for i, x in operands.items()}))
    return operations, fixed, {v: number(known[v]) for v in body.jaxpr.outvars if is_known(v)}


def _bind(equation: Any, operands: Sequence[Any], **changes: Any) -> list[Any]:
    primitive = equation.primitive
    with jax.named_scope(str(equation.source_info.name_stack) or "step"):  # For profiles.
        result = primitive.bind(*operands, **primitive.get_bind_params(equation.params | changes))
    return result if primitive.multiple_results else [result]
