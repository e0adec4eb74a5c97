"""The encoder of series at many time scales."""

import functools

import jax
import numpy as np
import pytest

from tide_jax.config.model import BackboneConfig
from tide_jax.models.backbones.time_scales import TimeScales

MODULE = TimeScales(BackboneConfig(features=12, time_scales=3, positions=False))
SERIES = np.random.default_rng(0).normal(size=(1, 100, 2)).astype(np.float32)


@pytest.fixture(scope="module")
def encode():
    present = jax.numpy.ones(SERIES.shape, bool)
    variables = jax.jit(functools.partial(MODULE.init, train=False))(
        jax.random.key(0), SERIES, present, None
    )

    @jax.jit
    def run(x, present=present):
        options = {"train": False, "capture_intermediates": True}
        tokens, kept = MODULE.apply(variables, x * present, present, None, **options)
        return tokens[0], [kept["intermediates"][f"scale{j}"]["__call__"][0][0] for j in range(3)]

    return run


def test_a_step_reaches_as_far_as_the_filters_add_up_to(encode):
    nudged = SERIES + 5 * (np.arange(100) == 50)[None, :, None]
    changed = np.flatnonzero(np.abs(encode(nudged)[0] - encode(SERIES)[0]).max(-1) > 1e-6)
    reach = (1 + 2) + 4 * 4 + (2 + 8)  # The smoothing, the widest filter, and the two mixings.
    assert (changed[0], changed[-1]) == (50 - reach, 50 + reach)


def test_a_constant_series_has_no_contrast_even_at_its_ends_and_gaps(encode):
    present = np.random.default_rng(1).random(SERIES.shape) > 0.3
    np.testing.assert_allclose(encode(np.full_like(SERIES, 7), present)[1], 0, atol=1e-5)


def test_the_coarser_scales_do_not_see_a_fast_wave(encode):
    wave = np.broadcast_to(np.float32(-1) ** np.arange(100)[None, :, None], SERIES.shape)
    finest, *coarser = np.abs(np.array(encode(wave)[1])[:, 25:75]).max((1, 2))
    assert finest > 0.1 and max(coarser) < 1e-6
