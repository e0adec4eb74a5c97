"""`tide eval`, `tide predict` and `tide export`, on a trained run."""

import errno
import json
import os
import shutil
import socket
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from tide_jax.cli import main
from tide_jax.evaluation.held_out import sample
from tide_jax.models import certainty
from tide_jax.run import load
from tide_jax.tasks import open_test_set
from tide_jax.workdir import Workdir

COUNT = 7

USE_EXPORT = """
import json, pathlib, sys, zipfile
import jax.export, numpy as np

path = pathlib.Path("model.jax")
model = jax.export.deserialize(bytearray(path.read_bytes()))
about = json.loads(zipfile.ZipFile(path).read("model.json"))
images = np.load("images.npy")
outputs = [model.call(batch) for batch in (images[:1], images[1:])]
np.save("logits.npy", np.concatenate([output["logits"] for output in outputs], axis=1))
names = [about["class_names"][label] for output in outputs for label in output["labels"]]
assert not {"tide_jax", "flax"} & sys.modules.keys()
print(json.dumps({"names": names, "platforms": model.platforms, **about}))
"""


@pytest.fixture
def workdir(trained_workdir, tmp_path):
    return shutil.copytree(trained_workdir, tmp_path / "run")


@pytest.fixture
def tide(workdir, capsys):
    """Run a command on the workdir; return its JSON, or its text."""

    def run(command, *flags, status=0):
        assert main([command, f"--workdir={workdir}", *map(str, flags)]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in flags else out

    return run


@pytest.fixture(scope="module")
def expected(trained_workdir):
    """The images that --max-examples picks, their labels, their prediction, and the class names."""
    run = load(trained_workdir)
    source = sample(open_test_set(run.config.data, run.info), COUNT)
    images, labels = map(np.array, zip(*(source[i] for i in range(COUNT)), strict=True))
    return images, labels, run.predict(images), np.array(run.info.class_names)


@pytest.fixture
def pictures(expected, tmp_path):
    (folder := tmp_path / "pictures").mkdir()
    for i, image in enumerate(expected[0]):
        Image.fromarray(image[..., 0]).convert("RGB").save(folder / f"[bold]{i}.png")
    return folder


def test_eval_repeats_the_trainers_score_and_other_settings_are_kept_apart(tide, workdir):
    result = tide("eval", "--json")
    logged = [row for row in Workdir(workdir).read_metrics() if "eval/top1" in row][-1]
    assert (result["step"], result["top1"]) == (logged["step"], logged["eval/top1"])
    assert result["top1"] > 0.2  # Twice chance; rounding moves so short a run by points.

    longer = tide("eval", "--json", "--config.model.ticks=6")
    assert len(longer["top1_by_tick"]) == 6
    assert_allclose(longer["certainty_by_tick"][:4], result["certainty_by_tick"], rtol=1e-4)
    assert longer["overrides"] == {"model.ticks": 6}
    assert Workdir(workdir).read_results() == {"eval": result, "eval+model.ticks=6": longer}


def test_a_read_only_workdir_is_still_scored(tide, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Workdir, "write_result", refuse)
    table = tide("eval")
    assert all(word in table for word in ("top-5, last tick", "Ankle boot", "exit certainty"))


def test_two_processes_count_each_example_once(workdir, expected):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    job = {"JAX_COORDINATOR_ADDRESS": address, "JAX_NUM_PROCESSES": "2"}
    command = [sys.executable, "-m", "tide_jax", "eval", f"--workdir={workdir}", "--json"]
    command += [f"--max-examples={COUNT}", "--config.eval.batch_size=3"]
    hosts = [
        subprocess.Popen(
            command, env=os.environ | job | {"JAX_PROCESS_ID": i}, stdout=subprocess.PIPE
        )
        for i in "01"
    ]
    try:
        first, second = (host.communicate(timeout=300)[0] for host in hosts)
    finally:
        for host in hosts:
            host.kill()
    _, labels, full, _ = expected
    result = json.loads(first)
    assert (result["examples"], result["top1"]) == (COUNT, np.mean(full.labels == labels))
    assert result["mean_certainty"] == pytest.approx(full.certainty.mean(), rel=1e-4)
    assert second == b""


def test_predict_exits_where_the_full_run_says(tide, pictures, expected):
    *_, full, names = expected
    certainties = np.asarray(certainty(full.logits))
    threshold = certainties[0, full.tick.argmax()] - 1e-3  # The slowest image now stops at once.
    above = certainties > threshold
    ticks = np.where(above.any(0), above.argmax(0) + 1, full.tick)
    assert (ticks < full.tick).any()

    answers = tide("predict", pictures, "--json", f"--exit-certainty={threshold}")
    assert [x["path"] for x in answers] == sorted(map(str, pictures.iterdir()))
    assert [x["tick"] for x in answers] == ticks.tolist()
    chosen = (ticks - 1, range(COUNT))
    assert [x["label"] for x in answers] == names[full.logits[chosen].argmax(1)].tolist()
    assert_allclose([x["certainty"] for x in answers], certainties[chosen], atol=1e-4)


def test_predict_names_a_broken_file_and_skips_it_on_request(tide, pictures, expected):
    *_, full, names = expected
    (pictures / "[bold]2.png").write_bytes(b"")
    assert "[bold]2.png" in tide("predict", pictures, status=2)
    rows = tide("predict", pictures, "--config.data.skip_broken=true").splitlines()[2:]
    for i, row in zip([0, 1, 3, 4, 5, 6], rows, strict=True):
        assert f"[bold]{i}.png" in row
        assert names[full.labels[i]] in row


def test_an_export_gives_the_same_logits_without_this_package(tide, workdir, expected):
    images, _, full, names = expected
    assert tide("export", "--json")["path"] == str(workdir / "model.jax")
    np.save(workdir / "images.npy", images)
    about = json.loads(subprocess.check_output([sys.executable, "-c", USE_EXPORT], cwd=workdir))
    assert_allclose(np.load(workdir / "logits.npy"), full.logits, atol=1e-4)
    assert about["names"] == names[full.labels].tolist()
    assert (about["platforms"], about["resize"], about["image_size"]) == (["cpu", "cuda"], 28, 28)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["eval", "--exit-certainty=80"], "from 0 to 1"),
        (["eval", "--max-examples=0"], "at least 1"),
        (["eval", "--severities=1"], "need a --suite"),
        (["eval", "--suite=corruptions", "--severities=hard"], "such as 1,3,5"),
        (["predict", "nothing.png"], "nothing.png does not exist"),
        (["export", "--output=no/such/folder.jax"], "Cannot write"),
    ],
)
def test_mistakes_get_a_short_message(tide, workdir, arguments, message):
    said = tide(*arguments, status=2)
    assert message in said
    assert len(said.splitlines()) <= 2
    assert not (workdir / "results").exists()


def test_a_command_says_when_the_run_has_not_finished(workdir, tmp_path, capsys):
    Image.new("L", (28, 28)).save(tmp_path / "black.png")
    command = ["predict", f"--workdir={workdir}", str(tmp_path / "black.png"), "--json"]
    assert main([*command, "--config.train.steps=1000"]) == 0
    assert "finished" not in capsys.readouterr().err

    run = load(workdir)
    run.config.train.steps = 1000
    run.workdir.describe(run.config, run.info)
    assert main(command) == 0
    printed = capsys.readouterr()
    assert "has not finished training: it is at step 60 of 1,000." in printed.err
    assert len(json.loads(printed.out)) == 1
