"""CTM and the feed-forward control keep the promises of `Classifier`."""

import dataclasses
import functools
from fnmatch import fnmatchcase

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax.traverse_util import flatten_dict

from tide_jax.config import differences, load_config
from tide_jax.config.loss import LossConfig
from tide_jax.config.model import CTMConfig
from tide_jax.models import build_model
from tide_jax.tasks.loss import graded_ticks, task_loss

IMAGES = np.random.default_rng(0).normal(size=(3, 8, 8, 1)).astype(np.float32)
LABELS = np.array([0, 3, 4])
VARIANTS = {
    "ctm": {"kind": "ctm", "ctm": CTMConfig(synapse_depth=2, output_pairs=9, action_pairs=7)},
    "ctm of one level, without NLMs": {
        "kind": "ctm",
        "ctm": CTMConfig(synapse_depth=1, output_pairs=9, action_pairs=7),
        "nlm": False,
    },
    "feedforward": {"kind": "feedforward"},
}


def initialise(config, variant):
    model = build_model(dataclasses.replace(config, **VARIANTS[variant]), 5)
    return model, jax.jit(functools.partial(model.init, train=False))(jax.random.key(0), IMAGES)


@pytest.mark.parametrize("variant", VARIANTS)
def test_ticking_gives_the_logits_of_a_call(tiny_model_config, variant):
    model, variables = initialise(tiny_model_config, variant)

    @jax.jit
    def both_ways(variables):
        context, first = model.apply(variables, IMAGES, method="start")
        assert all(len(x) == len(IMAGES) for x in jax.tree.leaves((context, first)))

        def tick(state, _):
            state, *outputs = model.apply(variables, context, state, method="tick")
            return state, outputs

        _, outputs = jax.lax.scan(tick, first, length=model.ticks)
        return model.apply(variables, IMAGES, train=False).logits, *outputs

    called, ticked, activity = both_ways(variables)
    assert called.shape == (1 if variant == "feedforward" else 4, 3, 5)
    np.testing.assert_allclose(ticked, called, atol=1e-6)
    if variant != "feedforward":
        assert activity["attention"].shape == (4, 3, 2, 16)
        np.testing.assert_allclose(np.sum(activity["attention"], -1), 1, rtol=1e-5)


@pytest.mark.parametrize("variant", ["ctm", "feedforward"])
def test_training_uses_dropout_and_reaches_every_parameter(tiny_model_config, variant):
    model, variables = initialise(tiny_model_config, variant)

    @jax.jit
    @jax.value_and_grad
    def loss(params, key):
        output, _ = model.apply(
            {**variables, "params": params},
            IMAGES,
            train=True,
            focus=functools.partial(graded_ticks, labels=LABELS, config=LossConfig()),
            rngs={"dropout": key},
            mutable="batch_stats",
        )
        return task_loss(output.logits, LABELS, LossConfig()).mean()

    (first, gradients), (second, _) = (loss(variables["params"], jax.random.key(k)) for k in (1, 2))
    assert first != second
    sizes = {path: np.abs(x).max() for path, x in flatten_dict(gradients, sep="/").items()}
    assert [path for path, size in sizes.items() if not 0 < size < np.inf] == []


def parameter_shapes(name):
    model = build_model(load_config(name).model, 10)
    images = jnp.zeros((1, 28, 28, 1))
    variables = jax.eval_shape(lambda: model.init(jax.random.key(0), images, train=False))
    return model, flatten_dict(variables["params"], sep="/")


def test_every_pattern_of_ctm_names_a_parameter():
    model, paths = parameter_shapes("ctm_mnist")
    for pattern in (*model.bounds(), *model.parts(), model.class_parameters()):
        assert any(fnmatchcase(path, pattern) for path in paths), pattern


@pytest.mark.parametrize("name", ["ctm_demo", "feedforward_demo"])
def test_the_demos_have_an_equal_budget(name):
    changed = differences(load_config("demo"), load_config(name))
    assert set(changed) <= {"model.kind", "model.nlm_hidden", "model.d_head"} | {
        key for key in changed if key.startswith("model.ctm.")
    }
    tide, other = (sum(x.size for x in parameter_shapes(n)[1].values()) for n in ("demo", name))
    assert other == pytest.approx(tide, rel=0.1)


@pytest.mark.parametrize("data", ["mnist", "fashion_mnist", "cifar10", "cifar100", "imagenet"])
def test_ctm_recipes_have_the_neurons_and_the_optimiser_of_tide(data):
    tide, ctm = load_config(data), load_config(f"ctm_{data}")
    assert (ctm.model.kind, ctm.model.d_model) == ("ctm", tide.model.d_model)
    assert {key for key in differences(tide, ctm) if not key.startswith("model.")} <= {
        "train.steps"
    }
