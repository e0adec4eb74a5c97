"""A run that is quick to compile, with BatchNorm, dropout, augmentation and a weight average."""

import os
import subprocess
import sys
import time

import jax
import numpy as np
import pytest

from tests.conftest import train_once
from tide_jax.config import load_config, override
from tide_jax.training import train
from tide_jax.training.log import TrainingLog
from tide_jax.workdir import Workdir

QUICK = {
    "model.kind": "feedforward",
    "model.backbone.stem": (4,),
    "model.backbone.scales": (1,),
    "model.backbone.grid": 2,
    "model.backbone.features": 8,
    "model.d_head": 16,
    "data.batch_size": 16,
    "data.image_size": 8,
    "data.flip": True,
    "optim.lr": 3e-3,
    "optim.warmup_steps": 5,
    "optim.ema": 0.9,
    "train.steps": 60,
    "train.log_every": 4,
    "train.eval_every": 20,
    "train.eval_examples": 101,
    "train.checkpoint_every": 10,
}


@pytest.fixture
def config():
    return override(load_config("paper_small"), QUICK)


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The run of `config` that nothing has disturbed."""
    return Workdir(
        train_once(tmp_path_factory, "quick", override(load_config("paper_small"), QUICK))
    )


@pytest.fixture
def assert_same_run(unbroken):
    def outcome(workdir):
        rows = workdir.read_metrics()
        assert len(rows) == len((workdir.path / "metrics.jsonl").read_text().splitlines())
        rows = [{k: x for k, x in row.items() if not k.startswith("time/")} for row in rows]
        steps = [workdir.checkpoints.find(which) for which in ("latest", "best")]
        return rows, steps, workdir.checkpoints.read_variables(steps[0])

    def check(path):
        (*logged, variables), (*expected, reference) = outcome(Workdir(path)), outcome(unbroken)
        assert logged == expected
        jax.tree.map(np.testing.assert_array_equal, variables, reference)

    return check


@pytest.fixture
def train_until_signal(monkeypatch):
    """Train, sending this process a signal in the given step. Returns what ended the run."""

    def run(config, path, number, step):
        steps = iter(range(1, config.train.steps + 1))
        with monkeypatch.context() as patch:
            patch.setattr(
                TrainingLog,
                "advance",
                lambda _: next(steps) == step and os.kill(os.getpid(), number),
            )
            with pytest.raises((KeyboardInterrupt, SystemExit)) as ending:
                train(config, path)
        return ending.value

    return run


class Trainer(subprocess.Popen):
    """`tide train` on `config` in another process."""

    def __init__(self, path, *flags, **environment):
        options = [f"--config.{key}={value}" for key, value in QUICK.items()]
        command = [
            "-m",
            "tide_jax",
            "train",
            "--config=paper_small",
            f"--workdir={path}",
            *options,
            *flags,
        ]
        environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "4", **environment}
        super().__init__([sys.executable, *command], env=environment, stdout=subprocess.PIPE)

    def run_until(self, condition):
        while not condition():
            assert self.poll() is None, "The trainer ended too soon."
            time.sleep(0.002)


@pytest.fixture
def start_trainer():
    started = []

    def start(*args, **environment):
        started.append(Trainer(*args, **environment))
        return started[-1]

    yield start
    for trainer in started:
        trainer.kill()
        trainer.communicate()
