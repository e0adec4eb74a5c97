"""`tide data`, and what training says and keeps of a user's own set."""

import json
from unittest.mock import Mock

import jax.export
import numpy as np
import pytest
import tifffile
from PIL import Image

import tide_jax
from tests.data.samples import noise, save, write_classes
from tide_jax import trained
from tide_jax.cli import main
from tide_jax.evaluation.export import export_model

SMALL = {
    "model.kind": "feedforward",
    "model.backbone.kind": "shallow_hrf",
    "model.backbone.stem": "4",
    "model.backbone.scales": "1",
    "model.backbone.grid": 2,
    "model.backbone.features": 8,
    "model.d_head": 16,
    "data.image_size": 8,
    "data.batch_size": 16,
    "optim.warmup_steps": 5,
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_it_counts_lists_what_is_broken_and_draws_a_sheet(tmp_path, capsys):
    for number in range(7):
        save(tmp_path / f"set/train/{'ab'[number > 2]}/{number}.png", noise(8, 8, 3, seed=number))
    save(tmp_path / "set/test/a/copy.png", noise(8, 8, 3, seed=1))
    (tmp_path / "set/test/a/empty.jpg").touch()
    assert main(["data", "set", "--json"]) == 0
    printed = capsys.readouterr()
    summary = json.loads(printed.out)
    assert summary["examples_by_class"] == {"train": [3, 4], "test": [2, 0]}
    assert ["empty.jpg" in message for message in summary["broken"]] == [True]
    assert "1 of the 2 test images are also in training" in printed.err
    assert np.asarray(Image.open(summary["contact_sheet"])).std() > 10
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["contact-sheet.png"]


def test_inputs_that_carry_nothing_are_pointed_out(tmp_path, capsys):
    write_classes(tmp_path / "set", {"a": 255, "b": 255}, count=3)
    assert main(["data", "set"]) == 0
    printed = capsys.readouterr()
    assert "2 classes: a (2), b (2)\nScored: a held-out share, 2 images" in printed.out
    assert "nearly all the same" in printed.err


def save_noise(folder, count, *, seed):
    """Two classes, whose files have the same names whatever the seed."""
    for number in range(count):
        save(folder / "ab"[number % 2] / f"{number}.png", noise(8, 8, seed=1000 * seed + number))


def train_on(folder, *flags):
    small = [f"--config.{key}={value}" for key, value in (SMALL | {"train.steps": 5}).items()]
    assert main(["train", "--config=photos", f"--config.data.dir={folder}", *small, *flags]) == 0


def test_a_report_opens_its_data_once(tmp_path, monkeypatch):
    save_noise(tmp_path / "set", 20, seed=0)
    train_on("set")
    monkeypatch.setattr(trained, "open_test_task", opening := Mock(wraps=trained.open_test_task))
    assert main(["report", "--workdir=runs/photos"]) == 0
    assert opening.call_count == 1


def scored(folder, workdir="runs/photos", share=1):
    """Count the examples that a run would score in a folder."""
    changes = {"data.dir": folder, "data.holdout_share": share}
    return len(tide_jax.load(workdir, overrides=changes).open_task().test)


def test_scoring_the_files_that_were_trained_on_warns(tmp_path, caplog):
    for seed, name in enumerate(("set/train", "set/test", "new")):
        save_noise(tmp_path / name, 20, seed=seed)
    train_on("set")
    train_on("new", "--workdir=runs/tuned", "--config.train.init_from=runs/photos")
    assert (scored("set"), scored("new"), scored("new", "runs/tuned", 0.1)) == (20, 20, 2)
    assert "trained on" not in caplog.text
    for warnings, workdir in enumerate(("runs/photos", "runs/tuned"), 1):
        assert scored("set/train", workdir) == 20
        assert caplog.text.count("trained on at least 20 of the 20 test") == warnings


def test_scoring_the_whole_of_a_runs_own_folder_warns_in_an_older_workdir_too(tmp_path, caplog):
    save_noise(tmp_path / "own", 40, seed=0)
    save_noise(tmp_path / "new", 20, seed=1)
    train_on("own")
    for warning in ("trained on at least 36 of the 40", "trained on the other 36"):
        caplog.clear()
        assert (scored("own", share=0.1), scored("new")) == (4, 20)
        assert not caplog.text
        assert scored("own") == 40
        assert warning in caplog.text
        (tmp_path / "runs/photos/examples.npz").unlink(missing_ok=True)


def test_trained_pictures_in_an_array_file_are_left_out_and_not_called_scored(tmp_path, caplog):
    np.savez(tmp_path / "set.npz", images=noise(40, 8, 8), labels=np.arange(40) % 2)
    train_on("set.npz")
    assert scored("set.npz") == 4
    assert "Only the other 4 are scored" in caplog.text and "optimistic" not in caplog.text


def test_a_command_gives_each_warning_once(tmp_path, caplog):
    save_noise(tmp_path / "set", 20, seed=0)
    train_on("set")
    for commands in (1, 2):
        flags = ["runs/photos", "runs/photos", "--config.data.holdout_share=1"]
        assert main(["compare", *flags]) == 0
        assert caplog.text.count("trained on at least 18") == commands


def test_a_deep_set_trains_for_its_epochs_and_keeps_its_scale_everywhere(tmp_path, capsys):
    images = np.random.default_rng(0).integers(260, 280, (40, 8, 8, 5), np.uint16)
    images[20:, 2:6, 2:6, 4] += 100

    def write(number, name):
        path = tmp_path / "set" / ("plain", "spot")[number >= 20] / name
        path.parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, images[number], photometric="minisblack", planarconfig="contig")

    for number in range(40):
        write(number, f"{number}.tif")
    flags = [f"--config.{key}={value}" for key, value in SMALL.items()]
    command = ["train", "--config=photos", "--config.data.dir=set", "--workdir=run[v2]", *flags]
    assert main([*command, "--config.train.epochs=20"]) == 0
    assert "plain (18), spot (18)" in capsys.readouterr().err
    write(0, "added.tif")
    assert main([*command, "--config.train.epochs=20"]) == 0
    assert "has finished its 45 steps" in capsys.readouterr().err

    run = tide_jax.load("run[v2]")
    expected = run.predict(images)
    assert expected.labels.tolist() == [0] * 20 + [1] * 20
    assert main(["predict", "--workdir=run[v2]", "--json", "set/spot/20.tif"]) == 0
    [answer] = json.loads(capsys.readouterr().out)
    assert answer["probability"] == pytest.approx(expected.probability[20], abs=1e-5)
    export_model(run, "model.jax")
    exported = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    logits = exported.call(images.astype(np.float32))["logits"]
    np.testing.assert_allclose(logits, expected.logits, atol=1e-4)
