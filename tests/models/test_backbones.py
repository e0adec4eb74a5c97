import functools
import math

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tide_jax.config.model import BackboneConfig
from tide_jax.errors import TideError
from tide_jax.models.attention import head_fields
from tide_jax.models.backbones import Backbone
from tide_jax.models.backbones.centre_surround import CentreSurround
from tide_jax.models.backbones.compact_hrf import contrasts
from tide_jax.runtime.devices import data_mesh, shard_batch

KEY = jax.random.key(0)


@functools.cache
def bank(filters):
    module = CentreSurround((1, 2, 4, 8), filters)
    variables = jax.jit(functools.partial(module.init, train=False))(KEY, np.zeros((1, 24, 24, 2)))
    return jax.jit(lambda x: jax.numpy.stack(module.apply(variables, x, train=False))[:, 0])


def picture(seed):
    return np.random.default_rng(seed).standard_normal((1, 24, 24, 2)).astype(np.float32)


@given(seed=st.integers(0, 999), down=st.integers(0, 6), right=st.integers(0, 6))
def test_the_bank_is_translation_equivariant(seed, down, right):
    x = picture(seed)
    x[:, -6:] = x[:, :, -6:] = 0
    moved = bank("random")(np.roll(x, (down, right), (1, 2)))
    expected = bank("random")(x)[:, : 24 - down, : 24 - right]
    np.testing.assert_allclose(moved[:, down:, right:], expected, atol=1e-5)


@given(seed=st.integers(0, 999), turns=st.integers(1, 3))
def test_only_gaussian_filters_are_equivariant_under_quarter_turns(seed, turns):
    def error(filters):
        turn = functools.partial(np.rot90, k=turns, axes=(1, 2))
        return np.abs(bank(filters)(turn(picture(seed))) - turn(bank(filters)(picture(seed)))).max()

    assert error("dog") < 1e-5
    assert error("random") > 0.1


@pytest.mark.parametrize("split", [False, True])
def test_the_bank_trains_a_channel_at_a_time_as_it_does_on_all(monkeypatch, split):
    module = CentreSurround((1, 4), grid=3)
    x = np.random.default_rng(0).standard_normal((32, 7, 6, 4)).astype(np.float32)
    variables = jax.jit(functools.partial(module.init, train=False))(KEY, x)
    x = shard_batch(data_mesh(), x) if split else x

    def loss(params, x):
        maps, updated = module.apply(
            {**variables, "params": params}, x, train=True, mutable="batch_stats"
        )
        return jax.numpy.sin(jax.numpy.stack(maps)).mean(), (maps, updated)

    def run(looped):
        step = jax.jit(jax.grad(loss, (0, 1), has_aux=True)).lower(variables["params"], x)
        assert ("stablehlo.while" in step.as_text()) == looped
        return step.compile()(variables["params"], x)

    in_turn = run(looped=True)
    monkeypatch.setattr("tide_jax.ops.channels._LEAST_BATCH", 99)
    chex.assert_trees_all_close(in_turn, run(looped=False), atol=2e-6, rtol=1e-4)
    assert np.all(in_turn[1][1]["batch_stats"]["norm4"]["var"] != 1)


def shapes(config, side):
    images = jax.ShapeDtypeStruct((1, side, side, 3), np.float32)
    init = functools.partial(Backbone(config).init_with_output, train=False)
    tokens, variables = jax.eval_shape(init, KEY, images)
    return tokens, sum(math.prod(x.shape) for x in jax.tree.leaves(variables["params"]))


def test_frozen_filters_are_the_gaussians_without_parameters():
    np.testing.assert_allclose(bank("frozen_dog")(picture(0)), bank("dog")(picture(0)), atol=1e-6)
    trained, frozen = (shapes(BackboneConfig(filters=x), 32)[1] for x in ("dog", "frozen_dog"))
    assert trained - frozen == 64 * (1 + 3 * 9 + 9 + 25 + 81 + 289)


@pytest.mark.parametrize(
    ("layers", "published", "features"),
    [(18, 11_689_512, 512), (34, 21_797_672, 512), (50, 25_557_032, 2048), (101, 44_549_160, 2048)],
)
def test_resnets_have_torchvisions_sizes_but_for_stem_and_classifier(layers, published, features):
    tokens, count = shapes(BackboneConfig(kind="resnet", layers=layers), 32)
    assert tokens.shape == (1, 4, features)
    assert count == published - (features + 1) * 1000 - (49 - 9) * 3 * 64


def test_deep_hrf_gives_196_float32_tokens_from_bfloat16():
    tokens, _ = shapes(BackboneConfig(kind="deep_hrf", dtype="bfloat16"), 224)
    assert (tokens.shape, tokens.dtype) == ((1, 196, 2048), np.float32)


def test_bfloat16_follows_float32():
    narrow = functools.partial(BackboneConfig, kind="deep_hrf", widths=(8,) * 4, depths=(1,) * 4)
    exact, rough = (Backbone(narrow(dtype=x), positions=False) for x in ("float32", "bfloat16"))
    variables = jax.jit(functools.partial(exact.init, train=False))(KEY, picture(0))
    a, b = (
        jax.jit(functools.partial(m.apply, train=False))(variables, picture(0))
        for m in (exact, rough)
    )
    assert 0 < np.abs(a - b).max() < 0.03 * np.abs(a).max()


def test_full_gaussian_filters_start_as_the_depthwise_ones():
    def maps(depthwise):
        module = CentreSurround((1, 4), "dog", 3, depthwise)
        return jax.jit(functools.partial(module.init_with_output, train=True))(KEY, picture(0))[0]

    chex.assert_trees_all_close(maps(False), maps(True), atol=1e-5)


def test_full_filters_and_expansions_have_the_sizes_of_dense_layers():
    usual, full, expanded = (
        shapes(BackboneConfig(**options), 28)
        for options in ({}, {"depthwise": False}, {"expansion": 96})
    )
    assert usual[0].shape == full[0].shape == expanded[0].shape
    assert full[1] - usual[1] == 63 * 64 * (1 + 3 * 9 + 9 + 25 + 81 + 289)
    assert expanded[1] - usual[1] == 4 * (9 * 64 * 96 + 2 * 96 + (96 - 64) * 128)


def test_contrasts_keep_a_patchs_energy_and_flat_grey_has_only_brightness():
    patch = np.random.default_rng(0).normal(size=(1, 2, 2, 3)).astype(np.float32)
    assert np.square(contrasts(jnp.asarray(patch))[0, 0, 0]).sum() == pytest.approx(
        (patch**2).sum()
    )
    np.testing.assert_allclose(contrasts(jnp.ones((1, 3, 3, 3)))[..., 1:], 0, atol=1e-6)


def test_the_compact_backbone_pools_as_asked_or_says_that_it_cannot():
    config = BackboneConfig(kind="compact_hrf", channels=(4, 6, 8), poolings=2)

    def tokens(side):
        start = functools.partial(Backbone(config).init_with_output, train=False)
        return jax.eval_shape(start, jax.random.key(0), jnp.ones((1, side, side, 1)))[0].shape

    assert tokens(13) == (1, 9, 8)
    with pytest.raises(TideError, match="poolings"):
        tokens(3)


def test_each_head_starts_at_a_place_of_its_own():
    assert head_fields(4, 36, 0.5, on_grid=True).argmax(1).tolist() == [7, 10, 25, 28]
    assert head_fields(3, 9, 0.5, on_grid=False).argmax(1).tolist() == [1, 4, 7]
