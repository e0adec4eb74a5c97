import chex
import jax
import numpy as np
import pytest


@pytest.fixture(autouse=True)
def strict_promotion():
    with jax.numpy_rank_promotion("raise"):
        yield


@pytest.fixture
def normal():
    generator = np.random.default_rng(0)
    return lambda *shape: generator.standard_normal(shape).astype(np.float32)


@pytest.fixture
def assert_twins(normal):
    """Check value, gradient, forward-mode derivative and vmap of a kernel against its twin."""

    def check(tuned, plain, *args, tolerance=2e-5):
        def like(tree):
            return jax.tree.map(lambda x: jax.device_put(normal(*x.shape)), tree)

        tangents, cotangent = like(args), like(jax.eval_shape(plain, *args))

        def everything(function, args):
            pair = jax.tree.map(lambda x: jax.numpy.stack([x, x / 2]), args)
            return (
                function(*args),
                jax.vjp(function, *args)[1](cotangent),
                jax.jvp(function, args, tangents),
                jax.vmap(function)(*pair),
            )

        ours, theirs = (jax.jit(everything, static_argnums=0)(f, args) for f in (tuned, plain))
        chex.assert_trees_all_equal_shapes_and_dtypes(ours, theirs)
        for a, b in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
            np.testing.assert_allclose(a, b, atol=tolerance * np.abs(b).max())

    return check
