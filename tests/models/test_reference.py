"""TIDE against the PyTorch reference, through the values of scripts/make_golden.py."""

import dataclasses
import functools
from pathlib import Path

import jax
import numpy as np
import pytest
from flax.traverse_util import flatten_dict, unflatten_dict

from tide_jax.config.loss import LossConfig
from tide_jax.config.model import BackboneConfig, ModelConfig
from tide_jax.models import build_model
from tide_jax.training.objective import objective

GOLDEN = dict(np.load(Path(__file__).with_name("golden.npz")))
SMALL = ModelConfig(
    backbone=BackboneConfig(stem=(3, 4), features=8),
    d_model=15,
    d_sync=(7, 5, 3),
    d_attn=6,
    heads=2,
    nlm_window=4,
    nlm_hidden=3,
    d_mem=6,
    d_head=7,
    ticks=7,
    lateral_steps=3,
    dropout=0.0,
)
LARGE_RECIPE = {"attention_residual": True, "sync_clamp": 0.2, "tbptt": 3, "remat": True}


def golden(prefix):
    return {k.removeprefix(prefix): v for k, v in GOLDEN.items() if k.startswith(prefix)}


@pytest.mark.parametrize(
    ("case", "options", "game"),
    [("small_images", {}, "energy"), ("imagenet", LARGE_RECIPE, "residual")],
)
def test_logits_losses_and_gradients_agree(case, options, game):
    model = build_model(dataclasses.replace(SMALL, **options), classes=5)
    terms = ("ei", "game", "sync", "recall", "spectral")
    config = LossConfig(game=game, **{f"{name}_weight": 1.0 for name in terms})
    images, labels, key = GOLDEN["images"], GOLDEN["labels"], jax.random.key(0)
    shapes = jax.eval_shape(functools.partial(model.init, train=False), key, images)
    state = {
        "batch_stats": jax.tree.map(lambda x: np.ones(x.shape, x.dtype), shapes["batch_stats"]),
        "constants": {"core": {"synchronisation": {"pairs": {"pairs": GOLDEN["pairs"]}}}},
    }

    @jax.jit
    def run(params):
        output, _ = model.apply({"params": params, **state}, images, train=True, mutable=True)
        loss = functools.partial(objective, model=model, config=config)
        return output.logits, jax.grad(loss, has_aux=True)(params, state, images, labels, 9000, key)

    with jax.numpy_rank_promotion("raise"):
        logits, (gradient, (_, metrics)) = run(unflatten_dict(golden("params/"), "/"))

    np.testing.assert_allclose(logits, GOLDEN[f"{case}/logits"], atol=2e-5)
    for name in ("task", *terms):
        expected = GOLDEN[f"{case}/loss/{name}"]
        assert expected > 0
        np.testing.assert_allclose(metrics[f"loss/{name}"], expected, rtol=1e-4, err_msg=name)
    expected = golden(f"{case}/gradient/")
    assert expected.keys() == flatten_dict(shapes["params"], sep="/").keys()
    for name, value in flatten_dict(gradient, sep="/").items():
        tolerance = 5e-4 * np.abs(expected[name]).max()
        np.testing.assert_allclose(value, expected[name], atol=tolerance, err_msg=name)
