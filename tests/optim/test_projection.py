import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tide_jax.optim import project

BOUNDS = {"a/positive": (0.0, None), "*/gain": (0.01, None), "*/decay": (0.1, 15.0)}
vectors = arrays(np.float32, 16, elements=st.floats(-1e3, 1e3, width=32, allow_subnormal=False))


def tree(x):
    return {"a": dict.fromkeys(("positive", "gain", "decay", "free"), x)}


@jax.jit
def apply(params, updates):
    transform = project(BOUNDS)
    return optax.apply_updates(params, transform.update(updates, transform.init(params), params)[0])


def projected(params):
    return apply(params, jax.tree.map(np.zeros_like, params))


@given(vectors, vectors)
def test_the_result_is_the_clipped_sum(params, updates):
    result = apply(tree(params), tree(updates))["a"]
    np.testing.assert_array_equal(result["free"], params + updates)
    for name, low, high in [("positive", 0, None), ("gain", 0.01, None), ("decay", 0.1, 15)]:
        np.testing.assert_allclose(result[name], np.clip(params + updates, low, high), atol=2e-4)


@pytest.mark.parametrize("dtype", [jnp.float32, jnp.bfloat16])
def test_bounds_hold_exactly_despite_rounding(dtype):
    rng = np.random.default_rng(0)
    params, updates = (rng.normal(size=(2, 50_000)) * 10 ** rng.uniform(-3, 2, (2, 50_000))).astype(
        dtype
    )
    naive = params + (np.maximum(params + updates, dtype(0.01)) - params)
    assert naive.astype(float).min() < 0.01 - 1e-7

    result = jax.tree.map(lambda x: np.asarray(x, float), apply(tree(params), tree(updates)))["a"]
    assert result["positive"].min() == 0
    assert result["gain"].min() >= 0.01
    assert 0.1 <= result["decay"].min() <= result["decay"].max() <= 15


@given(vectors)
def test_it_is_idempotent(x):
    once = projected(tree(x))
    jax.tree.map(np.testing.assert_array_equal, projected(once), once)


@given(vectors, vectors)
def test_it_is_non_expansive(x, y):
    origin = tree(np.ones_like(x))
    for a, b in zip(*(jax.tree.leaves(apply(origin, tree(u))) for u in (x, y)), strict=True):
        assert np.linalg.norm(np.asarray(a) - np.asarray(b)) <= np.linalg.norm((1 + x) - (1 + y))


def test_a_nan_is_not_hidden():
    result = apply(tree(np.ones(16, np.float32)), tree(np.full(16, np.nan, np.float32)))
    assert np.isnan(jax.tree.leaves(result)).all()


def test_alone_it_solves_non_negative_least_squares_and_leaves_a_bound_again():
    optimiser = optax.chain(optax.sgd(0.25), project({"0": (0, None)}))

    @jax.jit
    def descend(params, target):
        def step(_, params):
            gradient = [2 * (params[0] - target)]
            updates, _ = optimiser.update(gradient, optimiser.init(params), params)
            return optax.apply_updates(params, updates)

        return jax.lax.fori_loop(0, 40, step, params)

    params = descend([np.ones(2, np.float32)], np.float32([-3, 2]))
    np.testing.assert_allclose(params[0], [0, 2])
    np.testing.assert_allclose(descend(params, np.float32([3, -2]))[0], [3, 0])


def test_misuse_is_explained():
    with pytest.raises(ValueError, match="empty"):
        project({"*": (1, 0)})
    with pytest.raises(ValueError, match="needs the parameters"):
        project(BOUNDS).update(tree(1.0), optax.EmptyState())
