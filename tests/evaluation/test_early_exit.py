import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tide_jax.config.model import CTMConfig
from tide_jax.data import PictureSpec
from tide_jax.evaluation import predict
from tide_jax.inference.early_exit import until_certain
from tide_jax.models import build_model, certainty
from tide_jax.models.variables import initial_variables
from tide_jax.rollout import rollout


def test_finished_examples_and_padding_stop_costing_compute():
    rows_computed = []

    def step(due, now, _):
        jax.debug.callback(lambda rows: rows_computed.append(len(rows)), now)
        logits = jnp.where((now + 1 >= due)[:, None], jnp.array([9.0, 0.0]), 0.0)
        return now + 1, logits

    due = np.random.default_rng(0).permutation([2] * 20 + [3] * 12 + [10] * 7 + [40] + [99] * 8)
    kept, most = list(range(1, 51)), jnp.where(due < 99, 50, 0)
    until = until_certain(lambda logits, _: certainty(logits), 0.8, (48, 2))
    ticks_run = jax.jit(lambda x: rollout(step, x, 0 * x, most, kept=kept, until=until))(due)[2]
    assert_array_equal(ticks_run, np.where(due < 99, due, 0))
    assert rows_computed == [48] * 2 + [24] + [8] * 7 + [3] * 30


@pytest.mark.parametrize("kind", ["ctm", "feedforward"])
def test_the_baselines_exit_as_their_full_runs_say(kind, tiny_model_config):
    ctm = CTMConfig(synapse_depth=1, output_pairs=9, action_pairs=7)
    model = build_model(dataclasses.replace(tiny_model_config, kind=kind, ctm=ctm), 5)
    info = PictureSpec(tuple("abcde"), 8, 1, (0.5,), (0.2,), 8)
    images = np.random.default_rng(0).integers(0, 256, (2, 8, 8, 1), np.uint8)
    variables = jax.jit(lambda: initial_variables(model, info, jax.random.key(0)))()

    full = predict(model, variables, info, images, batch_size=2)
    certainties = np.asarray(certainty(full.logits))
    threshold = float(certainties[0].mean())  # One image exits at once, and the other goes on.
    early = predict(model, variables, info, images, batch_size=2, exit_certainty=threshold)
    above = certainties > threshold
    ticks = np.where(above.any(0), above.argmax(0) + 1, full.tick)
    assert_array_equal(early.tick, ticks)
    assert_allclose(early.logits[ticks - 1, [0, 1]], full.logits[ticks - 1, [0, 1]], atol=1e-5)
