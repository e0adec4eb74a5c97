"""Which processes and GPUs a task takes, by the environment that Slurm would give it."""

import jax
import pytest

from tide_jax.errors import TideError
from tide_jax.runtime.hosts import join_hosts


@pytest.fixture
def join_with(monkeypatch):
    def join(**environment):
        calls = []
        monkeypatch.setattr(jax.distributed, "initialize", lambda **given: calls.append(given))
        for name, value in environment.items():
            monkeypatch.setenv(name, str(value))
        join_hosts()
        return calls

    return join


def test_half_a_description_of_the_hosts_is_refused(monkeypatch):
    monkeypatch.setenv("JAX_NUM_PROCESSES", "2")
    monkeypatch.delenv("JAX_COORDINATOR_ADDRESS", raising=False)
    with pytest.raises(TideError, match="JAX_COORDINATOR_ADDRESS"):
        join_hosts()


def test_only_an_srun_of_several_tasks_is_joined(join_with, capsys):
    assert join_with(SLURM_STEP_NUM_TASKS=1) == []
    assert join_with(SLURM_STEP_NUM_TASKS=4)[0]["cluster_detection_method"] == "slurm"
    assert "Waiting for all 4 processes" in capsys.readouterr().err
    assert join_with(SLURM_STEP_NUM_TASKS=4, SLURM_PTY_PORT=40000) == []


@pytest.mark.parametrize(
    ("visible", "tasks", "local", "more", "own"),
    [
        ("0,1,2,3", "4(x2)", 2, {}, [2]),
        ("0,1,2,3", "1(x2)", 0, {}, [0, 1, 2, 3]),
        ("0,1,2,3", "4,2", 1, {"SLURM_NODEID": 1}, [2, 3]),
        ("0", "4(x2)", 3, {"SLURM_GPUS_PER_TASK": 1}, [0]),
        ("0,1", "2(x2)", 1, {"SLURM_TRES_PER_TASK": "gres/gpu:2"}, [0, 1]),
        ("0,1", "2", 1, {"SLURM_GPUS_PER_TASK": 1, "SLURM_GPU_BIND": "none"}, [1]),
        ("0,1", "2", 1, {"JAX_LOCAL_DEVICE_IDS": 0}, None),
    ],
)
def test_a_task_takes_its_share_of_the_gpus(join_with, visible, tasks, local, more, own):
    [call] = join_with(
        SLURM_STEP_NUM_TASKS=2,
        SLURM_STEP_TASKS_PER_NODE=tasks,
        SLURM_LOCALID=local,
        CUDA_VISIBLE_DEVICES=visible,
        **more,
    )
    assert call["local_device_ids"] == own
