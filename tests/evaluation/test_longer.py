"""Running a trained model for more ticks than it was trained with."""

import json
import shutil

import numpy as np
import pytest

import tide_jax
from tide_jax import TideError
from tide_jax.cli import main
from tide_jax.inference import forward

IMAGES = np.random.default_rng(0).integers(256, size=(8, 28, 28), dtype=np.uint8)


@pytest.fixture(scope="module")
def whole(trained_workdir):
    """Thirty ticks by the scan that training uses."""
    return tide_jax.load(trained_workdir, overrides={"model.ticks": 30}).predict(IMAGES)


def test_more_ticks_are_those_of_a_longer_model(trained_workdir, whole):
    longer = tide_jax.load(trained_workdir).predict(IMAGES, ticks=30)
    np.testing.assert_allclose(longer.logits, whole.logits, atol=1e-4)
    assert (longer.tick.tolist(), longer.labels.tolist()) == (
        whole.tick.tolist(),
        whole.labels.tolist(),
    )


def test_a_very_long_run_keeps_some_ticks_and_answers_from_all(trained_workdir, whole, monkeypatch):
    monkeypatch.setattr(forward, "MOST_KEPT", 2)
    thinned = tide_jax.load(trained_workdir).predict(IMAGES[:1], ticks=30)
    assert thinned.kept_ticks == (1, 2, 3, 4, 17, 30)
    np.testing.assert_allclose(thinned.logits, whole.logits[[0, 1, 2, 3, 16, 29], :1], atol=1e-4)
    assert (thinned.tick[0], thinned.ticks_run[0]) == (whole.tick[0], 30)


def test_eval_shows_the_score_past_the_trained_ticks(trained_workdir, tmp_path, capsys):
    workdir = shutil.copytree(trained_workdir, tmp_path / "run")
    assert main(["eval", f"--workdir={workdir}", "--ticks=2000", "--max-examples=8"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [sum(x.strip().startswith(y) for x in lines) for y in ("4 (as trained)", "2000")] == [
        1,
        1,
    ]
    (stored,) = (json.loads(x.read_text()) for x in workdir.glob("results/*ticks=2000*"))
    assert len(stored["top1_by_tick"]) == len(stored["scored_ticks"]) == 504
    assert sum(stored["answers_by_tick"]) == 8 and stored["mean_ticks"] == 2000


@pytest.mark.parametrize("ticks", [0, -1, 2.5])
def test_a_count_that_is_none_is_refused(trained_workdir, ticks):
    with pytest.raises(TideError, match="whole number from 1 on"):
        tide_jax.load(trained_workdir).predict(IMAGES, ticks=ticks)
