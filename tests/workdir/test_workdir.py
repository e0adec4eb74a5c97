import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

from tide_jax.errors import TideError
from tide_jax.run import load
from tide_jax.runtime.devices import data_mesh
from tide_jax.training import Learner
from tide_jax.workdir import Workdir, create_workdir

STORED = Path(__file__).parent / "format_1"


def test_a_workdir_of_format_1_still_gives_its_logits():
    expected = np.load(STORED.with_suffix(".npz"))
    logits = load(STORED).predict(expected["images"]).logits
    np.testing.assert_allclose(logits, expected["logits"], atol=1e-4)


def test_a_workdir_of_format_1_still_has_what_a_resume_needs():
    run = load(STORED)
    target = Learner(run.config, run.info, data_mesh()).shapes.to_checkpoint()
    assert int(run.workdir.checkpoints.read(run.step, target)["training"]["step"]) == run.step


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "config.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(TideError, match="Upgrade"):
        load(tmp_path)


def test_overrides_must_fit_the_weights():
    assert load(STORED, overrides={"model.ticks": 9}).model.ticks == 9
    with pytest.raises(TideError, match=r"do not fit the new model\.d_head"):
        load(STORED, overrides={"model.d_head": 4})


def test_given_weights_become_a_run_but_never_replace_one(tmp_path, monkeypatch):
    source = load(STORED)
    monkeypatch.chdir(tmp_path)
    source.config.data.dir = "images"
    create_workdir("made", source.config, source.info, source.variables)
    with pytest.raises(TideError, match="already holds a run"):
        create_workdir("made", source.config, source.info, source.variables)

    run = load(shutil.move("made", "moved [1]"), "best")
    assert (run.step, run.info, run.config.data.dir) == (0, source.info, str(tmp_path / "images"))
    jax.tree.map(np.testing.assert_array_equal, run.variables, source.variables)


def test_results_and_metrics_are_strict_json(tmp_path):
    workdir = Workdir(tmp_path)
    workdir.write_result("eval", {"loss": np.float32("nan"), "by_tick": np.arange(2)})
    workdir.append_metrics({"step": 1, "loss": float("inf")})
    (tmp_path / "results" / "torn.json").write_text("{")
    assert workdir.read_results() == {"eval": {"loss": None, "by_tick": [0, 1]}}
    assert (tmp_path / "metrics.jsonl").read_text() == '{"step": 1, "loss": null}\n'
