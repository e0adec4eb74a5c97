import jax
import numpy as np

from tide_jax.config import override
from tide_jax.models import build_model
from tide_jax.optim import build_optimiser


def test_only_large_free_matrices_get_updates_with_even_singular_values(tiny_config):
    changes = {"optim.kind": "muon", "optim.warmup_steps": 0, "optim.weight_decay": 0}
    config, random = override(tiny_config, changes), np.random.default_rng(0)
    params = {
        "conv": {"kernel": np.ones((3, 3, 8, 32), "f")},
        "circuit": {"w_ee": np.ones((32, 32), "f")},
        "classifier": {"kernel": np.ones((32, 32), "f")},
    }
    gradient = jax.tree.map(
        lambda x: (random.normal(size=x.shape) * np.geomspace(0.05, 1, 32)).astype("f"), params
    )
    optimiser = build_optimiser(config, build_model(config, 3))
    updates, _ = optimiser.update(gradient, optimiser.init(params), params)
    size = np.asarray(updates.pop("conv")["kernel"]).reshape(72, 32) / config.optim.lr
    values = np.linalg.svd(size, compute_uv=False)
    assert values[0] < 2 * values[-1]
    assert 0.15 < np.sqrt(np.mean(size**2)) < 0.25
    for update in jax.tree.leaves(updates):  # Adam's first step has one size everywhere.
        np.testing.assert_allclose(np.median(np.abs(update)), config.optim.lr, rtol=0.01)
