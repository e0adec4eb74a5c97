from types import SimpleNamespace

import jax
import numpy as np
import optax
import pytest

from tide_jax.config import Config, override
from tide_jax.optim import build_optimiser, clip_by_group_norm, learning_rate
from tide_jax.optim.averaging import update_average

MODEL = SimpleNamespace(
    parts=lambda: {"stem": "backbone", "*": "head"}, bounds=lambda: {"w_ee": (0.0, None)}
)


def first_step(changes, params, gradient):
    optimiser = build_optimiser(override(Config(), {"optim.warmup_steps": 0, **changes}), MODEL)
    updates, state = jax.jit(optimiser.update)(gradient, optimiser.init(params), params)
    return optax.apply_updates(params, updates), state


def test_each_group_is_clipped_by_its_own_norm():
    groups = {"a/*": "first", "b": "second", "c": "third"}
    clip = clip_by_group_norm(groups, {"first": 1.0, "second": 10.0, "third": 0.0})
    gradient = {"a": {"x": 3.0, "y": 4.0}, "b": 7.0, "c": 99.0, "d": 50.0}
    clipped, _ = jax.jit(clip.update)(gradient, clip.init(gradient))
    np.testing.assert_allclose(jax.tree.leaves(clipped), [0.6, 0.8, 7, 99, 50], rtol=1e-6)


def test_the_rate_rises_in_a_line_then_falls_by_a_cosine():
    config = override(Config(), {"optim.lr": 1.0, "optim.warmup_steps": 4, "train.steps": 104})
    rates = jax.jit(learning_rate(config))(np.array([0, 1, 4, 29, 54, 104]))
    np.testing.assert_allclose(rates, [0.2, 0.4, 1, (1 + 0.5**0.5) / 2, 0.5, 0], atol=1e-6)


def test_only_matrices_decay_and_the_projection_comes_last():
    params = {name: np.float32(1) for name in ("bias", "kernel", "scale")} | {
        "w_ee": np.float32(0.05)
    }
    gradient = dict.fromkeys(params, np.float32(0)) | {"w_ee": np.float32(1)}
    result, _ = first_step({"optim.lr": 0.1, "optim.weight_decay": 0.5}, params, gradient)
    assert jax.tree.map(float, result) == pytest.approx(
        {"bias": 1, "kernel": 0.95, "scale": 1, "w_ee": 0}
    )


@pytest.mark.parametrize("factor", [0, 3])
def test_the_backbone_has_a_rate_of_its_own(factor):
    ones = dict.fromkeys(("stem", "bias"), np.float32(1))
    result, _ = first_step({"optim.lr": 0.1, "optim.backbone_lr_scale": factor}, ones, ones)
    expected = {"stem": 1 - 0.1 * factor, "bias": 0.9}
    assert jax.tree.map(float, result) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("group", "whole", "norm"), [(2, 0, 2), (2, 1, 1), (0, 0, 5)])
def test_adam_sees_the_clipped_gradient(group, whole, norm):
    gradient = {"kernel": np.float32([3, 4])}
    _, state = first_step({"optim.group_clip.head": group, "optim.clip": whole}, gradient, gradient)
    first_moment = optax.tree.get(state, "mu")["kernel"]
    np.testing.assert_allclose(first_moment, 0.1 * norm * np.array([0.6, 0.8]), rtol=1e-5)


@pytest.mark.parametrize(("step", "expected"), [(0, 0.9), (10_000, 0.01)])
def test_the_average_forgets_its_start_quickly_and_copies_integers(step, expected):
    old, new = ({"w": np.float32(x), "pairs": np.int32(x)} for x in (0, 1))
    average = jax.jit(update_average, static_argnums=2)(old, new, 0.99, step)
    assert (float(average["w"]), average["pairs"]) == (pytest.approx(expected), 1)
