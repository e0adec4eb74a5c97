"""The compiled part of training: the first state, and the step."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, PyTree

from tide_jax.config import Config
from tide_jax.data import Spec
from tide_jax.errors import TideError
from tide_jax.models import Classifier, build_model
from tide_jax.models.variables import initial_variables
from tide_jax.ops.tuning import for_these_devices, plain_unless
from tide_jax.optim import build_optimiser, learning_rate
from tide_jax.optim.averaging import update_average
from tide_jax.optim.guard import all_finite, keep_if
from tide_jax.runtime.devices import compiler_options, jit, release_freed_memory
from tide_jax.tasks.task import own_loss
from tide_jax.training import pool
from tide_jax.training.objective import objective
from tide_jax.training.parts import Parts
from tide_jax.training.state import TrainState, placed

Metrics = dict[str, Array]

_SMALL_MODEL = 20_000_000


class Learner:
    """A model and its optimiser, on a mesh.

    Example:
        learner = Learner(config, info, data_mesh())
        state, step = learner.initialise(), learner.compile()
        state, metrics = step(state, *shard_batch(learner.mesh, (inputs, labels)))
    """

    def __init__(self, config: Config, info: Spec, mesh: Mesh, parts: Parts | None = None) -> None:
        self.parts = parts = parts or Parts()
        self.config, self.info, self.mesh = config, info, mesh
        self.model = build_model(config, info, model=parts.model, backbone=parts.backbone)
        _check_batch(config, mesh, self.model)
        optimiser = parts.optimiser_for(config)
        self._optimiser = build_optimiser(config, self.model, optimiser)
        self._knows_rate = optimiser is None or callable(optimiser)
        self._objective = functools.partial(
            objective,
            model=self.model,
            config=config.loss,
            info=info,
            loss=own_loss(parts.task),
            penalties=parts.penalty_functions(config),
        )
        self._start = jax.jit(self._first_state)
        shapes = self._start.eval_shape(config.seed, 0)
        self.shapes: TrainState = placed(shapes, mesh, split=config.train.shard_parameters)
        """The state's shapes and shardings."""
        self._shardings = jax.tree.map(lambda leaf: leaf.sharding, self.shapes)
        self._replicated = NamedSharding(mesh, PartitionSpec())

    @property
    def size(self) -> int:
        """The number of parameters."""
        return sum(leaf.size for leaf in jax.tree.leaves(self.shapes.variables["params"]))

    def initialise(self, attempt: int = 0) -> TrainState:
        """Return the state before the first step. Each attempt has weights of its own."""
        # A small model takes far longer to optimise this code for than to run it once.
        options = {"xla_backend_optimization_level": 0} if self.size < _SMALL_MODEL else {}
        start = jit(self._start, out_shardings=self._shardings, compiler_options=options)
        state = start(self.config.seed, attempt)
        release_freed_memory()
        return state

    def compile(self) -> jax.stages.Compiled:
        """Return the step: (state, inputs, labels) -> (state, metrics). It uses up `state`."""
        with for_these_devices():
            step = self.trace().lower().compile(compiler_options())
        release_freed_memory()
        return step

    def trace(self) -> jax.stages.Traced:
        """Return the step as traced from shapes alone. It can be lowered for any platform."""
        size, split = self.config.data.batch_size, NamedSharding(self.mesh, PartitionSpec("data"))
        info = self.info
        inputs = jax.ShapeDtypeStruct((size, *info.input_shape), info.input_dtype, sharding=split)
        labels = jax.ShapeDtypeStruct((size, *info.label_shape), info.target.dtype, sharding=split)
        outputs = (self._shardings, self._replicated)
        step = jax.jit(self._step, donate_argnums=0, out_shardings=outputs)
        with plain_unless(self.config.model.tuned):
            return step.trace(self.shapes, inputs, labels)

    def gather(self, tree: PyTree) -> PyTree:
        """Return `tree` whole on every device. All processes must call it."""
        if not self.config.train.shard_parameters:
            return tree
        return jax.jit(_unchanged, out_shardings=self._replicated)(tree)

    def _first_state(self, seed: Array, attempt: Array) -> TrainState:
        key = jax.random.key(seed)
        key = jax.lax.select(attempt > 0, jax.random.fold_in(key, attempt), key)
        variables = initial_variables(self.model, self.info, key)
        batch = self.config.data.batch_size
        return TrainState(
            seed=jnp.int32(seed),
            step=jnp.int32(0),
            skipped=jnp.int32(0),
            variables=variables,
            optimiser=self._optimiser.init(variables["params"]),
            average=variables if self.config.optim.ema else None,
            pool=self.model.pooling_rule and pool.empty(self.model, variables, self.info, batch),
        )

    def _step(self, state: TrainState, inputs: Array, labels: Array) -> tuple[TrainState, Metrics]:
        params = state.variables["params"]
        if state.pool is None:
            (gradient, collections, metrics), pooled = self._gradient(state, inputs, labels), None
        else:
            gradient, collections, metrics, pooled = self._pooled_gradient(state, inputs, labels)
        gradient = jax.lax.with_sharding_constraint(gradient, self._shardings.variables["params"])
        updates, optimiser = self._optimiser.update(gradient, state.optimiser, params)
        variables = {**collections, "params": optax.apply_updates(params, updates)}
        variables = dict(self.model.constrain(variables))
        new = state.replace(variables=variables, optimiser=optimiser, pool=pooled)
        if decay := self.config.optim.ema:
            new = new.replace(average=update_average(state.average, variables, decay, state.step))

        # The norm overflows whenever a square in Adam's second moment would.
        metrics["train/grad_norm"] = optax.tree.norm(gradient)
        sound = all_finite((metrics["train/loss"], metrics["train/grad_norm"], collections))
        # The pool may hold the example at fault, so a skipped step lets all of them go.
        old = state.replace(skipped=state.skipped + 1, pool=state.pool and pool.freed(state.pool))
        new = keep_if(sound, new, old)
        if self._knows_rate:
            updates = state.step - state.skipped
            if self.config.train.has_attempts:
                updates %= self.config.train.attempt_steps
            metrics["train/lr"] = jnp.asarray(learning_rate(self.config)(updates))
        metrics["train/skipped"] = new.skipped
        return new.replace(step=state.step + 1), metrics

    def _pooled_gradient(
        self, state: TrainState, inputs: Array, labels: Array
    ) -> tuple[PyTree, dict[str, Any], Metrics, dict[str, Array]]:
        """Do as `_gradient` on the pool's examples, and also return the pool after the step."""
        assert state.pool is not None and self.model.pooling_rule is not None
        slots, start = pool.take(state.pool, inputs, labels, state.step)
        inputs, labels = slots["inputs"], slots["labels"]
        gradient, collections, metrics = self._gradient(state, inputs, labels, pool=start)
        end = collections.pop("pool")
        key = jax.random.fold_in(jax.random.key(~state.seed), state.step)
        rule, other_key = self.model.pooling_rule, jax.random.fold_in(key, 1)
        lifetimes = rule.ticks + rule.lifetime * self.info.sizes(inputs).prod(1)
        kept, leaves = self.model.between_steps(end["state"], end["logits"], labels, other_key)
        slots |= {
            **kept,
            "taken": jnp.where(leaves, False, pool.stays(lifetimes, end["ticks"], key)),
        }
        return gradient, collections, metrics, pool.put_back(state.pool, slots, state.step)

    def _gradient(
        self, state: TrainState, inputs: Array, labels: Array, **more: PyTree
    ) -> tuple[PyTree, dict[str, Any], Metrics]:
        """Return the batch's mean gradient, the other collections after it, and its metrics."""
        collections = dict(jax.lax.with_sharding_constraint(state.variables, self._replicated))
        collections |= more
        params = collections.pop("params")
        differentiate = jax.grad(self._objective, has_aux=True)
        passes = self.config.optim.accumulation
        keys = jax.random.split(jax.random.fold_in(jax.random.key(state.seed), state.step), passes)

        def one_pass(collections: PyTree, inputs: Array, labels: Array, key: Array) -> PyTree:
            inputs = self.info.normalise(inputs)
            return differentiate(params, collections, inputs, labels, state.step, key)

        if passes == 1:
            gradient, (collections, metrics) = one_pass(collections, inputs, labels, keys[0])
            return gradient, collections, metrics

        def accumulate(carry: PyTree, part: tuple[Array, ...]) -> tuple[PyTree, Metrics]:
            gradient, (collections, metrics) = one_pass(carry[1], *part)
            return (optax.tree.add(carry[0], gradient), collections), metrics

        # Pass i takes examples i, i + passes, ...: none changes device, whatever their number.
        parts = [x.reshape(-1, passes, *x.shape[1:]).swapaxes(0, 1) for x in (inputs, labels)]
        start = (optax.tree.zeros_like(params), collections)
        (gradient, collections), metrics = jax.lax.scan(accumulate, start, (*parts, keys))
        return optax.tree.scale(1 / passes, gradient), collections, jax.tree.map(jnp.mean, metrics)


def _unchanged(tree: PyTree) -> PyTree:
    return tree


def _check_batch(config: Config, mesh: Mesh, model: Classifier) -> None:
    if model.pooling_rule and config.optim.accumulation > 1:
        raise TideError(
            "The pool takes whole batches. Set optim.accumulation=1 and a smaller "
            "data.batch_size, or set model.sheet.pool=0."
        )
    if config.micro_batch_size % mesh.size:
        passes = config.optim.accumulation
        raise TideError(
            f"data.batch_size ({config.data.batch_size}) must be a multiple of "
            f"{mesh.size * passes}: {mesh.size} devices × optim.accumulation ({passes})."
        )
