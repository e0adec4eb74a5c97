"""A run knows its data."""

import shutil

import numpy as np
import pytest

import tide_jax
from tests.tasks.conftest import small
from tide_jax import TideError
from tide_jax.config import override
from tide_jax.evaluation import score_test_set
from tide_jax.tasks import from_arrays

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=(400, 4))
Y = np.where(X[:, 0] > 0, 1, -1)
CONFIG = small(model__kind="feedforward", train__steps=30)


def task_of(rows=slice(300), x=X, y=Y):
    return from_arrays((x[rows], y[rows]), classes=[-1, 1])


def rows_of(source, places=None):
    return {source[int(i)][0][0] for i in (range(len(source)) if places is None else places)}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return tide_jax.train(CONFIG, tmp_path_factory.mktemp("signs"), task=task_of())


def test_codes_come_back_as_they_were_given(run):
    assert np.mean(tide_jax.load(run.workdir.path).predict(X).labels == Y) > 0.85


def test_the_same_data_in_another_form_is_the_same(run, caplog):
    same = task_of(x=np.asfortranarray(X, np.float32), y=Y.astype(float).tolist())
    assert tide_jax.train(CONFIG, run.workdir.path, task=same).step == 30
    assert not caplog.text


@pytest.mark.parametrize("steps", [30, 40])
@pytest.mark.parametrize(
    "changes",
    [
        {"y": -Y},
        {"x": X + 1e-3 * (np.arange(400) == task_of().train.indices[137])[:, None]},
        {"rows": RANDOM.permutation(300)},
        {"rows": slice(400)},
        {"x": X[:, :3]},
    ],
)
def test_other_training_data_is_refused_and_nothing_is_lost(run, changes, steps):
    before = {x: x.read_bytes() for x in run.workdir.path.glob("*.*")}
    with pytest.raises(TideError, match="new workdir"):
        tide_jax.train(
            override(CONFIG, {"train.steps": steps}), run.workdir.path, task=task_of(**changes)
        )
    assert before == {x: x.read_bytes() for x in run.workdir.path.glob("*.*")}


def test_what_was_trained_on_is_not_scored_under_another_split(run, caplog):
    reopened = tide_jax.load(run.workdir.path, task=task_of(RANDOM.permutation(400)))
    scored = rows_of(reopened.open_task().test, score_test_set(reopened).index)
    assert scored == rows_of(reopened.task.test) - rows_of(run.task.train) != set()
    assert f"Only the other {len(scored)} are scored" in caplog.text


def test_fine_tuning_takes_new_data_and_remembers_the_old(run, tmp_path):
    first = shutil.copytree(run.workdir.path, tmp_path / "first")
    config, task = override(CONFIG, {"train.init_from": first}), task_of(RANDOM.permutation(400))
    tuned = tide_jax.train(config, tmp_path / "tuned", task=task)
    shutil.rmtree(first)
    unseen = rows_of(task.test) - rows_of(run.task.train)
    assert rows_of(tuned.open_task().test) == unseen
    assert tuned.metrics["eval/examples"][-1] == len(unseen) < len(task.test)
