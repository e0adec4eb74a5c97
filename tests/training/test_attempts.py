"""A run of several attempts starts each afresh, and ends with the best."""

import shutil

import chex
import jax
import numpy as np
import pytest

import tide_jax
from tide_jax.config import load_config, override
from tide_jax.errors import TideError
from tide_jax.tasks import from_arrays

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


@pytest.mark.parametrize("step", [20, 40, 41])
def test_an_error_at_the_end_of_an_attempt_loses_nothing(run, tmp_path, step):
    config = override(CONFIG, {"train.keep_checkpoints": 2})
    with pytest.raises(ZeroDivisionError):
        tide_jax.train(config, tmp_path, callback=lambda row: 1 / (row["step"] != step))
    again = tide_jax.train(config, tmp_path)
    chex.assert_trees_all_equal(again.variables, run.variables)
    np.testing.assert_array_equal(again.metrics["eval/r2"], run.metrics["eval/r2"])


def test_a_longer_run_goes_on_with_the_attempt_that_was_in_progress(run, tmp_path):
    shutil.copytree(run.workdir.path, tmp_path / "raised")
    longer = override(CONFIG, {"train.steps": 60})
    raised, whole = (tide_jax.train(longer, tmp_path / x) for x in ("raised", "whole"))
    np.testing.assert_array_equal(raised.metrics["train/loss"], whole.metrics["train/loss"])
    chex.assert_trees_all_equal(raised.variables, whole.variables)


def test_an_unfinished_run_gives_its_best_attempt_and_says_so(run, tmp_path, capsys):
    shutil.copytree(run.workdir.path, tmp_path / "run")
    for step in ("40", "41"):
        shutil.rmtree(tmp_path / "run" / "checkpoints" / step)
    assert tide_jax.load(tmp_path / "run").step == 20
    assert "at step 30 of 41" in capsys.readouterr().err


def test_attempts_are_never_ranked_on_the_test_set(tmp_path):
    x = np.random.default_rng(0).normal(size=(60, 5, 1))
    runs = []
    for sign in (1, -1):  # The two test sets would rank any attempts in opposite orders.
        test = x[50:], sign * x[50:, :, 0]
        task = from_arrays((x[:50], x[:50, :, 0]), test, input_per_tick=True, labels_per_tick=True)
        runs.append(tide_jax.train(CONFIG, tmp_path / str(sign), task=task))
    chex.assert_trees_all_equal(*(x.variables for x in runs))
    np.testing.assert_array_equal(*(x.metrics["eval/r2"] for x in runs))


def test_a_pretrained_backbone_is_refused():
    with pytest.raises(TideError, match="attempt_steps"):
        override(load_config("photos_pretrained"), {"train.attempt_steps": 10})
