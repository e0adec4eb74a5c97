"""A plain script, with no main guard, trains with data workers and is left as it was."""

import os
import subprocess
import sys

SCRIPT = """
import logging, os, sys, warnings
import PIL.Image
print("started")

import tide_jax
tide_jax.analysis.analyze, tide_jax.evaluation.evaluate_suite

def draw(random):
    return random.normal(size=3), random.integers(2)

flags = os.environ.get("XLA_FLAGS")
changes = {"model.kind": "feedforward", "train.steps": 4, "data.workers": 2}
config = tide_jax.config.override(tide_jax.load_config("demo"), changes)
run = tide_jax.train(config, "run", task=tide_jax.tasks.from_function(draw, test_examples=8))
tide_jax.load("run")

assert not logging.root.handlers, logging.root.handlers
assert os.environ.get("XLA_FLAGS") == flags
assert __spec__ is None
assert "torch" not in sys.modules
with warnings.catch_warnings(record=True) as caught:
    warnings.warn("large", PIL.Image.DecompressionBombWarning)
assert caught

logging.basicConfig(format="host: %(message)s")
tide_jax.runtime.console.warn("once\\x1b")
print("step", run.step)
"""


def test_a_script_runs_once_and_keeps_its_settings(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, env=os.environ
    )
    assert done.stdout == "started\nstep 4\n", done.stderr
    assert done.stderr.count("warning: The run ends inside its warm-up") == 1
    assert [line for line in done.stderr.splitlines() if "once\\" in line] == [r"host: once\x1b"]
