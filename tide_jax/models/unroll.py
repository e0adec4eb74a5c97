"""A model's ticks in training: dropout masks, truncated backpropagation and the readout."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Bool, PyTree

from tide_jax import ops
from tide_jax.models.base import Focus, Logits
from tide_jax.rollout import Tick, rollout

_TRAINING = "training_tick"
"""The collection that brings a tick its dropout masks, for which `tick` has no argument."""


def dropout_mask(module: Any, train: bool, shape: tuple[Any, ...]) -> Bool[Array, "..."] | None:
    """Draw which units of `shape` to keep at each tick, or return None without dropout."""
    config = module.config
    if not (train and config.dropout):
        return None
    draws = config.ticks if config.dropout_masks == "per_tick" else 1
    keep = jax.random.bernoulli(module.make_rng("dropout"), 1 - config.dropout, (draws, *shape))
    return jnp.broadcast_to(keep, (config.ticks, *shape))


def has_own_tick(module: Any) -> bool:
    """Say whether a user's subclass has overridden `tick`. Every shortcut must then step aside."""
    return not type(module).tick.__module__.startswith("tide_jax.")


def in_training(module: Any) -> tuple[dict[str, Any], Array | None]:
    """Return what `unroll` has for this tick: the arguments of `advance`, and the head's mask."""
    given = module.scope.root.variables().get(_TRAINING, {})
    return dict(given.get("advance", {})), given.get("head")


def unroll(
    module: Any,
    context: PyTree,
    state: PyTree,
    draws: Mapping[str, PyTree],
    head_mask: Array | None = None,
    *,
    per_tick: bool,
    **settings: Any,
) -> tuple[PyTree, dict[str, Array], Logits | None]:
    """Run a module's ticks as `module.config` asks, with each device alone on its own examples.

    Our own ticks are `advance` and then a head. The loop runs only `advance`, and the caller
    applies the head to all ticks at once, which is quicker. A user's `tick` is run as it is.

    The weights' gradients are summed over the devices once, after the loop. Left to itself, a
    compiler may do that at every tick.

    Args:
        module: A bound module with `tick`, and with `advance` unless the tick is a user's.
        context: Leads with the batch.
        state: Leads with the batch.
        draws: Keyword arguments of `advance`, each as (tick, batch, ...).
        head_mask: The head's dropout mask, (tick, batch, unit).
        per_tick: Whether the context has the ticks on its second axis.
        **settings: Keyword arguments of `advance` that are the same at every tick.

    Returns:
        The last state, each tick's activity, and the logits if the tick is a user's.
    """
    config, is_own = module.config, has_own_tick(module)
    if module.is_initializing():  # The variables must exist before the loop reads them.
        module.tick(jax.tree.map(lambda x: x[:, 0], context) if per_tick else context, state)
    unbound, variables = module.unbind()
    indices = np.arange(config.ticks)
    cuts = (indices > 0) & (indices % (config.tbptt or config.ticks) == 0)

    def one_tick(variables: PyTree, seen: PyTree, state: PyTree, drawn: PyTree) -> PyTree:
        arguments = {**drawn[0], **settings}
        if not is_own:
            state, activity = unbound.apply(variables, seen, state, **arguments, method="advance")
            return state, (activity, None)
        noise = {} if (x := arguments.pop("noise", None)) is None else {"noise": x}
        variables = {**variables, _TRAINING: {"advance": arguments, "head": drawn[1]}}
        state, logits, activity = unbound.apply(variables, seen, state, **noise, method="tick")
        return state, (activity, logits)

    def loop(variables: PyTree, context: PyTree, state: PyTree, drawn: PyTree) -> PyTree:
        def step(context: PyTree, state: PyTree, tick: Tick) -> tuple[PyTree, PyTree]:
            (cut, changing, drawn), state = tick.given, _turn_windows(state)
            if config.tbptt:
                state = jax.tree.map(lambda x: jnp.where(cut, stop_gradient(x), x), state)
            state, outputs = one_tick(variables, changing if per_tick else context, state, drawn)
            return _turn_windows(state), outputs

        changing = jax.tree.map(lambda x: x.swapaxes(0, 1), context) if per_tick else None
        scan = functools.partial(ops.scan, length=config.ticks, remat=config.remat)
        given = (cuts, changing, drawn)
        ran = rollout(step, context, _turn_windows(state), config.ticks, given=given, scan=scan)
        return _turn_windows(ran.state), ran.outputs

    if (mesh := _mesh_that_shares(context)) is not None:
        rows, by_tick = jax.P(mesh.axis_names), jax.P(None, mesh.axis_names)
        specs: dict[str, Any] = {
            "in_specs": (jax.P(), rows, rows, by_tick),
            "out_specs": (rows, by_tick),
        }
        loop = jax.shard_map(loop, mesh=mesh, check_vma=False, **specs)
    state, outputs = loop(variables, context, state, (dict(draws), head_mask if is_own else None))
    return state, *outputs


def _mesh_that_shares(context: PyTree) -> Any:
    """Return the mesh of a batch that several devices can share evenly, unless they do already."""
    batch = jax.tree.leaves(context)[0]
    mesh, size = jax.typeof(batch).sharding.mesh, batch.shape[0]
    is_whole = mesh.size > 1 and mesh.are_all_axes_auto and isinstance(batch, jax.core.Tracer)
    return mesh if is_whole and isinstance(size, int) and size % mesh.size == 0 else None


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
