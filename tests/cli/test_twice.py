"""No command depends on whether it ran before. Each runs as users run it, in a new process."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from scripts.make_stored_workdir import TINY
from tests.tasks.test_spikes import write_nwb
from tide_jax.config import load_config, override
from tide_jax.config.scope import Traits, unused

SHORT = {"train.steps": 2, "train.checkpoint_every": 1, "optim.warmup_steps": 1}
SHORT |= {"data.batch_size": 8, "train.eval_examples": 8, "train.log_every": 1}
SHORT |= {"eval.batch_size": 2000}
LIGHT = {key: x for key, x in TINY.items() if key.startswith("model.")} | {"model.ticks": 2}
LIGHT |= {"model.nlm": False, "model.memory": "off", "model.backbone.scales": (1,)}
FAMILIES = {
    "decision": {"model.d_model": 20},
    "demo": LIGHT,
    "ctm_demo": LIGHT | {"model.ctm.synapse_depth": 1},
    "parity": LIGHT | {"model.sync_pairs": (12, 8, 4)},
    "sheet_parity": {"data.bits": 8},
    "series": LIGHT | {"data.dir": "series.npz", "model.backbone.time_scales": 2},
    "spikes": {"model.d_model": 10, "data.dir": "spikes.nwb"},
}
OFFICIAL = Path(__file__).parents[1] / "experiments" / "official_ctm.pt"


def tide(folder, *words, devices=1):
    environment = os.environ | {"PYTHONPATH": str(OFFICIAL.parents[2])}
    environment["JAX_NUM_CPU_DEVICES"] = str(devices)
    command = [sys.executable, "-m", "tide_jax", *words, "--json"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def flags(recipe):
    options = SHORT | FAMILIES[recipe]
    config = override(load_config(recipe), options)
    idle = unused(config, Traits("images" if "demo" in recipe else "floats", True, True, False))
    changes = (f"--config.{key}={x}" for key, x in options.items() if key not in idle)
    return f"--config={recipe}", *changes


def timeless(document):
    if isinstance(document, dict):
        timed = ("time/", "seconds", "workdir", "limits", "bytes_each")
        return {k: timeless(x) for k, x in document.items() if not any(y in k for y in timed)}
    return list(map(timeless, document)) if isinstance(document, list) else document


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("twice")
    tide(folder, "train", *flags("decision"))
    np.save(folder / "trials.npy", np.random.default_rng(0).normal(size=(3, 40, 3)))
    x = np.random.default_rng(0).normal(size=(20, 12, 2))
    np.savez(folder / "series.npz", x=x, y=np.arange(20) % 2)
    write_nwb(folder / "spikes.nwb")
    return folder


@pytest.mark.parametrize("recipe", FAMILIES)
def test_each_family_of_recipes_resumes_in_a_new_process(folder, recipe):
    whole = tide(folder, "train", *flags(recipe))
    shutil.rmtree(folder / "runs" / recipe / "checkpoints" / "2")
    assert timeless(tide(folder, "train", *flags(recipe))) == timeless(whole)


@pytest.mark.parametrize(
    "words",
    [
        "predict trials.npy --workdir=runs/decision",
        "eval --max-examples=8 --workdir=runs/decision",
        "analyze --examples=2 --workdir=runs/decision",
        "export --workdir=runs/decision",
        "report --indices 0 --workdir=runs/decision",
        "compare runs/decision runs/decision",
        "data --config=demo",
        f"sweep {' '.join(flags('decision'))}",
    ],
    ids=lambda words: words.split()[0],
)
def test_a_command_gives_the_same_twice(folder, words):
    first, second = (timeless(tide(folder, *words.split())) for _ in range(2))
    assert first == second != {}


def test_the_doctor_twice_finds_this_machine_healthy(tmp_path):
    first, second = (tide(tmp_path, "doctor", devices=4) for _ in range(2))
    assert timeless(first) == timeless(second)
    assert set(first["errors"]) == {"plain", "tuned"}
    assert first["devices"]["kinds"] == ["cpu"] * 4
    assert first["healthy"] and first["step_seconds"] > 0


def test_a_checkpoint_is_imported_twice(folder):
    for name in ("first", "second"):
        tide(folder, "import-ctm", str(OFFICIAL), "--data=cifar10", f"--workdir={name}")
    first, second = ((folder / x / "config.json").read_text() for x in ("first", "second"))
    assert first == second
