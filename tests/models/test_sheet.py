"""The sheet against its equations, and its tuned ticks against its plain ones."""

import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, stats

from tide_jax import ops
from tide_jax.config import load_config, override
from tide_jax.data import PlaceSpec
from tide_jax.models import build_model
from tide_jax.models.variables import initial_variables
from tide_jax.ops import sheet as kernel
from tide_jax.ops.noise import draw
from tide_jax.runtime.devices import data_mesh, shard_batch

needs_compiler = pytest.mark.skipif(not kernel.is_built(32), reason="There is no C++ compiler.")


@functools.cache
def sheet(*places, **changes):
    """Return a model with 27 neurons, which do not fill the kernel's vectors, and its weights."""
    options = {"model.d_model": 27, "model.ticks": 3} | {
        f"model.{k}": x for k, x in changes.items()
    }
    kind = "images" if len(places) == 2 else "floats"
    info = PlaceSpec(("a", "b"), kind, (*places, 2), outputs=places, pixel_bytes=False)
    model = build_model(override(load_config("sheet_mazes"), options), info)
    variables = jax.jit(lambda: initial_variables(model, info, jax.random.key(0)))()
    random = np.random.default_rng(0)
    shaken = lambda x: x + random.uniform(0, 0.1, x.shape).astype(np.float32)  # noqa: E731
    return model, variables | {"params": jax.tree.map(shaken, variables["params"])}


def normal(*shape):
    return np.random.default_rng(1).standard_normal(shape).astype(np.float32)


def test_the_ticks_are_those_of_the_equations():
    model, variables = sheet(5, 6)
    x, p, n_e = normal(1, 5, 6, 2), jax.device_get(variables["params"]), 22

    def correlate(maps, weights):
        padded = np.pad(maps, [(1, 1), (1, 1), (0, 0)])
        return np.dstack(
            [signal.correlate(padded, w, "valid") for w in np.moveaxis(weights, -1, 0)]
        )

    u, w = correlate(x[0], p["filter"]["weights"]) + p["filter"]["bias"], p["w_recurrent"]
    r, tau, wanted = np.zeros((5, 6, 27)), np.repeat([1.5, 1.0], [22, 5]), []
    for _ in range(3):
        h = correlate(r[..., :n_e], w[:, :, :n_e]) - correlate(r[..., n_e:], w[:, :, n_e:]) + u
        h = np.dstack([y / np.sqrt((y**2).mean(-1, keepdims=True)) for y in np.dsplit(h, [n_e])])
        r = r + (np.maximum(h * p["scale"], 0) - r) / tau
        wanted.append((r[..., :n_e] @ p["classifier"]["kernel"] + p["classifier"]["bias"]).ravel())

    logits = jax.jit(lambda: model.apply(variables, x, train=False).logits)()
    np.testing.assert_allclose(logits[:, 0], wanted, atol=1e-4)
    drive, rates = model.apply(variables, x, method="start")
    np.testing.assert_allclose(
        model.apply(variables, drive, rates, method="tick")[1][0], wanted[0], atol=1e-4
    )


def ticks_and_gradient(model, tuned):
    def run(variables, x, rates):
        drive = model.apply(variables, x, method="start")[0]
        with ops.tuning(tuned):
            rates = model.apply(variables, drive, rates, 3, jax.random.key(2), method="advance")
        return jnp.vdot(rates, normal(*rates.shape)), rates

    return jax.jit(jax.grad(run, (0, 2), has_aux=True))


@needs_compiler
@pytest.mark.parametrize("places", [(13, 18), (41,)])
def test_the_tuned_ticks_and_their_gradient_are_the_plain_ones(places):
    model, variables = sheet(*places)
    x = normal(8, *places, 2)
    x[1, 7:] = x[2, ..., 10:, :] = x[3] = np.nan
    given = (variables, x, np.abs(normal(8, *(1, *places)[-2:], 27)))
    plain, tuned = (ticks_and_gradient(model, tuned) for tuned in (False, True))
    split = (variables, *shard_batch(data_mesh(), given[1:]))
    assert "tide_sheet_gradient" in tuned.lower(*given).as_text()
    assert "all-gather" not in tuned.lower(*split).compile().as_text()
    for found in (tuned(*given), tuned(*split)):
        for ours, theirs in zip(*map(jax.tree.leaves, (found, plain(*given))), strict=True):
            np.testing.assert_allclose(ours, theirs, atol=2e-5 * np.abs(theirs).max())


@needs_compiler
def test_a_count_of_ticks_that_is_traced_gives_the_same_rates():
    model, variables = sheet(13, 18)
    drive, state = model.apply(variables, normal(2, 13, 18, 2), method="start")
    advance = functools.partial(model.apply, variables, drive, state.rates, method="advance")
    with ops.tuning(True):
        for ticks in (0, 1, 4):
            np.testing.assert_array_equal(jax.jit(advance)(ticks), advance(ticks))
        assert not advance(0).any()


def test_padding_changes_no_logit():
    model, variables = sheet(5, 6)
    x = normal(1, 5, 6, 2)
    x[0, 2] = np.nan  # A gap is no padding.
    padded = np.pad(x, [(0, 0), (0, 3), (0, 1), (0, 0)], constant_values=np.nan)
    small, large = (
        jax.jit(lambda x: model.apply(variables, x, train=False))(y) for y in (x, padded)
    )
    chex.assert_trees_all_close(small.summary, large.summary, atol=1e-5)
    assert small.summary["places"] == 30
    cut = large.logits.reshape(3, 8, 7, 2)[:, :5, :6]
    np.testing.assert_allclose(small.logits.reshape(cut.shape), cut, atol=1e-5)


def test_the_noise_is_standard_and_independent():
    seeds = jnp.array([0, 1], jnp.uint32)
    noise = np.stack([draw(seeds, tick, (2, 20, 20, 32)) for tick in range(4)])
    assert stats.kstest(noise.ravel(), "norm").statistic < 0.015
    assert abs(noise.std() - 1) < 0.01
    for axis in range(noise.ndim):
        assert abs((noise * np.roll(noise, 1, axis)).mean()) < 0.015


def test_without_weights_from_i_to_e_the_i_neurons_have_no_say():
    model, variables = sheet(5, 6, density=(1.0, 0.0, 1.0, 1.0))
    drive, (rates,) = model.apply(variables, normal(1, 5, 6, 2), method="start")
    after = [
        model.apply(variables, drive, rates.at[..., 22:].set(x), 1, method="advance")
        for x in (0, 1)
    ]
    np.testing.assert_array_equal(after[0][..., :22], after[1][..., :22])
    assert (after[0][..., 22:] != after[1][..., 22:]).any()
