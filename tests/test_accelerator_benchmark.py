"""The benchmark for a GPU, run small on the CPU, without the packages that it does not need."""

import json
import os
import subprocess
import sys
from pathlib import Path

ABSENT = ("grain", "tensorflow_datasets", "imagecodecs", "pillow_heif", "ml_collections", "torch")


def test_each_part_is_reported_though_others_fail(tmp_path):
    for name in ABSENT:
        (tmp_path / f"{name}.py").write_text(f"raise ImportError('There is no {name} here.')")
    small = {"data.batch_size": 2, "data.maze_side": 5, "model.sheet.span": 2}
    command = [sys.executable, "-m", "benchmarks.accelerator", "--models", "routes"]
    command += [
        "--tasks",
        "check",
        "train",
        f"--set={json.dumps(small)}",
        f"--json={tmp_path}/a.json",
    ]
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "JAX_NUM_CPU_DEVICES": "1"}
    subprocess.run(command, cwd=Path(__file__).parents[1], env=environment, check=True)
    report = json.loads((tmp_path / "a.json").read_text())
    found = report["models"]["routes"]
    assert found["check"]["agrees"] and found["check"]["float32"]["gradients"] > 0
    ours, rate = found["train"]["ours"], report["card"]["flops_per_second"]["float32"]
    assert ours["matmul_share"] == ours["flops"] / ours["ms"] * 1e3 / rate
    assert "no torch here" in found["train"]["torch"]["failed"]
