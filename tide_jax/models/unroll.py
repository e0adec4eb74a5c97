"""Running a tick T times: the scan, truncated backpropagation, dropout masks and the readout."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, PyTree

from tide_jax import ops
from tide_jax.models.base import Focus, Logits


def dropout_mask(module: Any, train: bool, shape: tuple[Any, ...]) -> Bool[Array, "..."] | None:
    """Draw which units of `shape` to keep at each tick, or return None without dropout."""
    config = module.config
    if not (train and config.dropout):
        return None
    draws = config.ticks if config.dropout_masks == "per_tick" else 1
    keep = jax.random.bernoulli(module.make_rng("dropout"), 1 - config.dropout, (draws, *shape))
    return jnp.broadcast_to(keep, (config.ticks, *shape))


def unroll(
    module: Any,
    advance: Callable[[Any, PyTree, PyTree], tuple[PyTree, PyTree]],
    state: PyTree,
    inputs: PyTree,
) -> tuple[PyTree, PyTree]:
    """Scan `advance(module, state, input) -> (state, output)` as `module.config` asks.

    `inputs` and the stacked outputs lead with the tick. Variables are read-only inside.
    """
    if module.is_initializing():  # The variables must exist before the loop reads them.
        advance(module, state, jax.tree.map(lambda x: x[0], inputs))
    unbound, variables = module.unbind()
    return _scan(unbound, variables, advance, state, inputs)


def unroll_over(
    module: Any,
    advance: Callable[[Any, PyTree, PyTree, PyTree], tuple[PyTree, PyTree]],
    context: PyTree,
    state: PyTree,
    masks: PyTree,
    *,
    per_tick: bool,
) -> tuple[PyTree, PyTree]:
    """Scan `advance(module, context, state, masks)`, with each device alone on its own examples.

    `context` and `state` lead with the batch, and a context `per_tick` has the ticks on axis 1.
    `masks` and the stacked outputs are (tick, batch, ...). The weights' gradients are summed over
    the devices once, after the loop: left to itself, a compiler may do that at every tick.
    """
    if module.is_initializing():
        first = jax.tree.map(lambda x: x[:, 0], context) if per_tick else context
        advance(module, first, state, jax.tree.map(lambda x: x[0], masks))
    unbound, variables = module.unbind()

    def loop(variables: PyTree, context: PyTree, state: PyTree, masks: PyTree) -> PyTree:
        changing = jax.tree.map(lambda x: x.swapaxes(0, 1), context) if per_tick else None

        def step(module: Any, state: PyTree, given: PyTree) -> tuple[PyTree, PyTree]:
            return advance(module, given[0] if per_tick else context, state, given[1])

        return _scan(unbound, variables, step, state, (changing, masks))

    if (mesh := _mesh_that_shares(context)) is not None:
        rows, by_tick = jax.P(mesh.axis_names), jax.P(None, mesh.axis_names)
        specs: dict[str, Any] = {
            "in_specs": (jax.P(), rows, rows, by_tick),
            "out_specs": (rows, by_tick),
        }
        loop = jax.shard_map(loop, mesh=mesh, check_vma=False, **specs)
    return loop(variables, context, state, masks)


def _mesh_that_shares(context: PyTree) -> Any:
    """Return the mesh of a batch that several devices can share evenly, unless they do already."""
    batch = jax.tree.leaves(context)[0]
    mesh, size = jax.typeof(batch).sharding.mesh, batch.shape[0]
    is_whole = mesh.size > 1 and mesh.are_all_axes_auto and isinstance(batch, jax.core.Tracer)
    return mesh if is_whole and isinstance(size, int) and size % mesh.size == 0 else None


def _scan(
    module: Any, variables: PyTree, advance: Callable[..., PyTree], state: PyTree, inputs: PyTree
) -> tuple[PyTree, PyTree]:
    config = module.config

    def step(state: PyTree, given: PyTree) -> tuple[PyTree, PyTree]:
        cut, tick_input = given
        state = _turn_windows(state)
        if config.tbptt:
            state = jax.tree.map(lambda x: jnp.where(cut, stop_gradient(x), x), state)
        state, output = module.apply(variables, state, tick_input, method=advance)
        return _turn_windows(state), output

    tick = np.arange(config.ticks)
    cuts = (tick > 0) & (tick % (config.tbptt or config.ticks) == 0)
    state, outputs = ops.scan(
        step, _turn_windows(state), (cuts, inputs), length=config.ticks, remat=config.remat
    )
    return _turn_windows(state), outputs


def _turn_windows(state: PyTree) -> PyTree:
    """Reverse the axes of the windows. The loop carries them as the NLMs read them, batch last."""
    return jax.tree.map(lambda x: x.T if x.ndim == 3 else x, state)


def read_out(head: Callable[..., Logits], inputs: tuple[Any, ...], focus: Focus | None) -> Logits:
    """Apply `head` to all ticks at once, differentiating it only at the ticks in focus."""
    logits = head(*inputs)
    if focus is None:
        return logits
    logits = stop_gradient(logits)
    ticks = focus(logits)
    chosen = head(*jax.tree.map(lambda x: ops.take_ticks(x, ticks), inputs))
    places = jax.nn.one_hot(ticks, len(logits))
    places /= jnp.maximum(places.sum(0, keepdims=True), 1)  # A tick chosen twice counts once.
    return logits + jnp.einsum("kbt,kbc->tbc", places, chosen - stop_gradient(chosen))
