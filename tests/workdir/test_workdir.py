import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

from scripts.make_stored_workdir import TINY
from tests.workdir import arrays_program, circuit_programs, table_program
from tide_jax.config import Config, load_config, override
from tide_jax.errors import TideError
from tide_jax.evaluation.files import predict_array_file
from tide_jax.run import load
from tide_jax.training import train
from tide_jax.workdir import FORMAT_VERSION, Workdir, create_workdir

STORED = Path(__file__).parent / "format_1"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request):
    return STORED.with_name(f"format_{request.param}")


def test_a_workdir_of_each_format_still_gives_its_logits(stored):
    expected = np.load(stored.with_suffix(".npz"))
    logits = load(stored).predict(expected["images"]).logits
    np.testing.assert_allclose(logits, expected["logits"], atol=1e-4)


def test_the_program_that_wrote_a_workdir_still_resumes_it(stored, tmp_path):
    before = load(shutil.copytree(stored, tmp_path / "run"))
    after = train(override(Config(), TINY | {"train.steps": 44}), tmp_path / "run")
    assert [row["step"] for row in after.workdir.read_metrics()] == [40, 44]
    assert after.config.model == before.config.model


@pytest.mark.parametrize(
    "name", ["3_sheet", "3_bare", "4_types", "4_routes", "4_graphs", "4_search", "4_recorded"]
)
def test_a_stored_circuit_gives_its_logits_and_resumes_as_it_did_then(name, tmp_path):
    stored = STORED.with_name(f"format_{name}")
    expected, program = np.load(stored.with_suffix(".npz")), getattr(circuit_programs, name[2:])
    run = load(stored)
    answers = run.predict(expected["inputs"], ticks=20 if run.model.settling_rule else None)
    np.testing.assert_allclose(answers.logits, expected["logits"], atol=1e-4)
    resumed = program(shutil.copytree(stored, tmp_path / "run"), 9)
    assert resumed.metrics["train/loss"][-1] == pytest.approx(expected["resumed_loss"], rel=1e-3)


def test_a_stored_run_reads_its_table_as_it_did_then(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored = STORED.with_name("format_3_table")
    expected = np.load(stored.with_suffix(".npz"))
    resumed = table_program.train(shutil.copytree(stored, tmp_path / "run"), 7)
    assert resumed.metrics["train/loss"][-1] == pytest.approx(expected["resumed_loss"], rel=1e-3)
    answers = predict_array_file(load(stored), tmp_path / "table.csv")
    np.testing.assert_allclose([x["probability"] for x in answers], expected["probability"], 1e-4)


def test_a_folder_is_read_as_0_1_read_it_only_by_the_runs_that_began_so(tmp_path):
    for version, as_then in ((1, True), (3, False)):
        described = json.loads((STORED.with_name(f"format_{version}") / "config.json").read_text())
        described["config"]["data"]["name"] = "folder"
        described["data"] |= {} if as_then else {"measured": True}
        (tmp_path / "config.json").write_text(json.dumps(described))
        assert Workdir(tmp_path).read_info().every_picture == as_then


def test_a_run_of_the_papers_recipe_keeps_the_dropout_masks_that_it_began_with(tmp_path, capsys):
    path = shutil.copytree(STORED.with_name("format_2"), tmp_path / "run") / "config.json"
    described = json.loads(path.read_text())
    described["origin"]["recipe"] = "mnist"  # In 0.2 that recipe was Config().
    path.write_text(json.dumps(described))

    today = override(load_config("mnist"), TINY | {"train.steps": 44})
    assert today.model.dropout_masks == "per_tick"
    after = train(today, tmp_path / "run")
    assert (after.step, after.config.model.dropout_masks) == (44, "per_example")
    assert "stored recipe: model.dropout_masks=per_example." in capsys.readouterr().err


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


def test_a_run_on_arrays_keeps_its_labels_and_its_split(tmp_path, caplog):
    stored = STORED.with_name("format_2_arrays")
    expected = np.load(stored.with_suffix(".npz"))
    logits = load(stored).predict(arrays_program.X[:4]).logits
    np.testing.assert_allclose(logits, expected["logits"], atol=1e-4)

    run = arrays_program.train(shutil.copytree(stored, tmp_path / "run"), 4)
    assert (run.step, run.info.outputs) == (4, 3) and "differ" not in caplog.text
    np.testing.assert_array_equal(run.task.test.indices, expected["held_out"])
