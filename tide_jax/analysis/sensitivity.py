"""The largest finite-time Lyapunov exponent of the whole tick."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from tide_jax.analysis.recording import fit_forward, map_examples
from tide_jax.data import Spec
from tide_jax.errors import TideError
from tide_jax.inference.forward import Forward
from tide_jax.models import Classifier
from tide_jax.models.base import Variables
from tide_jax.rollout import Tick
from tide_jax.runtime.devices import jit
from tide_jax.trained import TrainedModel

_SWEEPS = 20
_TINY = 1e-30

Growth = Float[Array, "ticks batch"]


def lyapunov(run: TrainedModel, inputs: Any) -> dict[str, Any]:
    """Return how fast the worst small nudge to the neurons grows, in e-folds a tick.

    For each example the exponent is log σ_max(∂r_T/∂r_0) / T. The nudge travels through the whole
    state, but is made and measured on the neurons alone: windows, synchrony sums and the memory
    only store or add up the past, and would pin the exponent at 0 however the neurons behave.

    Args:
        run: A trained recurrent model.
        inputs: A batch of examples, in any form that `run.predict` takes.

    Returns:
        "exponent" is the mean over the examples, "by_image" has each one's, (example,), and
        "growth_by_tick" says when the growth happens, (tick,).
    """
    if not run.model.neuron_field:
        raise TideError(
            f"A {run.model.config.kind} model has no dynamics to analyze. Choose a recurrent one, "
            "whose class names its neuron_field."
        )
    forward, examples = fit_forward(run, inputs)
    growth = map_examples(_grower(forward), run, forward, examples).astype(np.float64)
    info = forward.info
    ticks = info.real_ticks(np.stack([info.prepare(x) for x in examples])) if info.masked else None
    exponents = growth[-1] / (len(growth) if ticks is None else ticks)
    return {
        "exponent": exponents.mean(),
        "by_image": exponents,
        "growth_by_tick": np.diff(growth.mean(1), prepend=0),
    }


def log_growth(
    step: Callable[..., PyTree], first: PyTree, field: str, ticks: int, *by_tick: PyTree
) -> Growth:
    """Return the log size after each tick of the unit nudge to `field` that ends largest.

    Power iteration finds that nudge, pushing it forward by `jvp` and pulling it back by `vjp`.
    `first` is a named tuple whose arrays lead with the batch. `step` takes the state, and a
    tick's share of each of `by_tick`.
    """
    _, states = jax.lax.scan(lambda state, x: (step(state, *x), (state, x)), first, by_tick, ticks)
    zeros = jax.tree.map(jnp.zeros_like, first)

    def only(nudge: Array) -> PyTree:
        return zeros._replace(**{field: _renormalise(nudge)[0]})

    def push(tangent: PyTree, at: PyTree) -> tuple[PyTree, tuple[Array, Array]]:
        tangent, gain = _renormalise(jax.jvp(lambda x: step(x, *at[1]), at[:1], (tangent,))[1])
        return tangent, (gain, _renormalise(getattr(tangent, field))[1])

    def pull(cotangent: PyTree, at: PyTree) -> tuple[PyTree, None]:
        return _renormalise(jax.vjp(lambda x: step(x, *at[1]), at[0])[1](cotangent)[0])[0], None

    def sweep(nudge: Array, _: None) -> tuple[Array, Growth]:
        pushed: PyTree = jax.lax.scan(push, only(nudge), states)
        end, (gains, shares) = pushed
        start, _ = jax.lax.scan(pull, only(getattr(end, field)), states, reverse=True)
        return getattr(start, field), jnp.cumsum(gains, 0) + shares

    like = getattr(first, field)
    nudge = jnp.broadcast_to(jax.random.normal(jax.random.key(0), like.shape[1:]), like.shape)
    return jax.lax.scan(sweep, nudge, length=_SWEEPS)[1][-1]


def _renormalise(tree: PyTree) -> tuple[PyTree, Float[Array, "batch"]]:
    """Scale each example to length 1, and return the log of the length that it had."""
    squares = [jnp.square(x).reshape(len(x), -1).sum(1) for x in jax.tree.leaves(tree)]
    length = jnp.sqrt(jnp.stack(squares).sum(0))
    divisor = jnp.maximum(length, _TINY)
    unit = jax.tree.map(lambda x: x / divisor.reshape(-1, *[1] * (x.ndim - 1)), tree)
    return unit, jnp.log(length)


@functools.lru_cache(maxsize=4)
def _grower(forward: Forward) -> Callable[..., Growth]:
    return jit(functools.partial(_model_growth, forward.running, forward.info))


def _model_growth(model: Classifier, info: Spec, variables: Variables, inputs: Array) -> Growth:
    lengths, seen = info.real_ticks(inputs), info.normalise(inputs)
    context, first = model.apply(
        variables, seen if model.encoding.masked else jnp.nan_to_num(seen), method="start"
    )

    def step(state: PyTree, now: Array) -> PyTree:
        new = model.stepping(variables)(context, state, Tick(now))[0]
        if lengths is None:
            return new
        # Through its padding, an example stands still.
        return jax.tree.map(lambda x, y: jax.vmap(jnp.where)(now < lengths, x, y), new, state)

    with jax.default_matmul_precision("highest"):
        return log_growth(step, first, model.neuron_field, model.ticks, jnp.arange(model.ticks))
