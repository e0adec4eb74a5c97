"""Running out of memory, on a device that is said to be small."""

import re
import shutil

import jax
import pytest

from tide_jax.cli import main
from tide_jax.config import override
from tide_jax.data import describe
from tide_jax.errors import TideError
from tide_jax.evaluation import evaluate
from tide_jax.run import load
from tide_jax.runtime import memory
from tide_jax.runtime.devices import data_mesh
from tide_jax.training import Learner, train


def advised(error):
    return dict(re.findall(r"--config\.([\w.]+)=(\w+)", str(error.value)))


def test_a_step_that_cannot_fit_names_values_that_do(config, tmp_path, monkeypatch):
    config = override(config, {"data.batch_size": 256, "train.steps": 2})
    config.eval.batch_size = 16
    step = Learner(config, describe(config.data), data_mesh()).compile()
    budget = memory.memory_per_device(step)["total"] * 4 // 5
    monkeypatch.setattr(memory, "device_budget", lambda: budget)
    with pytest.raises(TideError, match="Out of memory") as error:
        train(config, tmp_path)
    passes = int(advised(error)["optim.accumulation"])
    assert train(override(config, {"optim.accumulation": passes}), tmp_path).step == 2


def test_a_failed_allocation_keeps_the_work_and_gives_advice(config, tmp_path):
    def fail(row):
        if row["step"] == 8:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 1 GB")

    with pytest.raises(TideError, match=r"(?s)Out of memory.*optim\.accumulation"):
        train(config, tmp_path, callback=fail)
    assert load(tmp_path).step == 8


def test_scoring_that_cannot_fit_names_a_batch_that_does(unbroken, tmp_path, monkeypatch):
    path = shutil.copytree(unbroken.path, tmp_path / "run")
    monkeypatch.setattr(memory, "device_budget", lambda: 150_000)
    with pytest.raises(TideError, match="scoring needs") as error:
        evaluate(load(path, overrides={"eval.batch_size": 2000}))
    size = int(advised(error)["eval.batch_size"])
    assert evaluate(load(path, overrides={"eval.batch_size": size}))["examples"] == 2000


def test_the_host_running_out_is_no_traceback(unbroken, monkeypatch, capsys):
    def exhausted():
        raise MemoryError

    monkeypatch.setattr(memory, "device_budget", exhausted)
    assert main(["eval", f"--workdir={unbroken.path}"]) == 2
    assert "eval.batch_size" in capsys.readouterr().err
