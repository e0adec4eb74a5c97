"""Whatever happens to a run, the same command ends with the same bits."""

import shutil
import signal

import numpy as np
import pytest

from tide_jax.config import load_config, override
from tide_jax.config.recipes import with_recipe_values
from tide_jax.errors import TideError
from tide_jax.run import load
from tide_jax.training import loop, train
from tide_jax.workdir import Workdir, create_workdir


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def finished(unbroken, tmp_path):
    return Workdir(shutil.copytree(unbroken.path, tmp_path / "moved"))


def test_signals_save_and_exit(config, tmp_path, train_until_signal, assert_same_run):
    handler = signal.getsignal(signal.SIGTERM)
    assert train_until_signal(config, tmp_path, signal.SIGTERM, 7).code == 143
    assert isinstance(train_until_signal(config, tmp_path, signal.SIGINT, 13), KeyboardInterrupt)
    assert Workdir(tmp_path).checkpoints.find() == 20
    assert signal.getsignal(signal.SIGTERM) == handler
    train(config, tmp_path)
    assert_same_run(tmp_path)
    elapsed = [row["time/elapsed"] for row in Workdir(tmp_path).read_metrics()]
    assert elapsed == sorted(elapsed)


def test_kill_during_a_save_and_a_second_trainer(config, tmp_path, start_trainer, assert_same_run):
    checkpoints = tmp_path / "checkpoints"
    trainer = start_trainer(tmp_path)
    trainer.run_until(lambda: any(checkpoints.glob("unfinished-[345]0*")))
    trainer.send_signal(signal.SIGSTOP)
    with pytest.raises(TideError, match="Another process is training"):
        train(config, tmp_path)
    trainer.kill()
    trainer.wait()
    with (tmp_path / "metrics.jsonl").open("a") as file:
        file.write('{"step": 5')

    train(config, tmp_path)
    assert_same_run(tmp_path)
    assert all(path.name.isdecimal() for path in checkpoints.iterdir())


def test_a_damaged_checkpoint_is_set_aside(config, finished, capsys, assert_same_run):
    shutil.rmtree(finished.checkpoints.folder(60) / "d")
    train(config, finished.path)
    printed = capsys.readouterr().err
    assert "60 is damaged" in printed
    assert "Resuming from step 50" in printed
    assert any(finished.checkpoints.path.glob("damaged-60-*"))
    assert_same_run(finished.path)


def test_a_data_error_keeps_the_progress(config, tmp_path, monkeypatch):
    fuse, to_devices = iter(range(3, -1, -1)), loop.to_devices

    def failing(*args):
        if not next(fuse):
            raise TideError("A broken image.")
        return to_devices(*args)

    monkeypatch.setattr(loop, "to_devices", failing)
    with pytest.raises(TideError, match="broken image"):
        train(config, tmp_path)
    assert Workdir(tmp_path).checkpoints.find() == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"seed": 1, "model.d_head": 8}, "seed was 42 and is now 1; model.d_head was 16"),
        ({"train.steps": 30}, "past train.steps=30"),
    ],
)
def test_a_config_that_does_not_fit_changes_nothing(config, finished, changes, message):
    before = contents(finished.path)
    with pytest.raises(TideError, match=message):
        train(override(config, changes), finished.path)
    assert contents(finished.path) == before


def test_a_finished_run_rests_until_it_is_given_more_steps(config, finished):
    before, rows = contents(finished.path), finished.read_metrics()
    train(config, finished.path)
    assert contents(finished.path) == before

    train(override(config, {"train.steps": 63, "train.log_every": 1}), finished.path)
    assert finished.read_metrics()[:-3] == rows
    assert [row["step"] for row in finished.read_metrics()[-3:]] == [61, 62, 63]
    assert finished.read_config().train.steps == finished.checkpoints.find() == 63


def test_a_streak_of_non_finite_steps_stops_the_run(config, unbroken, tmp_path, capsys):
    run = load(unbroken.path)
    run.variables["params"]["classifier"]["bias"] = np.full(10, np.nan, np.float32)
    workdir = create_workdir(tmp_path, config, run.info, run.variables)
    with pytest.raises(TideError, match=r"(?s)8 steps in a row.*Lower optim\.lr"):
        train(override(config, {"train.max_skipped": 8}), tmp_path)
    assert "Non-finite steps were skipped" in capsys.readouterr().err
    logged = [(row["train/skipped"], row["train/loss"]) for row in workdir.read_metrics()]
    assert logged == [(4, None), (8, None)]


@pytest.mark.parametrize("name", ["metrics.jsonl", "config.json"])
def test_another_programs_files_are_left_alone(config, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(TideError, match="workdir"):
        train(config, tmp_path)
    assert contents(tmp_path) == {tmp_path / name: b"{}"}


def test_an_error_in_evaluation_keeps_the_progress(config, tmp_path, monkeypatch):
    monkeypatch.setattr(loop.Evaluator, "__call__", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        train(override(config, {"train.checkpoint_every": 0}), tmp_path)
    assert (
        Workdir(tmp_path).checkpoints.find() == Workdir(tmp_path).read_metrics()[-1]["step"] == 20
    )


def test_a_run_outlives_a_change_of_its_recipe(
    config, tmp_path, train_until_signal, assert_same_run, capsys
):
    train_until_signal(config, tmp_path, signal.SIGTERM, 7)
    today = with_recipe_values(config, {"model.dropout": 0.3, "loss.anytime": 0.1})
    train_until_signal(today, tmp_path, signal.SIGTERM, 7)
    assert "stored recipe: model.dropout=0.1, loss.anytime=0.5" in capsys.readouterr().err

    for asked in (override(today, {"model.dropout": 0.3}), load_config("paper_small")):
        with pytest.raises(TideError, match="another config"):
            train(asked, tmp_path)
    train(today, tmp_path)
    assert_same_run(tmp_path)
