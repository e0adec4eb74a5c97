"""What the training step lowers to, on a GPU and on a CPU."""

import functools
import re

import chex
import jax
import numpy as np
import pytest
from jax.extend.core import jaxprs_in_params

from tide_jax import ops
from tide_jax.config import load_config, override
from tide_jax.data import describe
from tide_jax.models import build_model
from tide_jax.ops.tuning import for_these_devices
from tide_jax.runtime.devices import data_mesh
from tide_jax.training.learner import Learner
from tide_jax.training.objective import objective

EXCHANGE = r" all-(?:reduce|gather|to-all)(?:-start)?\("


def traced_step(config):
    return Learner(config, describe(config.data), data_mesh()).trace()


@pytest.mark.parametrize("name", ["mnist", "imagenet"])
def test_a_gpu_gets_xlas_own_operations_and_no_scatter(name):
    step = traced_step(load_config(name))
    cuda, cpu = (step.lower(lowering_platforms=(x,)).as_text() for x in ("cuda", "cpu"))
    assert "feature_group_count = 64" in cuda
    assert "feature_group_count = 64" not in cpu
    assert "stablehlo.scatter" not in cuda
    # What is left keeps the projection's rounding from being optimised away.
    bounded = 22
    assert cuda.count("optimization_barrier") <= bounded < cpu.count("optimization_barrier") - 20


def test_without_tuning_a_cpu_gets_what_a_gpu_does(tiny_config):
    tuned, plain = (override(tiny_config, {"model.tuned": x}) for x in (True, False))
    cpu = traced_step(plain).lower(lowering_platforms=("cpu",)).as_text()
    cuda = traced_step(tuned).lower(lowering_platforms=("cuda",)).as_text()
    for mark in ("stablehlo.convolution", "optimization_barrier"):
        assert cpu.count(mark) == cuda.count(mark) > 0


@pytest.mark.parametrize(
    "changes",
    [
        {"loss.anytime": 0.0, "model.backbone.stem": (8, 8)},
        {
            "model.kind": "ctm",
            "model.ctm.synapse_depth": 2,
            "model.backbone.kind": "resnet",
            "model.backbone.stages": 1,
        },
    ],
)
def test_the_whole_models_loss_and_gradients_are_equal_both_ways(tiny_config, changes):
    config, random = override(tiny_config, changes), np.random.default_rng(0)
    images, labels = random.normal(size=(8, 12, 12, 1)).astype("f"), random.integers(3, size=8)
    tuned, plain = (build_model(override(config, {"model.tuned": x}), 3) for x in (True, False))
    state = dict(jax.jit(lambda: plain.init(jax.random.key(0), images, train=False))())
    params = state.pop("params")

    def run(model):
        loss = functools.partial(objective, model=model, config=config.loss)
        given = (params, state, images, labels, 9000, jax.random.key(1))
        with ops.tuning(True):
            return jax.jit(jax.value_and_grad(loss, has_aux=True))(*given)

    ours, theirs = run(tuned), run(plain)
    scale = max(np.abs(x).max() for x in jax.tree.leaves(theirs[1]))
    chex.assert_trees_all_close(ours[0], theirs[0], rtol=1e-4, atol=1e-6)
    chex.assert_trees_all_close(ours[1], theirs[1], rtol=1e-3, atol=1e-4 * scale)
    assert not all(jax.tree.leaves(jax.tree.map(np.array_equal, ours[1], theirs[1])))


def test_the_program_does_not_grow_with_ticks(tiny_config):
    with for_these_devices():
        few, many = (
            traced_step(override(tiny_config, {"model.ticks": x})).lower().as_text().count("\n")
            for x in (5, 50)
        )
    assert many <= 1.01 * few


def test_devices_exchange_nothing_inside_a_loop(tiny_config):
    program = Learner(tiny_config, describe(tiny_config.data), data_mesh()).compile().as_text()
    exchanges = re.findall(EXCHANGE, program)
    bodies = dict(re.findall(r"^(%[\w.-]+) .*?\{\n(.*?)^\}", program, re.DOTALL | re.MULTILINE))
    inside = [bodies[name] for name in re.findall(r"body=(%[\w.-]+)", program)]
    for body in inside:  # The list grows by what each computation calls.
        inside += [bodies[name] for name in set(re.findall(r"%[\w.-]+", body)) & bodies.keys()]
    assert exchanges
    assert sum(" dot(" in body for body in inside) >= 2
    assert [body for body in inside if re.search(EXCHANGE, body)] == []


def primitives_in_ticks(jaxpr, inside=()):
    """Yield each primitive of a loop over ticks, with the primitives that it lies within."""
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        if "scan" in inside:
            yield name, inside
        for inner in jaxprs_in_params(equation.params):
            yield from primitives_in_ticks(inner, (*inside, name))


@pytest.mark.parametrize(
    ("changes", "sums"),
    [
        ({"model.remat": True}, False),
        ({"model.memory": "persistent"}, True),
        ({"model.kind": "ctm", "model.ctm.synapse_depth": 1}, False),
        ({"model.kind": "lstm"}, False),
    ],
)
def test_on_any_compiler_a_device_ticks_alone(tiny_config, changes, sums):
    """Under `shard_map`, a compiler adds no exchange to those that the program has."""
    with ops.tuning(False):
        found = list(primitives_in_ticks(traced_step(override(tiny_config, changes)).jaxpr.jaxpr))
    assert "dot_general" in {name for name, _ in found}
    assert all("shard_map" in inside[: inside.index("scan")] for _, inside in found)
    assert any(name.startswith(("psum", "all_", "pmax", "ppermute")) for name, _ in found) == sums
