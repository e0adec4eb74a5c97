"""A run of several attempts starts each afresh, and ends with the best."""

import shutil

import chex
import jax
import numpy as np
import pytest

import tide_jax
from tide_jax.config import load_config, override
from tide_jax.errors import TideError

CHANGES = {"model.d_model": 10, "data.batch_size": 8, "optim.warmup_steps": 2, "optim.lr": 0.05}
CHANGES |= {"train.attempt_steps": 20, "train.steps": 41, "train.eval_examples": 64}
CHANGES |= {"train.log_every": 1, "train.checkpoint_every": 10, "train.keep_checkpoints": 9}
CONFIG = override(load_config("flip_flop"), CHANGES)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tide_jax.train(CONFIG, tmp_path_factory.mktemp("attempts"))


def test_each_attempt_has_its_own_schedule_and_weights(run):
    rates, losses = run.metrics["train/lr"], run.metrics["train/loss"]
    np.testing.assert_array_equal(rates[:20], rates[20:40])
    assert rates[19] < 0.01 * rates[2]
    assert losses[20] > losses[15:20].mean() < losses[40]
    first, second = (tide_jax.load(run.workdir.path, x).variables["params"] for x in (20, 40))
    first, second = (jax.flatten_util.ravel_pytree(x)[0] for x in (first, second))
    assert np.corrcoef(first, second)[0, 1] < 0.7


def test_the_run_ends_with_the_weights_that_scored_best(run):
    scores = dict(zip(run.metrics["step"], run.metrics["eval/r2"], strict=True))
    best = max((20, 40), key=scores.get)  # The third attempt has had only one step.
    chex.assert_trees_all_equal(run.variables, tide_jax.load(run.workdir.path, best).variables)
    assert scores[41] == scores[best]


@pytest.mark.parametrize("step", [20, 30])
def test_it_resumes_to_the_bit_between_attempts_and_within_one(run, tmp_path, step):
    shutil.copytree(run.workdir.path, tmp_path / "run")
    for folder in (tmp_path / "run" / "checkpoints").iterdir():
        if int(folder.name) > step:
            shutil.rmtree(folder)
    again = tide_jax.train(CONFIG, tmp_path / "run")
    chex.assert_trees_all_equal(again.variables, run.variables)
    np.testing.assert_array_equal(again.metrics["train/loss"], run.metrics["train/loss"])


def test_a_pretrained_backbone_is_refused():
    with pytest.raises(TideError, match="attempt_steps"):
        override(load_config("photos_pretrained"), {"train.attempt_steps": 10})
